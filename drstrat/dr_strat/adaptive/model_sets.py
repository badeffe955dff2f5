"""The ambiguity sets of continuous inputs: which kind is meant, and one around each input model."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from drstrat.dr_strat.adaptive.doubts import BoxDoubt, CellDoubt, Doubt
from drstrat.dr_strat.ambiguity.base import Ambiguity, for_each_name, guarded_sets
from drstrat.dr_strat.ambiguity.parametric import Parametric
from drstrat.dr_strat.ambiguity.standard import Nominal, Wasserstein
from drstrat.errors import DrstratError
from drstrat.helpers.notes import Kind, Note, some_of
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.models.cells import TreeCells
from drstrat.problems.models.checking import check_population
from drstrat.problems.models.model import InputModel
from drstrat.problems.models.population import Population
from drstrat.problems.spaces.pool import USUAL_POOL
from drstrat.problems.study.bootstrap import Points, Record
from drstrat.problems.study.evidence import FEWEST_ROWS, Evidence
from inner_solvers.arrays import Array

CONFIDENCE = 0.95  # with which a record's set holds the law behind it
MOST_NOTED = 3  # models whose sizes get a note; result.json has them all
THE_LAW = "the law"


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelSets:
    ambiguity: Ambiguity
    population: Population  # with its boxes as this kind of set takes them
    doubts: Mapping[str, Doubt]
    sizes: Sequence[Mapping[str, float]]
    notes: list[str]


def model_sets(problem: ContinuousProblem, given: Ambiguity, effort: int) -> ModelSets | None:
    """None for one law that is trusted as it is."""
    ambiguity = given if given.is_named else _default(problem.population, given)
    if problem.population is None and isinstance(ambiguity, Nominal):
        return None
    population = problem.population or problem.as_population()
    if isinstance(ambiguity, Parametric):
        return _on_boxes(population, ambiguity)
    notes: list[str] = []
    if population.has_boxes:
        notes.append(f"With ambiguity={ambiguity.name}, each box of parameters stands for its middle alone.")
    population = population.stretched([0.0] * len(population.models))
    if isinstance(ambiguity, Nominal):
        doubts = {name: BoxDoubt(population, model) for name, model in population.models.items()}
        return ModelSets(
            ambiguity=ambiguity, population=population, doubts=doubts, sizes=[{}] * len(doubts), notes=notes
        )
    return _on_cells(population, ambiguity, effort, notes)


def _default(population: Population | None, usual: Ambiguity) -> Ambiguity:
    """`usual` is L2, with any scale that the user gave."""
    models = population.models.values() if population else ()
    if population and population.has_boxes:
        return Parametric(scale=usual.scale)
    return usual if any(each.radius is not None or each.times is not None for each in models) else Nominal()


def _on_boxes(population: Population, ambiguity: Parametric) -> ModelSets:
    if ambiguity.family is not None or ambiguity.box is not None or not population.has_boxes:
        raise DrstratError(
            "On continuous inputs, ambiguity=parametric takes its boxes from the models, and has no family or box of "
            "its own. Name a law's parameter, as in {family: rayleigh, mean: mean_speed}, and give a model "
            "parameters: {mean_speed: [8, 10]}."
        )
    radii = for_each_name("ambiguity.radius", ambiguity.given["radius"], list(population.models))
    factors = [ambiguity.scale * (1.0 if radius is None else radius) for radius in radii]
    population = population.stretched(factors)
    if max(factors) > 1:
        check_population(population)
    notes: list[str] = []
    if bare := [name for name, model in population.models.items() if not len(model.doubted)]:
        notes.append(f"With ambiguity=parametric, a model with no box is trusted as it is: {some_of(bare)}.")
    if sized := [name for name, model in population.models.items() if model.radius is not None]:
        text = f"With ambiguity=parametric, the radius of {some_of(sized)} has no effect. For that, use ambiguity=l2."
        notes.append(Note(text, Kind.WARNING))
    return ModelSets(
        ambiguity=ambiguity,
        population=population,
        doubts={name: BoxDoubt(population, model) for name, model in population.models.items()},
        sizes=[{"radius": factor} for factor in factors],
        notes=notes,
    )


def _on_cells(population: Population, ambiguity: Ambiguity, effort: int, notes: list[str]) -> ModelSets:
    """Each model's cells make a small discrete problem of their own, around which any kind of set can be built."""
    doubts, sizes, size_notes = {}, [], []
    is_standardized = (
        isinstance(ambiguity, Wasserstein) and len(population.names) - len(population.derived) > 1
    )
    for (name, model), own in zip(population.models.items(), _for_each(ambiguity, population), strict=True):
        inputs, masses = _standing_for(population, model)
        cells = TreeCells.of(inputs, masses, population.derived)
        support = cells.centers[:, cells.columns]
        if is_standardized:
            deviations = np.sqrt(masses @ (inputs - masses @ inputs) ** 2)[cells.columns]
            support = support / np.where(deviations > 0, deviations, 1.0)
        problem = _cells_as_a_problem(name or THE_LAW, model, cells, support, inputs)
        (members,) = guarded_sets(own, problem)
        doubts[name] = CellDoubt(
            population=population,
            model=model,
            cells=cells,
            as_a_problem=problem,
            ambiguity=own,
            members=members,
            effort=effort,
        )
        sizes += own.sizes(problem)
        size_notes.append(own.notes(problem))
    counts = sorted({len(each.cells) for each in doubts.values()})
    how_many = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else counts[0]
    notes.append(
        f"ambiguity={ambiguity.name} moves mass between {how_many} "
        "cells of like mass under each model, within which the model keeps its own law. The sizes refer to those "
        "cells, which details.over_sets lists."
        + " Distances are in standard deviations of each input."
        * is_standardized
    )
    notes += dict.fromkeys(note for own in [each for each in size_notes if each][:MOST_NOTED] for note in own)
    return ModelSets(ambiguity=ambiguity, population=population, doubts=doubts, sizes=sizes, notes=notes)


