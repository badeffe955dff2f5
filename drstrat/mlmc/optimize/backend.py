"""Design optimization as a backend: each of the optimizer's trials is estimated by another backend."""

from dataclasses import replace
from functools import partial

import numpy as np

from drstrat.backend import Backend, Plan, Progress, Steps, run_budget
from drstrat.dr_strat.adaptive.backend import AdaptiveDRStrat
from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.memory import offer_interim
from drstrat.mlmc.backend import MLMC
from drstrat.mlmc.optimize.base import MOST_EVALUATIONS, Optimizer, Trial
from drstrat.mlmc.optimize.evaluation import Evaluator
from drstrat.mlmc.optimize.guide import Guide
from drstrat.mlmc.optimize.outcome import Log
from drstrat.mlmc.optimize.robust.planning import plan_design
from drstrat.mlmc.optimize.robust.search import RegressionSearch
from drstrat.problems.design import DesignProblem
from drstrat.problems.multilevel import MultilevelProblem

GOALS_SHARE_A_STUDY = "match_goals has no effect on a DesignProblem, whose goals share each study."


class Optimization(Backend[MultilevelProblem | DesignProblem]):
    """Minimize the problem's objective under its bounds and constraints.

    A design fails if an exact goal has no value there, or most runs of a level do. The search goes on without it.

    Args:
        optimizer: chooses the designs, such as `Snowpac()` or `ConstrainedBO()`. A `DesignProblem` is best served
            by `RegressionSearch()`.
        estimator: estimates the objective and each noisy constraint at a design. For a `MultilevelProblem` it is an
            `MLMC`, and a study's `budget` is the cost of each estimate. For a `DesignProblem` it is any backend, and
            the `budget` is that of the whole study. None means `MLMC()`, or `AdaptiveDRStrat()` for `RegressionSearch`.
        max_evaluations: the most designs to estimate at. The last is a fresh evaluation of the final design,
            so the estimates reported are not flattered by the search.
        match_goals: `estimator` meets its accuracy for each goal's own statistic. False keeps its own target.
            It has no effect on a `DesignProblem`, whose goals share each study.

    Examples:
        >>> import drstrat
        >>> estimator = drstrat.MLMC(target_variance=1e-3)
        >>> backend = drstrat.Optimization(drstrat.Snowpac(), estimator, max_evaluations=20)
        >>> result = drstrat.run(drstrat.problems.problem18(), backend)
        >>> [round(x, 1) for x in result.replicates[0].details["design"]]  # the optimum is at 1.46
        [1.5]
    """

    serves = (MultilevelProblem, DesignProblem)
    serves_quantities = True

    def __init__(
        self,
        optimizer: Optimizer | RegressionSearch,
        estimator: Backend | None = None,
        *,
        max_evaluations: int = 100,
        match_goals: bool = True,
    ) -> None:
        if not isinstance(optimizer, Optimizer | RegressionSearch):
            raise DrstratError(
                f"Optimization's optimizer must be an Optimizer, not {_described(optimizer)}. "
                "Give drstrat.Snowpac() or drstrat.ConstrainedBO(), or for a DesignProblem drstrat.RegressionSearch()."
            )
        if not isinstance(estimator, Backend | None) or isinstance(estimator, Optimization):
            raise DrstratError(
                f"Optimization cannot estimate its designs with {_described(estimator)}. "
                "Give drstrat.MLMC(), or for a DesignProblem any backend, such as drstrat.AdaptiveDRStrat()."
            )
        self.optimizer = optimizer
        self.estimator = estimator or (MLMC() if isinstance(optimizer, Optimizer) else AdaptiveDRStrat())
        self.max_evaluations = checks.whole(
            "max_evaluations", max_evaluations, least=3, most=MOST_EVALUATIONS
        )
        self.match_goals = checks.flag("match_goals", match_goals)
        self.name = self.estimator.name

    @property
    def uses_levels(self) -> bool:
        """Whether its estimator does."""
        return self.estimator.uses_levels

    def plan(
        self,
        problem: MultilevelProblem | DesignProblem,
        budget: float | None,
        rng: np.random.Generator,
        progress: Progress,
    ) -> Plan:
        """Check the bounds, the start and the optimizer. Every run is chosen later, as the search goes."""
        if isinstance(problem, DesignProblem):
            runs, evaluations = run_budget(problem, budget), self.max_evaluations - 1
            plan = plan_design(problem, self.optimizer, self.estimator, runs, evaluations, rng, progress)
            return plan if self.match_goals else replace(plan, notes=[*plan.notes, GOALS_SHARE_A_STUDY])
        if not isinstance(self.estimator, MLMC):
            raise DrstratError(
                f"Optimization cannot estimate its designs with {_described(self.estimator)}: a multilevel problem "
                "needs an estimator that can aim at each goal's statistic. Give drstrat.MLMC(), with finest_only=True "
                "for plain Monte Carlo. A DesignProblem (problem=design) takes any backend."
            )
        if not isinstance(self.optimizer, Optimizer):
            raise DrstratError(
                "optimizer=regression serves a DesignProblem (problem=design). Use optimizer=snowpac or bo."
            )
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
        return Plan(
            steps=partial(self._steps, problem, budget, progress), lists_runs=False, expects_failures=True
        )

    def _steps(
        self, problem: MultilevelProblem, budget: float | None, progress: Progress, rng: np.random.Generator
    ) -> Steps:
        assert problem.bounds is not None
        assert isinstance(self.estimator, MLMC) and isinstance(self.optimizer, Optimizer)
        evaluator = Evaluator(problem, self.estimator, budget, match_goals=self.match_goals)
        guide = Guide(
            self.optimizer, problem.bounds, problem.start, self.max_evaluations - 1, rng.spawn(1)[0]
        )
        log = Log(problem, self.optimizer.name)
        while isinstance(step := guide.choose(), Trial):
            best = step.incumbent.round(5).tolist()
            progress(f"Evaluation {len(log.path) + 1} of {self.max_evaluations}: best at {best}")
            found = yield from evaluator.evaluate(step.design, rng)
            log.add(step, found)
            guide.tell(found)
            if not found.failure:
                offer_interim(log.so_far)
        evaluator.forget_samples()
        return log.conclude(step, (yield from evaluator.evaluate(step.design, rng)))


def _described(given: object) -> str:
    return f"the class {given.__name__} itself" if isinstance(given, type) else type(given).__name__
