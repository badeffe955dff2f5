"""The objective and the constraints at one design, or why they cannot be had."""

import math
from collections.abc import Generator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from drstrat.errors import DrstratError, describe_failure
from drstrat.estimates import Estimate
from drstrat.helpers.plugins import imported
from drstrat.memory import settle
from drstrat.mlmc.backend import MLMC
from drstrat.mlmc.findings import Levels
from drstrat.mlmc.samples import NoEstimate
from drstrat.mlmc.sizes import is_held
from drstrat.problems.design import goal_name
from drstrat.problems.multilevel import MultilevelProblem
from drstrat.result import Outcome
from drstrat.runs import Runs
from inner_solvers.arrays import Array


@dataclass(kw_only=True, eq=False)
class Evaluated:
    """A design, with an estimate of each goal unless it failed."""

    design: Array
    estimates: list[Estimate] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)  # of the estimator, for the noisy goals
    cost: float = 0.0
    failure: str | None = None

    @property
    def values(self) -> Array:
        return np.array([each.value for each in self.estimates])

    @property
    def errors(self) -> Array:
        return np.array([each.standard_error for each in self.estimates])


class Evaluator:
    """Each estimate of a goal starts from the samples that its last one would have liked."""

    def __init__(
        self, problem: MultilevelProblem, estimator: MLMC, budget: float | None, *, match_goals: bool
    ) -> None:
        self._problem = problem
        self._budget = budget
        self._estimators = [
            estimator.aimed_at(goal.statistic) if match_goals else estimator for goal in problem.goals
        ]
        self._exact = {
            number: imported(goal.exact, f"The goal {goal.exact!r}")
            for number, goal in enumerate(problem.goals)
            if goal.exact is not None
        }
        self._wanted: dict[int, Array] = {}
        self._wild_limits: dict[int, float | None] = {}  # as each goal's first design set it

    def forget_samples(self) -> None:
        """Start the next estimates from a pilot."""
        self._wanted.clear()

    def evaluate(self, design: Array, rng: np.random.Generator) -> Generator[Runs, Array, Evaluated]:
        """The exact goals come first, so that no run is spent on a design where one fails."""
        exact = settle("exact goals", partial(self._compute_exact, design)) if self._exact else []
        if isinstance(exact, str):
            return Evaluated(design=design, failure=exact)
        values = dict(zip(self._exact, exact, strict=True))
        found = Evaluated(design=design)
        for number, goal in enumerate(self._problem.goals):
            if number in values:
                value = values[number]
                estimate = Estimate(name="", value=value, standard_error=0.0, interval=(value, value))
            else:
                at_design = self._problem.at(design, number if goal.levels else 0)
                try:
                    outcome = yield from self._estimators[number].steps(
                        at_design,
                        self._budget,
                        rng,
                        self._wanted.get(number),
                        in_search=True,
                        wild_limit=self._wild_limits.get(number),
                    )
                except NoEstimate as error:
                    failure = f"The {goal_name(number)} has no estimate. {error}"
                    return replace(found, estimates=[], cost=found.cost + error.cost, failure=failure)
                found.outcomes.append(outcome)
                found.cost += outcome.cost
                if levels := outcome.found(Levels):
                    self._wanted[number] = np.array(levels.planned)
                    self._wild_limits[number] = levels.wild_limit
                if goal.statistic == "variance":
                    _check_variance(outcome, goal_name(number))
                estimate = next(each for each in outcome.estimates if each.name == goal.statistic)
            found.estimates.append(_less_offset(estimate, goal_name(number), goal.offset))
        return found

    def _compute_exact(self, design: Array) -> list[float] | str:
        """Their values, or why one has none."""
        values = []
        for number, function in self._exact.items():
            try:
                value = float(function(design.copy()))
            except Exception as error:
                return f"The {goal_name(number)} raised {describe_failure(error)}."
            if not math.isfinite(value):
                return f"The {goal_name(number)} is {value}."
            values.append(value)
        return values


def best_evaluated(evaluated: list[Evaluated]) -> Evaluated:
    """Of those that did not fail, the one that breaks the constraints least, and then has the least objective."""
    worked = [each for each in evaluated if not each.failure]
    values = np.array([each.values for each in worked])
    excess = np.maximum(values[:, 1:], 0)
    largest = np.where(excess.any(axis=0), excess.max(axis=0), 1)
    return worked[np.lexsort([values[:, 0], (excess / largest).sum(axis=1)])[0]]


def _check_variance(outcome: Outcome, goal: str) -> None:
    sigma = next(each.value for each in outcome.estimates if each.name == "sigma")
    if sigma and not is_held(sigma * sigma):
        raise DrstratError(
            f"The {goal} is a variance of {sigma:.3g} squared, which a float64 cannot hold. "
            "Set its statistic to sigma, and its offset to the root."
        )


def _less_offset(estimate: Estimate, name: str, offset: float) -> Estimate:
    lower, upper = estimate.interval
    return replace(
        estimate, name=name, value=estimate.value - offset, interval=(lower - offset, upper - offset)
    )
