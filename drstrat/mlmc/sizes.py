"""Outputs of any size: which are so wild that they count as failed, and the way back from a working unit."""

import math
import sys

import numpy as np

from drstrat.helpers.units import times_unit
from inner_solvers.arrays import Array

WILD = 1e70  # times the usual output, or times 1 if that is less: a run that diverged
LARGEST_OUTPUT = 1e290  # codes for a failure, such as 1e300, lie beyond it


def wild_limit(outputs: Array) -> float | None:
    """The size from which an output counts as failed, as these first ones set it. None if they show no size."""
    sizes = np.abs(outputs)
    sizes = sizes[(sizes > 0) & (sizes < LARGEST_OUTPUT)]
    if not len(sizes):
        return None
    usual = float(np.quantile(sizes, 0.25))  # most of them may have diverged
    return min(WILD * max(usual, 1.0), LARGEST_OUTPUT)


def tamed(outputs: Array, limit: float | None) -> Array:
    """With NaN for each wild one."""
    return np.where(np.abs(outputs) < (limit or LARGEST_OUTPUT), outputs, np.nan)


def power_of(statistic: str) -> int:
    """That of the output's unit, in the statistic's."""
    return 2 if statistic == "variance" else 1


def target_in_unit(variance: float, statistic: str, unit: float) -> float:
    """A target variance for outputs that are divided by `unit`. It stays above 0, which stands for no target."""
    if unit == 1 or not variance:
        return variance
    return float(
        np.clip(times_unit(variance, unit, -2 * power_of(statistic)), 1 / LARGEST_OUTPUT, LARGEST_OUTPUT)
    )


def is_held(value: float) -> bool:
    """Whether a positive number has come through with all its digits."""
    return sys.float_info.min <= value < math.inf
