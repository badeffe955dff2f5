import numpy as np

from drstrat.estimation.redealing import redeal_noise


def test_a_quiet_runs_outlier_is_scaled_up_at_a_noisy_run_only_for_an_event():
    noises = np.r_[np.ones(19), 10.0]
    outputs = np.r_[np.linspace(-1, 1, 18), 8.0, 0.0]
    for size_counts, largest in ((True, 8), (False, 80)):
        redealt = redeal_noise(outputs, np.zeros(20), noises, noises, size_counts=size_counts)
        assert redealt.outputs[-1].max() == largest
