"""The sites that a question names, from its `problem` or its `models`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from drstrat.errors import DrstratError
from drstrat.problems.base import Problem
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.laws.base import InputLaw
from drstrat.problems.laws.densities import LOG_ATOM
from drstrat.problems.model_reading.settings import read_population
from drstrat.problems.models.family import Points
from drstrat.problems.models.model import InputModel
from drstrat.problems.models.population import Population
from drstrat.problems.task import UNNAMED
from drstrat.reuse.base import Question
from drstrat.reuse.sites.matching import Matching
from drstrat.tables.frames import is_source
from inner_solvers.arrays import Array, IntArray

HAS_ITS_OWN = "Every input model has its own"  # a note that is idle here, since the other laws are only lent
SITE_POINTS = 2**13  # that stand for a law


@dataclass(frozen=True, kw_only=True, eq=False)
class Site:
    """A `law`, or else the `weights` of some `rows`. Its methods speak of inputs as the study has them."""

    matching: Matching
    law: InputLaw | None = None
    density: Callable[[Points], Array] | None = None  # the law's, in logarithms
    rows: Array | None = None
    weights: Array | None = None
    has_doubts: bool = False
    times: IntArray | None = None  # of a measured record: those of the rows that have a weight

    @cached_property
    def _own_points(self) -> Array:
        if self.law is not None:
            return self.law.pool(np.random.default_rng(0), SITE_POINTS)
        assert self.rows is not None
        return self.rows

    @cached_property
    def points(self) -> Array:
        return self.matching.to_study(self._own_points)

    @cached_property
    def masses(self) -> Array:
        return np.full(len(self.points), 1 / len(self.points)) if self.weights is None else self.weights

    @cached_property
    def atoms(self) -> int | None:
        """How many inputs take single values with a probability above 0. None if it has no density."""
        if self.density is None:
            return None
        try:
            logs = self.density(Points(self._own_points[:: SITE_POINTS // 64]))
        except DrstratError:
            return None
        return round(np.median(logs) / LOG_ATOM) + self.matching.left_out

    def log_density(self, inputs: Array) -> Array:
        assert self.density is not None
        points, added = self.matching.to_site(inputs)
        return self.density(points) + added


class Asked(NamedTuple):
    sites: Mapping[str, Site]
    notes: Sequence[str]


def asked_sites(study: Problem, derived: Sequence[int], question: Question) -> Asked:
    """`derived` are the places of the study's derived inputs."""
    given = question.problem
    if question.models is not None:
        return _of_models(study, derived, question.models, given or study)
    assert isinstance(given, ContinuousProblem)
    if given.population is not None:
        return Asked(_of_population(study, derived, given.name, given.population), given.population.notes)
    law = given.law
    matching = Matching(study, derived, given.name, law.names, law.types)
    if law.is_finite:
        site = Site(matching=matching, rows=law.pool(np.random.default_rng(0), SITE_POINTS))
    else:
        site = Site(matching=matching, law=law, density=lambda points: law.log_density(points.inputs))
    return Asked({UNNAMED: site}, law.notes)


def _of_population(
    study: Problem, derived: Sequence[int], title: str, population: Population
) -> dict[str, Site]:
    matching = Matching(study, derived, title, population.names, population.types)
    return {name: _of_model(matching, population, model) for name, model in population.models.items()}


def _of_model(matching: Matching, population: Population, model: InputModel) -> Site:
    site = partial(Site, matching=matching, has_doubts=bool(len(model.doubted)) or model.radius is not None)
    if model.family is not None and population.is_drawn:
        values = model.values_at()
        return site(law=model.family.member(values), density=partial(model.family.log_density, values))
    return site(rows=population.table, weights=population.masses(model, population.whole), times=model.times)


def _of_models(study: Problem, derived: Sequence[int], models: Any, source: Problem) -> Asked:
    """`source` lends its laws, if it has them. Each kind of model is read by itself, since any may join any study."""
    if not isinstance(models, Mapping) or not models or any(map(_is_a_pmf, models.values())):
        raise DrstratError(
            f"{study.name} has continuous inputs, so each of models must be a law or a record with a name, as in "
            "{ridge: {parameters: {mean_speed: 11}}, mast: {path: mast.csv}}."
        )
    stated = source._stated if isinstance(source, ContinuousProblem) else {}
    inputs = stated.get("inputs")
    if (isinstance(inputs, Mapping) and "path" in inputs) or is_source(inputs):  # observed rows are no law
        inputs = None
    names = dict.fromkeys(name for place, name in enumerate(study.input_names) if place not in derived)
    sites: dict[str, Site] = {}
    notes: list[str] = []
    for kind in dict.fromkeys(map(_kind, models.values())):
        own = {key: each for key, each in models.items() if _kind(each) == kind}
        if kind == "law":
            _check_has_laws(study, own, inputs)
            population = read_population(inputs, stated.get("correlation"), stated.get("copula"), own, None)
        elif kind == "weights" and not stated:
            raise DrstratError(
                f"The saved study does not keep the other columns of its rows, which {next(iter(own))} reads. "
                "Give the study's problem as problem= too."
            )
        else:
            population = read_population(
                names, None, None, own, stated["rows"] if kind == "weights" else None
            )
        if twice := sites.keys() & population.models.keys():
            raise DrstratError(f"Two input models are named {twice.pop()!r}. Give each its own name.")
        sites |= _of_population(study, derived, next(iter(population.models)), population)
        notes += [note for note in population.notes if not note.startswith(HAS_ITS_OWN)]
    keys = list(map(str, models))
    order = sorted(sites, key=lambda name: keys.index(name) if name in keys else len(keys))
    return Asked({name: sites[name] for name in order}, notes)


def _is_a_pmf(model: Any) -> bool:
    return isinstance(model, list | tuple | np.ndarray)


def _kind(model: Any) -> str:
    if isinstance(model, Mapping):
        return next((key for key in ("path", "weights") if model.get(key) is not None), "law")
    return "path" if is_source(model) else "law"


def _check_has_laws(study: Problem, models: Mapping[str, Any], shared: Any) -> None:
    for name, model in models.items():
        if shared is None and isinstance(model, Mapping) and model.get("inputs") is None:
            raise DrstratError(
                f"The model {name} has no law of its own, and the study of {study.name} has none to lend: a saved "
                "study does not keep its laws. Give the model a law for every input under inputs, or give a "
                "problem that has them as problem= too."
            )
