"""A note on the settings of a backend that have no effect on the problem at hand."""

import inspect

from drstrat.backend import Backend
from drstrat.dr_strat.adaptive.backend import AdaptiveDRStrat
from drstrat.dr_strat.ambiguity.standard import Nominal
from drstrat.dr_strat.classical import Crude
from drstrat.dr_strat.plain.sobol import Sobol
from drstrat.mlmc.optimize.backend import Optimization
from drstrat.problems.base import Problem
from drstrat.problems.design import DesignProblem
from drstrat.problems.discrete import DiscreteProblem

OF_MOMENTS = ("min_per_stratum", "reference", "defensive", "estimator", "certify", "certify_seconds")
OF_A_SET = ("robust", "batch_gap", "effort")


def idle_settings(problem: Problem, backend: Backend) -> list[str]:
    """Name those that differ from their defaults, and that this problem leaves unread."""
    if isinstance(problem, DesignProblem) and isinstance(backend, Optimization):
        return idle_settings(problem.inputs, backend.estimator)
    kind = next((each for each in (AdaptiveDRStrat, Crude, Sobol) if isinstance(backend, each)), None)
    if kind is None or not isinstance(backend, AdaptiveDRStrat | Crude | Sobol):
        return []
    defaults = inspect.signature(kind).parameters
    idle = [name for name in _unread(problem, backend) if getattr(backend, name) != defaults[name].default]
    if isinstance(backend, Crude) and not backend.plans_by_moments(problem):
        idle += ["face"] * bool(backend.face.sets or backend.face.scales)
    why = "no plan from known moments" if isinstance(problem, DiscreteProblem) else "these continuous inputs"
    return [f"With {why}, the following have no effect: {', '.join(idle)}."] * bool(idle)


def _unread(problem: Problem, backend: AdaptiveDRStrat | Crude | Sobol) -> tuple[str, ...]:
    is_binned = isinstance(problem, DiscreteProblem)
    has_a_set = backend.ambiguity.is_named and not isinstance(backend.ambiguity, Nominal)
    of_a_set = () if is_binned or has_a_set or problem.population else ("effort",)
    if isinstance(backend, Sobol):
        return of_a_set
    if isinstance(backend, Crude):
        return () if backend.plans_by_moments(problem) else (*OF_MOMENTS, *of_a_set)
    if is_binned:
        return ()
    if problem.population is not None:
        return ("max_evaluations",)
    return ("max_evaluations", "balance") if has_a_set else (*OF_A_SET, "max_evaluations", "balance")