def _for_each(ambiguity: Ambiguity, population: Population) -> list[Ambiguity]:
    """A copy for each model, with that model's sizes alone. Sizes by name may leave some models out."""
    names = list(population.models)
    copies = [copy.copy(ambiguity) for _ in names]
    sizes: dict[str, list[Any]] = {}
    for key, given in ambiguity.given.items():
        whole = dict.fromkeys(names) | dict(given) if isinstance(given, Mapping) else given
        sizes[key] = for_each_name(f"ambiguity.{key}", whole, names)
    for place, each in enumerate(copies):
        each.given = {key: values[place] for key, values in sizes.items()}
    return copies


def _standing_for(population: Population, model: InputModel) -> tuple[Array, Array]:
    """Inputs and masses that stand for the model's law. They do not depend on the study's seed."""
    rng = np.random.default_rng(0)
    if model.rows is not None and model.weights is not None and population.table is not None:
        return population.table[model.rows], model.weights
    if model.family is not None and population.is_drawn:
        inputs = model.family.member(model.values_at()).pool(rng, USUAL_POOL)
        return inputs, np.full(len(inputs), 1 / len(inputs))
    pool = population.pool([None], USUAL_POOL, rng)
    masses = population.masses(model, pool)
    return pool.inputs, masses / masses.sum()


def _cells_as_a_problem(
    name: str, model: InputModel, cells: TreeCells, support: Array, inputs: Array
) -> DiscreteProblem:
    count = len(cells)
    problem = DiscreteProblem(
        support=np.arange(count), strata=np.zeros(count), mean=np.zeros(count), models={name: cells.masses}
    )
    problem.support = support  # in the cells' own order, which the constructor would sort
    records = {}
    if model.times is not None and len(model.times) >= FEWEST_ROWS:
        records[name] = Record(cells.holding(inputs), model.times, Points(support))
    if records or model.radius is not None:
        problem.evidence = Evidence(records, {name: model.radius}, CONFIDENCE)
    return problem
