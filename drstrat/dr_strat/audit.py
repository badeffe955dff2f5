"""Checks of the allocation and the worst cases that a plug-in backend claims, before any run is made."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from drstrat.backend import Backend
from drstrat.dr_strat.ambiguity.base import Ambiguity, guarded_sets
from drstrat.dr_strat.ambiguity.guard import TOLERANCE, find_fault
from drstrat.dr_strat.ambiguity.rebuilt import rebuild_sets
from drstrat.dr_strat.estimator import UNSTRATIFIED, as_allocated, as_planned
from drstrat.dr_strat.outer.space import find_allocation_fault
from drstrat.errors import PluginError
from drstrat.helpers.digests import is_ours
from drstrat.problems.base import Problem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.result import Allocation
from inner_solvers import AmbiguitySet, VarianceForm
from inner_solvers.base import is_pmf

SHORTFALL = 0.05  # a quick look that beats a claimed worst case by more shows that it was not searched for


def audit_allocation(
    backend: Backend, problem: Problem, allocation: Allocation, budget: float | None
) -> None:
    """Raise a `PluginError` that names `backend` unless its claims hold. drstrat's own are tested instead."""
    if is_ours(type(backend).__module__):
        return
    try:
        fault = _find_fault(backend, problem, allocation, budget)
    except (TypeError, ValueError, AttributeError, IndexError, KeyError) as error:
        fault = f"an allocation that cannot be read ({type(error).__name__}: {error})"
    if fault:
        name = getattr(backend, "name", type(backend).__name__)
        raise PluginError(
            f"The backend {name} ({type(backend).__name__}) planned {fault}. None of its runs was made. "
            "Mend its allocate or plan; in a StratifiedBackend, setting.assess(runs) finds the worst case."
        )


def _find_fault(
    backend: Backend, problem: Problem, allocation: Allocation, budget: float | None
) -> str | None:
    """What is wrong, as a phrase that follows "planned"."""
    if not isinstance(allocation, Allocation):
        return f"a {type(allocation).__name__}, not an Allocation"
    if not isinstance(allocation.runs, np.ndarray) or allocation.runs.dtype.kind not in "iu":
        return "runs that are not an array of whole numbers (setting.space.rounded makes one)"
    floor = getattr(backend, "min_per_stratum", None) or getattr(problem, "min_per_stratum", 0)
    limits = (len(allocation.strata), np.inf if budget is None else budget, floor)
    for runs in (allocation.runs, allocation.continuous):
        if runs is not None and (fault := find_allocation_fault(runs, *limits)):
            return fault
    if not isinstance(problem, DiscreteProblem):
        return None
    if tuple(allocation.strata) not in (problem.stratum_names, UNSTRATIFIED):
        return f"the strata {list(allocation.strata)}, where the problem has {list(problem.stratum_names)}"
    if not isinstance(allocation.worst_cases, Mapping) or list(allocation.worst_cases) != list(
        problem.models
    ):
        return f"worst cases that are not one for each of {', '.join(problem.models)}, in that order"
    if allocation.reference.shape != problem.mean.shape or not is_pmf(allocation.reference, TOLERANCE):
        return f"a reference that is not a pmf on the {len(problem.mean)} support points"
    if problem.nominal[:, allocation.reference == 0].any():
        return "a reference of 0 where an input model has mass, which would bias the estimate"
    own = getattr(backend, "ambiguity", None)
    sets = guarded_sets(own, problem) if isinstance(own, Ambiguity) else rebuild_sets(allocation, problem)
    # A backend with an estimator of its own may measure g from 0, or from the centers as `problem.form` does.
    ways = (as_allocated(problem, allocation.strata, allocation.estimator), as_planned(problem, allocation))
    faults = [_find_false_claim(allocation, each, sets) for each in ways]
    return faults[0] if all(faults) else None


def _find_false_claim(
    allocation: Allocation, problem: DiscreteProblem, sets: list[AmbiguitySet]
) -> str | None:
    form = problem.form(allocation.runs, allocation.reference)
    if not form.stratum_sums(allocation.reference).all():
        return "a reference of 0 on the whole of a stratum"
    for place, (model, case) in enumerate(allocation.worst_cases.items()):
        members = sets[place] if sets else None
        # Only its worst pmf is reported, so its other maxima are no claim.
        if fault := find_fault(replace(case, maxima=np.asarray(case.pmf)[None]), form, members):
            return f"a worst case for {model} with {fault}"
        if members is not None and members.reachable()[allocation.reference == 0].any():
            return f"a reference of 0 where the set of {model} has mass, which would bias the estimate"
        if members is not None and (
            fault := _find_worse_member(case.variance, case.upper_bound, form, members)
        ):
            return f"a worst case for {model} {fault}"
        claimed = allocation.nominal_variances[model]
        nominal = float(form.value(problem.models[model]))
        if not abs(claimed - nominal) <= TOLERANCE * max(nominal, case.variance):
            return f"a nominal variance of {claimed:.7g} for {model}, where its runs give {nominal:.7g}"
    if allocation.search and not allocation.search.lower_bound <= allocation.variance * (1 + SHORTFALL):
        return (
            f"a worst case of {allocation.variance:.7g}, "
            f"below its own lower bound of {allocation.search.lower_bound:.7g}"
        )
    return None


def _find_worse_member(
    variance: float, upper_bound: float | None, form: VarianceForm, members: AmbiguitySet
) -> str | None:
    """The look has a generator of its own, so that it changes no run."""
    found = members.worst_case(form, np.random.default_rng(0), effort=0).variance
    if upper_bound is not None and found > upper_bound * (1 + TOLERANCE):
        return f"with an upper bound of {upper_bound:.7g}, though a member of its set reaches {found:.7g}"
    if found > variance * (1 + SHORTFALL):
        return f"of {variance:.7g}, though a member of its set reaches {found:.7g}"
    return None
