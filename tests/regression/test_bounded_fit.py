"""An output with no noise, or no signal, drives a fit towards 0. It must stop short of it."""

import numpy as np
import pytest
import torch

import drstrat
from drstrat.regression.forecaster import GPForecaster
from drstrat.regression.process import LOG_AMPLITUDE_RANGE, Prior, fit_parameters

POINTS = np.random.default_rng(16).normal(size=(60, 3))


def test_the_amplitude_stops_at_its_limit_when_nothing_holds_it_up():
    loose = Prior(amplitude=(0.0, 100.0), noise=(-6.0, 4.0), kernel="rbf")
    fitted = fit_parameters(POINTS, np.zeros(60), np.ones(60), loose, [loose.start(3)], 50)
    assert fitted[-3] == LOG_AMPLITUDE_RANGE[0]


def test_every_refit_of_an_exact_line_forecasts_it():
    state = None
    for runs in (20, 40, 60):
        known = POINTS[:runs]
        rng = np.random.default_rng(0)
        learnt = GPForecaster(try_smooth=True).learn(
            known, known[:, 0], drstrat.Output(), known[:5] / 2, state, rng
        )
        assert learnt.posterior.mean == pytest.approx(known[:5, 0] / 2, abs=0.1)
        state = learnt.state


@pytest.mark.parametrize("slope", [0.0, 1.0])
@pytest.mark.parametrize("variance", [None, 1e-12, 1e6])
def test_a_search_keeps_a_usable_process_of_a_constant_or_a_line(slope, variance):
    points = torch.tensor(POINTS[:20]).sigmoid()
    outcomes = slope * points[:, :1]
    noise = None if variance is None else torch.full_like(outcomes, variance)
    posterior = (
        drstrat.GaussianProcess().fit_cube(points, outcomes, noise).posterior(torch.ones(1, 3).double())
    )
    assert posterior.mean.isfinite().all() and posterior.variance > 0
