"""One term of the telescoping sum, and unbiased estimates of how much it varies.

With D = Q_l − Q_{l−1} and S = Q_l + Q_{l−1}, the term adds mean(D) to the mean M, and the sample covariance
of D and S to the variance v. Over N pairs,

    Var[M] = d / N,    Var[v] = a / N + b / (N (N − 1)),    Cov[M, v] = k / N.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from drstrat.estimation.terms import Pairs
from inner_solvers.arrays import Array

FEWEST_PAIRS = 4  # an unbiased fourth moment needs as many
MOST_RESAMPLED = 500  # N · Cov has settled by then, so larger resamples would only cost time

Pair = tuple[float, float]  # for the finer level and the coarser


class Coefficients(NamedTuple):
    d: float  # μ20
    a: float  # μ22 − μ11²
    b: float  # μ20 μ02 + μ11²
    k: float  # μ21


def fourth_moments(m22: float, m20_m02: float, m11: float, n: int) -> tuple[float, float, float]:
    """Unbiased μ22, μ11² and μ20 μ02, from the central sample moments of n pairs."""
    scale = n / ((n - 1) * (n - 2) * (n - 3))
    square = m11 * m11
    return (
        scale * ((n * n - 2 * n + 3) * m22 - (2 * n - 3) * (m20_m02 + 2 * square)),
        scale * ((n - 1) * (n - 2) * square + m20_m02 - (n - 1) * m22),
        scale * ((n * n - 3 * n + 1) * m20_m02 + 2 * square - (n - 1) * m22),
    )


def third_moment(x: Array, yz: Array) -> float:
    """Unbiased E[x y z], from centered samples."""
    n = len(x)
    return n * n * _average(x, yz) / ((n - 1) * (n - 2))


@dataclass(frozen=True, eq=False)
class Term(Pairs):
    """Coupled outputs of a level and the one below, which is 0 for the first term.

    The weights multiply each level's mean and each level's sample variance.
    """

    mean_weights: Pair = (1.0, 1.0)
    variance_weights: Pair = (1.0, 1.0)  # not negative

    @property
    def mean(self) -> float:
        return float(np.mean(self.mean_weights[0] * self.fine - self.mean_weights[1] * self.coarse))

    @cached_property
    def variance(self) -> float:
        return float(self._products.sum()) / (len(self) - 1)

    @cached_property
    def fine_variance(self) -> float:
        return _average(self.centered[0], self.centered[0]) * len(self) / (len(self) - 1)

    @property
    def correlation(self) -> float:
        x, y = self.centered
        spread = math.sqrt(_average(x, x)) * math.sqrt(_average(y, y))
        return _average(x, y) / spread if spread else 0.0

    @cached_property
    def unbiased(self) -> Coefficients:
        n = len(self)
        change = self._change
        mu22, mu11_squared, mu20_mu02 = fourth_moments(*self._moments, n)
        return Coefficients(
            d=_average(change, change) * n / (n - 1),
            a=mu22 - mu11_squared,
            b=mu20_mu02 + mu11_squared,
            k=third_moment(change, self._products),
        )

    @property
    def is_negative(self) -> bool:
        return min(self.unbiased.a, self.unbiased.b) < 0

    @cached_property
    def coefficients(self) -> Coefficients:
        """The unbiased ones, made fit for use: plug-in moments replace a negative a or b, and k² ≤ d a."""
        d, a, b, k = self.unbiased
        if self.is_negative:
            m22, m20_m02, m11 = self._moments
            a, b = max(m22 - m11 * m11, 0.0), m20_m02 + m11 * m11
        most = math.sqrt(d) * math.sqrt(a)
        return Coefficients(d, a, b, min(max(k, -most), most))

    def influence(self, p: float, q: float) -> Array:
        """What each pair adds to p M + q v, less the average."""
        return p * self._change + q * (self._products - self._products.mean())

    def lifted_covariance(self) -> float:
        """N · Cov[mean(D), s_l − s_{l−1}], with Cov[mean, s] taken as Cov[mean, s²] / (2 s)."""
        fine, coarse = (
            third_moment(self._change, z * z) / (2 * z.std(ddof=1)) if z.any() else 0.0 for z in self._scaled
        )
        return float(fine - coarse)

    def bootstrap_covariance(self, resamples: int, rng: np.random.Generator) -> float:
        """N · Cov[mean(D), s_l − s_{l−1}], over resamples of the pairs."""
        size = min(len(self), MOST_RESAMPLED)
        rows = rng.integers(len(self), size=(resamples, size))
        fine, coarse = (z[rows].std(axis=1, ddof=1) for z in self._scaled)
        return size * float(np.cov(self._change[rows].mean(axis=1), fine - coarse)[0, 1])

    @cached_property
    def _change(self) -> Array:
        """D, centered."""
        return _times(self.mean_weights[0], self.centered[0]) - _times(self.mean_weights[1], self.centered[1])

    @cached_property
    def _scaled(self) -> tuple[Array, Array]:
        x, y = self.centered
        fine, coarse = self.variance_weights
        return _times(math.sqrt(fine), x), _times(math.sqrt(coarse), y)

    @cached_property
    def _products(self) -> Array:
        """D S of each pair, under the variance weights."""
        x, y = self._scaled
        products = x - y
        products *= x + y
        return products

    @cached_property
    def _moments(self) -> tuple[float, float, float]:
        """m22, m20 m02 and m11 of (D, S)."""
        x, y = self._scaled
        products = self._products
        difference, total = x - y, x + y
        m20_m02 = _average(difference, difference) * _average(total, total)
        return _average(products, products), m20_m02, _average(difference, total)


def extend_terms(terms: Sequence[Term], counts: Sequence[int], outputs: Array) -> list[Term]:
    """`terms` with the pairs with no NaN among `outputs`, which are in the order of `coupled_runs(counts)`."""
    extended = list(terms)
    start = 0
    for j, (term, count) in enumerate(zip(terms, counts, strict=True)):
        if count:
            fine = outputs[start : start + count]
            coarse = outputs[start + count : start + 2 * count] if j else np.zeros(count)
            start += 2 * count if j else count
            kept = ~(np.isnan(fine) | np.isnan(coarse))
            extended[j] = Term(np.append(term.fine, fine[kept]), np.append(term.coarse, coarse[kept]))
    return extended


def _times(weight: float, values: Array) -> Array:
    return values if weight == 1 else weight * values


def _average(x: Array, y: Array) -> float:
    return float(np.einsum("i,i", x, y)) / len(x)  # BLAS would wake its threads for each product
