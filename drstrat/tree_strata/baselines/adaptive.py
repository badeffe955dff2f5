"""Adaptive-SS (Pettersson and Krumscheid, 2022): halve one cell of the unit cube in each round."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from drstrat.backend import Steps
from drstrat.errors import DrstratError
from drstrat.estimation.failures import learnable_runs
from drstrat.helpers import checks
from drstrat.memory import settle, storable
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.scale import Scale
from drstrat.result import Outcome
from drstrat.runs import Runs
from drstrat.sampling.allocation import allocate_runs, batch_sizes
from drstrat.sampling.batches import outcome, stratified_batch
from drstrat.sampling.continuous import ContinuousBackend, RunLog
from drstrat.sampling.cube import CubeCells
from drstrat.sampling.drawn import make_runs
from drstrat.sampling.estimator import stratum_means, stratum_of_runs
from inner_solvers.arrays import Array, BoolArray, IntArray

LEAST = 5  # runs that each half of a cell must already hold
DIGITS = 12


@storable("halving round")
@dataclass(frozen=True, kw_only=True, eq=False)
class _Round:
    halving: tuple[int, int] | None  # the cell and the axis
    unit: Array  # each new run's point of the unit cube
    cell: IntArray  # of each new run
    runs: Runs


@dataclass(frozen=True, eq=False)
class _Cube:
    """The cells of the unit cube, and every run so far. Halving is exact, and so the same on any CPU."""

    lows: Array
    highs: Array
    unit: Array  # each run's point,
    cell: IntArray  # the cell that now holds it,
    outputs: Array  # and its output

    @classmethod
    def whole(cls, dimensions: int) -> Self:
        corner = np.zeros((1, dimensions))
        return cls(corner, corner + 1, np.empty((0, dimensions)), np.empty(0, np.int64), np.empty(0))

    @property
    def cells(self) -> CubeCells:
        return CubeCells(self.lows, self.highs)

    @property
    def upper(self) -> BoolArray:
        """Whether each run lies in the upper half of its cell: (runs, axes)."""
        return self.unit > ((self.lows + self.highs) / 2)[self.cell]

    def halve(self, halving: tuple[int, int] | None) -> Self:
        """Cell k keeps its lower half along axis j, and the upper half is a new cell."""
        if halving is None:
            return self
        k, j = halving
        cell = np.where((self.cell == k) & self.upper[:, j], len(self.lows), self.cell)
        lows = np.vstack([self.lows, self.lows[k]])
        highs = np.vstack([self.highs, self.highs[k]])
        highs[k, j] = lows[-1, j] = (self.lows[k, j] + self.highs[k, j]) / 2
        return replace(self, lows=lows, highs=highs, cell=cell)

    def add(self, new: _Round, outputs: Array) -> Self:
        halved = self.halve(new.halving)
        return replace(
            halved,
            unit=np.vstack([self.unit, new.unit]),
            cell=np.concatenate([halved.cell, new.cell]),
            outputs=np.concatenate([self.outputs, outputs]),
        )

    def estimate(self, problem: ContinuousProblem) -> Outcome:
        scale = Scale.of(problem.output, self.outputs)
        by_cell = scale.g(self.outputs[np.argsort(self.cell)])
        return outcome(problem, [stratified_batch(self.cells, np.bincount(self.cell), by_cell)], scale=scale)


class AdaptiveSS(ContinuousBackend):
    """Adaptive stratified sampling, which halves one cell in each round (Pettersson and Krumscheid, 2022).

    The runs that chose the cells also make the estimate, so it is biased: badly for a rare event if alpha > 0.

    Args:
        alpha: runs go toward the shares alpha · Neyman + (1 − alpha) · proportional.
        rounds: the batches, of equal size.
    """

    name = "adaptive_ss"
    fixes_weights = False  # a cell is halved, and its runs reweighted, by what they gave

    def __init__(self, *, alpha: float = 0.0, rounds: int = 20) -> None:
        self.alpha = checks.number("backend.alpha", alpha, least=0, most=0.99)
        self.rounds = checks.whole("backend.rounds", rounds, least=1, most=200)

    def check(self, problem: ContinuousProblem, budget: int) -> Sequence[str]:
        if budget < 2 * self.rounds:
            raise DrstratError(
                f"{self.rounds} rounds need a budget of {2 * self.rounds} or more, not {budget}. "
                "Raise it, or lower backend.rounds."
            )
        note = (
            "Adaptive-SS is biased, because the runs that chose its cells also make its estimate. "
            "The interval does not allow for that."
        )
        if self.alpha > 0:
            note += " With backend.alpha above 0, rare events are underestimated."
        return [note]

    def steps(self, problem: ContinuousProblem, budget: int, rng: np.random.Generator) -> Steps:
        log = RunLog(problem)
        cube = _Cube.whole(problem.law.dimensions)
        for number, size in enumerate(batch_sizes(budget, self.rounds), 1):
            new = settle("batch", partial(self._draw_round, problem, cube, size, number, rng), rng)
            outputs = yield from log.simulate(
                new.runs, partial(cube.estimate, problem) if number > 1 else None
            )
            cube = cube.add(new, outputs)
        return cube.estimate(problem)

    def _draw_round(
        self, problem: ContinuousProblem, cube: _Cube, size: int, number: int, rng: np.random.Generator
    ) -> _Round:
        g = Scale.of(problem.output, cube.outputs).g(cube.outputs)
        rows, known = _unit_free_runs(g)
        halving = best_halving(cube.cells.probabilities, cube.cell[rows], cube.upper[rows], known, self.alpha)
        cube = cube.halve(halving)
        counts = self._top_up(cube.cells.probabilities, cube.cell, g, size)
        unit = cube.cells.draw(counts, rng)
        cell = stratum_of_runs(counts)
        runs = make_runs(problem.law.from_unit(unit), rng, number, cell)
        return _Round(halving=halving, unit=unit, cell=cell, runs=runs)

    def _top_up(self, p: Array, cell: IntArray, g: Array, size: int) -> IntArray:
        """Share `size` new runs by how far each cell falls short of its share of all the runs."""
        rows, known = _unit_free_runs(g)
        counts = np.bincount(cell, minlength=len(p))
        _, deviations = _spread(cell[rows], known, len(p))
        shortfall = np.maximum((len(g) + size) * _shares(p, deviations, self.alpha) - counts, 0.0)
        return allocate_runs(shortfall / shortfall.sum(), np.zeros_like(p), size, defensive=1.0, least=0)


def _unit_free_runs(g: Array) -> tuple[BoolArray, Array]:
    """From 0 to 1 and rounded, so that the output's origin and unit cannot decide a tie between halvings."""
    rows, known = learnable_runs(g)
    if not len(known) or np.ptp(known) == 0:
        return rows, np.zeros(len(known))
    return rows, np.round((known - known.min()) / np.ptp(known), DIGITS)


