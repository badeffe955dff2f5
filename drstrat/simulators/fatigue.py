"""The damage-equivalent load of one time series."""

import numpy as np
from numpy.typing import ArrayLike

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.helpers.extras import import_extra
from drstrat.simulators.outputs import NotNumbers, as_numbers


def equivalent_load(series: ArrayLike, wohler: float, cycles: float) -> float:
    """Find the one range that does a series' damage in so many cycles: (Σ n Sᵐ / `cycles`)^(1/m).

    The ranges S and their counts n come from the rainflow library (ASTM E1049), with what is left over as half
    cycles. There is no correction for the mean load.

    Args:
        series: the load, in time order.
        wohler: the exponent m of the S-N curve.
        cycles: their number, such as the series' length in seconds for a load at 1 Hz.

    Returns:
        A range from trough to peak, in the series' unit.

    Examples:
        >>> import drstrat
        >>> drstrat.equivalent_load([0, 3, 0, 3, 0], wohler=4, cycles=2)
        3.0
    """
    rainflow = import_extra("rainflow", "wind", "Counting a series' cycles")
    wohler, cycles = checks.positive("wohler", wohler), checks.positive("cycles", cycles)
    try:
        loads = as_numbers(series)
    except NotNumbers:
        raise DrstratError("A load series must hold numbers. Give its values in time order.") from None
    if loads.ndim != 1 or len(loads) < 2 or not np.isfinite(loads).all():
        raise DrstratError(
            "A load series needs two values or more in one dimension, all of them finite and none masked. "
            "A gap hides cycles: fill it, or give a stretch that has none."
        )
    if not (span := float(np.ptp(loads))):
        return 0.0
    # The library needs a third point to see the half cycle between two.
    counted = rainflow.count_cycles([*loads.tolist(), loads[-1]])
    return span * (sum(count * (size / span) ** wohler for size, count in counted) / cycles) ** (1 / wohler)
