"""Design optimization as a backend: each of the optimizer's trials is estimated by MLMC or plain Monte Carlo."""

from collections.abc import Generator
from functools import partial

import numpy as np

from drstrat import checks
from drstrat.backend import Backend, Plan, Progress, Steps
from drstrat.errors import DrstratError, PluginError
from drstrat.estimates import Estimate
from drstrat.mlmc.backend import MLMC
from drstrat.mlmc.optimize.base import Observation, Optimizer
from drstrat.mlmc.optimize.findings import Evaluation, SearchedDesign
from drstrat.plugins import imported
from drstrat.problems.multilevel import MultilevelProblem
from drstrat.result import Outcome
from drstrat.runs import Runs
from inner_solvers.arrays import Array

MOST_EVALUATIONS = 5000


class Optimization(Backend[MultilevelProblem]):
    """Minimize the problem's objective under its bounds and constraints.

    `estimator` meets its accuracy for each goal's own statistic, or without `match_goals` for its own target.
    A `budget` is the cost of each such estimate.
    The last of the `max_evaluations` is a fresh one at the final design, so the estimates reported are
    not flattered by the search.
    """

    serves = MultilevelProblem

    def __init__(
        self,
        optimizer: Optimizer,
        estimator: MLMC | None = None,
        *,
        max_evaluations: int = 100,
        match_goals: bool = True,
    ) -> None:
        self.optimizer, self.estimator = optimizer, estimator or MLMC()
        self.max_evaluations = checks.whole(
            "max_evaluations", max_evaluations, least=3, most=MOST_EVALUATIONS
        )
        self.match_goals = checks.flag("match_goals", match_goals)
        self.name = self.estimator.name

    def plan(
        self, problem: MultilevelProblem, budget: float | None, rng: np.random.Generator, progress: Progress
    ) -> Plan:
        if problem.bounds is None:
            raise DrstratError(
                f"{problem.name} has no design to optimize. Give problem.bounds, or use task=run."
            )
        if np.any((problem.start < problem.bounds[:, 0]) | (problem.start > problem.bounds[:, 1])):
            raise DrstratError(
                f"problem.start is {problem.start.tolist()}. Put it within {problem.bounds.tolist()}."
            )
        self.optimizer.check(len(problem.bounds), self.max_evaluations - 1)
        return Plan(steps=partial(self._steps, problem, budget, progress), lists_runs=False)

    def _steps(
        self, problem: MultilevelProblem, budget: float | None, progress: Progress, rng: np.random.Generator
    ) -> Steps:
        assert problem.bounds is not None
        search = self.optimizer.search(
            problem.bounds, problem.start, self.max_evaluations - 1, rng.spawn(1)[0]
        )
        path: list[Evaluation] = []
        plans: dict[int, Array] = {}  # for each goal, the samples that its last estimate would have liked
        outcomes, observation = [], None
        while True:
            try:
                trial = next(search) if observation is None else search.send(observation)
            except StopIteration as end:
                answer = end.value
                break
            progress(
                f"Evaluation {len(path) + 1} of {self.max_evaluations}: best at {trial.incumbent.round(5).tolist()}"
            )
            estimates, made = yield from self._evaluate(problem, trial.design, budget, rng, plans)
            observation = Observation(
                values=np.array([each.value for each in estimates]),
                errors=np.array([each.standard_error for each in estimates]),
            )
            outcomes += made
            path.append(
                Evaluation(
                    source=trial.source,
                    design=trial.design.tolist(),
                    incumbent=trial.incumbent.tolist(),
                    values=observation.values.tolist(),
                    errors=observation.errors.tolist(),
                    cost=sum(each.cost for each in made),
                )
            )
        estimates, made = yield from self._evaluate(problem, answer.design, budget, rng, {})
        broken = [each.name for each in estimates[1:] if each.value > 4 * each.standard_error + 1e-6]
        notes = [*answer.notes, *_summary([*outcomes, *made])]
        if broken or not answer.feasible:
            notes.insert(
                0,
                f"The final design does not meet {', '.join(broken) or 'the constraints'}. Try another start.",
            )
        searched = SearchedDesign(
            design=answer.design.tolist(),
            optimizer=self.optimizer.name,
            stopped=answer.stopped,
            feasible=answer.feasible and not broken,
            path=path,
        )
        cost = sum(each.cost for each in [*outcomes, *made])
        return Outcome(estimates=estimates, cost=cost, notes=notes, findings=[searched])

    def _evaluate(
        self,
        problem: MultilevelProblem,
        design: Array,
        budget: float | None,
        rng: np.random.Generator,
        plans: dict[int, Array],
    ) -> Generator[Runs, Array, tuple[list[Estimate], list[Outcome]]]:
        estimates, outcomes = [], []
        for number, goal in enumerate(problem.goals):
            if goal.exact is not None:
                value = float(imported(goal.exact, f"The goal {goal.exact!r}")(design.copy()))
                found = Estimate(name="", value=value, standard_error=0.0, interval=(value, value))
            else:
                estimator = self.estimator.aimed_at(goal.statistic) if self.match_goals else self.estimator
                at = problem.at(design, number if goal.levels else 0)
                outcomes.append((yield from estimator.steps(at, budget, rng, plans.get(number))))
                plans[number] = np.array(outcomes[-1].details["planned"])
                found = next(each for each in outcomes[-1].estimates if each.name == goal.statistic)
            name = f"constraint_{number}" if number else "objective"
            if not np.isfinite([found.value, found.standard_error]).all():
                raise PluginError(
                    f"The {name} is {found.value} at {design.tolist()}. Narrow problem.bounds to where it is finite."
                )
            lower, upper = found.interval
            estimates.append(
                Estimate(
                    name=name,
                    value=found.value - goal.offset,
                    standard_error=found.standard_error,
                    interval=(lower - goal.offset, upper - goal.offset),
                )
            )
        return estimates, outcomes


def _summary(outcomes: list[Outcome]) -> list[str]:
    noted = [outcome for outcome in outcomes if outcome.notes]
    if not noted:
        return []
    return [
        f"{len(noted)} of the {len(outcomes)} estimates had a note. The last was: {' '.join(noted[-1].notes)}"
    ]
