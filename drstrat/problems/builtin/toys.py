"""Two small problems whose every moment is known."""

from functools import partial

import numpy as np

from drstrat.helpers import checks
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.output import Output
from drstrat.simulators.formula import NormalResponse
from inner_solvers.arrays import Array
from inner_solvers.families import NamedFamily

DEVIATION_2D = 1.2  # of each of toy_2d's inputs, under either input model


def toy(threshold: float = 5.2) -> DiscreteProblem:
    """The toy of Baik, Byon and Ko (section 5.2): two binomial input models on 35 points, in 7 strata.

    Args:
        threshold: the probability of Y > `threshold` is estimated.

    Returns:
        The problem, with its simulator, a budget of 100 and a size for each ambiguity set that needs one.

    Examples:
        >>> import drstrat
        >>> problem = drstrat.problems.toy()
        >>> print(problem.output, list(problem.models), problem.support.shape)
        P(Y > 5.2) ['model_1', 'model_2'] (35, 1)
    """
    successes = np.arange(23, 58, dtype=np.float64)
    support = (successes[:, None] - 40) / np.sqrt(20)
    binomial = partial(_binomial, successes)
    laws = {"model_1": (75, 0.55), "model_2": (85, 0.45)}  # n, p
    response = NormalResponse(_toy_mean, _toy_deviation)
    output = Output(above=checks.number("problem.threshold", threshold))
    return DiscreteProblem(
        name="toy",
        support=support,
        strata=1 + np.arange(35) // 5,
        mean=response.chance_above(threshold, support),
        models={name: binomial(*law) for name, law in laws.items()},
        simulator=response,
        output=output,
        budget=100,
        min_per_stratum=1,
        sizes={
            "l2": {"radius": 0.02},
            "wasserstein": {"radius": 0.1},
            "total_variation": {"radius": 0.02},
            "chi2": {"radius": 0.05},
            "kl": {"radius": 0.025},
            "parametric": {
                "family": NamedFamily(binomial, "binom", successes, {"n": ("n", 1), "p": ("p", 1)}),
                "box": [{"n": (n - 5, n + 5), "p": (p - 0.02, p + 0.02)} for n, p in laws.values()],
                "integers": ["n"],
            },
        },
    )


def toy_2d(threshold: float = 4.0) -> DiscreteProblem:
    """Two correlated normal input models on a 9 × 9 grid, in 9 square strata, with two failure regions.

    Args:
        threshold: the probability of Y > `threshold` is estimated.

    Returns:
        The problem, with its simulator, a budget of 300 and a size for each ambiguity set that needs one.
    """
    axis = np.linspace(-3, 3, 9)
    row, column = np.divmod(np.arange(81), 9)
    support = np.column_stack([axis[row], axis[column]])
    normal = partial(_bivariate_normal, support)
    standardized = {
        "loc_1": ("mean_1", 1 / DEVIATION_2D),
        "loc_2": ("mean_2", 1 / DEVIATION_2D),
        "rho": ("rho", 1.0),
    }
    laws = {"model_1": (0.2, -0.1, 0.3), "model_2": (-0.2, 0.2, -0.2)}  # the two means, and ρ
    response = NormalResponse(_toy_2d_mean, _toy_2d_deviation)
    output = Output(above=checks.number("problem.threshold", threshold))
    return DiscreteProblem(
        name="toy_2d",
        support=support,
        strata=1 + 3 * (row // 3) + column // 3,
        mean=response.chance_above(threshold, support),
        models={name: normal(*law) for name, law in laws.items()},
        simulator=response,
        output=output,
        budget=300,
        sizes={
            "l2": {"radius": 0.01},
            "wasserstein": {"radius": 0.05},
            "total_variation": {"radius": 0.01},
            "chi2": {"radius": 0.05},
            "kl": {"radius": 0.025},
            "parametric": {
                "family": NamedFamily(normal, "bivariate_normal", support / DEVIATION_2D, standardized),
                "box": [
                    {"mean_1": (a - 0.2, a + 0.2), "mean_2": (b - 0.2, b + 0.2), "rho": (r - 0.1, r + 0.1)}
                    for a, b, r in laws.values()
                ],
            },
        },
    )


def _binomial(successes: Array, n: Array | float, p: Array | float) -> Array:
    from scipy.special import binom

    return binom(n, successes) * p**successes * (1 - p) ** (n - successes)


def _bivariate_normal(
    support: Array, mean_1: Array | float, mean_2: Array | float, rho: Array | float
) -> Array:
    a, b = support[:, 0] - mean_1, support[:, 1] - mean_2
    return np.exp(-(a**2 - 2 * rho * a * b + b**2) / (2 * DEVIATION_2D**2 * (1 - rho**2)))


def _toy_mean(inputs: Array) -> Array:
    x = inputs[:, 0]
    return 0.95 * x**2 * (1 + 0.5 * np.cos(10 * x) + 0.5 * np.cos(20 * x))


def _toy_deviation(inputs: Array) -> Array:
    x = inputs[:, 0]
    return 1 + 0.7 * np.abs(x) + 0.4 * np.cos(x) + 0.3 * np.cos(14 * x)


def _toy_2d_mean(inputs: Array) -> Array:
    a, b = inputs.T
    return 0.35 * a**2 + 0.3 * a * b + 0.5 * b


def _toy_2d_deviation(inputs: Array) -> Array:
    return 0.9 + 0.15 * np.abs(inputs[:, 1])
