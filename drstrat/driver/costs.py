"""A user's budget is in the unit of `problem.costs`. Backends count in runs of the finest level."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from drstrat.backend import Backend
from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.mlmc.optimize.backend import Optimization
from drstrat.problems.base import Problem
from drstrat.result import Outcome

ROUND_OFF = 1e-9  # of a budget, in a sum of costs


def in_finest_runs(problem: Problem, budget: float | None) -> float | None:
    if budget is None or problem.level_costs is None:
        return budget
    runs = checks.positive("budget", budget) / problem.finest_cost * (1 + ROUND_OFF)
    if not 1 <= runs < math.inf:
        raise DrstratError(
            f"budget={budget:g} is in the unit of problem.costs, where one run of the finest level costs "
            f"{problem.finest_cost:g}. Give that cost times the number of such runs that you can afford."
        )
    return math.floor(runs)


def priced(outcome: Outcome, problem: Problem) -> Outcome:
    return outcome if problem.finest_cost == 1 else replace(outcome, cost=outcome.cost * problem.finest_cost)


def unused_levels(problem: Problem, backend: Backend) -> list[str]:
    backend = backend.estimator if isinstance(backend, Optimization) else backend
    if problem.level_costs is None or problem.level_count == 1 or backend.uses_levels:
        return []
    return [
        f"backend={backend.name} uses no cheaper levels. Every run is of level {problem.level_count}, and costs "
        f"{problem.finest_cost:g}. backend=dr_adaptive, mlmc and mlblue use them all."
    ]


@contextmanager
def explaining_the_unit(problem: Problem, budget: float | None) -> Iterator[None]:
    """Add the rate to a refusal that speaks of a budget in runs."""
    try:
        yield
    except DrstratError as error:
        if problem.finest_cost == 1 or budget is None or "budget" not in str(error):
            raise
        raise type(error)(
            f"{error} These figures are in runs of the finest level. Each costs {problem.finest_cost:g} by "
            f"problem.costs, so budget={budget:g} pays for {in_finest_runs(problem, budget):,}."
        ) from error
