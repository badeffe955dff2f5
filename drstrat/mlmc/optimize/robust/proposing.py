"""The next design: the best under the corrected regression, with room for what is not yet known."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from drstrat.memory import storable
from drstrat.mlmc.optimize.robust.correction import Correction, miss_of, score
from drstrat.mlmc.optimize.robust.estimating import Estimated, HeadStart, RunBook, exact_statistics
from drstrat.mlmc.optimize.robust.forecast import GoalForecast
from drstrat.mlmc.optimize.robust.laws import InputLaws
from drstrat.mlmc.optimize.robust.regression import JointRegression
from drstrat.mlmc.optimize.robust.solving import SCATTER_PER_VARIABLE, Solver, scatter
from drstrat.problems.design import DesignProblem
from drstrat.problems.spaces.features import Features
from inner_solvers.arrays import Array

SLOPE_STEP = 0.05  # of the bounds
MORE_FAILURES = 0.1  # of its runs, by which a design may fail more often than the soundest one
MOST_LAW_DESIGNS = 2  # at which the worst laws are sought


@storable("design proposal")
@dataclass(frozen=True, kw_only=True, eq=False)
class Proposal:
    design: Array
    is_feasible: bool  # whether the model meets the constraints there, with their margins
    inputs: Array  # random inputs at which runs tell most of the goals
    head_start: HeadStart | None
    states: list[Any]  # of the regression


@dataclass(frozen=True, kw_only=True, eq=False)
class Proposer:
    problem: DesignProblem
    laws: InputLaws
    features: Features
    search_cost: float  # of all the search's estimates, in the problem's unit
    final_cost: float

    def propose(
        self,
        book: RunBook,
        estimated: Sequence[Estimated],
        last: Proposal | None,
        rng: np.random.Generator,
        *,
        is_final: bool,
    ) -> Proposal:
        problem = self.problem
        regression = JointRegression.fit(problem, self.features, book, last.states if last else None, rng)
        scattered = scatter(problem, SCATTER_PER_VARIABLE * len(problem.bounds), rng)
        designs = [each.design for each in reversed(estimated)] or [problem.start]
        # The start may lie far from the answer, so the first proposal is made again from its own design.
        for _ in range(1 if estimated else 2):
            forecast = GoalForecast.near(regression, self.laws, designs[:MOST_LAW_DESIGNS], rng)
            goals = _Goals(self, forecast, estimated, designs[0], scattered, is_final=is_final)
            design, is_feasible = Solver(problem, goals, goals.is_hard).solve(
                np.vstack([*designs, scattered])
            )
            designs = [design, *designs]
        return Proposal(
            design=design,
            is_feasible=is_feasible,
            inputs=forecast.inputs,
            head_start=regression.head_start(design),
            states=regression.states,
        )


def aimed_errors(problem: DesignProblem) -> float:
    """How many normal errors each noisy constraint keeps from its limit. They share the chance of a miss."""
    from scipy.special import ndtri

    count = sum(each.output is not None for each in problem.targets[1:])
    return float(-ndtri((1 - problem.confidence) / max(count, 1)))


class _Goals:
    """At any design: the objective, each constraint with its margin, and the excess of failing runs.

    A margin is z · (the model's doubt + the fresh estimate's error). The first part makes the design feasible with
    the confidence asked, and the second leaves the fresh estimate room to show it. Until the last proposal, the doubt
    is that which the search expects to end with, or no design but those already estimated would be tried.
    """

    def __init__(
        self,
        proposer: Proposer,
        forecast: GoalForecast,
        estimated: Sequence[Estimated],
        center: Array,
        scattered: Array,
        *,
        is_final: bool,
    ) -> None:
        self._proposer = proposer
        self._problem = problem = proposer.problem
        self._forecast = forecast
        self._is_final = is_final
        self._errors = aimed_errors(problem)
        self._most_failing = max(min(map(forecast.failing_share, scattered)), 0.0) + MORE_FAILURES
        self._corrections = self._corrected([each for each in estimated if not each.failure], center)
        self.is_hard = np.array([*(each.output is None for each in problem.targets), True])

    def __call__(self, design: Array) -> Array:
        exact = exact_statistics(self._problem, design)
        if isinstance(exact, str):
            return np.full(len(self.is_hard), np.nan)
        scores = self._scores(design)
        values = []
        for number, target in enumerate(self._problem.targets):
            if target.output is None:
                values.append(target.value(exact[target.name]))
                continue
            correction = self._corrections[target.name]
            miss, doubt = correction.at(self._place(design))
            value = scores[target.name] + miss
            if number:
                doubt = doubt if self._is_final else correction.error_with(self._proposer.search_cost)
                margin = self._errors * (doubt + correction.error_with(self._proposer.final_cost))
                value += margin - score(target, target.offset)
            values.append(value)
        return np.array([*values, self._forecast.failing_share(design) - self._most_failing])

    def _corrected(self, estimated: Sequence[Estimated], center: Array) -> dict[str, Correction]:
        corrections = {}
        for number, target in enumerate(self._problem.targets):
            if target.output is not None:
                misses = [
                    miss_of(
                        target,
                        each.estimates[number],
                        self._scores(each.design)[target.name],
                        self._place(each.design),
                        each.cost,
                    )
                    for each in estimated
                ]
                slope = self._slope(target.name, center)
                corrections[target.name] = Correction.of([each for each in misses if each], slope)
        return corrections

    def _slope(self, name: str, center: Array) -> float:
        """The size of a score's gradient in the unit cube."""
        steps = np.diag(SLOPE_STEP * np.ptp(self._problem.bounds, axis=1))
        rises = [self._scores(center + step)[name] - self._scores(center - step)[name] for step in steps]
        return float(np.hypot.reduce(np.abs(rises))) / (2 * SLOPE_STEP)

    def _scores(self, design: Array) -> dict[str, float]:
        pairs = zip(self._problem.noisy_targets, self._forecast.statistics(design), strict=True)
        return {target.name: score(target, statistic) for target, statistic in pairs}

    def _place(self, design: Array) -> Array:
        return (design - self._problem.bounds[:, 0]) / np.ptp(self._problem.bounds, axis=1)
