"""An estimate with its error, and the 95% intervals that the backends share.

The constants here shape the intervals of the stratified and multilevel backends. Those of `dr_adaptive`, and of reused
weighted runs, come from `drstrat/estimation/interval.py`. docs/methods/intervals.md explains both.
"""

import math
import sys
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from drstrat.helpers.units import times_unit
from inner_solvers.arrays import Array, IntArray

UPPER_LEVEL = 0.975  # of a two-sided 95% interval
Z = 1.959963984540054  # the standard normal's quantile at that level

# After a few events Wilson's inner end is too bold, so it also reaches the exact binomial limit at this
# level. That keeps a plain sample of 30 or more above 93% coverage, at every probability.
EXACT_TAIL = 0.035

# A probability's standard error below this share of it is round-off, and so no variation at all. A variance
# from moments is a difference of squares, which loses half the digits.
ROUND_OFF = 1e-7
ROUND_OFF_OF_RUNS = 1e-14  # the share of its size by which a sum of runs may be out

# A gap between the sorted outputs is a jump if one run that crossed it would move a mean by this many
# standard errors. A smaller one is crossed so often that the variance shows it.
LEAST_JUMP = 0.15

# The weight of such a run is judged from the runs at this many values on each side of the gap.
NEAR_VALUES = 5

# A gap this many times the spread on both its sides together may be a spike, which any run could meet. An adaptive
# design gathers light runs where spikes happened to fall, so its weight is at least that of a random input.
SPIKE = 5

# A stratum's few runs often agree by chance. So their scatter is pooled with a predicted variance,
# which counts for this many runs.
PRIOR_RUNS = 2

# A forecast of where events fall can be wrong, and quiet strata have the heaviest runs. So an interval
# allows that this share of the unseen events falls where the forecast expects none.
DOUBT = 0.1

# With no event in a stratum, the interval trusts its stated chance to within this factor. Without that limit, a model
# under which the event is very rare would get an interval of no use.
MISJUDGED = 10

# A pool's own error is measured from the scatter of this many blocks, each a Sobol net. That scatter has
# only 15 degrees of freedom, so the error is scaled by Student's quantile over the normal one.
POOL_BLOCKS = 16
STUDENT = 1.0875

# Sampling that stops once its variance looks small enough tends to stop when that estimate is low.
# So the interval of samples that chose their own number is this much wider. A short pilot lets them stop
# on less evidence, and needs 1 + SHORT_PILOT / pilot. experiments/mlmc/stopping.py calibrates both.
STOPPING_ALLOWANCE = 1.1
SHORT_PILOT = 1.4

