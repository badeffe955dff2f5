"""How far a mean may be out because its output jumps, or is now and then very large.

E[g] = min g + ∫ P(g > t) dt. So a gap Δ between the sorted outputs holds Δ times a probability, which runs
of weight w resolve only in steps of w. The strata's own scatter can miss that altogether: the runs of the
one stratum that straddles a jump often agree. Only differences of g enter, so its origin and unit do not.
"""

import math

import numpy as np

from drstrat.estimates import LEAST_JUMP, NEAR_VALUES, SPIKE, Jumps
from inner_solvers.arrays import Array, IntArray


def measure_jumps(g: Array, weights: Array, variance: float) -> Jumps:
    """The gaps among runs that count for `weights` in an estimate of this `variance`. They add in quadrature."""
    counted = weights > 0
    values, level = np.unique(g[counted], return_inverse=True)
    if len(values) < 2:
        return Jumps()
    weights = weights[counted]
    mass = np.r_[0.0, np.bincount(level, weights).cumsum()]
    squares = np.r_[0.0, np.bincount(level, weights**2).cumsum()]

    def usual_weight(start: IntArray, stop: IntArray) -> Array:
        """Σ w² / Σ w over a range of the values: the weight of the run that stands for a random input."""
        start, stop = np.maximum(start, 0), np.minimum(stop, len(values))
        held = mass[stop] - mass[start]
        return np.divide(squares[stop] - squares[start], held, out=np.zeros(len(held)), where=held > 0)

    gap = np.arange(1, len(values))  # each lies below the value of its number
    sizes = np.diff(values)
    crossing = np.maximum(usual_weight(gap - NEAR_VALUES, gap), usual_weight(gap, gap + NEAR_VALUES))
    is_spike = (len(values) > NEAR_VALUES) & (sizes > SPIKE * (np.ptp(values) - sizes))
    steps = sizes * np.maximum(crossing, is_spike * squares[-1] / mass[-1])
    steps[steps < LEAST_JUMP * math.sqrt(variance)] = 0.0
    share_below = mass[gap] / mass[-1]
    return Jumps(
        step=math.hypot(*steps),
        up=math.hypot(*(steps * share_below)),
        down=math.hypot(*(steps * (1 - share_below))),
    )
