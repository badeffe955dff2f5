"""The yardstick for the inner solvers: SLSQP from random starts, with every gradient in closed form."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from inner_solvers import AmbiguitySet, L2Ball, MomentSet, VarianceForm, WassersteinBall
from inner_solvers.arrays import Array

MOST_ITERATIONS = 100  # scipy's default


@dataclass
class Program:
    """A set as smooth constraints on variables y ≥ 0, whose pmf is `offset + lift @ y`."""

    offset: Array
    lift: Array
    constraints: list[dict[str, Any]]
    variables_of: Callable[[Array], Array]


def multistart(members: AmbiguitySet, x: Array, form: VarianceForm, starts: int) -> list[Array]:
    """Where SLSQP ends, pulled inside the set if need be. A start is the nominal pmf mixed with a random one."""
    rng = np.random.default_rng(0)
    program = _program(members, x)
    unit = float(form.value(members.center))

    def loss(y: Array) -> tuple[float, Array]:
        pmf = program.offset + program.lift @ y
        return -float(form.value(pmf)) / unit, -form.gradient(pmf) @ program.lift / unit

    found = []
    for _ in range(starts):
        start = program.variables_of(_toward(members, rng.dirichlet(np.full(len(x), 0.05))))
        end = optimize.minimize(
            loss,
            start,
            jac=True,
            method="SLSQP",
            bounds=optimize.Bounds(0, np.inf),
            constraints=program.constraints,
            options={"maxiter": MOST_ITERATIONS},
        ).x
        pmf = np.maximum(program.offset + program.lift @ end, 0.0)
        found.append(_toward(members, pmf / pmf.sum()))
    return found


def _toward(members: AmbiguitySet, pmf: Array) -> Array:
    """The last member on the way from the nominal pmf to `pmf`."""
    inside, outside = members.center, pmf
    for _ in range(40):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if members.contains(middle, 1e-11) else (inside, middle)
    return inside


def _program(members: AmbiguitySet, x: Array) -> Program:
    center, identity = members.center, np.eye(len(x))
    if isinstance(members, WassersteinBall):
        # The variables are the flows to the right and to the left between neighbours.
        steps = np.diff(identity, axis=0).T
        lift = np.hstack([steps, -steps])
        lengths = np.tile(np.diff(x), 2) / members.radius

        def flows(pmf: Array) -> Array:
            rightward = np.cumsum(center - pmf)[:-1]
            return np.maximum(np.concatenate([rightward, -rightward]), 0.0)

        return Program(center, lift, [_linear(np.vstack([lift, -lengths]), np.append(center, 1.0))], flows)
    constraints = [_linear(np.ones((1, len(x))), np.array([-1.0])) | {"type": "eq"}]
    if isinstance(members, L2Ball):
        area = members.radius**2
        constraints.append(
            {
                "type": "ineq",
                "fun": lambda p: 1 - ((p - center) ** 2).sum() / area,
                "jac": lambda p: -2 * (p - center) / area,
            }
        )
    else:
        assert isinstance(members, MomentSet)
        z = members.whitened[:, 0]
        widest = np.sqrt(members.mean_radius)
        constraints += [
            _linear(np.array([z, -z, -(z**2)]), np.array([widest, widest, members.variance_high])),
            {
                "type": "ineq",
                "fun": lambda p: p @ z**2 - 2 * (p @ z) ** 2 - members.variance_low,
                "jac": lambda p: z**2 - 4 * (p @ z) * z,
            },
        ]
    return Program(np.zeros(len(x)), identity, constraints, np.copy)


def _linear(matrix: Array, constants: Array) -> dict[str, Any]:
    return {"type": "ineq", "fun": lambda y: matrix @ y + constants, "jac": lambda _: matrix}