def best_halving(
    p: Array, cell: IntArray, upper: BoolArray, g: Array, alpha: float
) -> tuple[int, int] | None:
    """The cell and axis that lower the estimated variance most, if any does.

    `upper` is (runs, axes), and says whether a run lies in the upper half of its cell.
    """
    if not len(g):
        return None
    cells = len(p)
    axes = upper.shape[1]
    _, deviations = _spread(cell, g, cells)
    half = 2 * (cell[:, None] * axes + np.arange(axes)) + upper  # numbers each (cell, axis, side)
    half_counts, half_deviations = _spread(half.ravel(), np.repeat(g, axes), 2 * cells * axes)
    # One candidate in each row: the old cells, with the halved one emptied, and then its two halves.
    halved = np.repeat(np.eye(cells), axes, axis=0)
    masses = np.column_stack([p * (1 - halved), halved @ p / 2, halved @ p / 2])
    sigmas = np.column_stack([np.tile(deviations, (len(halved), 1)), half_deviations.reshape(-1, 2)])
    variances = _variance(masses, sigmas, alpha)
    variances[half_counts.reshape(-1, 2).min(axis=1) < LEAST] = np.inf
    best = int(variances.argmin())
    return divmod(best, axes) if variances[best] < _variance(p, deviations, alpha) else None


def _spread(group: IntArray, g: Array, groups: int) -> tuple[IntArray, Array]:
    """The size and the standard deviation of each group."""
    counts = np.bincount(group, minlength=groups)
    means = stratum_means(g, group, counts)
    return counts, np.sqrt(stratum_means((g - means[group]) ** 2, group, counts))


def _shares(p: Array, deviations: Array, alpha: float) -> Array:
    total = np.sum(p * deviations, axis=-1, keepdims=True)
    relative = np.divide(deviations, total, out=np.ones_like(p), where=total > 0)
    return p * (1 - alpha + alpha * relative)


def _variance(p: Array, deviations: Array, alpha: float) -> Array:
    """n Var = Σ p² σ² / share."""
    return np.sum((p * deviations) ** 2 / np.where(p > 0, _shares(p, deviations, alpha), 1.0), axis=-1)
