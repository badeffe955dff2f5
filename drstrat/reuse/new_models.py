"""New input models for a finished study, and how far its runs can answer them."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from drstrat.dr_strat.ambiguity.rebuilt import rebuild_sets
from drstrat.errors import DrstratError
from drstrat.helpers.notes import Kind, kind_of
from drstrat.problems.base import Problem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.provenance import Provenance
from drstrat.result import Result
from drstrat.reuse.base import Question
from inner_solvers.arrays import Array

Variances = Callable[[Array], Array]  # of the estimate, under each row of pmfs

SAME_POINT = 1e-6  # of an input's largest size: a support that was written to a file and read back
SAME_PMF = 1e-9  # relative: normalizing a pmf again moves its last digits
SOLVER_SLACK = 1e-6  # relative: the planned worst case is known no more closely
NEGLIGIBLE = 1e-12  # of an input model's mass


def asked_problem(
    planned: DiscreteProblem,
    stages: Sequence[Result],
    question: Question,
    variances: Variances,
    drawn_from: Sequence[Array] = (),
) -> tuple[DiscreteProblem, list[str]]:
    """`planned` with the question's input models, or itself if they are its own; and notes on them.

    `drawn_from` stands in for the references of stages that have no allocation yet.
    """
    given = question.problem
    models = question.models
    origins = Provenance()
    if models is None and given:
        models, origins = models_of(given, planned), given.findings
    problem = planned if models is None else with_models(planned, models)
    if problem is planned:
        if origins.records and not planned.findings.records:  # no file keeps a series, and here it is again
            planned.findings = replace(planned.findings, sources=origins.sources)
        return planned, []
    references = [stage.allocation.reference for stage in stages if stage.allocation]
    problem = restrict_to_reachable(problem, references or drawn_from)
    problem.findings = origins
    notes = unplanned_model_notes(problem, planned, stages, variances)
    if given:  # its own simulator made none of these runs
        notes += [note for note in given.notes if kind_of(note) is not Kind.STAND_IN]
    return problem, notes


def models_of(given: Problem, planned: DiscreteProblem) -> Mapping[str, Array]:
    """The input models of `given`, which must lie on the planned support."""
    inputs = given.finite_inputs
    reach = SAME_POINT * np.abs(planned.support).max(axis=0)
    if (
        inputs is None
        or inputs.support.shape != planned.support.shape
        or np.any(np.abs(inputs.support - planned.support) > reach)
    ):
        raise DrstratError(
            f"{given.name} has {_describe_support(given)}, "
            f"and the study of {planned.name} has {_describe_support(planned)}. "
            "A new input model must lie on the very same points. Give it 0 where it has no mass."
        )
    return inputs.models


def _describe_support(problem: Problem) -> str:
    inputs = problem.finite_inputs
    if inputs is None:
        return "no finite support"
    first = _describe_point(inputs.support[0])
    last = _describe_point(inputs.support[-1])
    return f"{len(inputs.support):,} support points from {first} to {last}"


def _describe_point(point: Array) -> str:
    return ", ".join(f"{x:g}" for x in point)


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
    problem.models = checked.models
    problem.nominal = checked.nominal
    return problem


def _same(first: Array, second: Array) -> bool:
    return np.allclose(first, second, rtol=SAME_PMF, atol=0)


def restrict_to_reachable(problem: DiscreteProblem, references: Sequence[Array]) -> DiscreteProblem:
    """Refuse a model with mass where no run could be drawn: nothing is known of g there."""
    never = np.any([reference == 0 for reference in references], axis=0)
    for name, pmf in problem.models.items():
        if (mass := pmf[never].sum()) > NEGLIGIBLE:
            first = _describe_point(problem.support[never & (pmf > 0)][0])
            raise DrstratError(
                f"The input model {name} has {100 * mass:.3g}% of its mass where the study could draw no run "
                f"(first at x = {first}), so its estimate would be biased. Set it to 0 there, for an estimate "
                "conditional on the rest, or plan a new study that includes this model."
            )
    if not problem.nominal[:, never].any():
        return problem
    return with_models(problem, {name: pmf * ~never for name, pmf in problem.models.items()})


def unplanned_model_notes(
    problem: DiscreteProblem, planned: DiscreteProblem, stages: Sequence[Result], variances: Variances
) -> list[str]:
    """A warning for each new model that the allocation was not made to withstand."""
    allocations = [stage.allocation for stage in stages if stage.allocation]
    new = {name: p for name, p in problem.models.items() if not any(_same(p, old) for old in planned.nominal)}
    if not new or not allocations:
        return []
    worst_pmfs = [case.pmf for allocation in allocations for case in allocation.worst_cases.values()]
    worst = variances(np.array(worst_pmfs)).max()
    kind = allocations[0].ambiguity
    sets = rebuild_sets(allocations[0], planned)
    notes = []
    predicted = variances(np.array([*new.values()]))
    for (name, pmf), variance in zip(new.items(), predicted, strict=True):
        concerns = []
        if sets and not any(members.contains(pmf) for members in sets):
            concerns.append(f"lies outside every ambiguity set ({kind}) that was planned for")
        if variance > worst * (1 + SOLVER_SLACK):
            ratio = f"{variance / worst:.3g} times" if worst > 0 else "above"
            concerns.append(
                f"has a predicted variance {ratio} the planned worst case, for the planned output"
            )
        if concerns:
            notes.append(
                f"Warning: the input model {name} {', and '.join(concerns)}. That adds no bias, "
                "but the planned precision is not promised. Check its effective sample size."
            )
        elif not sets:
            notes.append(
                f"The predicted variance of {name} is within the planned worst case. "
                f"Whether it lies in a planned set cannot be checked for ambiguity={kind}."
            )
    return notes
