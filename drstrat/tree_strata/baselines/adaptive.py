"""Adaptive-SS (Pettersson and Krumscheid, 2022): halve one cell of the unit cube in each round."""

from collections.abc import Sequence

import numpy as np

from drstrat import checks
from drstrat.backend import Steps
from drstrat.errors import DrstratError
from drstrat.problems.continuous import ContinuousProblem
from drstrat.sampling.allocation import allocate_runs, batch_sizes
from drstrat.sampling.batches import outcome, stratified_batch
from drstrat.sampling.continuous import ContinuousBackend, simulate
from drstrat.sampling.cube import CubeCells
from drstrat.sampling.estimator import stratum_means, stratum_of_runs
from drstrat.sampling.failures import learnable_runs
from inner_solvers.arrays import Array, BoolArray, IntArray

LEAST = 5  # runs that each half of a cell must already hold


class AdaptiveSS(ContinuousBackend):
    """Adaptive stratified sampling, which halves one cell in each round (Pettersson and Krumscheid, 2022).

    The runs that chose the cells also make the estimate, so it is biased: badly for a rare event if alpha > 0.

    Args:
        alpha: runs go toward the shares alpha · Neyman + (1 − alpha) · proportional.
        rounds: the batches, of equal size.
    """

    name = "adaptive_ss"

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
        dimensions = problem.law.dimensions
        lows, highs = np.zeros((1, dimensions)), np.ones((1, dimensions))
        # Of every run so far: its point of the unit cube, its g, and the cell that now holds it.
        unit = np.empty((0, dimensions))
        g = np.empty(0)
        cell = np.empty(0, dtype=np.int64)
        for number, size in enumerate(batch_sizes(budget, self.rounds), 1):
            middles = (lows + highs) / 2
            upper = unit > middles[cell]
            rows, known = learnable_runs(g)
            volumes = (highs - lows).prod(axis=1)
            if split := best_halving(volumes, cell[rows], upper[rows], known, self.alpha):
                k, j = split  # cell k keeps its lower half along axis j, and the upper half is a new cell
                cell[(cell == k) & upper[:, j]] = len(lows)
                lows, highs = np.vstack([lows, lows[k]]), np.vstack([highs, highs[k]])
                highs[k, j] = lows[-1, j] = middles[k, j]
            cells = CubeCells(lows, highs)
            counts = self._top_up(cells.probabilities, cell, g, size)
            new = cells.draw(counts, rng)
            homes = stratum_of_runs(counts)
            outputs = yield from simulate(problem.law.from_unit(new), rng, number, homes)
            unit = np.vstack([unit, new])
            g = np.concatenate([g, problem.output(outputs)])
            cell = np.concatenate([cell, homes])
        return outcome(problem, [stratified_batch(cells, np.bincount(cell), g[np.argsort(cell)])])

    def _top_up(self, p: Array, cell: IntArray, g: Array, size: int) -> IntArray:
        """Share `size` new runs by how far each cell falls short of its share of all the runs."""
        rows, known = learnable_runs(g)
        counts = np.bincount(cell, minlength=len(p))
        _, deviations = _spread(cell[rows], known, len(p))
        shortfall = np.maximum((len(g) + size) * _shares(p, deviations, self.alpha) - counts, 0.0)
        return allocate_runs(shortfall / shortfall.sum(), np.zeros_like(p), size, defensive=1.0, least=0)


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
