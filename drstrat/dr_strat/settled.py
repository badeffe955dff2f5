"""The plan of a backend with fixed strata, as the ledger stores it."""

from dataclasses import dataclass, fields, replace

import numpy as np

from drstrat.memory import storable
from drstrat.result import Allocation, Faced, SearchSummary, Step
from inner_solvers import WorstCase
from inner_solvers.arrays import Array

MOST_STORED_MASSES = 250_000  # in an allocation's local maxima, which is 2 MB

storable("allocation")(Allocation)
storable("search")(SearchSummary)
storable("search step")(Step)
storable("faced")(Faced)
storable("worst case")(WorstCase)


@storable("centered allocation")
@dataclass(frozen=True, kw_only=True, eq=False)
class CenteredAllocation(Allocation):
    """An allocation whose runs are measured from a center. A plain `Allocation` measures them from 0."""

    centers: Array  # (strata,), and all 0 for a probability


@storable("stratified plan")
@dataclass(frozen=True, kw_only=True, eq=False)
class SettledPlan:
    allocation: Allocation
    notes: list[str]
    judged_by: str  # the settings of `certify` and `face`, which may change when a study is resumed
    judging_notes: list[str]


def centers_of(allocation: Allocation) -> Array | None:
    return allocation.centers if isinstance(allocation, CenteredAllocation) else None


def with_centers(allocation: Allocation, centers: Array | None) -> Allocation:
    shared = {each.name: getattr(allocation, each.name) for each in fields(Allocation)}
    return Allocation(**shared) if centers is None else CenteredAllocation(**shared, centers=centers)


def compact(allocation: Allocation) -> Allocation:
    """With only the highest local maxima, if there are too many to store."""
    masses = len(allocation.reference) * len(allocation.worst_cases)
    kept = max(MOST_STORED_MASSES // masses, 1)
    cases = {
        model: WorstCase(
            variance=case.variance,
            pmf=np.asarray(case.pmf),
            maxima=np.asarray(case.maxima)[:kept],
            upper_bound=case.upper_bound,
        )
        for model, case in allocation.worst_cases.items()
    }
    return replace(allocation, worst_cases=cases, str_m=allocation.str_m and compact(allocation.str_m))
