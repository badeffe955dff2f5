"""Whole allocations of a large problem, each in a fresh process."""

import multiprocessing
import resource
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

from threadpoolctl import threadpool_limits

import drstrat
from drstrat.result import Allocation
from experiments.benchmark.measure import header, row
from experiments.benchmark.problems import large_wind

# The target: this gap, within this time and memory.
GAP = 0.01
MOST_SECONDS = 300
MOST_MEGABYTES = 2000


def run(quick: bool) -> Iterator[str]:
    size = (300, 8, 2) if quick else (2200, 50, 10)
    header("Set", "Evaluations", "Gap", "Worst case", "Str-M's", "CPU seconds", "MB")
    for ambiguity in (drstrat.L2(), drstrat.Wasserstein(), drstrat.Moment()):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            found, seconds, megabytes = pool.submit(_solve, ambiguity, size).result()
        assert found.search
        assert found.str_m
        values = f"{found.search.gap:.2%}", f"{found.variance:.4e}", f"{found.str_m.variance:.4e}"
        row(ambiguity.name, len(found.search.trace), *values, f"{seconds:.0f}", f"{megabytes:.0f}")
        if found.search.gap > GAP or seconds > MOST_SECONDS or megabytes > MOST_MEGABYTES:
            yield f"{ambiguity.name} needs a gap of {GAP:.0%} in {MOST_SECONDS} s and {MOST_MEGABYTES} MB"


def _solve(ambiguity: drstrat.Ambiguity, size: tuple[int, int, int]) -> tuple[Allocation, float, float]:
    """The allocation, and the CPU seconds and peak megabytes of the whole process."""
    with threadpool_limits(1):
        found = drstrat.allocate(large_wind(*size), drstrat.DRStrat(ambiguity, gap=GAP)).allocation
    assert found
    return found, time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
