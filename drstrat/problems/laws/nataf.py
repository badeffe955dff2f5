"""The correlations of normal scores under which inputs have the Pearson correlations that were stated."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers.notes import Kind, Note
from drstrat.problems.laws.marginals import type_of
from drstrat.problems.laws.quadrature import has_moment, tail_power
from inner_solvers.arrays import Array

HERMITE_TERMS = 40
SCORES = np.linspace(-8, 8, 16_001)  # so many that the steps of an integer input come out right too
WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
NEARLY_ONE = 1 - 1e-9
TOLERANCE = 1e-4  # in a correlation: a hundred million runs could not show less
FAR_SHARE = 1e-2  # of a variance. If the last unit of scores holds more, the sum misses a part that matters.
NOTED_SHARE = 1e-3


def score_correlations(wanted: Array, names: Sequence[str], laws: Sequence[Any]) -> tuple[Array, list[str]]:
    """The matrix of the Gaussian copula under which inputs with these `laws` have the correlations `wanted`.

    With it comes a warning for each input whose tail makes that only approximate.
    """
    pairs = [(a, b) for a, b in combinations(range(len(names)), 2) if wanted[a, b]]
    inputs = {j: _Standardized(names[j], laws[j]) for j in sorted({j for pair in pairs for j in pair})}
    found = np.eye(len(names))
    for a, b in pairs:
        found[a, b] = found[b, a] = _solve(inputs[a], inputs[b], wanted[a, b])
    notes: list[str] = [
        Note(
            f"{each.unseen:.1%} of the variance of {each.name} lies further out in its tail than is ever drawn, so its "
            "correlations are only approximate. A copula states the dependence exactly.",
            Kind.WARNING,
        )
        for each in inputs.values()
        if each.unseen > NOTED_SHARE
    ]
    return found, notes


class _Standardized:
    """An input with mean 0 and variance 1, as a function of its normal score, and that function's Hermite series."""

    def __init__(self, name: str, law: Any) -> None:
        from scipy.special import ndtr

        if type_of(law).labels:
            raise DrstratError(f"{name} is a category, which has no correlation. Give a copula instead.")
        self.name = name
        # scipy finds a count's far quantile by listing all below it, so its own variance is asked first.
        with np.errstate(invalid="ignore"):
            is_wild_count = hasattr(law, "pmf") and hasattr(law, "var") and not np.isfinite(law.var())
        if (is_wild_count and np.isfinite(law.ppf(0.5))) or not has_moment(tail_power(law.ppf), 2):
            raise self._no_variance()
        values = np.asarray(law.ppf(ndtr(SCORES)), dtype=np.float64)
        if not np.isfinite(values).all():
            raise DrstratError(
                f"The law of {name} has quantiles that are not finite, so its correlation cannot be worked out. "
                "Check its parameters, or give a copula instead."
            )
        gaps = values - values @ WEIGHTS
        self.values = gaps / self._deviation(law, gaps) if np.ptp(values) else np.zeros_like(values)
        self.unseen = 1 - WEIGHTS @ self.values**2 if self.values.any() else 0.0  # of the variance
        self.terms = _hermite_terms(self.values * WEIGHTS)
        self.left_out = max(1 - float(self.terms @ self.terms), 0.0)  # the variance beyond those terms

    def _deviation(self, law: Any, gaps: Array) -> float:
        """Of a heavy tail, the law's own, since much of the variance lies where no chance can be told from 1."""
        size = np.abs(gaps).max()
        squares = (gaps / size) ** 2 * WEIGHTS
        summed = float(size * np.sqrt(squares.sum()))
        if squares[np.abs(SCORES) > SCORES[-1] - 1].sum() <= FAR_SHARE * squares.sum():
            return summed
        if not hasattr(law, "std") or not summed / 2 < (own := float(law.std())) < np.inf:
            raise self._no_variance()
        return own

    def _no_variance(self) -> DrstratError:
        return DrstratError(
            f"The tail of {self.name} is too heavy for a variance, and so for a Pearson correlation. Bound it with low "
            "and high, or give copula: {family: gaussian, correlation: ...} in place of the correlation."
        )


def _hermite_terms(weighted: Array) -> Array:
    """E[f(Z) Heₖ(Z)] / √k! from k = 1, by the polynomials' recurrence."""
    before, basis = np.ones_like(SCORES), SCORES
    terms = np.empty(HERMITE_TERMS)
    for k in range(1, HERMITE_TERMS + 1):
        terms[k - 1] = weighted @ basis
        before, basis = basis, (SCORES * basis - np.sqrt(k) * before) / np.sqrt(k + 1)
    return terms


def _solve(first: _Standardized, second: _Standardized, wanted: float) -> float:
    """By Mehler's formula, scores with the correlation r give Σ aₖ bₖ rᵏ.

    Cauchy and Schwarz bound what the series leaves out. For inputs with steps that is much, and a sum takes over.
    """
    from scipy.optimize import brentq

    series = np.polynomial.Polynomial(np.r_[0, first.terms * second.terms])
    if series(-NEARLY_ONE) < wanted < series(NEARLY_ONE):
        r = brentq(series - wanted, -NEARLY_ONE, NEARLY_ONE)
        bound = abs(r) ** (HERMITE_TERMS + 1) * np.sqrt(first.left_out * second.left_out)
        if bound < TOLERANCE or abs(_summed(first, second, r) - wanted) < TOLERANCE:
            return float(r)
    least, most = _summed(first, second, -NEARLY_ONE), _summed(first, second, NEARLY_ONE)
    if not least < wanted < most or abs(wanted) == 1:
        raise DrstratError(
            f"With their laws, the correlation of {first.name} and {second.name} must lie between {least:.3g} and "
            f"{most:.3g}, and it is {wanted:g}. Correct it, or give a copula instead."
        )
    return float(brentq(lambda r: _summed(first, second, r) - wanted, -NEARLY_ONE, NEARLY_ONE))


def _summed(first: _Standardized, second: _Standardized, r: float) -> float:
    """E[f(Z) g(r Z + √(1 − r²) Z′)], where the mean over Z′ is a Gaussian blur of g."""
    from scipy.signal import fftconvolve

    kernel = np.exp(-(SCORES**2) / (2 * (1 - r**2)))
    padded = np.pad(second.values, len(SCORES) // 2, mode="edge")
    blurred = fftconvolve(padded, kernel / kernel.sum(), mode="valid")
    return float(WEIGHTS @ (first.values * np.interp(r * SCORES, SCORES, blurred)))
