"""Before any run: can every model, and every corner of its box, be drawn and weighed?"""

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers.notes import Kind, Note, some_of
from drstrat.problems.laws.guard import TRIAL_POINTS
from drstrat.problems.models.family import Points
from drstrat.problems.models.model import InputModel
from drstrat.problems.models.population import Population
from inner_solvers.arrays import Array

FEW_ROWS = (
    100  # effective ones. With fewer, the rows' own sampling error passes a tenth of the output's deviation.
)


def effective_size(weights: Array) -> float:
    """Kish's (Σ w)² / Σ w². It is 0 for an input model that nothing bears on."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


def effective_rows(population: Population) -> dict[str, float]:
    """How many equally likely rows each model's weights on a table of runs are worth."""
    pairs = population.models.items() if population.source else ()
    return {name: effective_size(population.masses(model, population.whole)) for name, model in pairs}


def check_population(population: Population) -> list[str]:
    """Refuse a model that cannot work, and return notes on those that a table of runs hardly covers."""
    for name, model in population.models.items():
        try:
            _rehearse(model)
        except DrstratError as error:
            within = ", somewhere in its box" * bool(len(model.doubted))
            raise DrstratError(f"problem.models.{name}{within}: {error}") from error
    rows = effective_rows(population)
    if empty := [name for name, count in rows.items() if not count]:
        raise DrstratError(
            f"No row of problem.rows can occur under {empty[0] or 'the law'}. Check the columns and their units."
        )
    thin = [f"{name or 'the law'} ({count:.0f})" for name, count in rows.items() if count < FEW_ROWS]
    if not thin:
        return []
    return [
        Note(
            f"Few rows of problem.rows bear on {some_of(thin)}. An estimate is for the weighted rows, which may then "
            "be far from the law.",
            Kind.WARNING,
        )
    ]


def _rehearse(model: InputModel) -> None:
    family = model.family
    if family is None:
        return
    values = np.array([model.values_at(place) for place in (None, *model.corners())])
    unit = np.random.default_rng(0).random((len(values) * TRIAL_POINTS, family.example.random_dimensions))
    inputs = family.from_unit(values.repeat(TRIAL_POINTS, axis=0), unit)
    if np.isinf(family.log_density(values[0], Points(inputs[:TRIAL_POINTS]))).all():
        raise DrstratError("Its law gives inputs at which its own density is 0. Check its logpdf.")
    if len(model.doubted) and family.example.derived:
        between = model.values_at(np.full(len(model.doubted), 0.25))
        if np.isinf(family.log_density(between, Points(inputs))).all():
            raise DrstratError(
                "A derived input reads a parameter that has a box, so no run could serve two of its values. "
                "Fix that parameter, or make it an input with a law."
            )
