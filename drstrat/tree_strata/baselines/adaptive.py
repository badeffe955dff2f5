"""Adaptive-SS (Pettersson and Krumscheid, 2022): halve one cell of the unit cube in each round."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from drstrat import checks
from drstrat.backend import Steps
from drstrat.errors import DrstratError
from drstrat.problems.continuous import ContinuousProblem
from drstrat.sampling.batches import (
    ContinuousBackend,
    allocated,
    batch_sizes,
    outcome,
    simulate,
    stratified_batch,
)
from drstrat.sampling.cube import CubeCells
from drstrat.sampling.failures import learnable
from inner_solvers.arrays import Array, IntArray

LEAST = 5  # runs that each half of a cell must already hold


class AdaptiveSS(ContinuousBackend):
    """Runs go toward the shares alpha · Neyman + (1 − alpha) · proportional.

    The runs that chose the cells also make the estimate, so it is biased: badly for a rare event if alpha > 0.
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
        lows, highs = np.zeros((1, problem.law.dimensions)), np.ones((1, problem.law.dimensions))
        unit, g, cell = lows[:0], np.empty(0), np.empty(0, dtype=np.int64)
        for number, size in enumerate(batch_sizes(budget, self.rounds), 1):
            middles = (lows + highs) / 2
            upper = unit > middles[cell]
            rows, known = learnable(g)
            if split := best_halving((highs - lows).prod(axis=1), cell[rows], upper[rows], known, self.alpha):
                k, j = split
                cell[(cell == k) & upper[:, j]] = len(lows)
                lows, highs = np.vstack([lows, lows[k]]), np.vstack([highs, highs[k]])
                highs[k, j] = lows[-1, j] = middles[k, j]
            cells = CubeCells(lows, highs)
            counts = self._top_up(cells.probabilities, cell, g, size)
            new, homes = cells.draw(counts, rng), np.repeat(np.arange(len(lows)), counts)
            outputs = yield from simulate(problem.law.from_unit(new), rng, number, homes)
            unit, g, cell = np.vstack([unit, new]), np.r_[g, problem.output(outputs)], np.r_[cell, homes]
        return outcome(problem, [stratified_batch(cells, np.bincount(cell), g[np.argsort(cell)])])

    def _top_up(self, p: Array, cell: IntArray, g: Array, size: int) -> IntArray:
        rows, known = learnable(g)
        counts, deviations = np.bincount(cell, minlength=len(p)), _spread(cell[rows], known, len(p))[1]
        shortfall = np.maximum((len(g) + size) * _shares(p, deviations, self.alpha) - counts, 0.0)
        return allocated(shortfall / shortfall.sum(), np.zeros_like(p), size, defensive=1.0, least=0)


def best_halving(
    p: Array, cell: IntArray, upper: NDArray[np.bool_], g: Array, alpha: float
) -> tuple[int, int] | None:
    """The cell and axis that lower the estimated variance most, if any does.

    `upper` is (runs, axes), and says whether a run lies in the upper half of its cell.
    """
    if not len(g):
        return None
    cells, axes = len(p), upper.shape[1]
    deviations = _spread(cell, g, cells)[1]
    half = 2 * (cell[:, None] * axes + np.arange(axes)) + upper
    counts, halves = (a.reshape(-1, 2) for a in _spread(half.ravel(), np.repeat(g, axes), 2 * cells * axes))
    # One candidate in each row: the old cells, with the halved one emptied, and then its two halves.
    halved = np.repeat(np.eye(cells), axes, axis=0)
    masses = np.column_stack([p * (1 - halved), halved @ p / 2, halved @ p / 2])
    variances = _variance(masses, np.column_stack([np.tile(deviations, (len(halved), 1)), halves]), alpha)
    variances[counts.min(axis=1) < LEAST] = np.inf
    best = int(variances.argmin())
    return divmod(best, axes) if variances[best] < _variance(p, deviations, alpha) else None


def _spread(group: IntArray, g: Array, groups: int) -> tuple[IntArray, Array]:
    """The size and the standard deviation of each group."""
    counts = np.bincount(group, minlength=groups)
    means = np.bincount(group, g, groups) / np.maximum(counts, 1)
    return counts, np.sqrt(np.bincount(group, (g - means[group]) ** 2, groups) / np.maximum(counts, 1))


def _shares(p: Array, deviations: Array, alpha: float) -> Array:
    total = np.sum(p * deviations, axis=-1, keepdims=True)
    return p * (1 - alpha + alpha * np.divide(deviations, total, out=np.ones_like(p), where=total > 0))


def _variance(p: Array, deviations: Array, alpha: float) -> Array:
    """n Var = Σ p² σ² / share."""
    return np.sum((p * deviations) ** 2 / np.where(p > 0, _shares(p, deviations, alpha), 1.0), axis=-1)
