"""The three examples of Park, Byon, Ko and Shashaani (2024): X ~ N(0, I), Y | X ~ N(μ(X), 1)."""

from collections.abc import Callable

import numpy as np

from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.output import Output
from drstrat.simulators.formula import NormalResponse
from inner_solvers.arrays import Array


def tree_example1(threshold: float | None = 17.9) -> ContinuousProblem:
    """Example 1 of Park, Byon, Ko and Shashaani: three standard normal inputs.

    Args:
        threshold: the probability of Y > `threshold` is estimated. None means the mean of Y.

    Returns:
        The problem, with its simulator and a budget of 1,200.
    """
    return _example("tree_example1", 3, _mean_1, threshold)


def tree_example2(threshold: float | None = 18.9) -> ContinuousProblem:
    """Example 2 of Park, Byon, Ko and Shashaani: four standard normal inputs.

    Args:
        threshold: the probability of Y > `threshold` is estimated. None means the mean of Y.

    Returns:
        The problem, with its simulator and a budget of 1,200.
    """
    return _example("tree_example2", 4, _mean_2, threshold)


def tree_example3(threshold: float | None = 18.74) -> ContinuousProblem:
    """Example 3 of Park, Byon, Ko and Shashaani: ten standard normal inputs.

    The paper prints the term g(3, 4); its threshold fits g(2, 3), which is used here.

    Args:
        threshold: the probability of Y > `threshold` is estimated. None means the mean of Y.

    Returns:
        The problem, with its simulator and a budget of 1,200.
    """
    return _example("tree_example3", 10, _mean_3, threshold)


def _example(
    name: str, inputs: int, mean: Callable[[Array], Array], threshold: float | None
) -> ContinuousProblem:
    from scipy import stats

    return ContinuousProblem(
        name=name,
        inputs=dict.fromkeys((f"x{j + 1}" for j in range(inputs)), stats.norm()),
        simulator=NormalResponse(mean, _unit_deviation),
        output=Output(above=threshold),
        budget=1200,
    )


def _well(x: Array, *inputs: int) -> Array:
    """g(i, ...) = exp(−0.2 √(mean of x_i²)), with inputs numbered from 1."""
    return np.exp(-0.2 * np.sqrt(np.mean(x[:, np.array(inputs) - 1] ** 2, axis=1)))


def _ripple(product: Array) -> Array:
    return np.exp(np.cos(2 * np.pi * product))


def _shared(x: Array) -> Array:
    ripples = sum(_ripple(x[:, i] * x[:, j]) for i, j in ((0, 1), (0, 2), (1, 2)))
    return 65 - 40 * _well(x, 1, 2) - 20 * _well(x, 1) - ripples


def _mean_1(x: Array) -> Array:
    return _shared(x) - 5 * _well(x, 2, 3) - _ripple(x.prod(axis=1))


def _mean_2(x: Array) -> Array:
    return _shared(x) - 5 * _well(x, 2, 3, 4)


def _mean_3(x: Array) -> Array:
    return _shared(x) - 5 * _well(x, 2, 3) - 0.1 * (_well(x, 4, 5) + _well(x, 6, 7) + _well(x, 8, 9, 10))


def _unit_deviation(x: Array) -> float:
    return 1.0
