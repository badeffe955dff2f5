"""The search's model of one goal: the regression's forecast, corrected by the backend's unbiased estimates.

The estimates less the forecast are a Gaussian process over the designs: an unknown constant, and a part that drifts.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drstrat.estimates import Estimate, Z
from drstrat.mlmc.optimize.robust.forecast import LEAST_CHANCE
from drstrat.mlmc.optimize.robust.worst import reach
from drstrat.problems.design import Target
from inner_solvers.arrays import Array

LENGTH = 0.3  # of the drift, as a share of the bounds
SLOPE_ERRORS = (0.1, 0.2, 0.4, 0.8, 1.6)  # the drift's slope over the forecast's; the likeliest is taken
WELL_WITHIN = 0.25  # of the way to the end of an interval: about one event, where none was seen
ROUND_OFF = 1e-6  # of the forecast's slope: the least error of an estimate


def score(target: Target, statistic: float) -> float:
    """A scale on which the goal rises, and is nearly straight. For a probability it is the normal score."""
    from scipy.special import ndtri

    if target.statistic == "probability":
        statistic = float(ndtri(np.clip(statistic, LEAST_CHANCE, 1 - LEAST_CHANCE)))
    return target.sign * statistic


class Miss(NamedTuple):
    """By how much an estimate's score exceeds the forecast's."""

    place: Array  # of the design, in the unit cube
    size: float
    error: float
    unit_error: float  # that an estimate of cost 1 would have where the goal is at its limit; 0 if not known


def miss_of(target: Target, estimate: Estimate, forecast: float, place: Array, cost: float) -> Miss | None:
    """`forecast` is a score. None if the estimate is unbounded."""
    value, error = estimate.value, reach(estimate)
    if not math.isfinite(value + error):
        return None
    if target.statistic != "probability":
        return Miss(
            place, score(target, target.statistic_at(value)) - forecast, error, error * math.sqrt(cost)
        )

    def scored(value: float) -> float:
        return score(target, target.statistic_at(value))

    unit_error = _error_at_the_limit(target, target.statistic_at(value + Z * error), error) * math.sqrt(cost)
    if min(target.statistic_at(value), 1 - target.statistic_at(value)) > error:
        to_the_end = scored(value + Z * error) - scored(value)
        return Miss(place, scored(value) - forecast, to_the_end / Z, unit_error)
    # Runs with next to no events, or no others, only bound the chance. Well within that, the forecast stands.
    ends = np.array(estimate.interval)
    low, high = map(scored, value + WELL_WITHIN * (ends - value))
    taken = min(max(forecast, low), high)
    telling_end = min(map(scored, ends), key=abs)
    return Miss(place, taken - forecast, abs(telling_end - taken) / Z, unit_error)


def _error_at_the_limit(target: Target, chance: float, error: float) -> float:
    """That of a probability's score, from its `error` at another `chance`. The variance goes as p (1 − p)."""
    limit = target.offset
    if not (0 < chance < 1 and 0 < limit < 1):
        return 0.0
    density = math.exp(-(score(target, limit) ** 2) / 2) / math.sqrt(2 * math.pi)
    return error * math.sqrt(limit * (1 - limit) / (chance * (1 - chance))) / density


@dataclass(frozen=True, eq=False)
class Correction:
    """`slope` is the size of the forecast's gradient in the unit cube. It sets the scale of what is not known."""

    misses: list[Miss]
    slope: float
    slope_error: float

    @classmethod
    def of(cls, misses: list[Miss], slope: float) -> "Correction":
        slope = max([slope, *(abs(each.size) + each.error for each in misses)]) or 1.0
        return max((cls(misses, slope, each) for each in SLOPE_ERRORS), key=cls._log_likelihood)

    def at(self, place: Array) -> tuple[float, float]:
        """The mean and the deviation of the forecast's miss. With no estimate yet, the forecast is trusted."""
        if not self.misses:
            return 0.0, 0.0
        across = self._covariance(place[None])[0]
        weights = np.linalg.solve(self._of_misses(), across)
        variance = 1 + (self.slope_error * LENGTH) ** 2 / 3 - weights @ across
        return self.slope * float(weights @ self._sizes()), self.slope * math.sqrt(max(variance, 0.0))

    def error_with(self, cost: float) -> float:
        """That of an estimate with this `cost`, judged by those so far."""
        usable = [each.unit_error for each in self.misses if each.unit_error]
        return float(np.median(usable)) / math.sqrt(cost) if usable else 0.0

    def _sizes(self) -> Array:
        return np.array([each.size for each in self.misses]) / self.slope

    def _covariance(self, places: Array) -> Array:
        """In units of `slope`: 1 for the constant, and Matérn's a² (1 + s) exp(−s), with slopes of √3 a / ℓ."""
        known = np.array([each.place for each in self.misses])
        s = np.sqrt(3) * np.linalg.norm(places[:, None] - known, axis=2) / LENGTH
        return 1 + (self.slope_error * LENGTH) ** 2 / 3 * (1 + s) * np.exp(-s)

    def _of_misses(self) -> Array:
        errors = np.array([max(each.error / self.slope, ROUND_OFF) for each in self.misses])
        return self._covariance(np.array([each.place for each in self.misses])) + np.diag(errors**2)

    def _log_likelihood(self) -> float:
        if len(self.misses) < 2:
            return 0.0
        covariance, sizes = self._of_misses(), self._sizes()
        return -float(sizes @ np.linalg.solve(covariance, sizes) + np.linalg.slogdet(covariance)[1]) / 2
