"""A study that stops once it is precise enough. `dr_adaptive` looks after each batch, and the others add stages."""

import math
from collections.abc import Iterator, Sequence

from drstrat.backend import Backend
from drstrat.dr_strat.adaptive.backend import AdaptiveDRStrat
from drstrat.errors import DrstratError
from drstrat.estimates import Estimate
from drstrat.helpers import checks
from drstrat.helpers.notes import Kind, Note
from drstrat.mlmc.optimize.backend import Optimization
from drstrat.precision import further_cost, reach, widest_reach
from drstrat.problems.base import Problem
from drstrat.result import Result
from drstrat.results.headlines import as_if_random

FIRST_STAGE = 50  # runs beside any pilot; the intervals of fewer are too rough to stop on
LEAST_GROWTH, MOST_GROWTH = 0.15, 1.0  # of a stage, over all the runs before it


def checked_precision(
    precision: float | None, problem: Problem, backend: Backend, budget: float | None, replications: int
) -> float | None:
    if precision is None:
        return None
    precision = checks.positive("precision", precision)
    if precision >= 1:
        raise DrstratError(f"precision is {precision:g}. Give a share of the value, such as 0.1 for 10%.")
    if isinstance(backend, Optimization):
        raise DrstratError("An optimization cannot add runs until it is precise. Drop precision.")
    if budget is None:
        raise DrstratError("precision needs a budget, as the most to spend. Give one, as in budget=2000.")
    if replications > 1 and not stops_by_itself(problem, backend):
        raise DrstratError(
            f"With precision, backend={backend.name} adds stages, which replications cannot share. "
            "Sweep over seeds instead, as in -m seed=0,1,2."
        )
    return precision


def stops_by_itself(problem: Problem, backend: Backend) -> bool:
    """Whether the backend checks the precision after each batch, and so needs no added stages."""
    return is_the_adaptive_loop(backend) and problem.task().costs is None


def is_the_adaptive_loop(backend: Backend) -> bool:
    """Whether it is `dr_adaptive` with its own plan. A subclass that wraps that plan may change the runs."""
    return type(backend).plan is AdaptiveDRStrat.plan


def is_precise(precision: float, failures: str, estimates: Sequence[Estimate]) -> bool:
    """Whether every interval, as the result will show it, lies within `precision` of its value."""
    if failures == "random":
        estimates = list(map(as_if_random, estimates))
    return widest_reach(estimates) <= precision


def first_totals(problem: Problem, budget: float) -> Iterator[float]:
    """The budgets to try for a first stage, until the backend can plan one."""
    return _doubling(problem.pilot_runs * problem.finest_cost, FIRST_STAGE * problem.finest_cost, budget)


def next_totals(so_far: Result, spent: float, precision: float, budget: float) -> Iterator[float]:
    """The whole budgets to try for the study with one more stage. There are none if it is precise, or has spent all.

    The stage aims at the runs that are needed, but at most doubles the study, since a large estimate of them is rough.
    """
    needed = further_cost(so_far.estimates, spent, precision)
    if needed == 0 or spent >= budget:
        return iter(())
    added = min(max(math.inf if needed is None else needed, LEAST_GROWTH * spent), MOST_GROWTH * spent)
    return _doubling(spent, added, budget)


def _doubling(spent: float, added: float, budget: float) -> Iterator[float]:
    """Totals that add twice as much each time, and last the budget. One that would leave too little is skipped."""
    while (spent + added) * (1 + LEAST_GROWTH) <= budget:
        yield math.ceil(spent + added)
        added *= 2
    yield budget


def precision_notes(result: Result, precision: float | None) -> list[str]:
    """A note that the precision was met, or a warning that says how many more runs it needs."""
    if precision is None or not result.estimates:
        return []
    spent, asked = result.replicates[0].cost, f"{100 * precision:g}%"
    bias = "The outputs chose when it ended, so its estimates are not exactly unbiased."
    needed = further_cost(result.estimates, spent, precision)
    if needed == 0:
        return [f"Every interval lies within {asked} of its value, after spending {spent:,.6g}. {bias}"]
    widest = max(result.estimates, key=reach)
    if needed is None:
        how_many = "is unbounded, or its value is 0, so the runs cannot tell how many more are needed."
    else:
        more = "more of the budget is" if result.problem.level_count else "more runs are"
        total = math.ceil((result.budget or spent) + needed)
        how_many = (
            f"reaches {reach(widest):.1%} of its value. About {needed:,} {more} needed, or fewer if the backend "
            f"learns. To add them, repeat the command with the same study_dir and budget={total}."
        )
    text = (
        f"The budget ran out before precision={precision:g} was met. The interval of {widest.name} {how_many}"
    )
    return [Note(text, Kind.WARNING)]
