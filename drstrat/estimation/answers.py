"""What a sample says of each quantity of a task, under each input model. Any backend's weighted runs can be read so."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from drstrat.estimates import UPPER_LEVEL
from drstrat.estimation.estimator import WeightedRuns
from drstrat.estimation.failing_region import find_failing_region
from drstrat.estimation.failures import with_account
from drstrat.estimation.names import estimate_name
from drstrat.estimation.quantities import quantity_of
from drstrat.estimation.quantities.base import Quantity, Reading
from drstrat.estimation.quantities.extrapolated import suited
from drstrat.estimation.sample import Sample
from drstrat.estimation.views import Views
from drstrat.helpers.notes import Kind, Note, some_of
from drstrat.problems.output import Output
from drstrat.problems.task import Task
from drstrat.result import Finding, Outcome
from inner_solvers.arrays import Array

FAILED_RULE = "its forecast"


@dataclass(frozen=True, kw_only=True, eq=False)
class UnseenRegion(Finding):
    """The most probability that a failure region which no run met could hold, with 95% confidence."""

    unseen_bound: float


@dataclass(frozen=True, kw_only=True, eq=False)
class WideIntervals(Finding):
    """Why the interval is wide or open, for each estimate whose runs could not narrow it."""

    wide_intervals: Mapping[str, str]


class Answer(NamedTuple):
    """One quantity, with its statistics under each input model. Their estimates have their full names."""

    name: str
    quantity: Quantity
    runs: Mapping[str, WeightedRuns]  # as each model weighs them
    readings: Mapping[str, list[Reading]]

    @property
    def any_runs(self) -> WeightedRuns:
        """For what is the same under every model."""
        return next(iter(self.runs.values()))

    def in_order(self) -> Iterator[Reading]:
        """Each statistic under every model, and then the next statistic."""
        for same_statistic in zip(*self.readings.values(), strict=True):
            yield from same_statistic


def answer(task: Task, name: str, runs: Mapping[str, WeightedRuns]) -> Answer:
    quantity = suited(quantity_of(task.outputs[name]), name, runs, task.models)
    readings = {}
    for model, pmf in task.models.items():
        found = _read(quantity, runs[model], pmf)
        names = estimate_name(name, [each.estimate.name for each in found], model, task.models)
        readings[model] = [
            each._replace(estimate=replace(each.estimate.times(runs[model].unit), name=full))
            for each, full in zip(found, names, strict=True)
        ]
    return Answer(name, quantity, runs, readings)


def _read(quantity: Quantity, runs: WeightedRuns, pmf: Array) -> list[Reading]:
    """The statistics, each with a second interval if its own allows for the worst that failed runs could hide."""
    found = quantity.read(runs, pmf)
    if quantity.output.is_mean or runs.if_random is None:
        return found
    readings = []
    for reading, (hoped, _, _) in zip(found, quantity.read(runs.if_random, pmf), strict=True):
        ends = [*hoped.interval, reading.estimate.value]
        estimate = replace(reading.estimate, interval_if_random=(min(ends), max(ends)))
        readings.append(reading._replace(estimate=estimate))
    return readings


def planned_answers(task: Task, views: Views) -> list[Answer]:
    """For a sample that was drawn for this very task."""

    def weighted(place: int, output: Output, sample: Sample) -> WeightedRuns:
        own = sample.of_quantity(place)
        if own.batches[0].replicates is None:
            return WeightedRuns(own, task.sample_size, aimed_at=output)
        unit = quantity_of(output).unit_for(own.outputs[:, 0])  # no forecast has chosen one
        return WeightedRuns(own, task.sample_size, is_planned=False, aimed_at=output, unit=unit)

    return [
        answer(task, name, views.each(partial(weighted, place, output)))
        for place, (name, output) in enumerate(task.outputs.items())
    ]


def outcome_of(task: Task, answers: Sequence[Answer]) -> Outcome:
    """The estimates, with each quantity's own findings and all that the user should know of them."""
    sample = answers[0].any_runs.sample
    readings = [reading for each in answers for reading in each.in_order()]
    caveats = {each.estimate.name: each.caveat for each in readings if each.caveat}
    notes = [
        *_caveat_notes(caveats),
        *dict.fromkeys(note for each in answers for note in each.quantity.notes),
    ]
    findings = _merged(
        [
            one
            for each in answers
            for model, pmf in task.models.items()
            for one in each.quantity.findings(each.runs[model], {model: pmf}, each.name)
        ]
    )
    if caveats:
        findings.append(WideIntervals(wide_intervals=caveats))
    bound = max(_unseen_bound(each.sample) or 0.0 for each in answers[0].runs.values())
    if bound and any(not output.is_mean for output in task.outputs.values()):
        findings.append(UnseenRegion(unseen_bound=bound))
        size = f"a probability of up to {bound:.2g}, wherever it lies" if bound < 1 else "any probability"
        notes.append(
            f"The interval is for the failure regions that the runs met. One that they all missed could hold {size}. "
            "To lower that, raise backend.defensive or the budget."
        )
    if region := find_failing_region(answers[0].runs, task.models, _lost_shares(task, answers)):
        findings.append(region)
        notes.append(region.note)
    outcome = Outcome(
        estimates=[each.estimate for each in readings], cost=sample.cost, notes=notes, findings=findings
    )
    rule = FAILED_RULE if answers[0].any_runs.is_planned else "a typical value"
    return with_account(outcome, task.input_names, sample.inputs, sample.outputs[:, 0], rule=rule)


def _lost_shares(task: Task, answers: Sequence[Answer]) -> Iterator[tuple[str, float]]:
    """For each estimate, the share of its mean of g that was forecast where runs fail."""
    for each in answers:
        for model, readings in each.readings.items():
            for estimate, average, _ in readings:
                whole = float(task.models[model] @ average.cell_means)
                yield estimate.name, average.lost(task.models[model]) / whole if whole else 0.0


def _caveat_notes(caveats: Mapping[str, str]) -> list[str]:
    """One warning for each reason, which names the estimates that it holds for."""
    notes: list[str] = []
    for reason in dict.fromkeys(caveats.values()):
        names = some_of([name for name, own in caveats.items() if own == reason])
        notes.append(Note(f"The interval is wide for {names}: {reason}.", Kind.WARNING))
    return notes


def _merged(findings: Sequence[Finding]) -> list[Finding]:
    """One finding of each class. The quantities' findings hold only lists, which are put end to end.

    A record that every model gives alike is kept once.
    """
    merged = []
    for kind in dict.fromkeys(map(type, findings)):
        same = [each for each in findings if type(each) is kind]
        merged.append(
            kind(**{one.name: _each_once(getattr(each, one.name) for each in same) for one in fields(kind)})
        )
    return merged


def _each_once(lists: Iterable[list[Any]]) -> list[Any]:
    return list({id(item): item for each in lists for item in each}.values())


def _unseen_bound(sample: Sample) -> float | None:
    """A region of probability p is missed by every run with a chance of at most exp(−p Σ least rates)."""
    rate = np.sum([batch.least_rate for batch in sample.batches])
    return min(-math.log(2 * (1 - UPPER_LEVEL)) / float(rate), 1.0) if rate else None
