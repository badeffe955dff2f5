"""One try at one run: what travels to a worker, and what comes back."""

import math
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any


class RunFailed(Exception):
    """This run gave no output, and the study goes on. Any other exception stops the study."""


@dataclass(frozen=True)
class Run:
    row: int
    values: Mapping[str, Any]  # the inputs by name; then seed, run and any level and response, as integers
    batch: str  # whose processes are stopped together


@dataclass(frozen=True)
class Attempt:
    run: Run
    output: float = math.nan
    error: str | None = None
    seconds: float = 0.0
    named: Mapping[str, float] = field(default_factory=dict)  # if the task gave several outputs


Given = float | Mapping[str, float]  # one output, or several by name
Task = Callable[[Run], Given]


def attempt(task: Task, failure_values: Collection[float], run: Run) -> Attempt:
    start = time.perf_counter()
    try:
        given = task(run)
    except RunFailed as failure:
        return Attempt(run, error=str(failure), seconds=time.perf_counter() - start)
    return judged(run, given, failure_values, time.perf_counter() - start)


def judged(run: Run, given: Given, failure_values: Collection[float], seconds: float) -> Attempt:
    """An attempt with several outputs has failed only if none of them has a value."""
    if not isinstance(given, Mapping):
        error = fault_in(given, failure_values)
        return Attempt(run, math.nan if error else given, error, seconds)
    named = {name: math.nan if fault_in(value, failure_values) else value for name, value in given.items()}
    if sound := [value for value in named.values() if not math.isnan(value)]:
        return Attempt(run, sound[0], None, seconds, named)
    return Attempt(run, error="gave no value for any output", seconds=seconds)


def fault_in(output: float, failure_values: Collection[float]) -> str | None:
    if output in failure_values:
        return f"gave {output:g}, which is one of failure_values"
    return None if math.isfinite(output) else f"gave {output}"
