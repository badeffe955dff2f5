"""The Wasserstein ball, of any order and in any dimension."""

from functools import cached_property

import numpy as np

from inner_solvers.arrays import Array, BoolArray, IntArray, row_blocks
from inner_solvers.base import SetError, checked_size, checked_support, is_pmf
from inner_solvers.convex import ConvexSet
from inner_solvers.form import VarianceForm
from inner_solvers.wasserstein.piles import best_partitions
from inner_solvers.wasserstein.transport import Transport

MOST_PRICES = 300


class WassersteinBall(ConvexSet):
    """{p : W_order(p, nominal) ≤ radius}, with the Euclidean distance between support points."""

    def __init__(self, nominal: Array, support: Array, radius: float, order: float = 1.0) -> None:
        super().__init__(nominal)
        if not 1 <= order < np.inf:
            raise SetError(f"order must be a finite number, 1 or more, not {order}.")
        self.radius = checked_size("radius", radius)
        self.order = float(order)
        self._points: Array = checked_support(support, self.center)
        self._is_single = self.radius == 0
        # In units of the radius, so that a member's transport costs at most 1, whatever the order.
        extent = float(np.linalg.norm(np.ptp(self._points, axis=0))) or 1.0
        self._transport = Transport(self._points / np.clip(radius, 1e-100 * extent, 2 * extent), self.order)
        self._is_partitioned = self._transport.on_line and order == 1
        # The worst case often has several piles. Without `best_partitions`, they take longer to find.
        # A higher order adds many small moves, each with a choice of its own.
        self.patience = 2 if self._is_partitioned else 5 if order == 1 else 12

    @property
    def load(self) -> float:
        if not self._transport.on_line:  # every point tries every target
            return super().load * len(self.center) / 100
        return super().load * (1 if self.order == 1 else 20)

    def farthest(self, directions: Array) -> Array:
        """At a price λ for transport, each point i sends its mass to argmax_j c_j − λ cost_ij.

        Keep one plan that overspends and one that does not, and try the price at which they tie.
        When no plan beats them there, the mixture of the two that spends the allowance is optimal.
        A point with the same target in both plans keeps it at every price between, and is settled.
        """
        count, points = directions.shape
        if self._is_single:
            return np.tile(self.center, (count, 1))
        directions, transport = np.ascontiguousarray(directions), self._transport
        tops = directions.argmax(axis=1)
        plans = np.empty((2, count, points), dtype=np.int64)  # [overspending, within the allowance]
        plans[0], plans[1] = tops[:, None], np.arange(points)
        costs = np.stack([transport.costs_from(tops) @ self.center, np.zeros(count)])
        gains = np.stack([directions.max(axis=1), directions @ self.center])
        going = (costs[0] > 1) & (gains[0] - gains[1] > 1e-100)
        # Half the price at which one pile spends the allowance usually overspends, and moves few points.
        prices = np.where(going, 0.5 * (gains[0] - gains[1]) / self._piles[1][tops], 1.0)
        rows, sources = transport.listed(going[:, None] & transport.may_move(directions, prices))
        for attempt in range(MOST_PRICES):
            if attempt and not len(rows):
                break
            first = rows * points
            cells, masses = first + sources, self.center.take(sources)
            far, near = plans[0].take(cells), plans[1].take(cells)
            targets = transport.best_targets(directions, prices, rows, sources, plans[1])
            moved = np.flatnonzero(targets != near)
            row, start, source, new, old = (
                each.take(moved) for each in (rows, first, sources, targets, near)
            )
            dearer = transport.costs(source, new) - transport.costs(source, old)
            richer = directions.take(start + new) - directions.take(start + old)
            cost = costs[1] + np.bincount(row, masses.take(moved) * dearer, count)
            gain = gains[1] + np.bincount(row, masses.take(moved) * richer, count)
            if attempt:
                going &= gain - gains[1] - prices * (cost - costs[1]) > 1e-14 * np.abs(gain)
                going &= cost < costs[0]
            side, changed = (cost <= 1).astype(int), np.flatnonzero(going)
            costs[side[changed], changed], gains[side[changed], changed] = cost[changed], gain[changed]
            if not attempt:
                plans[0, going & (cost > 1)] = np.arange(points)
            live, within = going.take(rows), side.take(rows)
            plans.put((cells + count * points * within)[live], targets[live])
            going &= gains[0] - gains[1] > 1e-100
            if attempt:
                unsettled = going.take(rows) & (targets != np.where(within, far, near))
                rows, sources = rows[unsettled], sources[unsettled]
            else:
                rows, sources = transport.listed(going[:, None] & (plans[0] != plans[1]))
            prices = np.divide(gains[0] - gains[1], costs[0] - costs[1], out=np.ones(count), where=going)
        spare, extra = 1 - costs[1], costs[0] - costs[1]
        share = np.divide(spare, extra, out=np.ones(count), where=extra > spare)[:, None]
        return share * self._delivered(plans[0]) + (1 - share) * self._delivered(plans[1])

    def contains(self, pmf: Array, tolerance: float = 1e-7) -> bool:
        if not is_pmf(pmf, tolerance):
            return False
        masses, costs = self._transport.cheapest(self.center, pmf)
        # Round-off leaves slivers of mass, which a high order makes dear. The dearest go free.
        order = np.argsort(-costs)
        charged = np.clip(np.cumsum(masses[order]) - tolerance / 100, 0.0, masses[order])
        return bool(charged @ costs[order] <= 1 + tolerance)

    def reachable(self) -> BoolArray:
        return (self.center > 0) | (self.radius > 0)

    @cached_property
    def _reach(self) -> Array:
        return self._piles[0]

    @cached_property
    def _piles(self) -> Array:
        """The mass that each point can gather, nearest first, and the unit cost at which the allowance ends."""
        index, found = np.arange(len(self.center)), []
        for rows in row_blocks(len(index), len(index)):
            costs = self._transport.costs_from(index[rows])
            order = np.argsort(costs, axis=1, kind="stable")
            costs, masses = np.take_along_axis(costs, order, axis=1), self.center[order]
            left = np.maximum(1 - (np.cumsum(costs * masses, axis=1) - costs * masses), 0.0)
            reach = np.minimum(masses, left / np.maximum(costs, 1e-100)).sum(axis=1)
            found.append([reach, np.maximum((costs * (left > 0)).max(axis=1), 1.0)])
        return np.hstack(found)

    def _leads(self, form: VarianceForm, best: Array) -> Array:
        if not self._is_partitioned:
            return super()._leads(form, best)
        # V is convex in the allowance, so the last of it is worth more than the average.
        price = 1.3 * float(form.value(best) - form.value(self.center))
        return best_partitions(form, self.center, self._transport.points[:, 0], price, self._pile_gains(form))

    def _delivered(self, plans: IntArray) -> Array:
        count, points = plans.shape
        cells = (plans + points * np.arange(count)[:, None]).ravel()
        masses = np.bincount(cells, np.tile(self.center, count), count * points)
        return masses.astype(np.float64, copy=False).reshape(count, points)
