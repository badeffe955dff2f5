"""Multilevel problems with known answers. The first two follow Menhorn et al. (arXiv:2305.03103)."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from drstrat.helpers import checks
from drstrat.problems.multilevel import Goal, MultilevelProblem
from drstrat.simulators.formula import uniforms
from inner_solvers.arrays import Array, IntArray

ISHIGAMI = ((0.6, 0.9, 2), (0.85, 0.1, 4), (1.0, 0.1, 4))  # each level's (share of a, b, power of z3)
QUADRATURE_NODES = 32  # for each of Ishigami's three inputs
MOST_SDE_LEVELS = 12  # the finest then takes 2,048 steps


def problem18(
    x: float = 1.0,
    start: float = 0.25,
    alpha: float = 3.0,
    objective: str = "mean",
    constraint: str = "noisy",
) -> MultilevelProblem:
    """Q_l = f(x) + A_l ξ³ on [0, 6], with ξ uniform on ±1/2, subject to line(x) − f(x) ≤ 0.

    Args:
        x: the design at which statistics are estimated.
        start: where an optimization starts.
        alpha: the scalarization is mean + alpha · sigma.
        objective: the statistic to minimize: mean, variance, sigma or scalarization.
        constraint: noisy, deterministic or none. The noisy one carries the objective's noise, and bounds
            its mean + alpha · sigma.

    Returns:
        The problem, with four levels that each cost ten times the one before.
    """
    constraints = {
        "noisy": [Goal(statistic="scalarization", levels=[partial(_noisy, _shortfall, k) for k in range(4)])],
        "deterministic": [Goal(exact=_exact_shortfall)],
        "none": [],
    }
    return MultilevelProblem(
        name="problem18",
        levels=[partial(_noisy, _f18, level) for level in range(4)],
        costs=(0.001, 0.01, 0.1, 1.0),
        inputs={"xi": {"family": "uniform", "loc": -0.5}},
        alpha=alpha,
        design=x,
        start=start,
        bounds=(0, 6),
        objective=Goal(statistic=objective),
        constraints=constraints[checks.choice("problem.constraint", constraint, constraints)],
        moments=(1 / 448, 0.0, 1 / 53248),
    )


def rosenbrock(
    start: Sequence[float] = (0.6, 1.0), noise: float = 0.01, alpha: float = 3.0
) -> MultilevelProblem:
    """Q_l = Rosenbrock's function + noise · Ishigami's level l, under a cubic and a linear constraint.

    The objective is mean + alpha · sigma, less the constant that the noise adds to it.

    Args:
        start: where an optimization starts, and the design at which statistics are estimated.
        noise: the factor on Ishigami's function.
        alpha: the scalarization is mean + alpha · sigma.

    Returns:
        The problem, with two design variables, three random inputs and three levels.
    """
    noise = checks.positive("problem.noise", noise)
    alpha = checks.number("problem.alpha", alpha)
    mean, *moments = _ishigami_moments()
    return MultilevelProblem(
        name="rosenbrock",
        levels=[partial(_rosenbrock, noise, *level) for level in ISHIGAMI],
        costs=(0.01, 0.1, 1.0),
        inputs={f"z{j}": {"family": "uniform", "loc": -np.pi, "scale": 2 * np.pi} for j in (1, 2, 3)},
        alpha=alpha,
        start=start,
        bounds=((-1.5, 1.5), (-0.5, 2.5)),
        objective=Goal(statistic="scalarization", offset=noise * (mean + alpha * np.sqrt(moments[0]))),
        constraints=[Goal(exact=_above_the_cubic), Goal(exact=_below_the_line)],
        moments=[moment * noise**order for order, moment in enumerate(moments, 2)],
    )


def skewed(alpha: float = 3.0) -> MultilevelProblem:
    """Q_l = A_l · Exp(1), whose mean and sigma estimates are correlated.

    Args:
        alpha: the scalarization is mean + alpha · sigma.

    Returns:
        The problem, with three levels. The finest has a mean and a sigma of 1.
    """
    return MultilevelProblem(
        name="skewed",
        levels=[partial(_scaled, factor) for factor in (1.5, 1.2, 1.0)],
        costs=(0.01, 0.1, 1.0),
        inputs={"e": {"family": "expon"}},
        alpha=alpha,
        moments=(1.0, 2.0, 9.0),
    )


def sde(
    levels: int = 6, drift: float = 0.05, volatility: float = 0.2, alpha: float = 3.0
) -> MultilevelProblem:
    """S(1) of dS = drift · S dt + volatility · S dW from S(0) = 1, by Euler's method with 2^(l − 1) steps.

    A run's Brownian path comes from its seed, so the levels of a pair share it. With N steps,
    E S = (1 + drift / N)^N, which tends to exp(drift).

    Args:
        levels: how many, from 1 to 12.
        drift: the rate of growth.
        volatility: the scale of the noise, above 0.
        alpha: the scalarization is mean + alpha · sigma.

    Returns:
        The problem, in which a run's cost is in proportion to its steps.
    """
    from scipy import stats

    levels = checks.whole("problem.levels", levels, least=1, most=MOST_SDE_LEVELS)
    drift = checks.number("problem.drift", drift)
    volatility = checks.positive("problem.volatility", volatility)
    steps = 2 ** (levels - 1)
    factor = stats.norm(1 + drift / steps, volatility / np.sqrt(steps))
    m1, m2, m3, m4 = (factor.moment(order) ** steps for order in (1, 2, 3, 4))
    return MultilevelProblem(
        name="sde",
        levels=[partial(_euler, drift, volatility, halvings) for halvings in range(levels)],
        costs=[2.0**halvings / steps for halvings in range(levels)],
        alpha=alpha,
        moments=(m2 - m1**2, m3 - 3 * m1 * m2 + 2 * m1**3, m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4),
    )


def problem18_objective(design: Array) -> float:
    """The true mean."""
    return float(_f18(design)[0])


def rosenbrock_objective(design: Array) -> float:
    """The true objective, in which the noise's share is taken off."""
    return float(_rosenbrock(0.0, *ISHIGAMI[-1], design[None], np.zeros((1, 3)))[0])


