"""Each hand-written Gaussian process agrees with BoTorch's, and BoTorch's with the textbook."""

import numpy as np
import pytest
import torch
from gpytorch.kernels import LinearKernel, ScaleKernel
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy.optimize import approx_fprime

from drstrat.bo import latent, models
from drstrat.bo.closed_form import ClosedFormGP, SquaredExponential, negative_log_likelihood
from drstrat.bo.pinned import SITE_NOISE, PinnedGP
from tests.bo import substitutes

RNG = np.random.default_rng(0)
POINTS = RNG.random((15, 2))
NOISE = RNG.uniform(1e-3, 0.05, 15)
TARGETS = np.sin(5 * POINTS[:, 0]) + np.sqrt(NOISE) * RNG.normal(size=15)
OTHERS = RNG.random((6, 2))
LOGS = np.log([0.3, 0.8, 2.0, 1e-3])


def kernel_at(logs):
    return SquaredExponential(lengths=np.exp(logs[:2]), amplitude=np.exp(logs[2]), nugget=np.exp(logs[3]))


def process_at(logs=LOGS):
    return ClosedFormGP(POINTS, TARGETS, NOISE, kernel_at(logs))


def botorch_loss(logs):
    model = process_at(logs).to_botorch(np.zeros(2), np.ones(2)).train()
    mean = ExactMarginalLogLikelihood(model.likelihood, model)(
        model(*model.train_inputs), model.train_targets
    )
    return -len(TARGETS) * (mean.item() + np.log(2 * np.pi) / 2)


@pytest.mark.parametrize("method", ["predict", "predict_by_inverse"])
def test_the_closed_form_posterior_is_botorchs(method):
    process = process_at()
    np.testing.assert_allclose(
        getattr(process, method)(OTHERS), substitutes.predict(process, OTHERS), atol=1e-9
    )


def test_its_gradients_are_those_of_botorchs_posterior():
    process = process_at()
    expected = substitutes.differentiate(process, OTHERS[0])
    np.testing.assert_allclose(np.hstack(process.differentiate(OTHERS[0])), np.hstack(expected), atol=1e-9)


def test_its_likelihood_is_botorchs():
    value, gradient = negative_log_likelihood(POINTS, TARGETS, NOISE, kernel_at(LOGS))
    assert value == pytest.approx(botorch_loss(LOGS), abs=1e-9)
    assert gradient == pytest.approx(approx_fprime(LOGS, botorch_loss, 1e-7), abs=1e-4)


def test_a_brief_fit_comes_close_to_botorchs():
    start = np.log([30.0, 3.0, 3.0])
    limits = np.log([(1e-2, 1e5), (0.1, 50.0), (0.1, 50.0)])

    def loss(logs):
        return botorch_loss(np.array([*logs[1:], logs[0], np.log(1e-12)]))

    own, library = (
        loss(fit(POINTS, TARGETS, NOISE, start, limits, 1e-12))
        for fit in (models.refine_rbf, substitutes.refine_rbf)
    )
    assert own < library + 1 < loss(start) - 10


def test_the_pinned_process_is_the_textbooks():
    kernel = SquaredExponential(lengths=np.full(2, 0.25), amplitude=1.0, nugget=0.0)
    precision = np.linalg.inv(kernel(POINTS, POINTS) + SITE_NOISE * np.eye(len(POINTS)))
    expected = kernel(OTHERS, OTHERS) - kernel(OTHERS, POINTS) @ precision @ kernel(POINTS, OTHERS)
    process = PinnedGP(torch.tensor(POINTS), models.build_correlation("rbf", 0.25))
    np.testing.assert_allclose(process.covariances(torch.tensor(OTHERS)), expected, atol=1e-9)
    np.testing.assert_allclose(process.variances(torch.tensor(OTHERS)), expected.diagonal(), atol=1e-9)
    np.testing.assert_allclose(process.left_out_variances(), 1 / precision.diagonal(), atol=1e-9)


def test_under_a_normal_likelihood_the_latent_process_is_botorchs(monkeypatch):
    monkeypatch.setattr(latent, "LENGTHS", (0.25,))
    monkeypatch.setattr(latent, "AMPLITUDES", (2.0,))
    x, others, y, noise = map(torch.tensor, (POINTS[:, :1], OTHERS[:, :1], TARGETS, NOISE))
    smooth = ScaleKernel(models.build_correlation("matern52", 0.25))
    smooth.outputscale = 4.0
    trend = LinearKernel()
    trend.variance = 1.0
    expected = (
        models.build_gp(x, y, smooth + trend, noise=noise, zero_mean=True)
        .requires_grad_(False)
        .posterior(others)
    )

    mean, variance = latent.posterior(
        x, others, lambda f: (-((y - f) ** 2) / noise / 2, (y - f) / noise, 1 / noise), x, others
    )

    np.testing.assert_allclose(mean, expected.mean[:, 0], atol=1e-6)
    np.testing.assert_allclose(variance, expected.variance[:, 0], atol=1e-6)


def test_predictions_in_chunks_and_left_out_are_the_textbooks(monkeypatch):
    monkeypatch.setattr(models, "CHUNK", 4)
    model = process_at().to_botorch(np.zeros(2), np.ones(2))
    assert models.predict_means(model, OTHERS) == pytest.approx(process_at().predict(OTHERS)[0])
    without_first = ClosedFormGP(POINTS[1:], TARGETS[1:], NOISE[1:], kernel_at(LOGS))
    assert models.predict_left_out(model)[0] == pytest.approx(without_first.predict(POINTS[:1])[0][0])
