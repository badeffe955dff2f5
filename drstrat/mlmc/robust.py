"""Multilevel estimates under several input models: the adaptive loop, with each cell's own moments as its forecast."""

import copy
import inspect
from collections.abc import Sequence

import numpy as np

from drstrat.backend import Backend, Plan, Progress, run_budget
from drstrat.dr_strat.adaptive.backend import AdaptiveDRStrat
from drstrat.dr_strat.adaptive.levels import LevelUse, TermChoice
from drstrat.dr_strat.adaptive.schedule import batch_sizes
from drstrat.dr_strat.adaptive.setting import Served
from drstrat.errors import DrstratError
from drstrat.regression.halving import HalvingRegressor

DEFENSIVE = 0.15
MOST_POOL = (
    2**16
)  # a cell's moments cost next to nothing to look up, so a pool can be larger than a process's


def check_robust(name: str, settings: AdaptiveDRStrat, problem: Served, budget: int) -> None:
    _named(name, settings).check_ahead(problem, budget)


def robust_plan(
    name: str,
    settings: AdaptiveDRStrat,
    problem: Served,
    budget: float | None,
    rng: np.random.Generator,
    progress: Progress,
    *,
    terms: TermChoice | None,
    pilot: int,
    max_runs: int,
    most_rounds: int | None = None,
) -> Plan:
    """With no `terms`, every run is of the finest level. `most_rounds` come after the pilot."""
    runs, settings = run_budget(problem, budget), _named(name, settings)
    settings._check(problem, runs)
    if runs > max_runs:
        raise DrstratError(
            f"The budget pays for {runs:,} runs, and backend.max_runs is {max_runs:,}. Raise that, or lower the budget."
        )
    if most_rounds is not None and most_rounds < len(batch_sizes(runs, len(problem.input_names), None)):
        settings.batches = most_rounds + 1
    levels = terms and LevelUse(terms=terms, pilot=pilot, most_pool=MOST_POOL, runs_per_cost=max_runs / runs)
    return settings._study(problem, runs, HalvingRegressor(), levels, rng, progress).plan()


def idle_note(backend: Backend, names: Sequence[str], problem: Served) -> list[str]:
    """Name those of these settings that differ from their defaults. So does the pilot, unless levels are used."""
    defaults = inspect.signature(type(backend)).parameters
    if problem.level_count < 2 or getattr(backend, "finest_only", False):
        names = [*names, "pilot"]
    idle = [name for name in names if getattr(backend, name) != defaults[name].default]
    text = f"backend={backend.name} spends the budget on this problem's own quantities, so these have no effect: "
    return [f"{text}{', '.join(idle)}."] if idle else []


def unused_sets(settings: AdaptiveDRStrat) -> list[str]:
    """The same for the min-max's settings, on a problem that has no input models."""
    is_given = {
        "ambiguity": settings.ambiguity.is_named and settings.ambiguity.name != "none",
        "balance": settings.balance is not None,
        "defensive": settings.defensive != DEFENSIVE,
    }
    idle = [name for name, given in is_given.items() if given]
    return [f"A multilevel problem has no input models, so these have no effect: {', '.join(idle)}."] * bool(
        idle
    )


def _named(name: str, settings: AdaptiveDRStrat) -> AdaptiveDRStrat:
    """A copy whose errors name the backend that the user chose."""
    other = copy.copy(settings)
    other.name = name
    return other
