"""How much of an estimate's error more runs would remove, and how much only a longer record would."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from drstrat.estimates import Estimate
from drstrat.estimation.names import output_of
from drstrat.estimation.widening import errors_of_the_inputs
from drstrat.helpers.notes import Kind, Note, some_of
from drstrat.problems.output import Output
from drstrat.result import Finding, Outcome

FEW_EPISODES = 2  # a count of so many has a standard error of 1 / √2 of itself


@dataclass(frozen=True, kw_only=True, eq=False)
class ErrorShares(Finding):
    """For each estimate from a record, the shares of its variance that come from the `runs` and from the `record`."""

    error_shares: Mapping[str, Mapping[str, float]]


def error_shares(outcome: Outcome, outputs: Mapping[str, Output]) -> tuple[ErrorShares | None, list[str]]:
    """The finding and its notes. There are none if no model comes from a record."""
    estimates = [each for each in outcome.estimates if each.with_inputs]
    if not estimates:
        return None, []
    shares = {each.name: _share_of_the_runs(each) for each in estimates}
    each = some_of([f"{share:.0%} for {name}" for name, share in shares.items()])
    first = estimates[0].with_inputs
    assert first is not None
    notes: list[str] = [
        "A record is itself a sample, whose error is in interval_with_inputs and not in interval. It is "
        f"{first.interval[0]:.4g} to {first.interval[1]:.4g} for {first.name}. More runs would remove this share of "
        f"the variance, and only more measurements the rest: {each}."
    ]
    if short := [each.name for each in estimates if _is_too_short(each, output_of(each.name, outputs))]:
        text = (
            f"The record is too short for {some_of(short)}: it holds few or no spells of the inputs that decide the "
            "answer, so even interval_with_inputs may miss. Measure for longer, or fit a law to the record."
        )
        notes.append(Note(text, Kind.WARNING))
    by_source = {name: {"runs": share, "record": 1 - share} for name, share in shares.items()}
    return ErrorShares(error_shares=by_source), notes


def _share_of_the_runs(estimate: Estimate) -> float:
    """All of it, if the runs alone leave the estimate unbounded."""
    whole = estimate.standard_error_with_inputs
    if not whole or not math.isfinite(estimate.standard_error):
        return 1.0
    return min(estimate.standard_error / whole, 1.0) ** 2


def _is_too_short(estimate: Estimate, output: Output) -> bool:
    """Whether the record's own error is unbounded, or most of a rare event's chance, and passes the runs'."""
    error = errors_of_the_inputs(estimate).standard
    most = min(estimate.value, 1 - estimate.value) / math.sqrt(FEW_EPISODES) if output.is_event else math.inf
    return error >= most and error > estimate.standard_error
