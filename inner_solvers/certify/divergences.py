"""Pricers for the balls Σ_i cost_i(p_i) ≤ 1: L2, chi-squared, total variation and KL."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from inner_solvers.arrays import TINY, Array
from inner_solvers.certify.lagrangian import Choices

BISECTIONS = 60  # enough to narrow [0, 1] to round-off
LEAST_REST = 1e-15  # of the nominal mass off one point, so that its cost is finite
COST_MARGIN = 1e-14  # added to the allowance, so that round-off excludes no member


class DivergencePricer(ABC):
    """Two rows: the total mass, and the divergence as a share of `allowance`."""

    def __init__(self, center: Array, allowance: float) -> None:
        self._center = center
        self._allowance = allowance
        self.low, self.high = self._limit(0.0), self._limit(1.0)
        self.nominal = self._choices(center)

    @abstractmethod
    def _cost(self, masses: Array, center: Array) -> Array:
        """One point's term of the divergence."""

    @abstractmethod
    def _peak(self, squares: Array, linear: Array, price: float) -> Array:
        """The one local maximum that squares · p² + linear · p − price · cost(p) can have for p > 0."""

    def _cost_elsewhere(self, masses: Array) -> Array:
        """The least that the other points then cost. Merging points never raises a divergence."""
        return self._cost(1 - masses, np.maximum(1 - self._center, LEAST_REST))

    def first_prices(self, squares: Array, linear: Array) -> Array:
        return np.array([self._center @ (2 * squares * self._center + linear)])

    def best(
        self, squares: Array, linear: Array, prices: Array, low: Array, high: Array
    ) -> tuple[Array, Choices]:
        linear = linear - prices[0]
        price = prices[1] / self._allowance
        with np.errstate(all="ignore"):  # where there is no peak, any point of the range will do
            peak = np.clip(np.nan_to_num(self._peak(squares, linear, price)), low, high)
        masses = np.array([low, peak, high])
        values = (squares * masses + linear) * masses - price * self._cost(masses, self._center)
        chosen = masses[values.argmax(axis=0), np.arange(len(low))]
        return values.max(axis=0), self._choices(chosen)

    def _choices(self, masses: Array) -> Choices:
        amounts = np.concatenate([masses, self._cost(masses, self._center) / self._allowance])
        rows, points = np.divmod(np.arange(len(amounts)), len(masses))
        return Choices(masses, points, rows, amounts)

    def _limit(self, end: float) -> Array:
        """How far toward `end` each mass can go. Bisection keeps the side that no member reaches."""
        inside, outside = self._center, np.full(len(self._center), end)
        for _ in range(BISECTIONS):
            middle = (inside + outside) / 2
            cost = self._cost(middle, self._center) + self._cost_elsewhere(middle)
            fits = cost <= self._allowance + COST_MARGIN
            inside = np.where(fits, middle, inside)
            outside = np.where(fits, outside, middle)
        return outside


class L2Pricer(DivergencePricer):
    def _cost(self, masses: Array, center: Array) -> Array:
        return (masses - center) ** 2

    def _cost_elsewhere(self, masses: Array) -> Array:
        return (masses - self._center) ** 2 / max(len(masses) - 1, 1)

    def _peak(self, squares: Array, linear: Array, price: float) -> Array:
        return (linear / 2 + price * self._center) / (price - squares)


class TotalVariationPricer(DivergencePricer):
    def _cost(self, masses: Array, center: Array) -> Array:
        return np.abs(masses - center) / 2

    def _peak(self, squares: Array, linear: Array, price: float) -> Array:
        return self._center


class _WithinNominal(DivergencePricer):
    """No mass goes where the nominal pmf has none."""

    def _limit(self, end: float) -> Array:
        return np.where(self._center > 0, super()._limit(end), 0.0)


class Chi2Pricer(_WithinNominal):
    def _cost(self, masses: Array, center: Array) -> Array:
        return (masses - center) ** 2 / np.maximum(center, TINY)

    def _peak(self, squares: Array, linear: Array, price: float) -> Array:
        return self._center * (linear / 2 + price) / (price - squares * self._center)


class KLPricer(_WithinNominal):
    def _cost(self, masses: Array, center: Array) -> Array:
        return special.kl_div(masses, np.maximum(center, TINY))  # p log(p / c) − p + c

    def _peak(self, squares: Array, linear: Array, price: float) -> Array:
        """The lesser root of p = q exp(a p), by Lambert's W. With no root, the function only rises."""
        q = np.exp(np.log(self._center) + linear / price)
        return q * np.exp(-special.lambertw(-2 * squares / price * q).real)
