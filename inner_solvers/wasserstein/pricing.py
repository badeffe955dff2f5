"""The Wasserstein ball's linear maximizer: a search for the price of transport.

At a price λ, each point i sends its mass to argmax_j c_j − λ cost_ij. Keep one routing that overspends the
allowance of 1 and one that does not, and try the price at which they tie. When no routing beats them there,
the mixture of the two that spends the allowance is optimal. A point with the same target in both keeps it at
every price between, and is settled.
"""

import numpy as np

from inner_solvers.arrays import Array, BoolArray, IntArray
from inner_solvers.wasserstein.transport import Transport

OVER, WITHIN = 0, 1  # the two routings, on the first axis
MOST_PRICES = 300  # a guard against cycling on round-off; the mixture is a member whenever the search stops
LEAST_GAIN = 1e-100  # two routings that differ by less give no price
ROUND_OFF = 1e-14  # a routing must beat the two by this share of its gain


class PriceSearch:
    """One search for each row of `directions`, in a batch. A routing names each point's target."""

    def __init__(self, transport: Transport, center: Array, directions: Array) -> None:
        count, points = directions.shape
        self._transport = transport
        self._center = center
        self._directions = directions = np.ascontiguousarray(directions)
        # At first, one routing piles everything on the highest point, and the other moves nothing.
        self._tops = directions.argmax(axis=1)
        self._routings = np.empty((2, count, points), dtype=np.int64)
        self._routings[OVER] = self._tops[:, None]
        self._routings[WITHIN] = np.arange(points)
        self._costs = np.stack([transport.costs_from(self._tops) @ center, np.zeros(count)])
        self._gains = np.stack([directions.max(axis=1), directions @ center])

    def solve(self, last_costs: Array) -> Array:
        """The maximizers. `last_costs` is the unit cost at which a pile on each point spends the allowance."""
        going = self._try_first_prices(last_costs)
        unsettled = self._routings[OVER] != self._routings[WITHIN]
        rows, sources = self._transport.list_pairs(going[:, None] & unsettled)
        for _ in range(MOST_PRICES - 1):
            if not len(rows):
                break
            rows, sources = self._try_tying_prices(going, rows, sources)
        spare = 1 - self._costs[WITHIN]
        extra = self._costs[OVER] - self._costs[WITHIN]
        share = np.divide(spare, extra, out=np.ones_like(spare), where=extra > spare)[:, None]
        return share * self._deliver(OVER) + (1 - share) * self._deliver(WITHIN)

    @property
    def _extra_gains(self) -> Array:
        return self._gains[OVER] - self._gains[WITHIN]

    def _try_first_prices(self, last_costs: Array) -> BoolArray:
        """Replace one routing of each search. Returns the searches that go on."""
        going = (self._costs[OVER] > 1) & (self._extra_gains > LEAST_GAIN)
        # Half the price at which one pile spends the allowance usually overspends, and moves few points.
        prices = np.where(going, 0.5 * self._extra_gains / last_costs[self._tops], 1.0)
        movable = self._transport.may_move(self._directions, prices)
        rows, sources = self._transport.list_pairs(going[:, None] & movable)
        targets, cost, gain = self._route(prices, rows, sources)
        self._routings[OVER, going & (cost > 1)] = np.arange(len(self._center))  # unlisted points stay put
        self._keep(going, rows, sources, targets, cost, gain)
        return going & (self._extra_gains > LEAST_GAIN)

    def _try_tying_prices(
        self, going: BoolArray, rows: IntArray, sources: IntArray
    ) -> tuple[IntArray, IntArray]:
        """Replace one routing of each search, and update `going`. Returns the pairs that are still unsettled."""
        costs = self._costs
        prices = np.divide(
            self._extra_gains, costs[OVER] - costs[WITHIN], out=np.ones(len(going)), where=going
        )
        targets, cost, gain = self._route(prices, rows, sources)
        profit = gain - self._gains[WITHIN] - prices * (cost - costs[WITHIN])
        going &= (profit > ROUND_OFF * np.abs(gain)) & (cost < costs[OVER])
        self._keep(going, rows, sources, targets, cost, gain)
        going &= self._extra_gains > LEAST_GAIN
        cells = rows * len(self._center) + sources
        differs = self._routings[OVER].take(cells) != self._routings[WITHIN].take(cells)
        unsettled = going.take(rows) & differs
        return rows[unsettled], sources[unsettled]

    def _route(self, prices: Array, rows: IntArray, sources: IntArray) -> tuple[IntArray, Array, Array]:
        """The best target of each (row, source), and each row's cost and gain with those targets."""
        transport, directions = self._transport, self._directions
        count, points = directions.shape
        targets = transport.best_targets(directions, prices, rows, sources, self._routings[WITHIN])
        before = self._routings[WITHIN].take(rows * points + sources)
        moved = np.flatnonzero(targets != before)
        row, source, new, old = (each.take(moved) for each in (rows, sources, targets, before))
        masses = self._center.take(source)
        dearer = transport.costs(source, new) - transport.costs(source, old)
        richer = directions.take(row * points + new) - directions.take(row * points + old)
        cost = self._costs[WITHIN] + np.bincount(row, masses * dearer, count)
        gain = self._gains[WITHIN] + np.bincount(row, masses * richer, count)
        return targets, cost, gain

    def _keep(
        self, going: BoolArray, rows: IntArray, sources: IntArray, targets: IntArray, cost: Array, gain: Array
    ) -> None:
        """In each search that is going, the new routing replaces the one on its side of the allowance."""
        count, points = self._directions.shape
        side = np.where(cost <= 1, WITHIN, OVER)
        changed = np.flatnonzero(going)
        self._costs[side[changed], changed] = cost[changed]
        self._gains[side[changed], changed] = gain[changed]
        cells = (side.take(rows) * count + rows) * points + sources
        live = going.take(rows)
        self._routings.put(cells[live], targets[live])

    def _deliver(self, side: int) -> Array:
        """The pmfs that the routings on one side make of the center."""
        count, points = self._directions.shape
        cells = (self._routings[side] + points * np.arange(count)[:, None]).ravel()
        masses = np.bincount(cells, np.tile(self._center, count), count * points)
        return masses.astype(np.float64, copy=False).reshape(count, points)
