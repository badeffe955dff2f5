"""The plan of a robust design search, under the regression or under an optimizer that sees only the estimates."""

from dataclasses import replace
from functools import partial

import numpy as np

from drstrat.backend import Backend, Plan, Progress, Steps
from drstrat.errors import DrstratError
from drstrat.mlmc.optimize.base import Optimizer, Trial
from drstrat.mlmc.optimize.guide import Guide
from drstrat.mlmc.optimize.robust.estimating import DesignEstimator, Estimated, RunBook
from drstrat.mlmc.optimize.robust.laws import InputLaws
from drstrat.mlmc.optimize.robust.proposing import aimed_errors
from drstrat.mlmc.optimize.robust.search import (
    FINAL_SHARE,
    LEAST_ESTIMATE,
    RegressionSearch,
    search_steps,
    share_out,
)
from drstrat.mlmc.optimize.robust.verdict import Journal
from drstrat.problems.design import DesignProblem


def plan_design(
    problem: DesignProblem,
    optimizer: Optimizer | RegressionSearch,
    backend: Backend,
    budget: int,
    evaluations: int,
    rng: np.random.Generator,
    progress: Progress,
) -> Plan:
    """`evaluations` is the most designs to estimate at before the last."""
    estimator, laws = DesignEstimator(problem, backend), InputLaws.of(problem, backend)
    if isinstance(optimizer, RegressionSearch):
        shares = share_out(optimizer, budget, evaluations)
        notes = estimator.check(min([*shares.estimates, shares.final]), rng)
        search = partial(search_steps, estimator, laws, shares)
    else:
        size = _size_of_each(problem, optimizer, budget, evaluations)
        notes = estimator.check(size, rng)
        search = partial(_guided_steps, estimator, optimizer, evaluations, size, budget - evaluations * size)

    def steps(rng: np.random.Generator) -> Steps:
        journal = Journal(
            problem=problem,
            optimizer=optimizer.name,
            has_sets=laws.has_sets,
            book=RunBook(problem),
            trials=[],
            estimated=[],
        )
        return search(journal, progress, rng)

    return Plan(
        steps=steps,
        notes=notes,
        adaptive=True,
        lists_runs=False,
        expects_failures=True,
        quantities=problem.quantities,
    )


def _size_of_each(problem: DesignProblem, optimizer: Optimizer, budget: int, evaluations: int) -> int:
    if problem.is_integer.any():
        raise DrstratError(
            f"The optimizer {optimizer.name} takes no integers. Use optimizer=regression (drstrat.RegressionSearch)."
        )
    optimizer.check(len(problem.bounds), evaluations)
    size = int((1 - FINAL_SHARE) * budget / evaluations)
    if size < LEAST_ESTIMATE:
        raise DrstratError(
            f"The budget of {budget:,} leaves {size} runs for each of {evaluations} estimates, which need "
            f"{LEAST_ESTIMATE}. Raise it, lower max_evaluations, or use optimizer=regression."
        )
    return size


def _guided_steps(
    estimator: DesignEstimator,
    optimizer: Optimizer,
    evaluations: int,
    size: int,
    final_size: int,
    journal: Journal,
    progress: Progress,
    rng: np.random.Generator,
) -> Steps:
    """Each estimate stands alone, and no run is shared."""
    problem = estimator.problem
    guide = Guide(optimizer, problem.bounds, problem.start, evaluations, rng.spawn(1)[0])
    # The optimizer pools its estimates at best, so its doubt is at least that of one with all their runs.
    margin = aimed_errors(problem) * (np.sqrt(1 / evaluations) + np.sqrt(size / final_size))
    while isinstance(step := guide.choose(), Trial):
        progress(f"Evaluation {len(journal.trials) + 1} of {evaluations + 1}")
        found = yield from estimator.estimate(step.design, size, journal.book, rng)
        journal.add(step, found)
        guide.tell(_with_margins(found, margin))
    final = yield from estimator.estimate(step.design, final_size, journal.book, rng)
    return journal.conclude(final, step.stopped, step.notes)


def _with_margins(found: Estimated, errors: float) -> Estimated:
    """With each constraint raised by so many of its standard errors. An unbounded estimate counts as none."""
    if not np.isfinite([found.values, found.errors]).all():
        return replace(found, failure="Too few runs lie beyond a quantile to bound it. Raise the budget.")
    raised = [replace(each, value=each.value + errors * each.standard_error) for each in found.estimates[1:]]
    return replace(found, estimates=[*found.estimates[:1], *raised])
