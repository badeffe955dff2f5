"""The trust-region step, with the inner boundary path and feasibility restoration."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from drstrat.mlmc.optimize.snowpac.models import Quadratics
from inner_solvers.arrays import Array

SLACK = 1e-9  # how far the solver may leave a constraint, for models that change by about 1 over a radius
SOLVER_OPTIONS = {"maxiter": 60, "ftol": 1e-11}  # finer than SLACK
SHORTENINGS = (1, 1 - 1e-6, 0.999, 0.9, 0.5, 0.1)  # shares of a step, since SLSQP can end just outside


def best_step(models: Quadratics, bends: Array, lower: Array, upper: Array, inside: float = 1e-3) -> Array:
    """Minimize model 0 over ‖s‖ ≤ 1, the box, and m_i(s) + bends_i ‖s‖² ≤ max(0, m_i(0)) for the others.

    If some m_i(0) > 0, minimize Σ (m_i² + m_i) over those instead, and go on to model 0 once they hold,
    keeping them `inside` below 0. The models must be scaled to change by about 1 over the ball.
    """
    step = np.zeros(len(lower))
    limits = np.maximum(models.constants[1:], 0)
    violated = limits > 0
    if violated.any():
        bends = np.where(violated, 0, bends)
        rows = 1 + np.flatnonzero(violated)
        size = 1 + limits.max()

        def violation(step: Array) -> tuple[float, Array]:
            # A model that is already well inside must not be pulled back out, and m² + m is least at −1/2.
            values = np.maximum(models(step)[rows], -0.5)
            return (values**2 + values).sum() / size, (2 * values + 1) @ models.slopes(step)[rows] / size

        step = _descend(violation, step, models, bends, limits, lower, upper)
        reached = models(step)[1:]
        if np.any(reached[violated] > 0):
            return step
        limits = np.where(violated, np.maximum(reached, -inside), 0)

    def objective(step: Array) -> tuple[float, Array]:
        return models(step)[0] - models.constants[0], models.slopes(step)[0]

    return _descend(objective, step, models, bends, limits, lower, upper)


def _descend(
    function: Callable[[Array], tuple[float, Array]],
    start: Array,
    models: Quadratics,
    bends: Array,
    limits: Array,
    lower: Array,
    upper: Array,
) -> Array:
    """A feasible step that is no worse than the feasible `start`."""

    def margins(step: Array) -> Array:
        return np.append(limits - models(step)[1:] - bends * (step @ step), 1 - step @ step)

    def slopes(step: Array) -> Array:
        return -np.vstack([models.slopes(step)[1:] + 2 * np.outer(bends, step), 2 * step])

    found = minimize(
        function,
        start,
        jac=True,
        method="SLSQP",
        bounds=np.column_stack([np.maximum(lower, -1), np.minimum(upper, 1)]),
        constraints={"type": "ineq", "fun": margins, "jac": slopes},
        options=SOLVER_OPTIONS,
    ).x
    for share in SHORTENINGS:
        step = start + share * (found - start)
        if margins(step).min() >= -SLACK and function(step)[0] <= function(start)[0]:
            return step
    return start
