"""The pricer for a Wasserstein ball, of any order and in any dimension."""

import numpy as np
from scipy.spatial.distance import cdist

from inner_solvers.arrays import Array, IntArray, row_blocks
from inner_solvers.certify.lagrangian import Choices

MOST_POINTS = 3000  # pricing visits every pair of points, and its choices can hold as many moves
MOST_POINTS_TABULATED = 512  # beyond this, costs are computed in blocks
REACH_MARGIN = 1e-12  # raises a point's highest mass, for round-off
LEAST_SUPPLY = 1e-200  # dividing a price by less would overflow
HIGHEST_COST = 1e100  # this cap only loosens the bound
LOWEST_COST = 1e-100  # this floor is below round-off, and safe to divide by


class TransportPricer:
    """A row for each point with nominal mass, whose shares sum to 1, and one for the transport's cost.

    Each point gathers its mass from the sources that are cheapest at the prices. What it pays is piecewise
    linear in the mass, and its gain is convex, so the best mass is at a break or at an end of its range.
    """

    def __init__(self, center: Array, points: Array, radius: float, order: float) -> None:
        self._center = center
        self._points = points
        self._radius = radius
        self._order = order
        self._sources = sources = np.flatnonzero(center > 0)
        self._blocks = list(row_blocks(len(center), len(sources)))
        self._table = self._costs(slice(None)) if len(center) <= MOST_POINTS_TABULATED else None
        self.low = np.zeros(len(center))
        self.high = np.concatenate([self._reach(block) for block in self._blocks]) * (1 + REACH_MARGIN)
        self.nominal = Choices(center, sources, np.arange(len(sources)), np.ones(len(sources)))

    def first_prices(self, squares: Array, linear: Array) -> Array:
        return ((squares * self._center + linear) * self._center)[self._sources]

    def best(
        self, squares: Array, linear: Array, prices: Array, low: Array, high: Array
    ) -> tuple[Array, Choices]:
        too_light = self._center[self._sources] < LEAST_SUPPLY
        parts = [
            self._best_in_block(block, squares[block], linear[block], prices, low[block], high[block])
            for block in self._blocks
        ]
        values, *choices = map(np.concatenate, zip(*parts, strict=True))
        # A source too light for its price to be passed on in full is charged for here.
        values[0] += np.abs(prices[:-1][too_light]).sum()
        return values, Choices(*choices)

    def _best_in_block(
        self, block: slice, squares: Array, linear: Array, prices: Array, low: Array, high: Array
    ) -> tuple[Array, Array, IntArray, IntArray, Array]:
        """`best` for some of the points: their values, and then the fields of their `Choices`."""
        supply = self._center[self._sources]
        unit_prices = prices[:-1] / np.maximum(supply, LEAST_SUPPLY)
        costs = self._costs(block) if self._table is None else self._table[block]

        # Each point's sources, cheapest first, as far as any point could need them.
        order = np.argsort(unit_prices + prices[-1] * costs, axis=1)
        costs = np.take_along_axis(costs, order, axis=1)
        offered = np.minimum(supply[order], 1 / costs)  # no one move costs more than the allowance
        before = _before(offered)
        needed = int((before < high[:, None]).sum(axis=1).max()) + 1
        order = order[:, :needed]
        costs, offered, before = (each[:, :needed] for each in (costs, offered, before))
        dearness = unit_prices[order] + prices[-1] * costs

        # Column j takes all it may from the first j sources, and from the rest only what `low` demands.
        least, most = (np.clip(end[:, None] - before, 0.0, offered) for end in (low, high))
        extra = np.column_stack([np.zeros(len(most)), most - least])
        masses = least.sum(axis=1, keepdims=True) + extra.cumsum(axis=1)
        extra[:, 1:] *= dearness
        paid = (least * dearness).sum(axis=1, keepdims=True) + extra.cumsum(axis=1)
        values = (squares[:, None] * masses + linear[:, None]) * masses - paid
        taken = np.where(np.arange(most.shape[1]) < values.argmax(axis=1)[:, None], most, least)

        # A point uses a share of each source's row, and of the allowance's row, which comes last.
        targets, ranks = np.nonzero(taken)
        sources = order[targets, ranks]
        points = block.start + np.concatenate([targets, np.arange(len(taken))])
        rows = np.concatenate([sources, np.full(len(taken), len(supply))])
        amounts = np.concatenate([taken[targets, ranks] / supply[sources], (taken * costs).sum(axis=1)])
        return values.max(axis=1), np.clip(taken.sum(axis=1), low, high), points, rows, amounts

    def _costs(self, targets: slice) -> Array:
        """Of moving a unit of mass, in allowances: (targets, sources)."""
        lengths = cdist(self._points[targets], self._points[self._sources]) / self._radius
        lengths = np.minimum(lengths, HIGHEST_COST ** (1 / self._order))
        return np.maximum(lengths**self._order, LOWEST_COST)

    def _reach(self, targets: slice) -> Array:
        """The most mass that each target can gather: from the nearest first, until the allowance is spent."""
        costs = self._costs(targets)
        order = np.argsort(costs, axis=1)
        costs = np.take_along_axis(costs, order, axis=1)
        supply = self._center[self._sources][order]
        return np.clip((1 - _before(costs * supply)) / costs, 0.0, supply).sum(axis=1)


def _before(amounts: Array) -> Array:
    """The sum of the entries to the left of each."""
    return np.column_stack([np.zeros(len(amounts)), amounts[:, :-1].cumsum(axis=1)])