def _f18(x: Array) -> Array:
    return np.where(x <= 3, (x - 2) ** 2, 2 * np.log(np.maximum(x - 2, 1)) + 1)


def _shortfall(x: Array) -> Array:
    return 2 * np.log(1.5) / 2.5 * (x - 1) - _f18(x)


def _exact_shortfall(design: Array) -> float:
    return float(_shortfall(design)[0])


def _noisy(function: Callable[[Array], Array], level: int, design: Array, inputs: Array) -> Array:
    x = design[:, 0]
    xi = inputs[:, 0]
    amplitude = (1.5, 1.2 + x / 60, 1.1, 1.0)[level]  # A_l
    return function(x) + amplitude * xi * xi * xi


def _ishigami(share: float, b: float, power: int, z: Array) -> Array:
    return np.sin(z[:, 0]) * (1 + b * np.abs(z[:, 2]) ** power) + 5 * share * np.sin(z[:, 1]) ** 2


def _ishigami_moments() -> list[float]:
    """The finest level's mean and central moments, by Gauss-Legendre quadrature."""
    nodes, weights = np.polynomial.legendre.leggauss(QUADRATURE_NODES)
    grid = np.indices([QUADRATURE_NODES] * 3).reshape(3, -1).T
    values = _ishigami(*ISHIGAMI[-1], np.pi * nodes[grid])
    weights = (weights[grid] / 2).prod(axis=1)
    mean = float(weights @ values)
    return [mean, *(float(weights @ (values - mean) ** order) for order in (2, 3, 4))]


def _rosenbrock(noise: float, share: float, b: float, power: int, design: Array, inputs: Array) -> Array:
    x1, x2 = design.T
    return (1 - x1) ** 2 + 100 * (x2 - x1**2) ** 2 + noise * _ishigami(share, b, power, inputs)


def _above_the_cubic(design: Array) -> float:
    return float((design[0] - 1) ** 3 - design[1] + 1)


def _below_the_line(design: Array) -> float:
    return float(design[0] + design[1] - 2)


def _scaled(factor: float, inputs: Array) -> Array:
    return factor * inputs[:, 0]


def _euler(drift: float, volatility: float, halvings: int, inputs: Array, seeds: IntArray) -> Array:
    from scipy.special import ndtri

    # The Brownian bridge halves each step, so a finer level refines the path of a coarser one.
    increments = ndtri(uniforms(seeds))[None]
    for _ in range(halvings):
        count = len(increments)
        wiggle = ndtri([uniforms(seeds, count + step) for step in range(count)]) / (2 * np.sqrt(count))
        halves = np.stack([increments / 2 + wiggle, increments / 2 - wiggle], axis=1)
        increments = halves.reshape(2 * count, -1)
    return np.prod(1 + drift / len(increments) + volatility * increments, axis=0)
