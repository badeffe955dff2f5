"""What an adaptive study reports beside its estimates: how it learnt, and what the ambiguity sets can do to it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.dr_strat.ambiguity.guard import GuardedSet, blamed_on
from drstrat.errors import DrstratError
from drstrat.estimation.answers import Answer, outcome_of, planned_answers
from drstrat.estimation.interval import Average
from drstrat.estimation.quantities.base import Span
from drstrat.estimation.sample import Sample
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.task import Task
from drstrat.result import Allocation, Finding, Outcome
from inner_solvers import AmbiguitySet, VarianceForm, WorstCase
from inner_solvers.arrays import Array

ADAPTIVE = "adaptive"  # the estimator's name in an allocation


@dataclass(frozen=True, kw_only=True, eq=False)
class AfterBatch(Finding):
    """Where the estimates stood, in their order."""

    runs: int
    values: list[float]
    standard_errors: list[float]


@dataclass(frozen=True, kw_only=True, eq=False)
class Learning(Finding):
    """The estimates after each batch that has a weight."""

    after_batches: list[AfterBatch]


@dataclass(frozen=True, kw_only=True, eq=False)
class OverSets(Finding):
    """For each estimate's name, what its model's ambiguity set can do to it."""

    ranges: Mapping[str, Span]  # its least and its largest value, if the set can tell
    worst_standard_errors: Mapping[str, float]


def finished_outcome(task: Task, sample: Sample, answers: Sequence[Answer]) -> Outcome:
    outcome = outcome_of(task, answers)
    notes = dict.fromkeys(note for batch in sample.batches for note in batch.notes)
    findings = [*outcome.findings, _learning(task, sample), sample]
    return replace(outcome, notes=[*outcome.notes, *notes], findings=findings)


def _learning(task: Task, sample: Sample) -> Learning:
    after = []
    for count in range(1, len(sample.batches) + 1):
        so_far = sample.first(count)
        with suppress(DrstratError):  # no run with a weight has an output yet
            found = [one.estimate for each in planned_answers(task, so_far) for one in each.in_order()]
            values, errors = [each.value for each in found], [each.standard_error for each in found]
            after.append(AfterBatch(runs=len(so_far), values=values, standard_errors=errors))
    return Learning(after_batches=after)


@dataclass(frozen=True, kw_only=True, eq=False)
class Adversary:
    """The worst that each input model's set can do to the estimates, as they were made."""

    problem: DiscreteProblem
    ambiguity: Ambiguity
    sets: Mapping[str, AmbiguitySet]
    effort: int

    def judge(self, outcome: Outcome, answers: Sequence[Answer], rng: np.random.Generator) -> Outcome:
        """`outcome` with every estimate's range and worst error. Its allocation has the first one's worst pmfs."""
        ranges: dict[str, Span] = {}
        cases: dict[str, WorstCase] = {}
        errors: dict[str, float] = {}
        for answer in answers:
            for model, members in self.sets.items():
                ranges |= self._ranges(answer, model)
                for estimate, average, _ in answer.readings[model]:
                    cases[estimate.name] = case = worst_case(average, members, rng, self.effort)
                    nominal = average.variance(self.problem.models[model])
                    errors[estimate.name] = estimate.standard_error * (
                        np.sqrt(max(case.variance / nominal, 1)) if nominal else 1
                    )
        findings = [*outcome.findings, OverSets(ranges=ranges, worst_standard_errors=errors)]
        notes = [f"The worst-case variance and pmfs shown are those of {answers[0].name}."] * (
            len(answers) > 1
        )
        allocation = self._allocation(answers[0], cases, ranges)
        return replace(outcome, notes=[*outcome.notes, *notes], findings=findings, allocation=allocation)

    def _ranges(self, answer: Answer, model: str) -> dict[str, Span]:
        members, readings = self.sets[model], answer.readings[model]
        members = members.members if isinstance(members, GuardedSet) else members

        def over_set(values: Array) -> Span:
            with blamed_on(f"ambiguity={self.ambiguity.name}"):
                return members.range_of(values) or (np.nan, np.nan)

        if np.isnan(over_set(readings[0].average.cell_means)).any():  # a user's set need not know its range
            return {}
        unit = answer.runs.unit
        spans = answer.quantity.spans(answer.runs, self.problem.models[model], over_set)
        return {
            found.name: (float(min(low * unit, found.value)), float(max(high * unit, found.value)))
            for (found, _, _), (low, high) in zip(readings, spans, strict=True)
        }

    def _allocation(
        self, first: Answer, cases: Mapping[str, WorstCase], ranges: Mapping[str, Span]
    ) -> Allocation:
        problem, sample = self.problem, first.runs.sample
        leading = {model: readings[0] for model, readings in first.readings.items()}
        cell_runs = np.sum([batch.cell_runs for batch in sample.batches], axis=0)
        of_g = partial(first.quantity.variance_of_g, unit=first.runs.unit)
        worst = {model: cases[each.estimate.name] for model, each in leading.items()}
        return Allocation(
            runs=np.bincount(problem.strata[first.runs.cells], minlength=len(problem.stratum_names)),
            strata=problem.stratum_names,
            reference=cell_runs / cell_runs.sum(),
            worst_cases={model: replace(case, variance=of_g(case.variance)) for model, case in worst.items()},
            nominal_variances={
                model: of_g(each.average.variance(problem.models[model])) for model, each in leading.items()
            },
            ambiguity=self.ambiguity.name,
            sizes=self.ambiguity.sizes(problem),
            scale=self.ambiguity.scale,
            order=getattr(self.ambiguity, "order", None),
            estimator=ADAPTIVE,
            ranges={model: ranges[model] for model in self.sets if model in ranges},
        )


def worst_case(average: Average, members: AmbiguitySet, rng: np.random.Generator, effort: int) -> WorstCase:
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
