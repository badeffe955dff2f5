"""The closed-form Gaussian process, against GPyTorch and finite differences."""

import numpy as np
import pytest
import torch
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy.optimize import approx_fprime

from drstrat.regression.process import Process
from drstrat.regression.varying_noise import OF_OUTPUTS, OF_SMOOTH_OUTPUTS

RNG = np.random.default_rng(0)
POINTS, OTHERS = RNG.normal(size=(30, 3)), RNG.normal(size=(7, 3))
TARGETS, SHAPES = np.sin(POINTS).sum(axis=1), RNG.uniform(0.5, 2, 30)
PARAMETERS = np.array([0.3, 0.8, -0.2, 0.4, -3.0, 0.1])

pytestmark = pytest.mark.parametrize("prior", [OF_OUTPUTS, OF_SMOOTH_OUTPUTS], ids=["matern", "rbf"])


def test_its_posterior_and_likelihood_are_botorchs(prior):
    process = Process(POINTS, TARGETS, SHAPES, prior, PARAMETERS)
    model = process.as_botorch()
    with torch.no_grad():
        posterior = model.posterior(torch.tensor(OTHERS))
        expected = posterior.mean.ravel().numpy(), posterior.variance.ravel().numpy()
        evidence = ExactMarginalLogLikelihood(model.likelihood, model.train())
        for_each_run = float(evidence(model(*model.train_inputs), model.train_targets))
    np.testing.assert_allclose(process.predict(OTHERS, spread=True), expected, atol=1e-7)
    own = process.loss()[0] - prior.penalty(PARAMETERS)[0]
    assert own == pytest.approx(-30 * (for_each_run + np.log(2 * np.pi) / 2), abs=1e-6)


def test_its_gradient_is_that_of_its_loss(prior):
    def loss(parameters):
        return Process(POINTS, TARGETS, SHAPES, prior, parameters).loss()

    assert loss(PARAMETERS)[1] == pytest.approx(
        approx_fprime(PARAMETERS, lambda at: loss(at)[0], 1e-7), abs=1e-4
    )


def test_a_left_out_residual_is_that_of_a_fit_without_the_point(prior):
    residuals, _ = Process(POINTS, TARGETS, SHAPES, prior, PARAMETERS).left_out()
    (mean,), _ = Process(POINTS[1:], TARGETS[1:], SHAPES[1:], prior, PARAMETERS).predict(
        POINTS[:1], spread=False
    )
    assert residuals[0] == pytest.approx(TARGETS[0] - mean)
