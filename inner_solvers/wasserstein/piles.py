"""Starts for the order-1 Wasserstein search on a line, from a knapsack over piles.

At a vertex of the ball, the line falls into runs of neighbours, and each run piles its mass on one of
its points; one point may split. Were the piles' gains additive, the best partition for each transport
cost would be a dynamic program. They are additive but for the cross terms between piles that share a
stratum, so the program's answers lie near the global maximum, and the ascent does the rest.
"""

import numpy as np

from inner_solvers.arrays import Array, BoolArray, IntArray, best_of_cells
from inner_solvers.form import VarianceForm

STEPS = 200  # the allowance is counted in this many steps
LEVELS = np.arange(150, 251)  # the costs, in steps, whose best partitions become starts
LONGEST_RUN = 64  # in cells, which bounds the program's time
MOST_CELLS = 300  # on a larger support, neighbours share a cell: they move together, and offer one pile


def best_partitions(form: VarianceForm, center: Array, x: Array, price: float, merits: Array) -> Array:
    """Pmfs near the ball's boundary, on either side of it, for `x` in units of the radius.

    `price` is roughly what the whole allowance adds to V. It makes up for rounding a cost to steps.
    `merits` ranks the points of a cell as piles.
    """
    order = np.argsort(x, kind="stable")
    edges, sites = best_of_cells(merits[order], MOST_CELLS)
    runs = _Runs(form, center, x, order, edges, sites)
    piles, stays = _trace_back(_choose_last_runs(runs, len(sites), price), runs.mass)
    pmfs = np.empty((len(LEVELS), len(x)))
    pmfs[:, order] = np.repeat(stays, np.diff(edges), axis=1) * center[order]
    pmfs[:, order[sites]] += piles
    return pmfs


def _choose_last_runs(runs: "_Runs", cells: int, price: float) -> IntArray:
    """At [b, t], the start, pile and steps of the last run in the best partition of b cells within t steps."""
    width = LEVELS[-1] + 1
    # gains[b, width + t] is that partition's gain. The columns before `width` stand for overspending.
    gains = np.full((cells + 1, 2 * width), -np.inf)
    gains[0, width:] = 0.0
    shifted = np.lib.stride_tricks.sliding_window_view(gains, width, axis=1)
    choices = np.zeros((cells + 1, width, 3), dtype=np.int64)
    for end in range(1, cells + 1):
        start, pile, cost, gain = runs.ending_at(end)
        steps = np.rint(cost * STEPS).astype(np.int64)
        rounding = price * (cost - steps / STEPS)
        totals = shifted[start, width - steps] + (gain - rounding)[:, None]
        best = totals.argmax(axis=0)
        gains[end, width:] = totals[best, np.arange(width)]
        choices[end] = np.column_stack([start, pile, steps])[best]
    return choices


def _trace_back(choices: IntArray, mass_before: Array) -> tuple[Array, BoolArray]:
    """For each of `LEVELS`, the mass piled on each cell, and whether the cell is left alone."""
    cells = len(choices) - 1
    piles = np.zeros((len(LEVELS), cells))
    stays = np.zeros((len(LEVELS), cells), dtype=bool)
    rows = np.arange(len(LEVELS))
    ends = np.full(len(LEVELS), cells)
    steps_left = LEVELS
    while len(rows):
        start, pile, steps = choices[ends, steps_left].T
        stays[rows, pile] = ends - start == 1
        piles[rows, pile] = (mass_before[ends] - mass_before[start]) * (ends - start > 1)
        going = start > 0
        rows, ends = rows[going], start[going]
        steps_left = (steps_left - steps)[going]
    return piles, stays


class _Runs:
    """The cost and the gain of piling a run of neighbours on one of them, from running sums."""

    def __init__(
        self, form: VarianceForm, center: Array, x: Array, order: IntArray, edges: IntArray, sites: IntArray
    ) -> None:
        p, x, strata = center[order], x[order], form.strata[order]
        scale = 1 / np.sqrt(form.allocation[strata])
        mean = form.mean[order] * scale
        self._x, self._strata = x[sites], strata[sites]
        self._mean = mean[sites]
        self._diagonal = form.diagonal[order][sites]
        mass, moment = _running_sums(p), _running_sums(p * x)
        self.mass, self._moment = mass[edges], moment[edges]
        self._mass_before, self._moment_before = mass[sites], moment[sites]
        self._squares = _running_sums(form.square_weights[order] * (scale * p) ** 2)[edges]
        means = np.zeros((len(sites), len(form.allocation)))
        cell_of_point = np.repeat(np.arange(len(sites)), np.diff(edges))
        np.add.at(means, (cell_of_point, strata), mean * p)
        self._means = _running_sums(means)

    def ending_at(self, end: int) -> tuple[IntArray, IntArray, Array, Array]:
        """Start, pile, cost and gain of each affordable run that no cheaper pile on the same run beats."""
        sites = np.arange(max(end - LONGEST_RUN, 0), end)
        mass, moment, x = self._mass_before[sites], self._moment_before[sites], self._x[sites]
        inward = self._moment[end] - moment - x * (self.mass[end] - mass)
        cost = x * (mass - self.mass[sites, None]) - (moment - self._moment[sites, None]) + inward
        cost[-1, -1] = 0.0  # the costs are by (start, pile), and a run of one cell is left alone
        rows, columns = np.nonzero((cost <= LEVELS[-1] / STEPS) & (sites >= sites[:, None]))
        start, pile = sites[rows], sites[columns]
        cost = np.maximum(cost[rows, columns], 0.0)
        rest = self._means[-1] - self._means[end] + self._means[sites]  # each stratum's Σ h p, less the run
        emptied = self._squares[sites] - self._squares[end] + (self._means[-1] ** 2 - rest**2).sum(axis=1)
        held = self.mass[end] - self.mass[start]
        cross = 2 * self._mean[pile] * rest[rows, self._strata[pile]]
        gain = emptied[rows] + held * (self._diagonal[pile] * held - cross)
        gain[-1] = 0.0
        ranked = np.lexsort((cost, start))
        # One running maximum serves every start, since each start's ranks lie above the last one's.
        gain_ranks = np.argsort(np.argsort(gain))
        merit = (gain_ranks + len(gain) * rows)[ranked]
        kept = ranked[merit == np.maximum.accumulate(merit)]
        return start[kept], pile[kept], cost[kept], gain[kept]


def _running_sums(values: Array) -> Array:
    return np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, axis=0)])
