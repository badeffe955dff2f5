"""Two independent errors add in quadrature, on each side of an interval (Zou and Donner's recovery of variances)."""

import math
from dataclasses import replace
from typing import NamedTuple

from drstrat.estimates import BoundedEstimate, Estimate


class Errors(NamedTuple):
    """One source of error: its standard deviation, and how far its 95% interval reaches on each side."""

    standard: float
    below: float
    above: float


def widened(estimate: Estimate, errors: Errors) -> Estimate:
    """With `errors` added to its own."""
    standard, below, above = map(math.hypot, _own_errors(estimate), errors)
    low, high = _middle(estimate)
    return replace(estimate, standard_error=standard, interval=(low - below, high + above))


def allowing_for(estimate: Estimate, wider: Estimate) -> Estimate:
    """With the error and the interval of `wider` as those that allow for its inputs."""
    (low, high), (lower, higher) = estimate.interval, wider.interval
    return replace(
        estimate,
        interval_with_inputs=(min(low, lower), max(high, higher)),
        standard_error_with_inputs=max(estimate.standard_error, wider.standard_error),
    )


def errors_of_the_inputs(estimate: Estimate) -> Errors:
    """What its record adds. Where the runs' own error is unbounded, nothing can be added."""
    wider = estimate.with_inputs or estimate
    whole = _own_errors(replace(estimate, standard_error=wider.standard_error, interval=wider.interval))
    pairs = zip(whole, _own_errors(estimate), strict=True)
    return Errors(*(both * math.sqrt(1 - (own / both) ** 2) if both > own else 0.0 for both, own in pairs))


def _own_errors(estimate: Estimate) -> Errors:
    low, high = _middle(estimate)
    below, above = low - estimate.interval[0], estimate.interval[1] - high
    return Errors(estimate.standard_error, max(below, 0.0), max(above, 0.0))


def _middle(estimate: Estimate) -> tuple[float, float]:
    """What failed runs leave open is no sampling error."""
    return estimate.bounds if isinstance(estimate, BoundedEstimate) else (estimate.value, estimate.value)
