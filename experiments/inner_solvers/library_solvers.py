"""The hand-written linear maximizers, done again with HiGHS, Clarabel, SCS and scipy.

Each is the quickest way that was found to use its library: a program is built once, and then warm-started or
updated. Each function of `STAND_INS` replaces the `farthest` of a set, and takes the same arguments.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from inner_solvers import KLBall, MomentSet
from inner_solvers.arrays import TINY, Array, scale_below_zero
from inner_solvers.kl import STEEPEST, TOLERANCE
from inner_solvers.moment.region import Region

FEASIBILITY = 1e-9  # a worst case must be a member to about this, or its cut would be false
TANGENTS = 9  # to the parabola, at the start
MOST_TANGENT_ROUNDS = 50
MOST_ROWS = 40  # beyond these, the added tangents are dropped: nearly parallel ones are slow and unstable
CHORDS = 16  # of the polygon that stands for the parabola in the block program


def _widest_mean(members: MomentSet) -> float:
    return Region.from_sizes(members.mean_radius, members.variance_low, members.variance_high).widest


def _normalize(masses: Array) -> Array:
    masses = np.maximum(masses, 0.0)
    return masses / masses.sum(axis=1, keepdims=True)


def _quiet_highs() -> Any:
    import highspy

    program = highspy.Highs()
    program.setOptionValue("output_flag", False)
    program.setOptionValue("presolve", "off")
    program.setOptionValue("primal_feasibility_tolerance", FEASIBILITY)
    program.setOptionValue("dual_feasibility_tolerance", FEASIBILITY)
    return program


def _solve(program: Any) -> Array:
    import highspy

    program.run()
    if program.getModelStatus() != highspy.HighsModelStatus.kOptimal:  # a warm start can stall
        program.clearSolver()
        program.run()
    if program.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise RuntimeError(f"HiGHS ended with {program.getModelStatus()}.")
    return np.array(program.getSolution().col_value)


class _WarmProgram:
    """One linear program in (p, m, s), where low + 2m² ≤ s is held by tangents that are added as needed."""

    def __init__(self, members: MomentSet) -> None:
        z = members.whitened[:, 0]
        widest = _widest_mean(members)
        self._low = members.variance_low
        self._masses = np.arange(len(z), dtype=np.int32)
        self._moments = np.array([len(z), len(z) + 1], dtype=np.int32)
        self._program = program = _quiet_highs()
        program.addVars(len(z), np.zeros(len(z)), np.full(len(z), np.inf))
        program.addVars(2, np.array([-widest, self._low]), np.array([widest, members.variance_high]))
        program.addRow(1.0, 1.0, len(z), self._masses, np.ones(len(z)))
        for power, column in enumerate(self._moments, 1):
            program.addRow(0.0, 0.0, len(z) + 1, np.append(self._masses, column), np.append(z**power, -1.0))
        for mean in np.linspace(-widest, widest, TANGENTS):
            self._add_tangent(mean)
        self._first_rows = program.getNumRow()

    def farthest(self, direction: Array) -> Array:
        if (rows := self._program.getNumRow()) > MOST_ROWS:
            self._program.deleteRows(rows - self._first_rows, np.arange(self._first_rows, rows))
        self._program.changeColsCost(len(direction), self._masses, -direction)
        for _ in range(MOST_TANGENT_ROUNDS):
            solution = _solve(self._program)
            mean, second = solution[-2:]
            if self._low + 2 * mean**2 - second <= 10 * FEASIBILITY:
                return solution[:-2]
            self._add_tangent(mean)
        raise RuntimeError("The tangents did not close in on the parabola.")

    def _add_tangent(self, mean: float) -> None:
        self._program.addRow(self._low - 2 * mean**2, np.inf, 2, self._moments, np.array([-4 * mean, 1.0]))


_warm_program = functools.cache(_WarmProgram)


def highs_warm(members: MomentSet, directions: Array) -> Array:
    """One direction at a time, each from the basis of the one before. For one input."""
    program = _warm_program(members)
    return _normalize(np.array([program.farthest(direction) for direction in directions]))


def highs_block(members: MomentSet, directions: Array) -> Array:
    """All directions in one block-diagonal program. For one input.

    Chords stand for the parabola, so that one solve is enough. The set is thus a little too small.
    """
    from scipy import sparse

    count, points = directions.shape
    z = members.whitened[:, 0]
    widest = _widest_mean(members)
    arc = np.linspace(-widest, widest, CHORDS + 1)
    means = np.append(arc, [-widest, widest])
    seconds = np.append(members.variance_low + 2 * arc**2, [members.variance_high] * 2)
    point_columns = np.stack([np.ones_like(z), z, z**2, np.zeros_like(z)])
    corner_columns = np.stack([np.zeros_like(means), -means, -seconds, np.ones_like(means)])
    block = sparse.csc_array(np.hstack([point_columns, corner_columns]))
    matrix = sparse.block_diag([block] * count, format="csc")
    totals = np.tile([1.0, 0.0, 0.0, 1.0], count)
    costs = np.pad(-directions, ((0, 0), (0, len(means)))).ravel()
    limits = np.zeros(len(costs)), np.full(len(costs), np.inf)
    program = _quiet_highs()
    program.addRows(len(totals), totals, totals, 0, [], [], [])
    program.addCols(len(costs), costs, *limits, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    return _normalize(_solve(program).reshape(count, -1)[:, :points])


def clarabel_updated(members: MomentSet, directions: Array) -> Array:
    """One compiled program, of which only the costs are updated."""
    return members._conic.farthest(directions)


@functools.cache
def _scs_program(members: MomentSet) -> tuple[Any, Any, int]:
    """The solver, the columns that hold p, and the number of columns."""
    import cvxpy as cp
    import scs
    from cvxpy.reductions.solvers.conic_solvers.scs_conif import dims_to_solver_dict

    points = len(members.center)
    pmf = cp.Variable(points, nonneg=True)
    marked = cp.Minimize(np.arange(1, points + 1) @ pmf)  # these costs show which columns hold p
    data = cp.Problem(marked, [cp.sum(pmf) == 1, *members.constraints(pmf)]).get_problem_data(cp.SCS)[0]
    matrices = {key: data[key] for key in "Abc"}
    # SCS is a first-order method, and is allowed a hundred times the error of the others.
    accuracy = {"eps_abs": 100 * FEASIBILITY, "eps_rel": 100 * FEASIBILITY}
    solver = scs.SCS(matrices, dims_to_solver_dict(data["dims"]), verbose=False, **accuracy)
    return solver, np.argsort(data["c"])[-points:], len(data["c"])


def scs_warm(members: MomentSet, directions: Array) -> Array:
    """One factored program, with each solve started from the one before."""
    solver, columns, width = _scs_program(members)
    costs = np.zeros(width)
    masses = []
    for direction in directions:
        costs[columns] = -direction
        solver.update(c=costs)
        masses.append(solver.solve(warm_start=True)["x"][columns])
    return _normalize(np.array(masses))


def scipy_find_root(members: KLBall, directions: Array) -> Array:
    """Chandrupatla's bracketing method on the logarithm of the tilt, for all directions at once."""
    from scipy.optimize import elementwise

    held = members.reachable()
    center, radius = members.center[held], members.radius
    heights = scale_below_zero(directions[:, held])

    def tilt(log_tilt: Array, rows: Any) -> tuple[Array, Array]:
        exponents = np.exp(log_tilt)[:, None] * heights[rows]
        weights = center * np.exp(exponents)
        total = weights.sum(axis=1)
        weights /= total[:, None]
        return weights, np.maximum((weights * exponents).sum(axis=1) - np.log(total), TINY)

    def log_excess(log_tilt: Array, rows: Any) -> Array:
        return np.log(tilt(log_tilt, rows)[1] / radius)

    masses = center * (heights == 0)
    rows = np.flatnonzero(-np.log(masses.sum(axis=1)) > radius)
    if len(rows):
        bracket = np.log(8 * radius) / 2 - 1, STEEPEST
        tolerances = {"fatol": TOLERANCE, "xatol": TOLERANCE / 10}
        root = elementwise.find_root(log_excess, bracket, args=(rows,), tolerances=tolerances)
        # With no root in the bracket, the steepest tilt is still a member.
        masses[rows] = tilt(np.where(root.success, root.x, STEEPEST), rows)[0]
    pmfs = np.zeros_like(directions)
    pmfs[:, held] = _normalize(masses)
    return pmfs


STAND_INS: dict[str, tuple[type, Callable[[Any, Array], Array]]] = {
    "highs_warm": (MomentSet, highs_warm),
    "highs_block": (MomentSet, highs_block),
    "clarabel_updated": (MomentSet, clarabel_updated),
    "scs_warm": (MomentSet, scs_warm),
    "scipy_find_root": (KLBall, scipy_find_root),
}
