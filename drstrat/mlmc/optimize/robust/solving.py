"""The best design under cheap functions: the best of a scatter, then SLSQP, with steps between whole numbers."""

import math
import warnings
from collections.abc import Callable, Iterator
from itertools import combinations, product

import numpy as np

from drstrat.problems.design import DesignProblem
from drstrat.problems.laws.designs import latin_hypercube
from inner_solvers.arrays import Array, BoolArray

SCATTER_PER_VARIABLE = 16
MOST_MOVES = 100  # of pairs of integers, tried at once
MOST_ITERATIONS = 25
STEP = 1e-4  # of the bounds, for a slope
TOLERANCE = 1e-5  # of each goal's spread over the designs
INSIDE = 2 * TOLERANCE  # SLSQP aims this far within each constraint, so that it ends inside
HARD = 1e3  # how much more it counts to break a constraint that is known exactly


def scatter(problem: DesignProblem, count: int, rng: np.random.Generator) -> Array:
    """A Latin hypercube of designs, in which each whole number has the same chance."""
    low, high = problem.bounds.T + np.outer([-0.5, 0.5], problem.is_integer)
    return problem.nearest(low + (high - low) * latin_hypercube(rng, count, len(low)))


class Solver:
    """`goals` gives the objective and then the constraints, which hold at or below 0. NaN rules a design out.

    It is asked only about valid designs, so an integer is never relaxed.
    """

    def __init__(self, problem: DesignProblem, goals: Callable[[Array], Array], is_hard: BoolArray) -> None:
        self._problem = problem
        self._goals = goals
        self._weights = np.where(is_hard[1:], HARD, 1.0)
        self._units: Array = np.ones(len(is_hard))
        self._tried: dict[tuple[float, ...], Array] = {}

    def solve(self, starts: Array) -> tuple[Array, bool]:
        """The best design found, and whether it meets the constraints. If none does, it breaks them least."""
        values = np.array([self._values(each) for each in starts])
        if len(finite := values[np.isfinite(values).all(axis=1)]):
            spreads = np.ptp(finite, axis=0)
            self._units = np.where(spreads > 0, spreads, 1.0)
        best = self._polished(min(starts, key=self._rank))
        steps = np.ceil(np.ptp(self._problem.bounds, axis=1) / SCATTER_PER_VARIABLE)
        while self._problem.is_integer.any():
            moved = min(map(self._polished, self._neighbours(best, steps)), key=self._rank)
            if self._rank(moved) < self._rank(best):
                best = moved
            elif steps[self._problem.is_integer].max() > 1:
                steps = np.ceil(steps / 2)
            else:
                break
        return best, self._rank(best)[0] == 0

    def _values(self, design: Array) -> Array:
        key = tuple(design.tolist())
        if key not in self._tried:
            self._tried[key] = self._goals(design)
        return self._tried[key] / self._units

    def _rank(self, design: Array) -> tuple[float, float]:
        values = self._values(design)
        if not np.isfinite(values).all():
            return math.inf, math.inf
        return float(self._weights @ np.maximum(values[1:], 0)), float(values[0])

    def _neighbours(self, design: Array, steps: Array) -> Iterator[Array]:
        """One integer moved, or two at once, since along a constraint one must rise as another falls."""
        axes = np.flatnonzero(self._problem.is_integer)
        pairs = list(combinations(axes, 2))
        reach = 1  # with continuous variables, each move costs a descent
        if pairs and self._problem.is_integer.all():
            reach = max(math.isqrt(MOST_MOVES // len(pairs)) // 2, 1)
        lengths = [each for each in range(-reach, reach + 1) if each]
        for chosen in map(list, [*combinations(axes, 1), *pairs]):
            for move in product(lengths, repeat=len(chosen)):
                moved = design.copy()
                moved[chosen] += move * steps[chosen]
                yield self._problem.nearest(moved)

    def _polished(self, start: Array) -> Array:
        """With the best continuous variables for its integers."""
        if self._problem.is_integer.all() or math.isinf(self._rank(start)[0]):
            return start
        best = self._descend(start, lambda values: values[0], np.full(len(self._weights), True))
        if self._rank(best)[0] > 0:
            is_soft = self._weights < HARD
            best = self._descend(best, lambda values: np.maximum(values[1:][is_soft], 0).sum(), ~is_soft)
        return best

    def _descend(self, start: Array, loss: Callable[[Array], float], is_kept: BoolArray) -> Array:
        """The best design that SLSQP meets as it lowers `loss`, under the constraints that are kept."""
        from scipy.optimize import minimize

        is_free = ~self._problem.is_integer
        low, high = self._problem.bounds[is_free].T
        met = [start]

        def values(place: Array) -> Array:
            design = start.copy()
            design[is_free] = np.clip(low + (high - low) * place, low, high)
            met.append(design)
            found = self._values(design)
            return found if np.isfinite(found).all() else self._values(start) + HARD

        inside = {"type": "ineq", "fun": lambda place: -values(place)[1:][is_kept] - INSIDE}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            minimize(
                lambda place: loss(values(place)),
                (start[is_free] - low) / (high - low),
                method="SLSQP",
                bounds=[(0, 1)] * len(low),
                constraints=[inside] if is_kept.any() else [],
                options={"maxiter": MOST_ITERATIONS, "eps": STEP, "ftol": TOLERANCE},
            )
        return min(met, key=self._rank)
