"""The built-in call option, against Black and Scholes."""

import numpy as np
import pytest
from scipy import stats

import drstrat


def outputs(level, count=4000):
    runs = drstrat.Runs(np.full((count, 1), 0.3), np.arange(1, count + 1), {"level": np.full(count, level)})
    return drstrat.problems.volatility().simulator(runs)


def test_the_finest_level_has_the_price_of_black_and_scholes():
    above = 0.05 / 0.3 + 0.3 / 2
    price = np.exp(0.05) * stats.norm.cdf(above) - stats.norm.cdf(above - 0.3)
    found = outputs(5)
    assert found.mean() == pytest.approx(price, abs=3 * stats.sem(found))


def test_the_levels_share_their_paths():
    """Euler's method has the strong order 1/2, so four times the steps leave a quarter of the variance."""
    variances = np.diff([outputs(level) for level in (2, 3, 4, 5)], axis=0).var(axis=1)
    assert variances[:-1] / variances[1:] == pytest.approx(4, rel=0.25)
