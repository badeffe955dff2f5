"""The lower envelope of v(n), and its minimum.

Each feasible pmf gives a cut Σ_k a_k / n_k that lies below v everywhere. L(n) is the largest cut.
"""

import warnings
from functools import lru_cache
from typing import Any

import numpy as np

from drstrat.dr_strat.outer.space import Space
from inner_solvers.arrays import Array, IntArray

MOST_ROUNDS = 50  # of changing the working set; the bound is valid after any of them
SOLVED_GAP = 1e-7  # about the conic solver's accuracy, so a closer approach cannot be asked of it
ROUND_OFF = 1e-9
LEAST_WEIGHT = 1e-6  # an interior-point solver leaves less than this on an idle cut
BOUND_MARGIN = 1e-12  # round-off must not lift the bound over the optimum
FEW_CUTS = 8


def envelope(cuts: Array, allocations: Array | IntArray) -> Array:
    """L at one allocation (strata,) or at many (..., strata)."""
    return ((1.0 / allocations) @ cuts.T).max(axis=-1)


def minimize_envelope(cuts: Array, space: Space, near: Array | None = None) -> tuple[Array, float]:
    """The allocation that minimizes L, and a lower bound on L, hence on v, over the whole space.

    The conic program only supplies weights λ for the cuts. For any λ, the Neyman allocation of the
    mixed cut Σ λ_j a_j minimizes a function that lies below L, so no solver tolerance enters the bound.
    """
    start = space.proportional_to(np.sqrt(cuts.max(axis=0))) if near is None else near
    weights = np.zeros(len(cuts))
    weights[(cuts @ (1 / start)).argmax()] = 1.0
    best, bound = _neyman(weights @ cuts, space)
    width = _working_width(len(cuts), space.strata)
    point = start
    for _ in range(MOST_ROUNDS):
        if envelope(cuts, best) <= bound * (1 + SOLVED_GAP):
            break
        # The working set: the cuts that carry weight, then those that are highest at the last answer.
        heights = cuts @ (1 / point)
        working = np.argsort(-np.where(weights > LEAST_WEIGHT, np.inf, heights), kind="stable")[:width]
        solved = _solve(cuts[working] / heights.max(), space, start)
        if solved is None:
            break  # the bound so far is still valid
        weights = np.zeros(len(cuts))
        point, weights[working] = solved
        neyman, value = _neyman(weights @ cuts, space)
        bound = max(bound, value)
        best = min(best, point, neyman, key=lambda allocation: float(envelope(cuts, allocation)))
        if envelope(cuts, point) <= envelope(cuts[working], point) * (1 + ROUND_OFF):
            break
    return best, bound * (1 - BOUND_MARGIN)


def _neyman(cut: Array, space: Space) -> tuple[Array, float]:
    allocation = space.proportional_to(np.sqrt(cut))
    return allocation, float(cut @ (1 / allocation))


def _working_width(cuts: int, strata: int) -> int:
    """At most `strata` cuts meet at the minimum. Two widths keep the compiled programs few."""
    return FEW_CUTS if cuts <= FEW_CUTS else 3 * strata + 24


def _solve(cuts: Array, space: Space, units: Array) -> tuple[Array, Array] | None:
    """Minimize the largest of `cuts`, in the variables u = units / n, which are near 1."""
    import cvxpy as cp

    program = _program(_working_width(len(cuts), space.strata), space.strata)
    parameters = program.param_dict
    rows = np.zeros(parameters["cuts"].shape)
    rows[: len(cuts)] = cuts / units
    parameters["cuts"].value = rows
    parameters["shares"].value = units / space.budget
    parameters["caps"].value = space.floor / units
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # any weights give a valid bound
            program.solve(solver=cp.CLARABEL, warm_start=False)
    except cp.SolverError:
        return None
    if program.status not in cp.settings.SOLUTION_PRESENT:
        return None
    weights = np.maximum(program.constraints[0].dual_value[: len(cuts)], 0.0)
    allocation = space.proportional_to(units / np.maximum(program.var_dict["u"].value, 1e-300))
    return (allocation, weights / weights.sum()) if weights.any() else None


@lru_cache(maxsize=16)
def _program(width: int, strata: int) -> Any:
    import cvxpy as cp

    u = cp.Variable(strata, name="u")
    level = cp.Variable()
    cuts = cp.Parameter((width, strata), name="cuts")
    shares = cp.Parameter(strata, name="shares", nonneg=True)
    caps = cp.Parameter(strata, name="caps")
    constraints = [cuts @ u <= level, shares @ cp.inv_pos(u) <= 1, cp.multiply(caps, u) <= 1]
    return cp.Problem(cp.Minimize(level), constraints)
