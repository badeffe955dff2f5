"""Moving mass between support points, with no array that grows with the square of a large support."""

import numpy as np

from inner_solvers.arrays import Array, BoolArray, IntArray, row_blocks
from inner_solvers.base import SetError

MOST_POINTS_TABULATED = 512  # beyond this, costs are computed in blocks
HIGHEST_COST = 1e100  # caps the power of a distance, which a high order would overflow

# The column generation that finds the distance between two pmfs
MOST_ROUNDS = 200
NEW_MOVES = 4  # the most that one source adds in a round
LEAST_SAVING = 1e-8  # a move that saves less is within HiGHS's tolerance
MAGNIFICATION = 1e4  # so that HiGHS sees small masses
DEAREST = 1e9  # and no cost that it would call infinite


class Transport:
    """A unit of mass costs ‖x_i − x_j‖^order to move. A routing (..., points) names each point's target."""

    def __init__(self, points: Array, order: float) -> None:
        self.points = points - points.min(axis=0)
        self.order = order
        self.on_line = points.shape[1] == 1
        self._sorted = np.lexsort(points.T[::-1])
        self._ranks = np.argsort(self._sorted)
        self._is_sorted = bool(np.all(np.diff(self._sorted) == 1))
        self._table = self._tabulate(self.points) if len(points) <= MOST_POINTS_TABULATED else None

    def costs_from(self, sources: IntArray) -> Array:
        """The cost from each of `sources` to every point: (sources, points)."""
        return self._tabulate(self.points[sources]) if self._table is None else self._table[sources]

    def costs(self, sources: IntArray, targets: IntArray) -> Array:
        """The cost of each pair."""
        if self._table is not None:
            return self._table.take(sources * len(self.points) + targets)
        if self.on_line:
            x = self.points[:, 0]
            return self._raise_to_order(np.abs(x.take(sources) - x.take(targets)))
        squares = sum((x[sources] - x[targets]) ** 2 for x in self.points.T)
        return self._raise_to_order(np.sqrt(squares))

    def may_move(self, rewards: Array, prices: Array) -> BoolArray:
        """(rows, points): false where a point is known to be its own best target."""
        if not (self.on_line and self.order == 1 and self._is_sorted):
            return np.ones(rewards.shape, dtype=bool)
        toll = prices[:, None] * self.points[:, 0]
        from_left = rewards + toll
        from_right = (rewards - toll)[:, ::-1]
        better_on_left = np.fmax.accumulate(from_left, axis=1) > from_left
        better_on_right = np.fmax.accumulate(from_right, axis=1) > from_right
        return better_on_left | better_on_right[:, ::-1]

    def list_pairs(self, chosen: BoolArray) -> tuple[IntArray, IntArray]:
        """The rows and points where `chosen` is true, in the order that `best_targets` needs."""
        cells = np.flatnonzero(chosen if self._is_sorted else chosen[:, self._sorted])
        rows = cells // len(self.points)
        return rows, self._sorted.take(cells - rows * len(self.points))

    def best_targets(
        self, rewards: Array, prices: Array, rows: IntArray, sources: IntArray, routings: IntArray
    ) -> IntArray:
        """For each (row, source i), argmax_j rewards[row, j] − prices[row] · cost_ij.

        The pairs come from `list_pairs`. For a row's other points, `routings` has the answer.
        """
        if not len(rows):
            return sources
        if self.on_line and self.order == 1:
            return self._best_along_chain(rewards, prices, rows, sources, routings)
        if not self.on_line or self._table is not None:
            return self._best_anywhere(rewards, prices, rows, sources)
        distinct, position = np.unique(rows, return_inverse=True)
        best = self._best_by_halving(rewards[distinct][:, self._sorted], prices[distinct])
        return self._sorted[best[position, self._ranks[sources]]]

    def cheapest(self, start: Array, end: Array) -> tuple[Array, Array]:
        """The masses and unit costs of the moves that turn one pmf into the other most cheaply."""
        # Matching quantiles is optimal on a line, and feasible anywhere.
        cdfs = [np.cumsum(pmf[self._sorted]) for pmf in (start, end)]
        levels = np.concatenate([[0.0], np.sort(np.concatenate(cdfs))])
        sources, targets = (
            self._sorted.take(np.searchsorted(cdf, levels[:-1], side="right"), mode="clip") for cdf in cdfs
        )
        if self.on_line:
            return np.diff(levels), self.costs(sources, targets)
        return self._cheapest_anywhere(start, end, sources * len(start) + targets)

    def _best_along_chain(
        self, rewards: Array, prices: Array, rows: IntArray, sources: IntArray, routings: IntArray
    ) -> IntArray:
        """For cost |x_i − x_j|, the best target on either side is a running maximum: O(sources)."""
        points = len(self.points)
        index = np.arange(len(rows))
        price = prices.take(rows)
        ranks = self._ranks.take(sources)
        own = rewards.take(rows * points + sources)
        targets = sources.copy()
        # Mass that leaves a stretch of sources passes the next point, and may as well go where that one goes.
        breaks = np.flatnonzero(np.diff(rows * points + ranks + rows) != 1)
        firsts, lasts = np.append(0, breaks + 1), np.append(breaks, index[-1])
        for ends, side in ((firsts, -1), (lasts, 1)):
            beyond = routings[rows[ends], self._sorted.take(ranks[ends] + side, mode="clip")]
            net = rewards[rows[ends], beyond] - price[ends] * self.costs(sources[ends], beyond)
            better = net > own[ends]
            own[ends[better]] = net[better]
            targets[ends[better]] = beyond[better]
        toll = price * self.points[:, 0].take(sources)

        def running_best(groups: IntArray, scores: Array) -> tuple[Array, IntArray]:
            keys = np.empty(len(scores), dtype=np.complex128)  # ordered by the real part first
            keys.real, keys.imag = groups, scores
            best = np.maximum.accumulate(keys, out=keys).imag
            return best, np.maximum.accumulate((scores == best) * index)

        left, left_target = running_best(rows, own + toll)
        right, right_target = running_best(-rows[::-1], (own - toll)[::-1])
        leftward = left - toll >= right[::-1] + toll
        return targets.take(np.where(leftward, left_target, index[-1] - right_target[::-1]))

    def _best_by_halving(self, rewards: Array, prices: Array) -> IntArray:
        """On a line, moves never cross, so a point's target lies between its neighbours': O(points · log)."""
        count, points = rewards.shape
        x = np.tile(self.points[self._sorted, 0], count)
        scores = (rewards / prices[:, None]).ravel()
        first = points * np.arange(count)[:, None]
        stride = 1 << (points.bit_length() - 1)
        routings = np.tile(first + points - 1, 2 * stride + 1)  # column i + 1 is point i, between bounds
        routings[:, :1] = first
        while stride:
            columns = np.arange(stride, points + 1, 2 * stride)
            low = routings[:, columns - stride].ravel()
            lengths = routings[:, columns + stride].ravel() - low + 1
            starts = np.cumsum(lengths) - lengths
            targets = np.arange(lengths.sum()) + np.repeat(low - starts, lengths)
            here = np.repeat(np.tile(x[columns - 1], count), lengths)
            net = scores[targets] - self._raise_to_order(np.abs(x[targets] - here))
            tops = net == np.repeat(np.maximum.reduceat(net, starts), lengths)
            routings[:, columns] = np.maximum.reduceat(targets * tops, starts).reshape(count, -1)
            stride //= 2
        return routings[:, 1 : points + 1] - first

    def _best_anywhere(self, rewards: Array, prices: Array, rows: IntArray, sources: IntArray) -> IntArray:
        """Try every target, in blocks. Pairs with the same source go together, to share its costs."""
        targets = np.empty_like(sources)
        scores = rewards / prices[:, None]
        order = np.argsort(sources, kind="stable") if self._table is None else np.arange(len(sources))
        for block in row_blocks(len(rows), rewards.shape[1]):
            pairs = order[block]
            net = scores[rows[pairs]]
            if self._table is None:
                distinct, position = np.unique(sources[pairs], return_inverse=True)
                net -= self.costs_from(distinct)[position]
            else:
                net -= self._table[sources[pairs]]
            targets[pairs] = net.argmax(axis=1)
        return targets

    def _cheapest_anywhere(self, start: Array, end: Array, moves: IntArray) -> tuple[Array, Array]:
        """The transport program by column generation. A move is coded as source · points + target."""
        from scipy import optimize, sparse

        points = len(start)
        stays = np.arange(points) * (points + 1)
        moves = np.union1d(moves, stays)
        for _ in range(MOST_ROUNDS):
            sources, targets = np.divmod(moves, points)
            cells = np.concatenate([sources, points + targets]), np.tile(np.arange(len(moves)), 2)
            margins = sparse.csr_array((np.ones(2 * len(moves)), cells), shape=(2 * points, len(moves)))
            costs = self.costs(sources, targets)
            solution = optimize.linprog(
                np.minimum(costs, DEAREST),
                A_eq=margins,
                b_eq=MAGNIFICATION * np.concatenate([start, end / end.sum()]),
                options={"presolve": False},
            )
            if not solution.success:
                break
            wider = np.union1d(moves, self._find_cheaper_moves(*np.split(solution.eqlin.marginals, 2)))
            if len(wider) == len(moves):
                return np.maximum(solution.x, 0.0) / MAGNIFICATION, costs
            moves = wider
        raise SetError(f"The transport distance could not be computed. HiGHS last said: {solution.message}")

    def _find_cheaper_moves(self, leave: Array, arrive: Array) -> IntArray:
        """Each source's best few moves that cost less than the duals of leaving and of arriving."""
        points = len(self.points)
        found = []
        for rows in row_blocks(points, points):
            sources = np.arange(points)[rows]
            reduced = np.minimum(self.costs_from(sources), DEAREST) - leave[rows, None] - arrive
            best = np.argpartition(reduced, min(NEW_MOVES, points) - 1, axis=1)[:, :NEW_MOVES]
            cheaper = np.take_along_axis(reduced, best, axis=1) < -LEAST_SAVING
            found.append((sources[:, None] * points + best)[cheaper])
        return np.concatenate(found)

    def _tabulate(self, origins: Array) -> Array:
        squares = sum((a[:, None] - x) ** 2 for a, x in zip(origins.T, self.points.T, strict=True))
        return self._raise_to_order(np.sqrt(squares))

    def _raise_to_order(self, lengths: Array) -> Array:
        if self.order == 1:
            return lengths
        return np.minimum(lengths, HIGHEST_COST ** (1 / self.order)) ** self.order
