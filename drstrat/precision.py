"""How precise some estimates are, and the further runs that a stated precision would take."""

import math
from collections.abc import Iterable

from drstrat.estimates import Estimate

STATED = (0.1, 0.05, 0.01)  # the precisions that every result gives the further runs for


def reach(estimate: Estimate) -> float:
    """The share of its value that its interval reaches, on its longer side."""
    low, high = estimate.interval
    longer = max(estimate.value - low, high - estimate.value)
    if not longer:
        return 0.0
    return longer / abs(estimate.value) if estimate.value and math.isfinite(longer) else math.inf


def widest_reach(estimates: Iterable[Estimate]) -> float:
    return max(map(reach, estimates), default=math.inf)


def further_cost(estimates: Iterable[Estimate], spent: float, precision: float) -> int | None:
    """What must be spent beyond `spent` to reach `precision`, if each interval narrows as 1 / √runs.

    None if an interval is unbounded, or an estimate with any error is 0.
    """
    ratio = widest_reach(estimates) / precision
    further = spent * (ratio * ratio - 1)
    return max(math.ceil(further), 0) if math.isfinite(further) else None
