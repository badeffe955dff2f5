"""The regression that is only each cell's own moments."""

import numpy as np
import pytest
from scipy import stats

from drstrat.problems.output import Output
from drstrat.regression.halving import cells_of


def test_it_finds_each_point_of_a_support():
    rng, points = np.random.default_rng(0), np.arange(1.0, 8)
    x = rng.choice(points, 20_000, p=points / points.sum())
    prediction = cells_of(x[:, None], rng.normal(x**2, x)).at(points[:, None])
    posterior = prediction.posterior(Output())
    assert posterior.mean == pytest.approx(points**2, abs=0.3)
    assert posterior.deviation == pytest.approx(points, rel=0.1)
    chances = prediction.posterior(Output(above=20)).mean
    assert chances == pytest.approx(stats.norm.sf(20, points**2, points), abs=0.02)


def test_it_cuts_the_input_that_matters_and_knows_its_own_error():
    rng = np.random.default_rng(1)
    seen, new = rng.normal(size=(2, 600, 8))
    fit = cells_of(seen, outputs := seen[:, 5] + 0.3 * rng.normal(size=600))
    posterior = fit.at(new).posterior(Output())
    error = np.mean((new[:, 5] - posterior.mean) ** 2) + 0.3**2
    assert error < 0.2
    assert np.mean(posterior.deviation**2) == pytest.approx(error, rel=0.3)
    assert np.mean((outputs - fit.at(new).left_out(Output()).mean) ** 2) == pytest.approx(error, rel=0.3)
