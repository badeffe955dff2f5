"""An output with no noise, or no signal, drives a fit towards 0. It must stop short of it."""

import numpy as np
import pytest
import torch
from linear_operator.utils.errors import NotPSDError

import drstrat
from drstrat.regression.forecaster import GPForecaster
from drstrat.regression.process import LOG_AMPLITUDE_RANGE, Prior, Process, fit_parameters
from drstrat.regression.varying_noise import OF_OUTPUTS

POINTS = np.random.default_rng(16).normal(size=(60, 3))


def test_the_amplitude_stops_at_its_limit_when_nothing_holds_it_up():
    loose = Prior(amplitude=(0.0, 100.0), noise=(-6.0, 4.0), kernel="rbf")
    fitted = fit_parameters(POINTS, np.zeros(60), np.ones(60), loose, [loose.start(3)], 50)
    assert fitted[-3] == LOG_AMPLITUDE_RANGE[0]


@pytest.mark.parametrize("good_steps", [0, 4])
@pytest.mark.parametrize("raises", [True, False], ids=["not_positive_definite", "nan"])
def test_a_fit_that_fails_keeps_the_last_good_parameters(monkeypatch, good_steps, raises):
    data = POINTS, np.sin(POINTS[:, 0]), np.ones(60), OF_OUTPUTS
    start, loss, values = OF_OUTPUTS.start(3), Process.loss, []

    def failing(self):
        if len(values) < good_steps:
            values.append(loss(self)[0])
            return loss(self)
        if raises:
            raise NotPSDError("made up")
        return np.nan, np.full(6, np.nan)

    monkeypatch.setattr(Process, "loss", failing)
    fitted = fit_parameters(*data, [start], 20)
    assert loss(Process(*data, fitted))[0] == min([loss(Process(*data, start))[0], *values])
    assert np.array_equal(fitted, start) == (good_steps == 0)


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
