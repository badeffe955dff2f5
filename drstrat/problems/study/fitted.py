"""What is fitted to a pilot. It stands apart from the fit, so that reading it back loads no PyTorch."""

from dataclasses import dataclass

from drstrat.memory import storable
from inner_solvers.arrays import Array


@storable("pilot moments")
@dataclass(frozen=True, kw_only=True, eq=False)
class Moments:
    """A value for each point of the grid."""

    mean: Array
    variance: Array  # of g, with the uncertainty of its mean
    low: Array  # this and the next: a pointwise band for the mean, nominally 95%
    high: Array
    nearby: Array  # how many runs lie near
    unit: float = 1.0  # what Y was divided by
