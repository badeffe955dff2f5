"""The moment set's linear maximizer in one dimension: a batched simplex method.

With HiGHS in its place, the wind problem's min-max takes 1.7 times as long, and some allocations move by a run.
"""

import numpy as np

from inner_solvers.arrays import Array, BoolArray, IntArray
from inner_solvers.moment.region import Region

MOST_PIVOTS = 300  # a row that needs more is reported as unsolved
LEAST_PROFIT = 1e-11  # of a direction's range; a column that gains less does not enter
ROUND_OFF = 1e-13  # of a direction's largest entry, added to that
LEAST_PIVOT = 1e-9  # a smaller one would make the basis nearly singular
LEAST_CURVATURE = 1e-200  # dividing by a smaller price on s would overflow
RIGHT_HAND_SIDE = np.array([1.0, 0.0, 0.0, 1.0])


class LineMoments:
    """Maximize c·p over the pmfs whose (m, s) = (E z, E z²) lies in the region R.

    Writing (m, s) as a mixture of points of R gives a linear program with four rows. A support point is
    the column (1, z, z², 0), a point of R is (0, −m, −s, 1), and the right-hand side is (1, 0, 0, 1).
    The best column of R has a closed form, so R is never discretized. Every iterate is feasible.
    """

    def __init__(self, z: Array, region: Region) -> None:
        self._columns = np.stack([np.ones_like(z), z, z**2, np.zeros_like(z)])
        self._region = region
        # The triangles (first, j, j + 1) tile the points' hull, so one holds the nominal's (0, 1).
        _, order = np.unique(z, return_index=True)
        triangles = np.stack([np.full(len(order) - 2, order[0]), order[1:-1], order[2:]], axis=1)
        corners = self._columns[:3, triangles].transpose(1, 0, 2)
        weights = np.linalg.solve(corners, np.array([1.0, 0.0, 1.0]))
        start = triangles[weights.min(axis=1).argmax()]
        self._first_basis = np.column_stack([self._columns[:, start], [0.0, 0.0, -1.0, 1.0]])
        self._first_members = np.append(start, len(z))  # the index len(z) stands for any point of R

    def farthest(self, directions: Array) -> tuple[Array, BoolArray]:
        """The maximizers, and whether each converged."""
        count, points = directions.shape
        rewards = np.column_stack([directions, np.zeros(count)])
        basis = np.tile(self._first_basis, (count, 1, 1))
        members = np.tile(self._first_members, (count, 1))
        tolerance = LEAST_PROFIT * np.ptp(directions, axis=1) + ROUND_OFF * np.abs(directions).max(axis=1)
        rows = np.arange(count)
        for _ in range(MOST_PIVOTS):
            inverse = np.linalg.inv(basis[rows])
            duals = np.einsum("bi,bij->bj", rewards[rows[:, None], members[rows]], inverse)
            entering, column, profit = self._best_column(directions[rows], duals)
            change = np.einsum("bij,bj->bi", inverse, column)
            levels = np.maximum(inverse[:, :, 0] + inverse[:, :, 3], 0.0)  # B⁻¹ (1, 0, 0, 1)
            ratios = np.divide(levels, change, out=np.full_like(levels, np.inf), where=change > LEAST_PIVOT)
            # Round-off can make a column that is already in the basis look profitable.
            present = (basis[rows] == column[:, :, None]).all(axis=1).any(axis=1)
            going = (profit > tolerance[rows]) & ~present
            rows = rows[going]
            if not len(rows):
                break
            leaving = ratios[going].argmin(axis=1)
            basis[rows, :, leaving] = column[going]
            members[rows, leaving] = entering[going]
        pmfs = np.zeros((count, points + 1))
        levels = np.maximum(np.linalg.solve(basis, RIGHT_HAND_SIDE), 0.0)
        np.put_along_axis(pmfs, members, levels, axis=1)
        solved = np.ones(count, dtype=bool)
        solved[rows] = False
        return pmfs[:, :points] / pmfs[:, :points].sum(axis=1, keepdims=True), solved

    def _best_column(self, directions: Array, duals: Array) -> tuple[IntArray, Array, Array]:
        """The column with the largest reduced profit: its index, its entries and that profit."""
        profits = directions - duals @ self._columns
        point = profits.argmax(axis=1)
        point_profit = profits[np.arange(len(point)), point]
        # Maximize a m + b s over R: at a top corner if b ≥ 0, and else on the parabola.
        region = self._region
        a, b = duals[:, 1], duals[:, 2]
        vertex = np.divide(a, -4 * b, out=np.sign(a) * region.widest, where=b < -LEAST_CURVATURE)
        m = np.clip(vertex, -region.widest, region.widest)
        s = np.where(b >= 0, region.high, region.low + 2 * m**2)
        region_profit = a * m + b * s - duals[:, 3]
        region_column = np.stack([np.zeros_like(m), -m, -s, np.ones_like(m)], axis=1)
        use_region = region_profit > point_profit
        return (
            np.where(use_region, directions.shape[1], point),
            np.where(use_region[:, None], region_column, self._columns.T[point]),
            np.maximum(region_profit, point_profit),
        )
