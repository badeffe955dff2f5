"""The core of every stratified estimate, for discrete inputs and continuous ones: from runs to an interval.

A caller weighs its runs and centers them within their strata. The rest is shared: `measure_scatter` gives
each stratum's variance, `summarize_runs` makes a `Batch`, and `choose_estimate` gives that its interval.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from drstrat.estimates import (
    PRIOR_RUNS,
    Estimate,
    allow_for_jumps,
    mean_estimate,
    probability_estimate,
    satterthwaite_freedom,
    unvaried_estimate,
)
from drstrat.estimation.failures import bound_estimate, fill_failures
from drstrat.sampling.jumps import measure_jumps
from inner_solvers.arrays import Array, IntArray


@dataclass(frozen=True, kw_only=True, eq=False)
class Batch:
    """One unbiased estimate of E[g], with what its interval needs."""

    runs: int
    value: float
    variance: float  # of `value`
    freedom: float  # the degrees of freedom of `variance`
    skewness: float  # of `value`
    event_weight: float  # what one more event would add to `value`, averaged over where it might fall
    heaviest: float  # the largest weight of a run that saw the rarer outcome
    g: Array  # of each run,
    weights: Array  # and what it counts for in `value`
    strata: IntArray | None = None  # of each run, if there are several
    input_variance: float = 0.0  # Var E[g | x], or a bound on it, for the error of observed inputs
    failed: int = 0
    recount: Callable[[float], "Batch"] | None = None  # set if any run failed; see `with_failures_as`

    def with_failures_as(self, g: float) -> "Batch":
        """This batch if every failed run had given `g`."""
        return self.recount(g) if self.recount else self


class Scatter(NamedTuple):
    """How the runs vary within their strata."""

    deviations: Array  # (runs,): what each run adds to the estimate, less the average of its stratum
    variances: Array  # (strata,): what each stratum adds to the estimate's variance
    freedoms: IntArray  # (strata,): of those variances


def stratum_means(values: Array, strata: IntArray, counts: IntArray) -> Array:
    """The mean of `values` in each stratum, or 0 where it has no run."""
    return np.bincount(strata, values, len(counts)) / np.maximum(counts, 1)


def stratum_residuals(values: Array, strata: IntArray, counts: IntArray) -> Array:
    """`values` less their stratum's mean. They are exactly 0 where a stratum's runs agree, at any origin."""
    anchors = np.zeros(len(counts))
    anchors[strata] = values  # any one run of each stratum
    shifted = values - anchors[strata]
    return shifted - stratum_means(shifted, strata, counts)[strata]


def stratum_of_runs(counts: IntArray) -> IntArray:
    """The stratum of each run, when `counts[k]` are drawn from each stratum in turn."""
    return np.repeat(np.arange(len(counts)), counts)


def measure_scatter(
    deviations: Array, strata: IntArray, counts: IntArray, predicted: Array | None = None
) -> Scatter:
    """Each stratum's variance n Σ d² / (n − 1), pooled with a `predicted` one if there is any.

    If the prediction is right the pooled variance is unbiased, and if not the runs outweigh it.
    """
    squares = counts * np.bincount(strata, deviations**2, len(counts))
    freedoms = np.maximum(counts - 1, 1)
    if predicted is not None:
        squares = squares + PRIOR_RUNS * predicted
        freedoms = freedoms + PRIOR_RUNS
    return Scatter(deviations, squares / freedoms, freedoms)


def summarize_runs(
    value: float,
    g: Array,
    weights: Array,
    scatter: Scatter,
    *,
    event_weight: float,
    added_variance: float = 0.0,
) -> Batch:
    """The batch whose runs gave `g` and count for `weights`. `added_variance` is an error from elsewhere."""
    variance = float(scatter.variances.sum()) + added_variance
    skewness = float(np.sum((scatter.deviations / math.sqrt(variance)) ** 3)) if variance > 0 else 0.0
    rarer_outcome = value <= 0.5
    return Batch(
        runs=len(g),
        value=value,
        variance=variance,
        freedom=satterthwaite_freedom(scatter.variances, scatter.freedoms),
        skewness=skewness,
        event_weight=event_weight,
        heaviest=float(weights[g == rarer_outcome].max(initial=0.0)),
        g=g,
        weights=weights,
    )


def summarize_with_failures(summarize: Callable[[Array], Batch], g: Array, strata: IntArray) -> Batch:
    """`summarize(g)`, with any failed runs filled in. The error is that of the finished runs alone."""
    failed = np.isnan(g)
    if not failed.any():
        return summarize(g)
    return replace(
        summarize(fill_failures(g, strata, stretched=True)),
        value=summarize(fill_failures(g, strata)).value,
        failed=int(failed.sum()),
        recount=lambda value: summarize(np.where(failed, value, g)),
    )


def choose_estimate(
    name: str,
    batch: Batch,
    *,
    is_event: bool,
    unvaried: bool,
    predicted_variance: float = 0.0,
    exception: float = 0.0,
) -> Estimate:
    """The estimate of `batch`, with the interval that suits it.

    Args:
        name: the input model or the statistic.
        batch: the runs' summary.
        is_event: whether g is 0 or 1.
        unvaried: for a mean, whether nothing shows how g may vary, so that a variance of 0 cannot be believed.
        predicted_variance: for a mean, a variance known beforehand. Most samples of a skewed g understate
            their own, so the interval is never narrower than this one's.
        exception: for an unvaried mean, the most by which a pilot run differed from it.
    """
    if is_event and batch.failed:
        safe = _probability(name, batch.with_failures_as(0.0))
        unsafe = _probability(name, batch.with_failures_as(1.0))
        return bound_estimate(_probability(name, batch), safe, unsafe)
    if is_event:
        return _probability(name, batch)
    if unvaried:
        return unvaried_estimate(name, batch.value, event_weight=batch.event_weight, exception=exception)
    estimate = mean_estimate(
        name, batch.value, batch.variance, freedom=batch.freedom, skewness=batch.skewness
    )
    ends = [*estimate.interval, *mean_estimate(name, batch.value, predicted_variance).interval]
    estimate = replace(estimate, interval=(min(ends), max(ends)))
    jumps = measure_jumps(batch.g, batch.weights, batch.variance)
    return allow_for_jumps(estimate, jumps, is_predicted=predicted_variance > 0)


def _probability(name: str, batch: Batch) -> Estimate:
    heaviest = max(batch.heaviest, batch.event_weight)
    return probability_estimate(
        name, batch.value, batch.variance, event_weight=batch.event_weight, heaviest=heaviest
    )
