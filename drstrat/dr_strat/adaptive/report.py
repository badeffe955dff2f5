"""What an adaptive study reports beside its estimates: how it learnt, and what the ambiguity sets can do to it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from drstrat.errors import DrstratError
from drstrat.estimation.answers import Answer, outcome_of, planned_answers
from drstrat.estimation.quantities.base import Span
from drstrat.estimation.quantities.extrapolated import Extrapolated
from drstrat.estimation.sample import Sample
from drstrat.estimation.views import Views
from drstrat.problems.models.checking import effective_rows
from drstrat.problems.task import Task
from drstrat.regression.base import LawOfY
from drstrat.result import Finding, Outcome

# A fit takes a kink for noise, so some deterministic simulators show more than this, and get no suggestion.
NOISELESS = 0.02  # of the outputs' deviation
LOOKS_DETERMINISTIC = (
    "The outputs show next to no noise. If one input always gives one output, set backend.deterministic=true: "
    "few runs then go much further."
)


@dataclass(frozen=True, kw_only=True, eq=False)
class AfterBatch(Finding):
    """Where the estimates stood, in their order."""

    runs: float  # with levels, their cost in runs of the finest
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
    range_standard_errors: Mapping[str, Span] = field(default_factory=dict)  # of each end of its range
    over_sets: Mapping[str, Mapping[str, object]] = field(
        default_factory=dict
    )  # the cells, or the parameters


@dataclass(frozen=True, kw_only=True, eq=False)
class EffectiveRows(Finding):
    """For each input model, how many equally likely rows its weights on a table of runs are worth."""

    effective_rows: Mapping[str, float]


def finished_outcome(task: Task, sample: Sample, views: Views, answers: Sequence[Answer]) -> Outcome:
    outcome = outcome_of(task, answers)
    notes = dict.fromkeys(note for batch in sample.batches for note in batch.notes)
    findings = [*outcome.findings, _learning(_as_read(task, answers), sample, views), sample, views]
    if task.population and (rows := effective_rows(task.population)):
        findings.append(EffectiveRows(effective_rows={name or "law": count for name, count in rows.items()}))
    return replace(outcome, notes=[*outcome.notes, *notes], findings=findings)


def noiseless_notes(sample: Sample) -> list[str]:
    """A suggestion, if the last fit found next to no noise in any output."""
    for place, forecast in enumerate(sample.batches[-1].forecasts):
        outputs = sample.outputs[sample.is_finished, place] / forecast.unit
        if forecast.of_y is None or np.median(LawOfY(*forecast.of_y).noises) >= NOISELESS * outputs.std():
            return []
    return [LOOKS_DETERMINISTIC]


def _as_read(task: Task, answers: Sequence[Answer]) -> Task:
    """With each quantile extrapolated after every batch or after none, as it was in the end."""
    outputs = dict(task.outputs)
    for name, quantity, _, _ in answers:
        if quantity.output.tail:
            law = quantity.law if isinstance(quantity, Extrapolated) else "none"
            outputs[name] = replace(quantity.output, extrapolate=law)
    return replace(task, outputs=outputs)


def _learning(task: Task, sample: Sample, views: Views) -> Learning:
    after = []
    for count in sample.round_ends:
        with suppress(DrstratError):  # no run with a weight has an output yet
            found = [
                one.estimate for each in planned_answers(task, views.first(count)) for one in each.in_order()
            ]
            values, errors = [each.value for each in found], [each.standard_error for each in found]
            after.append(AfterBatch(runs=sample.first(count).cost, values=values, standard_errors=errors))
    return Learning(after_batches=after)
