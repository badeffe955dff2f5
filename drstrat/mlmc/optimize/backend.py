"""Design optimization as a backend: each of the optimizer's trials is estimated by MLMC or plain Monte Carlo."""

from collections.abc import Generator
from functools import partial

import numpy as np

from drstrat import checks
from drstrat.backend import Backend, Plan, Progress, Steps
from drstrat.errors import DrstratError, PluginError
from drstrat.estimates import Estimate
from drstrat.mlmc.backend import MLMC
from drstrat.mlmc.findings import Levels
from drstrat.mlmc.optimize.base import Observation, Optimizer
from drstrat.mlmc.optimize.findings import Evaluation, SearchedDesign
from drstrat.plugins import imported
from drstrat.problems.multilevel import MultilevelProblem
from drstrat.result import Outcome
from drstrat.runs import Runs
from inner_solvers.arrays import Array

MOST_EVALUATIONS = 5000
# The final design breaks a constraint only if its estimate is clearly above 0.
CLEAR_ERRORS = 4  # standard errors
ROUND_OFF = 1e-6  # for an exact constraint, which has none


class Optimization(Backend[MultilevelProblem]):
    """Minimize the problem's objective under its bounds and constraints.

    Args:
        optimizer: chooses the designs, such as `Snowpac()` or `ConstrainedBO()`.
        estimator: estimates the objective and each noisy constraint at a design. None means `MLMC()`.
            A study's `budget` is the cost of each such estimate.
        max_evaluations: the most designs to estimate at. The last is a fresh evaluation of the final design,
            so the estimates reported are not flattered by the search.
        match_goals: `estimator` meets its accuracy for each goal's own statistic. False keeps its own target.

    Examples:
        >>> import drstrat
        >>> estimator = drstrat.MLMC(target_variance=1e-3)
        >>> backend = drstrat.Optimization(drstrat.Snowpac(), estimator, max_evaluations=20)
        >>> result = drstrat.run(drstrat.problems.problem18(), backend)
        >>> [round(x, 1) for x in result.replicates[0].details["design"]]  # the optimum is at 1.46
        [1.5]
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
        self.optimizer = optimizer
        self.estimator = estimator or MLMC()
        self.max_evaluations = checks.whole(
            "max_evaluations", max_evaluations, least=3, most=MOST_EVALUATIONS
        )
        self.match_goals = checks.flag("match_goals", match_goals)
        self.name = self.estimator.name

    def plan(
        self, problem: MultilevelProblem, budget: float | None, rng: np.random.Generator, progress: Progress
    ) -> Plan:
        """Check the bounds, the start and the optimizer. Every run is chosen later, as the search goes."""
        if problem.bounds is None:
            raise DrstratError(
                f"{problem.name} has no design to optimize. Give problem.bounds, or use task=run."
            )
        lower, upper = problem.bounds.T
        if np.any((problem.start < lower) | (problem.start > upper)):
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
        wanted: dict[int, Array] = {}  # for each goal, the samples that its last estimate would have liked
        outcomes: list[Outcome] = []
        observation = None
        while True:
            try:
                trial = next(search) if observation is None else search.send(observation)
            except StopIteration as end:
                answer = end.value
                break
            progress(
                f"Evaluation {len(path) + 1} of {self.max_evaluations}: best at {trial.incumbent.round(5).tolist()}"
            )
            estimates, made = yield from self._evaluate(problem, trial.design, budget, rng, wanted)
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
        outcomes += made
        broken = [
            each.name for each in estimates[1:] if each.value > CLEAR_ERRORS * each.standard_error + ROUND_OFF
        ]
        feasible = answer.feasible and not broken
        notes = [*answer.notes, *_summarize_notes(outcomes)]
        if not feasible:
            unmet = ", ".join(broken) or "the constraints"
            notes.insert(0, f"The final design does not meet {unmet}. Try another start.")
        searched = SearchedDesign(
            design=answer.design.tolist(),
            optimizer=self.optimizer.name,
            stopped=answer.stopped,
            feasible=feasible,
            path=path,
        )
        cost = sum(each.cost for each in outcomes)
        return Outcome(estimates=estimates, cost=cost, notes=notes, findings=[searched])

    def _evaluate(
        self,
        problem: MultilevelProblem,
        design: Array,
        budget: float | None,
        rng: np.random.Generator,
        wanted: dict[int, Array],
    ) -> Generator[Runs, Array, tuple[list[Estimate], list[Outcome]]]:
        """Each goal's estimate at `design`, and the outcomes of the estimator behind them. Updates `wanted`."""
        estimates, outcomes = [], []
        for number, goal in enumerate(problem.goals):
            if goal.exact is not None:
                exact = imported(goal.exact, f"The goal {goal.exact!r}")
                value = float(exact(design.copy()))
                found = Estimate(name="", value=value, standard_error=0.0, interval=(value, value))
            else:
                estimator = self.estimator.aimed_at(goal.statistic) if self.match_goals else self.estimator
                at_design = problem.at(design, number if goal.levels else 0)
                outcome = yield from estimator.steps(at_design, budget, rng, wanted.get(number))
                outcomes.append(outcome)
                if levels := outcome.found(Levels):
                    wanted[number] = np.array(levels.planned)
                found = next(each for each in outcome.estimates if each.name == goal.statistic)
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


def _summarize_notes(outcomes: list[Outcome]) -> list[str]:
    noted = [outcome for outcome in outcomes if outcome.notes]
    if not noted:
        return []
    return [
        f"{len(noted)} of the {len(outcomes)} estimates had a note. The last was: {' '.join(noted[-1].notes)}"
    ]
