"""One try at one run: what travels to a worker, and what comes back."""

import math
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass


class RunFailed(Exception):
    """This run gave no output, and the study goes on. Any other exception stops the study."""


@dataclass(frozen=True)
class Run:
    row: int
    values: Mapping[str, float]  # the inputs by name; then seed, run and any level and response, as integers
    batch: str  # whose processes are stopped together


@dataclass(frozen=True)
class Attempt:
    run: Run
    output: float = math.nan
    error: str | None = None
    seconds: float = 0.0


Task = Callable[[Run], float]


def attempt(task: Task, failure_values: Collection[float], run: Run) -> Attempt:
    start = time.perf_counter()
    try:
        output = task(run)
        error = fault_in(output, failure_values)
    except RunFailed as failure:
        output, error = math.nan, str(failure)
    return Attempt(run, math.nan if error else output, error, time.perf_counter() - start)


def fault_in(output: float, failure_values: Collection[float]) -> str | None:
    if output in failure_values:
        return f"gave {output:g}, which is one of failure_values"
    return None if math.isfinite(output) else f"gave {output}"
