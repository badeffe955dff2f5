"""Proved upper bounds on a finished allocation's worst cases."""

import time
from dataclasses import replace

from drstrat.dr_strat.ambiguity.guard import GuardedSet, blamed_on
from drstrat.dr_strat.setting import Setting
from drstrat.errors import DrstratError
from drstrat.result import Allocation

NOTABLE_RISE = 1e-4


def with_upper_bounds(allocation: Allocation, setting: Setting, seconds: float) -> Allocation:
    """Share `seconds` among the models. It draws nothing from the study's seed, so the runs stay the same."""
    from inner_solvers.certify import can_certify, certified

    deadline = time.monotonic() + seconds
    form = setting.objective.form.at(allocation.runs)
    cases = dict(allocation.worst_cases)
    sets = dict(zip(cases, setting.objective.sets, strict=True))
    # The worst model goes last, and gets the time that the others leave.
    waiting = sorted((m for m in cases if cases[m].upper_bound is None), key=lambda m: cases[m].variance)
    opaque = []
    for done, model in enumerate(waiting):
        guard = sets[model]
        members = guard.members if isinstance(guard, GuardedSet) else guard
        if not can_certify(members):
            opaque.append(model)
            continue
        setting.progress(f"Bounding the worst case of {model}")
        share = (deadline - time.monotonic()) / (len(waiting) - done)
        try:
            with blamed_on(setting.ambiguity.name):
                proved = certified(members, form, cases[model], seconds=share)
            if isinstance(guard, GuardedSet):
                guard.check(proved, form)
            cases[model] = proved
        except DrstratError as error:  # the allocation is sound, and must not be lost to its proof
            setting.notes.append(f"The worst case of {model} has no upper bound. {error}")
    if opaque:
        setting.notes.append(
            f"No useful upper bound exists for {', '.join(sorted(opaque))}: the set is known only through "
            "code that can be called, and not bounded. "
            "docs/methods/inner-solvers.md lists the sets and families that can."
        )
    bounded = replace(allocation, worst_cases=cases)
    if allocation.variance > 0 and (rise := bounded.variance / allocation.variance - 1) > NOTABLE_RISE:
        setting.notes.append(
            f"Certifying found a worst case {rise:.2%} above the search's, and that one is reported. "
            "The continuous worst case and the search's gap do not include it; raise effort to find it sooner."
        )
    return bounded
