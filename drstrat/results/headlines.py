"""The last step of every result: what its estimates say first, and what they keep beside that."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from drstrat.estimates import BoundedEstimate, Estimate, Z
from drstrat.helpers import checks
from drstrat.helpers.notes import Kind, Note
from drstrat.result import Result

FAILURES = ("unknown", "random")
TAKEN_AS_RANDOM = Note(
    "With failures=random, the intervals take each failure to have nothing to do with the run's inputs or its "
    "output. They do not hold if the failures cluster.",
    Kind.WARNING,
)


def checked_failures(failures: str) -> str:
    return checks.choice("failures", failures, FAILURES)


def with_headlines(result: Result, failures: str = "unknown") -> Result:
    """Keep each probability within 0 and 1, and take the intervals that the user's word on `failures` allows."""
    outputs = result.problem.task().outputs if result.replicates and not result.problem.level_count else {}

    def headline(estimate: Estimate) -> Estimate:
        output = outputs.get(estimate.name.partition(":")[0]) or next(iter(outputs.values()), None)
        if failures == "random":
            estimate = _as_if_random(estimate)
        return _as_a_probability(estimate) if output and output.is_event else estimate

    replicates = [replace(each, estimates=list(map(headline, each.estimates))) for each in result.replicates]
    result = replace(result, replicates=replicates)
    notes = [*_failure_notes(result.estimates, failures), *_raw_value_notes(result.estimates)]
    return replace(result, notes=list(dict.fromkeys([*result.notes, *notes])))


def _as_if_random(estimate: Estimate) -> Estimate:
    if estimate.interval_if_random is None:
        return estimate
    low, high = estimate.interval_if_random
    error = min(estimate.standard_error, (high - low) / (2 * Z))
    return replace(estimate, interval=(low, high), standard_error=error)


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
    return replace(estimate, interval=clipped(estimate.interval), interval_if_random=if_random)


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


def _raw_value_notes(estimates: Iterable[Estimate]) -> list[str]:
    raw = ", ".join(f"{each.name} ({each.raw_value:.6g})" for each in estimates if each.raw_value is not None)
    return [
        f"Weighted runs can carry an unbiased estimate outside 0 to 1, as they did for {raw}. The nearer limit is "
        "shown, which is slightly biased. To average over studies, use raw_value."
    ] * bool(raw)
