"""The last step of every result: what its estimates say first, and what they keep beside that."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from drstrat.estimates import BoundedEstimate, Estimate, Z
from drstrat.estimation.names import output_of
from drstrat.estimation.widening import allowing_for, errors_of_the_inputs, widened
from drstrat.helpers import checks
from drstrat.helpers.notes import Kind, Note, some_of
from drstrat.problems.output import Output
from drstrat.result import Finding, Outcome, Result
from drstrat.results.error_shares import error_shares
from drstrat.results.grid_error import grid_error

FAILURES = ("unknown", "random")
TAKEN_AS_RANDOM = Note(
    "With failures=random, the intervals take each failure to have nothing to do with the run's inputs or its "
    "output. They do not hold if the failures cluster.",
    Kind.WARNING,
)


def checked_failures(failures: str) -> str:
    return checks.choice("failures", failures, FAILURES)


def with_headlines(result: Result, failures: str = "unknown") -> Result:
    """Finish a result's estimates for the reader.

    Each probability is clipped to 0 and 1, and `failures=random` takes the narrower of its two intervals.
    The errors of any records and of any grid are added as findings, with their notes.
    """
    outputs = result.problem.task().outputs if result.replicates else {}

    def headline(estimate: Estimate) -> Estimate:
        if failures == "random":
            estimate = as_if_random(estimate)
        is_event = outputs and output_of(estimate.name, outputs).is_event
        return _as_a_probability(estimate) if is_event else estimate

    known = result.replicates[0].notes if result.replicates else ()
    replicates = [replace(each, estimates=list(map(headline, each.estimates))) for each in result.replicates]
    replicates = [_with(each, *error_shares(each, outputs)) for each in replicates]
    if not replicates:
        return result
    first = _with(replicates[0], *grid_error(replace(result, replicates=replicates)))
    notes = [*first.notes, *_failure_notes(first.estimates, failures), *_raw_value_notes(first.estimates)]
    notes += _lost_damage_notes(first.estimates, outputs)
    first = replace(first, notes=list(dict.fromkeys(notes)))
    added = [note for note in first.notes if note not in known]
    return replace(
        result, replicates=[first, *replicates[1:]], notes=list(dict.fromkeys([*result.notes, *added]))
    )


def _with(outcome: Outcome, finding: Finding | None, notes: Sequence[str]) -> Outcome:
    """The notes are the outcome's own, so that they do not outlast this question."""
    if finding is None:
        return outcome
    others = [each for each in outcome.findings if type(each) is not type(finding)]
    return replace(outcome, findings=[*others, finding], notes=list(dict.fromkeys([*outcome.notes, *notes])))


def as_if_random(estimate: Estimate) -> Estimate:
    """The estimate with the interval that holds if its runs failed by chance alone."""
    if estimate.interval_if_random is None:
        return estimate
    low, high = estimate.interval_if_random
    error = min(estimate.standard_error, (high - low) / (2 * Z))
    hoped = replace(estimate, interval=(low, high), standard_error=error)
    if estimate.with_inputs is None:
        return hoped
    plain = Estimate(name=hoped.name, value=hoped.value, standard_error=error, interval=(low, high))
    return allowing_for(hoped, widened(plain, errors_of_the_inputs(estimate)))


def _as_a_probability(estimate: Estimate) -> Estimate:
    """Clipping can only bring a value or an end nearer to the truth."""

    def clipped(ends: tuple[float, float]) -> tuple[float, float]:
        low, high = np.clip(ends, 0, 1).tolist()
        return low, high

    if not 0 <= estimate.value <= 1:
        estimate = replace(estimate, value=float(np.clip(estimate.value, 0, 1)), raw_value=estimate.value)
    if isinstance(estimate, BoundedEstimate):
        estimate = replace(estimate, bounds=clipped(estimate.bounds))
    if_random = estimate.interval_if_random and clipped(estimate.interval_if_random)
    with_inputs = estimate.interval_with_inputs and clipped(estimate.interval_with_inputs)
    return replace(
        estimate,
        interval=clipped(estimate.interval),
        interval_if_random=if_random,
        interval_with_inputs=with_inputs,
    )


def _failure_notes(estimates: Iterable[Estimate], failures: str) -> list[str]:
    hoped = [(each.name, *each.interval_if_random) for each in estimates if each.interval_if_random]
    if not hoped:
        return []
    if failures == "random":
        return [TAKEN_AS_RANDOM]
    name, low, high = hoped[0]
    return [
        f"If the failures have nothing to do with the runs' inputs or outputs, say so with failures=random. "
        f"The interval of {name} is then {low:.4g} to {high:.4g}."
    ]


def _lost_damage_notes(estimates: Iterable[Estimate], outputs: Mapping[str, Output]) -> list[str]:
    lost = [
        each.name
        for each in estimates
        if outputs and output_of(each.name, outputs).wohler and not each.value and each.standard_error
    ]
    text = (
        f"The runs are too few for {some_of(lost)}: the estimate of the mean damage fell below 0, so the load is "
        "shown as 0. Go by its interval, and raise the budget."
    )
    return [Note(text, Kind.WARNING)] if lost else []


def _raw_value_notes(estimates: Iterable[Estimate]) -> list[str]:
    raw = ", ".join(f"{each.name} ({each.raw_value:.6g})" for each in estimates if each.raw_value is not None)
    return [
        f"Weighted runs can carry an unbiased estimate outside 0 to 1, as they did for {raw}. The nearer limit is "
        "shown, which is slightly biased. To average over studies, use raw_value."
    ] * bool(raw)
