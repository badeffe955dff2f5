"""Units in which the squares of very large or very small outputs stay within float64.

A unit is a power of two, so that dividing by it rounds nothing. It is 1 for outputs of any ordinary size.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from inner_solvers.arrays import Array

# Of the ±1022 that float64 has. The rest is for weights, sums, and differences in the last digits.
WIDEST_EXPONENT = 800
MOST_DOUBLINGS = 4000  # more than take the least float past the largest


def unit_for(*values: ArrayLike, power: float = 2) -> float:
    """1 if the largest of `values` can safely be raised to `power`, and else the power of two at or below it."""
    sizes = [np.abs(np.asarray(each, dtype=np.float64)) for each in values]
    largest = max(float(each[np.isfinite(each)].max(initial=0.0)) for each in sizes)
    if not largest or abs(math.log2(largest)) * power <= WIDEST_EXPONENT:
        return 1.0
    return math.ldexp(0.5, math.frexp(largest)[1])


def times_unit(values: Any, unit: float, power: float = 1) -> Any:
    """values · unit^power, though unit^power may be no float. What float64 cannot hold becomes 0 or infinity."""
    if unit == 1:
        return values
    whole, part = divmod(power * math.log2(unit), 1)
    with np.errstate(over="ignore", under="ignore"):
        scaled = np.ldexp(np.multiply(values, 2**part), int(np.clip(whole, -MOST_DOUBLINGS, MOST_DOUBLINGS)))
    return scaled if isinstance(values, np.ndarray) else scaled.tolist()


def standard_deviation(values: Array, ddof: int = 0) -> float:
    """numpy's, at any size."""
    unit = unit_for(values)
    return unit * float(np.std(values / unit, ddof=ddof)) if np.isfinite(values).all() else math.nan
