"""Weights that follow the study's pace, and the smooth means that gain by them."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

import drstrat
from drstrat.dr_strat.adaptive.weights import average_weights, learning_pace
from experiments.adaptive.smooth import problem_of


def batch(size, before, pace=None, variance=1.0):
    return SimpleNamespace(
        runs=range(size),
        weight=size * before,
        pace=pace,
        variances=np.array([variance / size]),
        pool_offsets=None,
    )


@pytest.mark.parametrize("pace", [0, 1, 2.5])
def test_a_steady_pace_gives_inverse_variance_weights(pace):
    weights = average_weights([batch(10, 20, pace), batch(30, 30, pace), batch(50, 60, pace)])
    precisions = np.array([10, 30, 50]) * np.array([20.0, 30, 60]) ** pace
    assert weights == pytest.approx(precisions / precisions.sum())


def test_a_pace_that_follows_earlier_errors_adds_no_bias():
    averages = []
    for errors in product([-1, 1], repeat=3):
        paces = [1, 1.5 + 1.5 * errors[0], 1.5 + 1.5 * errors[1]]
        averages.append(average_weights([batch(10, 10 * (k + 1), paces[k]) for k in range(3)]) @ errors)
    assert np.mean(averages) == pytest.approx(0, abs=1e-15) and np.ptp(averages) == pytest.approx(2)


@pytest.mark.parametrize("pace", [0, 2])
def test_the_pace_is_read_from_the_forecast_variances(pace):
    batches = [batch(before, before, variance=before**-pace) for before in (500, 1000, 2000)]
    assert learning_pace(batches) == pytest.approx(pace, abs=0.01)


def test_a_smooth_mean_beats_sobol_points():
    borehole = problem_of("borehole")
    (ours,), (sobol,) = (
        drstrat.run(borehole, backend, budget=128).estimates for backend in (None, drstrat.Sobol())
    )
    assert abs(ours.value - 77.6513) < 3 * ours.standard_error < sobol.standard_error
