"""Any convex set that cvxpy can describe."""

import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from inner_solvers.arrays import Array
from inner_solvers.base import SetError, is_pmf
from inner_solvers.convex import ConvexSet

if TYPE_CHECKING:
    import cvxpy as cp

Constraints = Callable[["cp.Variable"], Sequence["cp.Constraint"]]

LEAST_DISTANCE = 1e-8  # Clarabel cannot tell a smaller distance from 0
# A set with no interior can only be met to the solver's own tolerance, so a looser one is tried second.
REPAIR_TOLERANCES = (1e-10, 1e-7)
PULLS = (0.0, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3)  # shares of the way to the center, tried in turn


class ConicSet(ConvexSet):
    """The pmfs p that meet `constraints(p)`, a list of convex cvxpy constraints.

    The simplex is implied, and the nominal pmf must be a member. cvxpy compiles the program once.
    Only its costs change after that, so they go straight to Clarabel.

    Args:
        nominal: A pmf that meets the constraints: (points,).
        constraints: Takes the cvxpy variable p, and returns the constraints on it. They may have
            variables of their own.

    Raises:
        SetError: If the constraints are not convex, do not involve p, or exclude `nominal`.

    Examples:
        >>> band = ConicSet([0.5, 0.5], lambda p: [p <= 0.7])
        >>> band.farthest(np.array([[1.0, 0.0]])).round(6)
        array([[0.7, 0.3]])
    """

    brood = 48  # each step is a conic program

    def __init__(self, nominal: Array, constraints: Constraints) -> None:
        import cvxpy as cp

        super().__init__(nominal)
        self._pmf = cp.Variable(len(self.center), nonneg=True)
        self._target = cp.Parameter(len(self.center))
        self._constraints = constraints(self._pmf)
        if not isinstance(self._constraints, list | tuple) or not all(
            isinstance(constraint, cp.Constraint) for constraint in self._constraints
        ):
            raise SetError(f"The set must be a list of cvxpy constraints on p, not {self._constraints!r}.")
        members = [cp.sum(self._pmf) == 1, *self._constraints]
        # Costs of 1, 2, ... show which columns of the compiled program hold p.
        markers = np.arange(1, len(self.center) + 1)
        self._program = cp.Problem(cp.Minimize(markers @ self._pmf), members)
        if not self._program.is_dcp() or self._program.is_mixed_integer():
            raise SetError(
                "The constraints are not convex by cvxpy's DCP rules. Rewrite them so that they are."
            )
        if not any(self._pmf is used for each in self._constraints for used in each.variables()):
            raise SetError("No constraint involves p. Write them on the variable that is passed in.")
        self._compile()
        self._nearest = cp.Problem(cp.Minimize(cp.norm_inf(self._pmf - self._target)), members)
        if not self.contains(self.center):
            raise SetError("The constraints exclude the nominal pmf. Loosen them so that it is a member.")

    def farthest(self, directions: Array) -> Array:
        import clarabel

        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = 1
        quadratic, *cone_form = self._compiled
        costs = np.zeros(quadratic.shape[0])
        solver = None
        pmfs = np.empty_like(directions)
        for row, direction in enumerate(directions):
            costs[self._columns] = -direction
            if solver is not None and solver.is_data_update_allowed():
                solver.update(q=costs)
            else:
                solver = clarabel.DefaultSolver(quadratic, costs, *cone_form, settings)
            solution = solver.solve()
            if str(solution.status) not in ("Solved", "AlmostSolved"):
                raise SetError(f"Clarabel ended with {solution.status}. Scale the constraints to be near 1.")
            pmfs[row] = np.maximum(np.asarray(solution.x)[self._columns], 0.0)
        return pmfs / pmfs.sum(axis=1, keepdims=True)

    def contains(self, pmf: Array, tolerance: float = 1e-7) -> bool:
        if not is_pmf(pmf, tolerance):
            return False
        if len(self._program.variables()) > 1:  # the constraints have variables of their own
            return self._distance(pmf) <= max(tolerance, LEAST_DISTANCE)
        self._pmf.value = pmf
        return all(np.all(constraint.violation() <= tolerance) for constraint in self._constraints)

    def repaired(self, pmfs: Array) -> Array:
        return np.array([self._pull_inside(pmf) for pmf in pmfs])

    def _pull_inside(self, pmf: Array) -> Array:
        for tolerance in REPAIR_TOLERANCES:
            for pull in PULLS:
                pulled = pmf + pull * (self.center - pmf)
                if self.contains(pulled, tolerance):
                    return pulled
        raise SetError("Clarabel returned a pmf well outside the set. Scale the constraints to be near 1.")

    def _compile(self) -> None:
        import cvxpy as cp
        from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones
        from scipy.sparse import csc_array

        try:
            data = self._program.get_problem_data(cp.CLARABEL)[0]
        except (cp.SolverError, ValueError) as error:
            raise SetError(f"cvxpy cannot compile the constraints: {error}") from error
        if not np.isfinite(data["A"].data).all() or np.isnan(data["b"]).any():
            raise SetError(
                "The constraints hold NaN or infinity. Look for a division by a nominal mass of 0."
            )
        self._columns = np.argsort(data["c"])[-len(self.center) :]
        no_quadratic = csc_array((len(data["c"]), len(data["c"])))
        self._compiled = (no_quadratic, data["A"], data["b"], dims_to_solver_cones(data["dims"]))

    def _distance(self, pmf: Array) -> float:
        """From `pmf` to the nearest member, in the largest coordinate."""
        import cvxpy as cp

        program = self._nearest
        self._target.value = pmf
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")  # `repaired` checks it
                program.solve(solver=cp.CLARABEL, warm_start=False)
        except (cp.SolverError, ValueError) as error:
            raise SetError(f"Clarabel failed on the set's constraints: {error}") from error
        if program.status not in cp.settings.SOLUTION_PRESENT:
            raise SetError(f"Clarabel reports the set as {program.status}. Check its constraints.")
        return float(program.value)
