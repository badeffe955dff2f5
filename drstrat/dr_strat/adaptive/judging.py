"""The worst that a set of pmfs on cells can do to an estimate, as it was made."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from drstrat.dr_strat.ambiguity.guard import GuardedSet, blamed_on
from drstrat.estimation.estimator import WeightedRuns
from drstrat.estimation.quantities.base import Quantity, Reading, Span, SpanOverSet, Statistic
from inner_solvers import AmbiguitySet, ConvexSet, VarianceForm, WorstCase
from inner_solvers.arrays import Array


class Judged(NamedTuple):
    """One statistic over one model's set, with Y in the runs' unit."""

    case: WorstCase  # of the variance of its average
    growth: float  # of that variance, over the nominal one: 1 or more
    span: Span | None = None  # its least and its largest value, if the set can tell
    span_errors: Span | None = None  # the standard errors of those two
    details: Mapping[str, object] = {}  # what they rest on


def judge_on_cells(
    quantity: Quantity,
    runs: WeightedRuns,
    pmf: Array,
    members: AmbiguitySet,
    label: str,
    effort: int,
    rng: np.random.Generator,
) -> list[Judged]:
    """One for each of the quantity's statistics. `pmf` is the nominal one, and `label` names the set in an error."""
    readings = quantity.read(runs, pmf)
    solver, over_set = _unguarded(members), range_over(members, label)
    knows_its_range = not np.isnan(over_set(readings[0].average.cell_means)).any()  # a user's set need not
    spans = quantity.spans(runs, pmf, over_set) if knows_its_range else [None] * len(readings)
    judged = []
    for place, (reading, span) in enumerate(zip(readings, spans, strict=True)):
        case = worst_case(reading.average, members, rng, effort)
        nominal = reading.average.variance(pmf)
        growth = max(case.variance / nominal, 1.0) if nominal else 1.0
        errors = None
        if span is not None:
            with blamed_on(label):
                errors = _span_errors(quantity, runs, place, reading, solver, growth)
        judged.append(Judged(case, growth, span, errors))
    return judged


def range_over(members: AmbiguitySet, label: str) -> SpanOverSet:
    """It gives NaN if the set cannot tell its range. `label` names the set in an error."""

    def over_set(values: Array) -> Span:
        with blamed_on(label):
            return _unguarded(members).range_of(values) or (np.nan, np.nan)

    return over_set


def _unguarded(members: AmbiguitySet) -> AmbiguitySet:
    return members.members if isinstance(members, GuardedSet) else members


def _span_errors(
    quantity: Quantity, runs: WeightedRuns, place: int, reading: Reading, solver: AmbiguitySet, growth: float
) -> Span:
    """Those of the estimates under the two pmfs that move it furthest. If the set cannot name them, the worst."""
    values = reading.average.cell_means
    if not isinstance(solver, ConvexSet) or not np.ptp(values):
        return (reading.estimate.standard_error * float(np.sqrt(growth)),) * 2
    direction = (values - values.mean()) / np.ptp(values)
    pmfs = solver.repaired(solver.farthest(np.array([-direction, direction])))
    low, high = sorted(
        (quantity.read(runs, pmf)[place].estimate for pmf in pmfs), key=lambda each: each.value
    )
    return low.standard_error, high.standard_error


def worst_case(average: Statistic, members: AmbiguitySet, rng: np.random.Generator, effort: int) -> WorstCase:
    """Search the set as if the cells' errors were independent, and keep the worst pmf by its full variance.

    That is the variance which its standard error would come from. The set's center is tried too.
    """
    found = members.worst_case(diagonal_form(average.cell_variances), rng, effort=effort)
    pmfs = np.vstack([found.maxima, members.center])
    variances = np.array([average.variance(pmf) for pmf in pmfs])
    return WorstCase(variance=float(variances.max()), pmf=pmfs[variances.argmax()], maxima=pmfs)


def diagonal_form(variances: Array) -> VarianceForm:
    """V(q) = Σ q_c² variances_c."""
    count = len(variances)
    return VarianceForm(
        strata=np.zeros(count, dtype=np.int64),
        reference=np.full(count, 1 / count),
        mean=np.zeros(count),
        second_moment=variances / count,
        allocation=np.ones(1),
    )