_LEAST_EVENT_WEIGHT = 1e-12  # of p(1 − p); below it the exact limit is Wilson's, and ill-conditioned


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A number estimated from simulator runs, with its error.

    Args:
        name: the input model or the statistic that it is for.
        value: the estimate.
        standard_error: the estimated standard deviation of `value`.
        interval: the ends of a 95% confidence interval, which need not be symmetric about `value`.
        interval_if_random: if `interval` allows for the worst that failed runs could have given, the interval that
            holds if they failed by chance alone.
        raw_value: the unbiased estimate of a probability, if it fell outside 0 to 1. `value` is then the nearer limit.
        interval_with_inputs: if the input model is a measured record, the 95% interval that also allows for that
            record's own sampling error.
        standard_error_with_inputs: the standard error that goes with it.
        forecast: for a deterministic simulator, the value under the fitted model alone. It is not unbiased.

    Examples:
        >>> estimate = Estimate(name="mean", value=3.0, standard_error=0.5, interval=(2.0, 4.0))
        >>> lower, upper = estimate.interval
        >>> lower < estimate.value < upper
        True
    """

    name: str
    value: float
    standard_error: float
    interval: tuple[float, float]
    interval_if_random: tuple[float, float] | None = field(default=None, repr=False)
    raw_value: float | None = field(default=None, repr=False)
    interval_with_inputs: tuple[float, float] | None = field(default=None, repr=False)
    standard_error_with_inputs: float | None = field(default=None, repr=False)
    forecast: float | None = field(default=None, repr=False)

    @property
    def unbiased_value(self) -> float:
        """The value to average over replications: `raw_value` if there is one."""
        return self.value if self.raw_value is None else self.raw_value

    @property
    def with_inputs(self) -> "Estimate | None":
        """The same value with the error and the interval that allow for a record. None if there is no record."""
        if self.interval_with_inputs is None or self.standard_error_with_inputs is None:
            return None
        return Estimate(
            name=self.name,
            value=self.value,
            standard_error=self.standard_error_with_inputs,
            interval=self.interval_with_inputs,
        )

    def times(self, unit: float, power: float = 1) -> Self:
        """Change its unit.

        Args:
            unit: every figure is multiplied by this,
            power: raised to this.

        Returns:
            The same estimate in the new unit.
        """
        figures = {key: value for key, value in vars(self).items() if key != "name" and value is not None}
        scaled = {key: times_unit(value, unit, power) for key, value in figures.items()}
        # An end that float64 cannot hold is rounded outward, so that the interval still holds the truth.
        lower, upper = scaled["interval"]
        has_vanished = self.interval[1] > 0 and not upper
        scaled["interval"] = [min(lower, sys.float_info.max), math.ulp(0.0) if has_vanished else upper]
        changes: dict[str, Any] = {key: tuple(x) if isinstance(x, list) else x for key, x in scaled.items()}
        return replace(self, **changes)


@dataclass(frozen=True, kw_only=True)
class BoundedEstimate(Estimate):
    """A probability from runs of which some failed.

    Args:
        name: the input model or the statistic that it is for.
        value: the estimate with each failed run given the mean of its stratum. It may be biased.
        standard_error: the larger of the two bounds' standard errors.
        interval: spans the 95% intervals of both bounds.
        interval_if_random: the interval that holds if the runs failed by chance alone.
        raw_value: `value` before it was kept within 0 and 1, if it fell outside.
        interval_with_inputs: `interval`, widened by the sampling error of a measured record.
        standard_error_with_inputs: the standard error that goes with it.
        forecast: the value under the fitted model alone, for a deterministic simulator.
        bounds: the estimates with every failed run counted safe, and counted as an exceedance.
    """

    bounds: tuple[float, float]


class Jumps(NamedTuple):
    """What one run would move a mean by, if it fell on the other side of a jump in the output."""

    step: float = 0.0
    up: float = 0.0  # `step`, times the share of the runs that could cross upward
    down: float = 0.0


def satterthwaite_freedom(variances: Array, freedoms: Array | IntArray, known: float = 0.0) -> float:
    """The degrees of freedom of `known` + Σ v, where each v is estimated with its own f: (known + Σ v)² / Σ v²/f."""
    if not variances.any():
        return math.inf
    shares = variances / (variances.sum() + known)
    inverse = float((shares**2 / freedoms).sum())
    return 1 / inverse if inverse else math.inf


def mean_estimate(
    name: str, value: float, variance: float, *, freedom: float = math.inf, skewness: float = 0.0
) -> Estimate:
    """A mean with Student's interval, lengthened on the side to which the estimate is skewed.

    A sample that misses the long tail understates both the mean and the variance. So that end solves
    d² = t² (1 + skewness · d), with d in standard errors.

    Args:
        name: the input model or the statistic.
        value: the estimate.
        variance: of `value`, not of one run.
        freedom: the degrees of freedom of `variance`. Infinity gives the normal interval.
        skewness: of `value`, not of one run.

    Returns:
        The estimate with its standard error and 95% interval.

    Examples:
        >>> [round(end, 2) for end in mean_estimate("mean", 10.0, 4.0, freedom=9).interval]
        [5.48, 14.52]
        >>> [round(end, 2) for end in mean_estimate("mean", 10.0, 4.0, freedom=9, skewness=0.3).interval]
        [5.48, 16.31]
    """
    from scipy.special import stdtrit

    error = math.sqrt(variance)
    t = float(stdtrit(freedom, UPPER_LEVEL))
    shift = t**2 * abs(skewness) / 2
    long = shift + math.hypot(shift, t)
    below, above = (t, long) if skewness > 0 else (long, t)
    interval = (value - below * error, value + above * error)
    return Estimate(name=name, value=value, standard_error=error, interval=interval)


def allow_for_jumps(estimate: Estimate, jumps: Jumps, *, is_predicted: bool) -> Estimate:
    """A mean's estimate, widened as Wilson's interval is for a probability.

    A sample with too few runs beyond a jump also understates its variance. So each end reaches at least the
    distance d that solves d² = z² (variance + step² / 2 + slope · d), where the slope is `up` or `down`.
    The term step² / 2 is what half a run across the jump would bring. It is also the least variance, unless
    that `is_predicted` in part, and so cannot vanish by chance.
    """
    if not jumps.step:
        return estimate
    half_a_run = jumps.step / math.sqrt(2)
    error = math.hypot(estimate.standard_error, half_a_run)

    def reach(slope: float) -> float:
        shift = Z**2 * slope / 2
        return shift + math.hypot(shift, Z * error)

    lower = min(estimate.interval[0], estimate.value - reach(jumps.down))
    upper = max(estimate.interval[1], estimate.value + reach(jumps.up))
    least_error = 0.0 if is_predicted else half_a_run
    return replace(
        estimate, standard_error=max(estimate.standard_error, least_error), interval=(lower, upper)
    )


def unvaried_estimate(name: str, value: float, *, event_weight: float, exception: float = 0.0) -> Estimate:
    """For runs that all gave one value: allow for unseen ones that differ from it by `exception`.

    If no exception was ever seen, even in a pilot, nothing gives a scale. The interval is then unbounded.
    """
    step = event_weight * exception if exception else math.inf
    interval = (value - Z**2 * step, value + Z**2 * step)
    return Estimate(name=name, value=value, standard_error=step / math.sqrt(2), interval=interval)


def probability_estimate(
    name: str, value: float, variance: float, *, event_weight: float, heaviest: float = 1.0
) -> Estimate:
    """A probability with a score interval, which stays honest when events are few.

    A sample with too few events also understates its variance. So, as in Wilson's interval, μ is kept
    when (μ − value)² ≤ z² Var(μ), with the variance that would hold at μ:

        Var(μ) = variance + c · (μ(1 − μ) − value(1 − value)).

    The slope c is what one event adds to the estimate. It is tried both for the events unseen and for
    those seen, and each end of the interval takes the slope that makes it wider.

    After only a few events Wilson's inner end is too bold (coverage dips to 84%). So that end also reaches
    the exact binomial limit, at the level `EXACT_TAIL`, of the plain sample that has this variance.

    Args:
        name: the input model or the statistic.
        value: the estimate. Weights can carry an unbiased one outside [0, 1].
        variance: of `value`.
        event_weight: the slope c of an event that the runs have not seen: 1/n in a plain sample of n.
        heaviest: the largest weight of an event seen. It caps their slope, variance / (value(1 − value)).

    Returns:
        The estimate with its standard error and 95% interval. If the runs did not vary, the standard
            error is what half an event would bring.

    Examples:
        No event in 100 plain runs is not certainty:

        >>> [round(end, 3) for end in probability_estimate("p", 0.0, 0.0, event_weight=1 / 100).interval]
        [0.0, 0.037]
    """
    center = min(max(value, 0.0), 1.0)
    spread = center * (1 - center)
    if value == 0 or variance <= (ROUND_OFF * value) ** 2:
        error = math.sqrt(max(variance, event_weight**2 / 2))
    else:
        error = math.sqrt(variance)
    if spread > 0:
        variance = error**2
    ends = _score_ends(center, variance, event_weight)
    if spread > 0:
        seen_weight = min(variance / spread, heaviest, 1.0)
        ends += _score_ends(center, variance, seen_weight)
        if seen_weight > _LEAST_EVENT_WEIGHT * spread:
            ends.append(_exact_inner_end(center, seen_weight))
    lower = max(min(ends), 0.0)
    upper = min(max(ends), 1.0)
    interval = (min(lower, value), max(upper, value))  # it holds even a value outside [0, 1]
    return Estimate(name=name, value=value, standard_error=error, interval=interval)


def _score_ends(center: float, variance: float, slope: float) -> list[float]:
    """The roots μ = center + d of (1 + z²c) d² − z²c (1 − 2 center) d − z² variance = 0."""
    a = 1 + Z**2 * slope
    b = Z**2 * slope * (1 - 2 * center)
    root = math.sqrt(b**2 + 4 * a * Z**2 * variance)
    return [center + (b - root) / (2 * a), center + (b + root) / (2 * a)]


def _exact_inner_end(center: float, weight: float) -> float:
    """Clopper and Pearson's limit towards the nearer of 0 and 1, for a plain sample of 1 / `weight` runs."""
    from scipy.special import betaincinv

    few, many = sorted([center / weight, (1 - center) / weight])
    limit = float(betaincinv(few, many + 1, EXACT_TAIL))
    return limit if center <= 0.5 else 1 - limit
