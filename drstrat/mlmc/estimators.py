"""The four statistics from all the terms, and their variances at any numbers of samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from drstrat.estimates import Estimate, mean_estimate, satterthwaite_freedom
from drstrat.estimation.unseen import unseen_variance
from drstrat.mlmc.terms import Term
from inner_solvers.arrays import Array

COVARIANCES = ("delta", "pearson", "lift", "bootstrap")
HEAVY_KURTOSIS = 6.0  # twice the normal law's
ENOUGH_FOR_KURTOSIS = 200  # samples; fewer seldom show a heavy tail
MOST_MISSED = 30  # so that one outlier below cannot ask for endless samples above


@dataclass(frozen=True, kw_only=True, eq=False)
class VarianceModel:
    """The estimators' variances. The arrays hold each term's `Coefficients`."""

    d: Array
    a: Array
    b: Array
    k: Array
    variance: float  # the v at which sigma = √v is linearized
    alpha: float = 3.0
    pearson: bool = False
    sigma_covariance: Array | None = None  # N · Cov[M, sigma] of each term, in place of the delta method's
    jumps: Array | None = None  # of each term, from `unseen_jumps`

    def slopes(self, statistic: str) -> tuple[float, float]:
        """(p, q) such that the statistic varies as p M + q v does."""
        root = 0.5 / math.sqrt(self.variance) if self.variance > 0 else 0.0
        return {
            "mean": (1.0, 0.0),
            "variance": (0.0, 1.0),
            "sigma": (0.0, root),
            "scalarization": (1.0, self.alpha * root),
        }[statistic]

    def orders(self, statistic: str, counts: Array) -> tuple[Array, Array]:
        """(V, B) such that each term adds V / N + B / (N (N − 1)) to the estimator's variance."""
        p, q = self.slopes(statistic)
        first, second = self._seen_orders(p, q, counts)
        if self.jumps is None:
            return first, second
        return first, second + unseen_variance(p * self.jumps[0] + abs(q) * self.jumps[1], 1)

    def _seen_orders(self, p: float, q: float, counts: Array) -> tuple[Array, Array]:
        d, a, b = p * p * self.d, q * q * self.a, q * q * self.b
        if not (p and q):
            return d + a, b
        if self.pearson:
            # (√x + √y)² = (1 + r) x + (1 + 1/r) y at r = √(y / x), and any other r gives more.
            x = np.sum(d / counts)
            y = np.sum((a + b / (counts - 1)) / counts)
            r = math.sqrt(y / x) if x and y else 1.0
            return (1 + r) * d + (1 + 1 / r) * a, (1 + 1 / r) * b
        cross = q * self.k if self.sigma_covariance is None else self.alpha * self.sigma_covariance
        most = np.sqrt(d) * np.sqrt(a)
        return np.maximum(d + a + 2 * np.clip(cross, -most, most), 0), b

    def by_term(self, statistic: str, counts: Array) -> Array:
        first, second = self.orders(statistic, counts)
        return (first + second / (counts - 1)) / counts

    def total(self, statistic: str, counts: Array) -> float:
        return float(self.by_term(statistic, counts).sum())

    def inflate(self, margins: Array, missed: Array) -> "VarianceModel":
        """With `margins` on the second moments, and twice those on the fourth, which samples show less well."""
        second = 1 + margins
        fourth = 1 + 2 * margins + missed
        third = np.sqrt(second * fourth)
        given = None if self.sigma_covariance is None else self.sigma_covariance * third
        return replace(
            self,
            d=self.d * second,
            a=self.a * fourth,
            b=self.b * fourth,
            k=self.k * third,
            sigma_covariance=given,
        )

    def with_jumps(self, jumps: Array, counts: Array) -> "VarianceModel":
        """Allowing for these unseen jumps, which also make a small v more doubtful."""
        model = replace(self, jumps=jumps)
        return replace(model, variance=_steady_variance(self.variance, model.total("variance", counts)))

    def per_draw(self, finished: Array) -> "VarianceModel":
        """In terms of the samples drawn, when only this share of each term's are of use."""
        return replace(
            self,
            d=self.d / finished,
            a=self.a / finished,
            b=self.b / finished**2,
            k=self.k / finished,
            sigma_covariance=None if self.sigma_covariance is None else self.sigma_covariance / finished,
            jumps=None if self.jumps is None else self.jumps / finished,
        )


def mean_model(variances: Array) -> VarianceModel:
    """That of a mean alone, from the variance of one sample of each term."""
    zeros = np.zeros(len(variances))
    return VarianceModel(d=variances, a=zeros, b=zeros, k=zeros, variance=0.0)


