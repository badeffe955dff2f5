"""The multilevel paper's design problems, in a box drawn from the seed. Each evaluation is an estimate by MLMC."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drstrat import loop
from drstrat.bench.suite.base import INSTANCE, CubeTask, Measure, Measured
from drstrat.mlmc.backend import MLMC
from drstrat.problems.builtin import multilevel_examples
from drstrat.problems.multilevel import MultilevelProblem
from inner_solvers.arrays import Array

TARGET_VARIANCE = 1e-4
PENALTY = 10.0  # for each unit by which an exact constraint is broken
LEAST_OBSERVED = 0.1  # noise must not take a value to 0, whose logarithm is modelled
SCATTER_DECADES = (-2.5, -0.5)


class Box:
    def __init__(self, dimensions: int) -> None:
        self._dimensions = dimensions

    def random(self, rng: np.random.Generator, count: int) -> Array:
        return rng.random((count, self._dimensions))

    def near(self, centers: Array, rng: np.random.Generator, count: int) -> Array:
        steps = 10 ** rng.uniform(*SCATTER_DECADES, (count, 1)) * rng.normal(size=(count, self._dimensions))
        return np.clip(centers[rng.integers(len(centers), size=count)] + steps, 0, 1)


@dataclass(kw_only=True, eq=False)
class DesignTask(CubeTask):
    """The value is 1 + the objective + the penalties, so its least is 1."""

    at: Callable[[Array], MultilevelProblem]  # whose statistics are those at a design
    objective: Callable[[Array], float]  # the true one
    optimum: tuple[float, ...]

    @cached_property
    def domain(self) -> Box:
        return Box(len(self.optimum))

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        """The problem's own, each moved up to 60% of the way to the optimum."""
        optimum = np.array(self.optimum)
        bounds = np.asarray(self.at(optimum).bounds).T
        low, high = bounds + self.stream(INSTANCE).uniform(0, 0.6, bounds.shape) * (optimum - bounds)
        return low, high

    def measurer(self, rng: np.random.Generator) -> Measure:
        low, high = self._bounds

        def measure(point: Array) -> Measured:
            design = low + point * (high - low)
            problem = self.at(design)
            goal, *constraints = problem.goals
            backend = MLMC(target=goal.statistic, target_variance=TARGET_VARIANCE)
            estimates = loop.run(problem, backend, seed=int(rng.integers(2**31))).estimates
            estimate = next(each for each in estimates if each.name == goal.statistic)
            base = 1 + PENALTY * sum(
                max(each.exact(design), 0) for each in constraints if callable(each.exact)
            )
            observed = max(base + estimate.value - goal.offset, LEAST_OBSERVED)
            return Measured(base + self.objective(design), observed, estimate.standard_error)

        return measure

    def best_known(self) -> float:
        return 1.0


def problem18_at(design: Array) -> MultilevelProblem:
    return multilevel_examples.problem18(x=float(design[0]), constraint="none")


def rosenbrock_at(design: Array) -> MultilevelProblem:
    return multilevel_examples.rosenbrock(start=design.tolist())
