"""The secant bound of a set in conic form: A x + s = b with s in a cone, where x holds p.

Every z in the dual cone has z · (b − A x) ≥ 0 on the set. Adding that to V, and maximizing over the box
one point at a time, gives a bound. Clarabel only proposes z: its iterates stay inside the dual cone,
and what they miss of the dual equations is paid for over the box.
"""

import time

import clarabel
import numpy as np
from scipy import sparse

from inner_solvers.arrays import Array
from inner_solvers.certify.branching import Quadratic, Relaxed, safe_sum
from inner_solvers.conic import ConicSet

# A variable other than p has no box. It is taken to stay within this many times 1 + its size in the solution.
AUXILIARY_MARGIN = 100.0
LARGEST_LIMIT = 1e15  # stands for an infinite entry of b, which only presolve could remove
TOLERANCE = 1e-10  # Clarabel's; what its duals miss is added to the bound
LEAST_SECONDS = 0.1  # for a solve, even past the deadline
DIVERGED = 1e100  # an iterate this large means nothing
RAY_LENGTHS = (1.0, 1e4, 1e8)  # for a box with no member, the bound falls without end along z


class Secants:
    """The program's variables are x and y; its rows are the set's, y's definition, and the box."""

    def __init__(self, quadratic: Quadratic, members: ConicSet, caps: Array, deadline: float) -> None:
        _, matrix, limits, cones = members._compiled
        self._quadratic = quadratic
        self._columns = members._columns
        self._transposed = sparse.csr_array(matrix.T)
        self._limits = np.minimum(limits, LARGEST_LIMIT)
        self._width = matrix.shape[1]
        points, count = len(caps), quadratic.count
        pick = sparse.csr_array((np.ones(points), (np.arange(points), self._columns)), (points, self._width))
        sums = sparse.csr_array((quadratic.means, (quadratic.strata, np.arange(points))), (count, points))
        blocks = [[matrix, None], [sums @ pick, -sparse.eye_array(count)], [-pick, None], [pick, None]]
        self._matrix = sparse.block_array(blocks, format="csc")
        self._cones = [*cones, clarabel.ZeroConeT(count), clarabel.NonnegativeConeT(2 * points)]
        self._curvature = sparse.diags_array(np.repeat([0.0, 2.0], [self._width, count]), format="csc")
        self.low, self.high = np.zeros(points), caps.copy()
        # A secant is only as good as its range, so spend up to half the time on the points' reach.
        self._lower_caps(until=(time.monotonic() + deadline) / 2, deadline=deadline)

    def solve(self, low: Array, high: Array, duals: Array | None, enough: float, deadline: float) -> Relaxed:
        squares = self._quadratic.squares
        x, z = self._propose(self._curvature, squares * (low + high), low, high, deadline)
        linear, constants = self._quadratic.tangent(2 * x[self._width :])
        bound = min(self._bound(squares, linear, x, length * z, low, high) for length in RAY_LENGTHS)
        pmf = np.clip(x[self._columns], low, high)
        slack = squares * (pmf - low) * (high - pmf)
        return Relaxed(safe_sum(np.array([bound]), constants), pmf, slack)

    def _lower_caps(self, until: float, deadline: float) -> None:
        """Bound the mass that each point can hold, starting with the points that matter most."""
        points = len(self.high)
        for point in np.argsort(-self._quadratic.squares * self.high**2):
            if time.monotonic() > until:
                break
            unit = (np.arange(points) == point).astype(np.float64)
            x, z = self._propose(0 * self._curvature, unit, self.low, np.ones(points), deadline)
            reach = self._bound(np.zeros(points), unit, x, z, self.low, self.high)
            self.high[point] = min(self.high[point], reach)

    def _propose(
        self, curvature: sparse.csc_array, gains: Array, low: Array, high: Array, deadline: float
    ) -> tuple[Array, Array]:
        """The primal x and the dual z that Clarabel reaches on one box."""
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = 1
        # Either would rebuild z after the solve, and might leave it outside the dual cone.
        settings.presolve_enable = settings.chordal_decomposition_enable = False
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = TOLERANCE
        settings.time_limit = max(deadline - time.monotonic(), LEAST_SECONDS)
        costs = np.zeros(self._matrix.shape[1])
        costs[self._columns] = -gains
        limits = np.concatenate([self._limits, np.zeros(self._quadratic.count), -low, high])
        solver = clarabel.DefaultSolver(curvature, costs, self._matrix, limits, self._cones, settings)
        solution = solver.solve()
        x = np.array(solution.x)
        z = np.array(solution.z)[: len(self._limits)]
        if not np.all(
            np.abs(np.append(x, z)) < DIVERGED
        ):  # the solve diverged, and zero is in every dual cone
            return np.zeros_like(x), np.zeros_like(z)
        return (np.zeros_like(x) if "Infeasible" in str(solution.status) else x), z

    def _bound(self, squares: Array, linear: Array, x: Array, z: Array, low: Array, high: Array) -> float:
        """The most of squares · p² + linear · p + z · (b − A x) over the box."""
        charges = self._transposed @ z
        linear = linear - charges[self._columns]
        values = np.maximum((squares * low + linear) * low, (squares * high + linear) * high)
        margins = AUXILIARY_MARGIN * np.abs(charges) * (1 + np.abs(x[: self._width]))
        margins[self._columns] = 0.0
        return safe_sum(values, z * self._limits, margins)