def plain_model(moments: Sequence[float], alpha: float) -> VarianceModel:
    """That of plain Monte Carlo on an output with these second, third and fourth central moments."""
    mu2, mu3, mu4 = moments
    d, a, b, k = np.array([[mu2], [mu4 - mu2**2], [2 * mu2**2], [mu3]])
    return VarianceModel(d=d, a=a, b=b, k=k, variance=mu2, alpha=alpha)


def fit_model(
    terms: Sequence[Term],
    alpha: float,
    covariance: str = "delta",
    resamples: int = 0,
    rng: np.random.Generator | None = None,
) -> VarianceModel:
    """Only the bootstrap needs `resamples` and `rng`."""
    d, a, b, k = np.array([term.coefficients for term in terms]).T
    given = None
    if covariance == "lift":
        given = np.array([term.lifted_covariance() for term in terms])
    elif covariance == "bootstrap":
        assert rng is not None
        given = np.array([term.bootstrap_covariance(resamples, rng) for term in terms])
    counts = sizes(terms)
    variance = _steady_variance(sum(term.variance for term in terms), np.sum((a + b / (counts - 1)) / counts))
    pearson = covariance == "pearson"
    return VarianceModel(
        d=d, a=a, b=b, k=k, variance=variance, alpha=alpha, pearson=pearson, sigma_covariance=given
    )


def _steady_variance(variance: float, squared_error: float) -> float:
    """Near v = 0 the slope of √v has no bound, but sigma's error stays about the root of v's error."""
    return max(variance, math.sqrt(squared_error) / 4)


def steady_model(model: VarianceModel, terms: Sequence[Term], *, first_round: bool) -> VarianceModel:
    """For allocating: while v is both small and in doubt, take the finest level's own sample variance."""
    variance = sum(term.variance for term in terms)
    own = terms[-1].fine_variance
    if variance >= own / 2:
        return model
    error = math.sqrt(model.total("variance", sizes(terms)))
    in_doubt = first_round or variance < 2 * error
    return replace(model, variance=own) if in_doubt else model


def missed_tails(terms: Sequence[Term]) -> Array:
    """By what share each term's fourth moments fall short, if the output has heavy tails.

    A small sample usually misses such a tail, and so looks good enough. But its coarser level was also run
    in the term below, and more often, so the ratio of their fourth moments shows what it missed.
    """
    missed = np.zeros(len(terms))
    first = terms[0]
    # a = μ4 − σ⁴ and d = σ², so the kurtosis is 1 + a / d².
    if len(first) < ENOUGH_FOR_KURTOSIS or first.unbiased.a <= (HEAVY_KURTOSIS - 1) * first.unbiased.d**2:
        return missed
    ratio = 1.0
    for j in range(1, len(terms)):
        below = _mean_fourth_power(terms[j - 1].centered[0])
        own = _mean_fourth_power(terms[j].centered[1])
        below_saw_more = len(terms[j - 1]) > len(terms[j])
        ratio = ratio * below / own if own and below_saw_more else 1.0
        missed[j] = min(max(ratio - 1, 0), MOST_MISSED)
    return missed


def _mean_fourth_power(values: Array) -> float:
    return float(np.mean(np.square(values * values)))


def estimates(terms: Sequence[Term], model: VarianceModel) -> list[Estimate]:
    """Of the mean, the variance, sigma and the scalarization."""
    mean = sum(term.mean for term in terms)
    variance = sum(term.variance for term in terms)
    sigma = math.sqrt(max(variance, 0))
    of_variance = _estimate("variance", variance, terms, model)
    lower, upper = (math.sqrt(max(end, 0)) for end in of_variance.interval)
    error = math.sqrt(model.total("sigma", sizes(terms)))
    return [
        _estimate("mean", mean, terms, model),
        of_variance,
        Estimate(name="sigma", value=sigma, standard_error=error, interval=(lower, upper or 2 * error)),
        _estimate("scalarization", mean + model.alpha * sigma, terms, model),
    ]


def sizes(terms: Sequence[Term]) -> Array:
    return np.array([len(term) for term in terms], dtype=np.float64)


def _estimate(name: str, value: float, terms: Sequence[Term], model: VarianceModel) -> Estimate:
    shares = model.by_term(name, sizes(terms))
    total = float(shares.sum())
    if total == 0:
        return Estimate(name=name, value=value, standard_error=0.0, interval=(value, value))
    skewness = 0.0
    for term in terms:
        scores = term.influence(*model.slopes(name)) / (len(term) * math.sqrt(total))
        skewness += float(np.sum(scores * scores * scores))
    freedom = satterthwaite_freedom(shares, sizes(terms) - 1)
    return mean_estimate(name, value, total, freedom=freedom, skewness=skewness)
