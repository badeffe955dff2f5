"""Which groups of levels to sample, how often, and with what coefficients.

A group is some levels, run on shared inputs. With m_g samples of each group g, the estimate is Σ β_gᵀ (the group's
means). It is unbiased for the finest level if Σ β_g is 1 there and 0 elsewhere, and its variance is Σ β_gᵀ C β_g / m_g.
"""

import math
import warnings
from itertools import combinations

import numpy as np

from drstrat.errors import DrstratError
from drstrat.mlmc.allocation import Aim
from inner_solvers.arrays import Array, BoolArray, IntArray

EVERY_GROUP_LEVELS = 7  # with more, a group is a run of neighbours in cost, or a pair


def candidate_groups(costs: Array, useful: BoolArray) -> BoolArray:
    """(groups, levels)."""
    levels = [level for level in np.argsort(costs, kind="stable").tolist() if useful[level]]
    count = len(levels)
    if count <= EVERY_GROUP_LEVELS:
        members = {each for size in range(1, count + 1) for each in combinations(levels, size)}
    else:
        members = {tuple(levels[start:stop]) for start, stop in combinations(range(count + 1), 2)}
        members |= set(combinations(levels, 2))
    return np.array([np.isin(np.arange(len(costs)), each) for each in sorted(members)])


def allocate_groups(covariance: Array, groups: BoolArray, costs: Array, pilot: float, aim: Aim) -> Array:
    """The samples of each group, beside `pilot` of all the levels. `aim` has what is left to spend.

    The best m_g is ∝ ‖β_g‖ / √cost_g in C's norm, which leaves the variance ‖β_pilot‖² / pilot + S² / budget, with
    S = Σ √cost_g ‖β_g‖. That is a second-order cone program in β alone.
    """
    import cvxpy as cp

    root = np.linalg.cholesky(covariance)
    finest = np.eye(len(covariance))[-1]
    free = cp.Variable(groups.shape)
    coefficients = cp.multiply(groups, free)
    unit = float(costs.max())
    norms = cp.norm(coefficients @ root, axis=1)
    spread = np.sqrt(costs / unit) @ norms
    of_pilot = cp.sum_squares((finest - cp.sum(coefficients, axis=0)) @ root) / pilot

    def solved(objective: cp.Expression) -> tuple[Array, float]:
        program = cp.Problem(cp.Minimize(objective), [cp.multiply(~groups, free) == 0])
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", "Solution may be inaccurate"
            )  # any samples give an unbiased estimate
            try:
                program.solve(solver=cp.CLARABEL)
            except cp.SolverError as error:
                raise DrstratError(
                    f"The groups could not be allocated ({error}). Use backend=mlmc."
                ) from error
        shares = norms.value * np.sqrt(costs)
        return shares / (shares.sum() or 1.0) / costs, float(program.value)

    if aim.variance:
        if covariance[-1, -1] / pilot <= aim.variance:
            return np.zeros(len(groups))
        per_cost, needed = solved(cp.quad_over_lin(spread, 1 - of_pilot / aim.variance))
        if (cost := needed * unit / aim.variance) <= aim.budget:
            return per_cost * cost
    per_cost, _ = solved(aim.budget / unit * of_pilot + cp.square(spread))
    return per_cost * aim.budget


def whole_samples(samples: Array, costs: Array, budget: float) -> IntArray:
    """Rounded to the nearest, from the dearest group down, and the cheaper ones share what that leaves."""
    whole = np.zeros(len(samples), dtype=np.int64)
    planned = left = min(float(samples @ costs), budget)
    for group in np.argsort(-costs, kind="stable"):
        wanted = samples[group] * left / planned if planned > 0 else 0.0
        whole[group] = max(min(round(wanted), math.floor(left / costs[group])), 0)
        left -= whole[group] * costs[group]
        planned -= samples[group] * costs[group]
    return whole


def best_coefficients(covariance: Array, groups: BoolArray, samples: Array, target: Array) -> Array:
    """β_g = m_g C_g⁻¹ Ψ⁻¹ target, with Ψ = Σ m_g C_g⁻¹: (groups, levels). The first group must have every level."""
    precisions = np.zeros((len(groups), *covariance.shape))
    for precision, group, count in zip(precisions, groups, samples, strict=True):
        precision[np.ix_(group, group)] = count * np.linalg.inv(covariance[np.ix_(group, group)])
    coefficients = precisions @ np.linalg.solve(precisions.sum(axis=0), target)
    coefficients[0] += target - coefficients.sum(axis=0)  # so that round-off leaves no bias
    return coefficients
