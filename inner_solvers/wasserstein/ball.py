"""The Wasserstein ball, of any order and in any dimension."""

from functools import cached_property

import numpy as np

from inner_solvers.arrays import Array, BoolArray, row_blocks
from inner_solvers.base import SetError, check_size, check_support, is_pmf
from inner_solvers.convex import ConvexSet
from inner_solvers.form import VarianceForm
from inner_solvers.wasserstein.piles import best_partitions
from inner_solvers.wasserstein.pricing import PriceSearch
from inner_solvers.wasserstein.transport import Transport

NEGLIGIBLE = 1e-100  # a length or a cost that stands for 0, and is safe to divide by
FREE_SHARE = 100  # `contains` lets one part in this many of its tolerance move at no cost
LAST_ALLOWANCE_WORTH = 1.3  # V is convex in the allowance, so the last of it is worth more than the average

# Generations without gain that end a search. The worst case often has several piles.
PARTITIONED_PATIENCE = 2  # `best_partitions` finds them
FIRST_ORDER_PATIENCE = 5  # without it, they take longer to find
HIGHER_ORDER_PATIENCE = 12  # a higher order adds many small moves, each with a choice of its own

# The time that a search takes, against an L2 ball's
HIGHER_ORDER_LOAD = 20  # on a line
TARGETS_FOR_LOAD = 100  # elsewhere every point tries every target, and this many take as long


class WassersteinBall(ConvexSet):
    """{p : W_order(p, nominal) ≤ radius}, with the Euclidean distance between support points.

    Args:
        nominal: The pmf at the center: (points,).
        support: Where the points lie: (points,) or (points, dimensions).
        radius: The largest distance, in the units of `support`.
        order: The power of the distance that a move costs, 1 or more.

    Examples:
        A radius of 0.2 moves a tenth of the mass a distance of 2.

        >>> ball = WassersteinBall([0.5, 0.5], support=[0.0, 2.0], radius=0.2)
        >>> ball.farthest(np.array([[0.0, 1.0]]))
        array([[0.4, 0.6]])
    """

    def __init__(self, nominal: Array, support: Array, radius: float, order: float = 1.0) -> None:
        super().__init__(nominal)
        if not 1 <= order < np.inf:
            raise SetError(f"order must be a finite number, 1 or more, not {order}.")
        self.radius = check_size("radius", radius)
        self.order = float(order)
        self._points: Array = check_support(support, self.center)
        self._is_single = self.radius == 0
        # In units of the radius, so that a member's transport costs at most 1, whatever the order.
        extent = float(np.linalg.norm(np.ptp(self._points, axis=0))) or 1.0
        unit = np.clip(radius, NEGLIGIBLE * extent, 2 * extent)
        self._transport = Transport(self._points / unit, self.order)
        self._is_partitioned = self._transport.on_line and order == 1
        if self._is_partitioned:
            self.patience = PARTITIONED_PATIENCE
        else:
            self.patience = FIRST_ORDER_PATIENCE if order == 1 else HIGHER_ORDER_PATIENCE

    @property
    def load(self) -> float:
        if not self._transport.on_line:
            return super().load * len(self.center) / TARGETS_FOR_LOAD
        return super().load * (1 if self.order == 1 else HIGHER_ORDER_LOAD)

    def farthest(self, directions: Array) -> Array:
        if self._is_single:
            return np.tile(self.center, (len(directions), 1))
        _, last_costs = self._piles
        return PriceSearch(self._transport, self.center, directions).solve(last_costs)

    def contains(self, pmf: Array, tolerance: float = 1e-7) -> bool:
        if not is_pmf(pmf, tolerance):
            return False
        masses, costs = self._transport.cheapest(self.center, pmf)
        # Round-off leaves slivers of mass, which a high order makes dear. The dearest go free.
        order = np.argsort(-costs)
        charged = np.clip(np.cumsum(masses[order]) - tolerance / FREE_SHARE, 0.0, masses[order])
        return bool(charged @ costs[order] <= 1 + tolerance)

    def reachable(self) -> BoolArray:
        return (self.center > 0) | (self.radius > 0)

    @cached_property
    def _reach(self) -> Array:
        return self._piles[0]

    @cached_property
    def _piles(self) -> tuple[Array, Array]:
        """The mass that each point can gather, nearest first, and the unit cost at which the allowance ends."""
        points = len(self.center)
        reach, last_costs = np.empty((2, points))
        for rows in row_blocks(points, points):
            costs = self._transport.costs_from(np.arange(points)[rows])
            order = np.argsort(costs, axis=1, kind="stable")
            costs = np.take_along_axis(costs, order, axis=1)
            masses = self.center[order]
            spent_before = np.cumsum(costs * masses, axis=1) - costs * masses
            left = np.maximum(1 - spent_before, 0.0)
            reach[rows] = np.minimum(masses, left / np.maximum(costs, NEGLIGIBLE)).sum(axis=1)
            last_costs[rows] = np.maximum((costs * (left > 0)).max(axis=1), 1.0)
        return reach, last_costs

    def _leads(self, form: VarianceForm, best: Array) -> Array:
        if not self._is_partitioned:
            return super()._leads(form, best)
        price = LAST_ALLOWANCE_WORTH * float(form.value(best) - form.value(self.center))
        return best_partitions(form, self.center, self._transport.points[:, 0], price, self._pile_gains(form))
