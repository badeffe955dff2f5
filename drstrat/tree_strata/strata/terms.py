"""What a tree learns from each run. The estimate always uses the true g."""

import numpy as np

from drstrat.helpers.units import standard_deviation
from drstrat.problems.output import Output
from inner_solvers.arrays import Array

NEAR_MISSES = 0.1  # the share of runs, nearest the threshold, that sets the scale of a near miss


def run_terms(output: Output, outputs: Array, softness: float) -> Array:
    """(1, g, g²) of each run. A mean is standardized."""
    ones = np.ones(len(outputs))
    if output.is_event:
        g = soft_events(output, outputs, softness)
        return np.array([ones, g, g])
    g = (outputs - outputs.mean()) / standard_deviation(outputs) if np.ptp(outputs) else 0 * ones
    return np.array([ones, g, g**2])


def soft_events(output: Output, outputs: Array, softness: float) -> Array:
    """A near miss counts as part of an event, so a leaf with no event still shows its risk."""
    from scipy.special import expit

    above = np.inf if output.above is None else output.above
    below = -np.inf if output.below is None else output.below
    margins = np.maximum(outputs - above, below - outputs)  # how far each run passed the threshold
    nearest, near = np.quantile(np.abs(margins), [0.0, NEAR_MISSES])
    width = softness * (near - nearest)  # 0 for an output of few values, which has no near misses
    return expit(margins / width) if width > 0 else output(outputs)
