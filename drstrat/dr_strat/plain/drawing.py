"""From points of the unit cube to a batch that follows the mean of the input models."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from drstrat.dr_strat.adaptive.batches import drawn_batch, survey_of
from drstrat.estimates import POOL_BLOCKS
from drstrat.estimation.sample import DrawnBatch, Forecast, Sample
from drstrat.problems.laws.base import InputLaw
from drstrat.problems.laws.guard import check_inputs
from drstrat.problems.models.population import Population
from drstrat.problems.spaces.kinds import InputSpace, Laws, Rows
from drstrat.problems.spaces.pool import Pool
from drstrat.problems.task import Task
from drstrat.runs import Runs, draw_seeds
from inner_solvers.arrays import Array, IntArray

UNRUN_POINTS = 2**12  # in a pool beside the runs, so that it shows where else they could have fallen


class Points(Protocol):
    """All that differs between crude sampling and Sobol's."""

    def replicates(self, count: int) -> IntArray:
        """The independent set of each of `count` points."""
        ...

    def unit(self, count: int, dimensions: int, rng: np.random.Generator) -> Array:
        """Points of which each is uniform inside the unit cube."""
        ...

    def runs(self, law: InputLaw, count: int, rng: np.random.Generator) -> Runs:
        """Those of one law, which are the same whatever is asked of them."""
        ...


@dataclass(frozen=True, kw_only=True, eq=False)
class PlainChooser:
    task: Task
    space: InputSpace
    points: Points
    law: InputLaw | None  # of continuous inputs with no `models`
    reference: Array  # the pmf of the cells

    def next_round(self, sample: Sample, size: int, rng: np.random.Generator) -> list[DrawnBatch]:
        if self.law is not None:
            return [self.of_the_law(self.points.runs(self.law, size, rng))]

        def unit(dimensions: int) -> Array:
            return self.points.unit(size, dimensions, rng)

        if isinstance(self.space, Population):
            return [self._surveyed(*_from_the_models(self.space, unit, size, rng), rng)]
        inputs, cells = _from_the_cells(self.space, self.reference, unit)
        return [self._on_cells(Runs(inputs, draw_seeds(rng, size)), cells)]

    def of_the_law(self, runs: Runs) -> DrawnBatch:
        assert self.law is not None
        count, rng = len(runs), np.random.default_rng(0)
        check_inputs(self.law, runs.inputs, count)
        if self.task.population is None:
            return self._on_cells(runs, np.zeros(count, dtype=np.int64))
        inputs = np.vstack([runs.inputs, self.law.sample(rng, UNRUN_POINTS)])
        places = np.arange(len(inputs))
        shares = np.full(len(inputs), 1 / len(inputs))
        pool = Pool(inputs=inputs, cells=np.zeros_like(places), shares=shares, blocks=places % POOL_BLOCKS)
        return replace(self._surveyed(pool, places[:count], count * shares, rng), runs=runs)

    def _on_cells(self, runs: Runs, cells: IntArray) -> DrawnBatch:
        """Within its cell, each run follows the cell's own law."""
        count = len(runs)
        cell_runs = count * self.reference
        return DrawnBatch(
            runs=runs,
            experience=1.0,
            forecasts=[Forecast.none(count, len(cell_runs))] * len(self.task.outputs),
            rows=np.arange(count),
            cells=cells,
            shares=np.ones(count),
            expected=cell_runs[cells],
            unsure=np.ones(count),
            leverages=np.divide(1, cell_runs, out=np.zeros(len(cell_runs)), where=cell_runs > 0),
            cell_runs=cell_runs,
            replicates=self.points.replicates(count),
        )

    def _surveyed(self, pool: Pool, rows: IntArray, expected: Array, rng: np.random.Generator) -> DrawnBatch:
        quantities = len(self.task.outputs)
        survey = survey_of(self.task, pool, expected, [[]] * quantities)
        batch = drawn_batch(self.task, pool, survey, rows, [Forecast(controls=[])] * quantities, 1.0, rng)
        return replace(batch, replicates=self.points.replicates(len(rows)))


def _from_the_cells(
    space: InputSpace, reference: Array, unit: Callable[[int], Array]
) -> tuple[Array, IntArray]:
    """The inputs and their cells. The first coordinate picks the cell."""
    if isinstance(space, Rows):
        whole = space.whole
        rows = _rows_at(whole, reference[whole.cells] * whole.shares, unit(1)[:, 0])
        return whole.inputs[rows], whole.cells[rows]
    assert isinstance(space, Laws)
    points = unit(1 + space.dimensions)
    cells = _picked(reference, points[:, 0])
    return space.at(cells, points[:, 1:]), cells


def _from_the_models(
    population: Population, unit: Callable[[int], Array], count: int, rng: np.random.Generator
) -> tuple[Pool, IntArray, Array]:
    """A pool, the row of each run, and how often each row is drawn on average.

    The models with laws share the points after the table. Those are alike in law, so each is as likely to be a run.
    """
    if not population.is_drawn:
        density = population.table_mixture
        return population.whole, _rows_at(population.whole, density, unit(1)[:, 0]), count * density
    dimensions = population.dimensions
    points = unit(dimensions + 1)
    is_a_record = points[:, -1] < population.share_of_records
    pool = population.pool_at(
        np.vstack([points[~is_a_record, :-1], rng.random((UNRUN_POINTS + is_a_record.sum(), dimensions))])
    )
    first = 0 if population.table is None else len(population.table)
    rows = first + np.cumsum(~is_a_record) - 1
    if first:
        rows[is_a_record] = _rows_at(population.whole, population.whole.shares, points[is_a_record, 0])
    return pool, rows, count * pool.shares


def _rows_at(table: Pool, density: Array, chances: Array) -> IntArray:
    """The rows are ordered by cell, and then along a k-d tree, so that even chances spread over all the inputs."""
    from scipy.spatial import KDTree

    spreads = table.inputs.std(axis=0)
    along_the_tree = KDTree(table.inputs / np.where(spreads > 0, spreads, 1.0), leafsize=1).indices
    order = along_the_tree[np.argsort(table.cells[along_the_tree], kind="stable")]
    return order[_picked(density[order], chances)]


def _picked(masses: Array, chances: Array) -> IntArray:
    """The inverse of their distribution function. One with no mass is never picked."""
    ends = np.cumsum(masses)
    return np.minimum(ends.searchsorted(chances * ends[-1], side="right"), np.flatnonzero(masses)[-1])
