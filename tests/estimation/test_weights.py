"""The batches' weights, which follow the study's pace and add no bias."""

from itertools import product

import numpy as np
import pytest

from drstrat.estimation.weights import USUAL_PACE, batch_weights, learning_pace


@pytest.mark.parametrize("pace", [0, 1, 2.5])
def test_a_steady_pace_gives_inverse_variance_weights(pace):
    weights = batch_weights([20, 10, 30, 50], [0, 20, 30, 60], [pace] * 4)
    precisions = np.array([0, 10, 30, 50]) * np.array([1, 20.0, 30, 60]) ** pace
    assert weights == pytest.approx(precisions / precisions.sum())


def test_a_pace_that_follows_earlier_errors_adds_no_bias():
    averages = []
    for errors in product([-1, 1], repeat=3):
        paces = [1, 1.5 + 1.5 * errors[0], 1.5 + 1.5 * errors[1]]
        averages.append(batch_weights([10] * 3, [10, 20, 30], paces) @ errors)
    assert np.mean(averages) == pytest.approx(0, abs=1e-15) and np.ptp(averages) == pytest.approx(2)


@pytest.mark.parametrize("pace", [0, 2])
def test_the_pace_moves_from_the_usual_one_to_that_of_the_forecast_variances(pace):
    experience = 30.0 * 2 ** np.arange(10)
    assert learning_pace(experience[:1], experience[:1] ** -pace) == USUAL_PACE
    assert learning_pace(experience, experience**-pace) == pytest.approx(0.9 * pace + 0.1 * USUAL_PACE)
