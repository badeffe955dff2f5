"""What a law's quantile function shows of its moments. Inputs are drawn through it, so it has the last word."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from inner_solvers.arrays import Array

Quantiles = Callable[[Array], Array]

REACH = 6.0  # in normal scores; further out, many of scipy's quantile functions lose their digits
RATIO = 2.0**6
FAR_CHANCES = RATIO ** -np.arange(4.0, 8.0)  # powers of 2, so that 1 less each is exact
STEADY = 1e-3  # two estimates of a tail's power that differ by less than this share show a power law


class DrawnMoments(NamedTuple):
    """Each doubt is what the tails beyond the quadrature's reach may add. With NaN, nothing is known."""

    mean: float
    std: float
    mean_doubt: float
    std_doubt: float
    power: float  # see `tail_power`

    def has_moment(self, order: int) -> bool:
        return has_moment(self.power, order)


def drawn_moments(quantiles: Quantiles, step: float) -> DrawnMoments:
    """By the trapezoid rule over normal scores that are `step` apart."""
    from scipy.special import ndtr

    scores = np.arange(-REACH, REACH + step / 2, step)
    weights = np.exp(-(scores**2) / 2)
    weights /= weights.sum()
    values = _where_known(quantiles, ndtr(scores))
    mean = float(weights @ values)
    gaps = np.abs(values - mean)
    std = np.sqrt(weights @ gaps**2)
    mean_doubt = _beyond_reach(scores, weights * gaps)
    std_doubt = np.sqrt(std**2 + _beyond_reach(scores, weights * gaps**2)) - std
    is_light = std_doubt < STEADY * std
    return DrawnMoments(mean, std, mean_doubt, std_doubt, np.inf if is_light else tail_power(quantiles))


def _beyond_reach(scores: Array, terms: Array) -> float:
    """A bound on the rest of a sum, if each further unit of score shrinks its terms at least as the last did."""
    last = terms[np.abs(scores) > REACH - 1].sum()
    before = terms[np.abs(scores) > REACH - 2].sum() - last
    return float(last * before / (before - last)) if last < before else np.inf


def tail_power(quantiles: Quantiles) -> float:
    """The a for which the heavier tail has P(|X| > x) ∝ x⁻ᵃ. Infinite if neither tail follows a power law.

    Under such a law, dividing the chance by R multiplies the gap between quantiles by R^(1/a), whatever the location.
    """
    found = np.inf
    for chances in (FAR_CHANCES, 1 - FAR_CHANCES):
        with np.errstate(all="ignore"):
            gaps = np.abs(np.diff(_where_known(quantiles, chances)))
            nearer, further = np.log(RATIO) / np.diff(np.log(gaps))
            if further > 0 and abs(further - nearer) < STEADY * further:
                found = min(found, further)
    return found


def has_moment(power: float, order: int) -> bool:
    """Whether a law with that `tail_power` has a finite moment of this order."""
    return power > order * (1 + STEADY**2)


def _where_known(quantiles: Quantiles, chances: Array) -> Array:
    with suppress(ValueError, RuntimeError, OverflowError):  # scipy's search for a far quantile may give up
        return np.asarray(quantiles(chances), dtype=np.float64)
    return np.full(len(chances), np.nan)
