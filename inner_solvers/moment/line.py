"""The moment set's linear maximizer in one dimension: a batched simplex method."""

import numpy as np

from inner_solvers.arrays import Array, BoolArray

MOST_PIVOTS = 300


class LineMoments:
    """Maximize c·p over the pmfs whose (m, s) = (E z, E z²) lies in the region

        R = {|m| ≤ √mean_radius, low + 2m² ≤ s ≤ high}.

    Writing (m, s) as a mixture of points of R gives a linear program with four rows. A support point is
    the column (1, z, z², 0), a point of R is (0, −m, −s, 1), and the right-hand side is (1, 0, 0, 1).
    The best column of R has a closed form, so R is never discretized. Every iterate is feasible.
    """

    def __init__(self, z: Array, mean_radius: float, low: float, high: float) -> None:
        self._columns = np.stack([np.ones_like(z), z, z**2, np.zeros_like(z)])
        self._low, self._high = low, high
        self._widest_mean = np.sqrt(min(mean_radius, (high - low) / 2))
        # The triangles (first, j, j + 1) tile the points' hull, so one holds the nominal's (0, 1).
        _, order = np.unique(z, return_index=True)
        triangles = np.stack([np.full(len(order) - 2, order[0]), order[1:-1], order[2:]], axis=1)
        weights = np.linalg.solve(self._columns[:3, triangles].transpose(1, 0, 2), np.array([1.0, 0.0, 1.0]))
        start = triangles[weights.min(axis=1).argmax()]
        self._first_basis = np.column_stack([self._columns[:, start], [0.0, 0.0, -1.0, 1.0]])
        self._first_members = np.append(start, len(z))  # the index len(z) stands for any point of R

    def farthest(self, directions: Array) -> tuple[Array, BoolArray]:
        """The maximizers, and whether each converged."""
        count, points = directions.shape
        rewards = np.column_stack([directions, np.zeros(count)])
        basis = np.tile(self._first_basis, (count, 1, 1))
        members = np.tile(self._first_members, (count, 1))
        tolerance = 1e-11 * np.ptp(directions, axis=1) + 1e-13 * np.abs(directions).max(axis=1)
        rows = np.arange(count)
        for _ in range(MOST_PIVOTS):
            inverse = np.linalg.inv(basis[rows])
            duals = np.einsum("bi,bij->bj", rewards[rows[:, None], members[rows]], inverse)
            entering, column, profit = self._best_column(directions[rows], duals)
            change = np.einsum("bij,bj->bi", inverse, column)
            levels = np.maximum(inverse[:, :, 0] + inverse[:, :, 3], 0.0)
            ratios = np.divide(levels, change, out=np.full_like(levels, np.inf), where=change > 1e-9)
            # Round-off can make a column that is already in the basis look profitable.
            present = (basis[rows] == column[:, :, None]).all(axis=1).any(axis=1)
            go = (profit > tolerance[rows]) & ~present
            rows, leaving = rows[go], ratios[go].argmin(axis=1)
            if not len(rows):
                break
            basis[rows, :, leaving], members[rows, leaving] = column[go], entering[go]
        pmfs = np.zeros((count, points + 1))
        levels = np.maximum(np.linalg.solve(basis, np.array([1.0, 0.0, 0.0, 1.0])), 0.0)
        np.put_along_axis(pmfs, members, levels, axis=1)
        solved = np.ones(count, dtype=bool)
        solved[rows] = False
        return pmfs[:, :points] / pmfs[:, :points].sum(axis=1, keepdims=True), solved

    def _best_column(self, directions: Array, duals: Array) -> tuple[Array, Array, Array]:
        """The column with the largest reduced profit: its index, its entries and that profit."""
        profits = directions - duals @ self._columns
        point = profits.argmax(axis=1)
        point_profit = profits[np.arange(len(point)), point]
        # Maximize a m + b s over R: at a top corner if b ≥ 0, and else on the parabola.
        a, b = duals[:, 1], duals[:, 2]
        vertex = np.divide(a, -4 * b, out=np.sign(a) * self._widest_mean, where=b < -1e-200)
        m = np.clip(vertex, -self._widest_mean, self._widest_mean)
        s = np.where(b >= 0, self._high, self._low + 2 * m**2)
        region_profit = a * m + b * s - duals[:, 3]
        region_column = np.stack([np.zeros_like(m), -m, -s, np.ones_like(m)], axis=1)
        use_region = region_profit > point_profit
        return (
            np.where(use_region, directions.shape[1], point),
            np.where(use_region[:, None], region_column, self._columns.T[point]),
            np.maximum(region_profit, point_profit),
        )
