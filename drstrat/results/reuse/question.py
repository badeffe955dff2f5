"""A new threshold or new input models for a finished study, and how far its runs can answer them."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.dr_strat.ambiguity.standard import KL, L2, Chi2, Moment, Nominal, TotalVariation, Wasserstein
from drstrat.dr_strat.estimator import PRIOR_RUNS
from drstrat.errors import DrstratError
from drstrat.problems.base import Output, Problem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.result import Allocation, Result
from drstrat.results.stages import variances
from inner_solvers.arrays import Array, IntArray

DOUBT = 0.1  # the share of events that may fall where the outputs give no sign of them
NEGLIGIBLE = 1e-12  # of an input model's mass
REBUILT: Mapping[str, type[Ambiguity]] = {
    kind.name: kind for kind in (KL, L2, Chi2, Moment, Nominal, TotalVariation)
}


def models_of(given: Problem, planned: DiscreteProblem) -> Mapping[str, Array]:
    """The input models of `given`, which must lie on the planned support."""
    reach = 1e-6 * np.abs(planned.support).max(axis=0)
    if (
        not isinstance(given, DiscreteProblem)
        or given.support.shape != planned.support.shape
        or np.any(np.abs(given.support - planned.support) > reach)
    ):
        raise DrstratError(
            f"{given.name} has {_support(given)}, and the study of {planned.name} has {_support(planned)}. "
            "A new input model must lie on the very same points. Give it 0 where it has no mass."
        )
    return given.models


def _support(problem: Problem) -> str:
    if not isinstance(problem, DiscreteProblem):
        return "no finite support"
    first, last = (", ".join(f"{x:g}" for x in point) for point in problem.support[[0, -1]])
    return f"{len(problem.support):,} support points from {first} to {last}"


def with_models(planned: DiscreteProblem, models: Mapping[str, ArrayLike]) -> DiscreteProblem:
    """`planned` itself if `models` are its own."""
    checked = DiscreteProblem(
        name=planned.name,
        support=planned.support,
        strata=planned.strata,
        mean=np.zeros(len(planned.support)),
        models=models,
    )
    if list(checked.models) == list(planned.models) and _same(checked.nominal, planned.nominal):
        return planned
    problem = copy.copy(planned)
    problem.models, problem.nominal = checked.models, checked.nominal
    return problem


def _same(first: Array, second: Array) -> bool:
    return np.allclose(first, second, rtol=1e-9, atol=0)


def with_output(
    problem: DiscreteProblem, output: Output, points: IntArray, outputs: Array
) -> DiscreteProblem:
    """`problem` for another g, with moments from the runs alone: the planned ones belong to the old g.

    Y is taken as Student's t in each stratum, so that near misses show where an unseen event may fall.
    Only the errors use this.
    """
    from scipy.special import stdtr

    done = ~np.isnan(outputs)
    y, strata, count = outputs[done], problem.strata[points[done]], len(problem.stratum_names)
    n = np.bincount(strata, minlength=count)
    centers = np.where(n > 0, np.bincount(strata, y, count) / np.maximum(n, 1), y.mean())
    squares, freedoms = np.bincount(strata, (y - centers[strata]) ** 2, count), np.maximum(n - 1, 0)
    pooled = squares.sum() / freedoms.sum() if freedoms.any() else y.var()
    spreads = (squares + PRIOR_RUNS * pooled) / (freedoms + PRIOR_RUNS) * (1 + 1 / np.maximum(n, 1))
    means, seconds = centers, centers**2 + spreads
    if output.is_event:
        scales, chances = np.sqrt(spreads) + 1e-100, np.zeros(count)
        for sign, threshold in ((1, output.above), (-1, output.below)):
            if threshold is not None:
                chances += stdtr(freedoms + PRIOR_RUNS, sign * (centers - threshold) / scales)
        overall = np.bincount(problem.strata, problem.nominal.mean(axis=0)) @ chances
        means = seconds = np.minimum((1 - DOUBT) * chances + DOUBT * overall, 1.0)
    asked = copy.copy(problem)
    asked.output, asked.is_indicator = output, output.is_event
    asked.mean, asked.second_moment = means[problem.strata], seconds[problem.strata]
    return asked


def reachable(problem: DiscreteProblem, allocations: Sequence[Allocation]) -> DiscreteProblem:
    """Refuse a model with mass where no run could be drawn: nothing is known of g there."""
    never = np.any([allocation.reference == 0 for allocation in allocations], axis=0)
    for name, pmf in problem.models.items():
        if (mass := pmf[never].sum()) > NEGLIGIBLE:
            first = ", ".join(f"{x:g}" for x in problem.support[never & (pmf > 0)][0])
            raise DrstratError(
                f"The input model {name} has {100 * mass:.3g}% of its mass where the study could draw no run "
                f"(first at x = {first}), so its estimate would be biased. Set it to 0 there, for an estimate "
                "conditional on the rest, or plan a new study that includes this model."
            )
    if not problem.nominal[:, never].any():
        return problem
    return with_models(problem, {name: pmf * ~never for name, pmf in problem.models.items()})


def unplanned(problem: DiscreteProblem, stages: Sequence[Result]) -> list[str]:
    """A warning for each new model that the allocation was not made to withstand."""
    planned, allocations = stages[0].problem, [stage.allocation for stage in stages if stage.allocation]
    assert isinstance(planned, DiscreteProblem)
    new = {name: p for name, p in problem.models.items() if not any(_same(p, old) for old in planned.nominal)}
    if not new:
        return []
    worst_pmfs = [case.pmf for allocation in allocations for case in allocation.worst_cases.values()]
    worst = variances(stages, np.array(worst_pmfs)).max()
    kind, ambiguity = allocations[0].ambiguity, _ambiguity(allocations[0])
    sets = [
        ambiguity.around(nominal, planned.support, **sizes)
        for nominal, sizes in zip(planned.nominal, allocations[0].sizes, strict=True)
        if ambiguity
    ]
    notes = []
    for (name, pmf), variance in zip(new.items(), variances(stages, np.array([*new.values()])), strict=True):
        findings = []
        if sets and not any(members.contains(pmf) for members in sets):
            findings.append(f"lies outside every ambiguity set ({kind}) that was planned for")
        if variance > worst * (1 + 1e-6):
            ratio = f"{variance / worst:.3g} times" if worst > 0 else "above"
            findings.append(
                f"has a predicted variance {ratio} the planned worst case, for the planned output"
            )
        if findings:
            notes.append(
                f"Warning: the input model {name} {', and '.join(findings)}. That adds no bias, "
                "but the planned precision is not promised. Check its effective sample size."
            )
        elif not sets:
            notes.append(
                f"The predicted variance of {name} is within the planned worst case. "
                f"Whether it lies in a planned set cannot be checked for ambiguity={kind}."
            )
    return notes


def _ambiguity(allocation: Allocation) -> Ambiguity | None:
    """None for a kind that its name and sizes do not define."""
    if allocation.order is not None:
        return Wasserstein(order=allocation.order)
    return REBUILT[allocation.ambiguity]() if allocation.ambiguity in REBUILT else None
