"""Every model that a plug-in can reach keeps BoTorch's contract, whatever modes its caller has set."""

import random
from contextlib import contextmanager
from functools import cache
from unittest import mock

import numpy as np
import pytest
import torch
from botorch.acquisition.active_learning import qNegIntegratedPosteriorVariance
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.sampling import SobolQMCNormalSampler

import drstrat
from drstrat.bo.seeding import default_dtype, seeded
from drstrat.dr_strat.outer.bayesian import made_up_history
from drstrat.dr_strat.outer.surrogates import CutGP
from drstrat.mlmc.optimize.bayesian.goal_model import GoalGP
from drstrat.problems.study.moments import fit_mean
from drstrat.regression.forecaster import GPForecaster
from tests.bo.test_supplies import choose

RNG = np.random.default_rng(0)
POINTS, OTHERS = RNG.random((12, 3)), RNG.uniform(0.1, 0.9, (2, 4, 3))
VALUES = np.sin(4 * POINTS).sum(axis=1)
X = torch.tensor(OTHERS)


def on_the_cube(variance):
    outcomes = torch.from_numpy(VALUES)[:, None]
    noise = None if variance is None else torch.full_like(outcomes, variance)
    return drstrat.GaussianProcess().fit_cube(torch.from_numpy(POINTS), outcomes, noise)


def forecast():
    learnt = GPForecaster().learn(POINTS, VALUES, drstrat.Output(), OTHERS[0], None, np.random.default_rng(0))
    return learnt.posterior.model


def goal(error):
    return GoalGP(POINTS, VALUES, np.full(len(VALUES), error)).to_botorch(np.zeros(3), np.ones(3))


FITS = {
    "gp": lambda: drstrat.GaussianProcess().fit(made_up_history()),
    "cuts": lambda: drstrat.CutSurrogate().fit(made_up_history()),
    "gp_about_the_cuts": lambda: CutGP().fit(made_up_history()),
    "cube": lambda: on_the_cube(None),
    "noisy_cube": lambda: on_the_cube(0.01),
    "noisy_goal": lambda: goal(0.1),
    "exact_goal": lambda: goal(0.0),
    "forecast": forecast,
}
every_model = pytest.mark.parametrize("name", FITS)


@cache
def fitted(name):
    return FITS[name]()


def law(model, points, **options):
    with torch.no_grad():
        belief = model.posterior(points, **options).distribution
        return belief.mean, belief.covariance_matrix


def assert_close(given, expected, tolerance=1e-7):
    torch.testing.assert_close(given, expected, rtol=1e-5, atol=tolerance)


@every_model
def test_a_batch_is_its_members_and_the_model_itself_is_its_posterior(name):
    model = fitted(name)
    mean, covariance = law(model, X)
    assert (model.num_outputs, model.batch_shape) == (1, ()) and model.posterior(X).mean.shape == (2, 4, 1)
    assert_close(law(model, X[1]), (mean[1], covariance[1]))
    assert_close(law(model, X[..., None, :])[1][..., 0, 0], covariance.diagonal(dim1=1, dim2=2))
    assert_close(model(X).covariance_matrix, covariance)
    assert torch.equal(model.transform_inputs(X), X)


@every_model
def test_observation_noise_and_posterior_transforms(name):
    model = fitted(name)
    mean, covariance = law(model, X)
    noise = torch.arange(1.0, 9.0).double().view(2, 4, 1)
    assert_close(law(model, X, observation_noise=noise), (mean, covariance + noise[..., 0].diag_embed()))
    usual = 0 if model.likelihood is None else model.likelihood.noise.mean()
    assert_close(law(model, X, observation_noise=True)[1], covariance + usual * torch.eye(4).double())
    transform = ScalarizedPosteriorTransform(torch.tensor([-2.0]).double(), offset=1.0)
    assert_close(law(model, X, posterior_transform=transform), (1 - 2 * mean, 4 * covariance))


@every_model
def test_conditioning_a_batch_follows_the_textbook(name):
    model = fitted(name)
    mean, covariance = law(model, X)
    outcomes = mean[:, :2, None] + torch.tensor([-0.1, 0.0, 0.2]).double().view(3, 1, 1, 1)
    # A model that infers its noise keeps to that level.
    level = model.likelihood.noise.item() if name == "cube" else 0.01
    noise = torch.full((2, 2, 1), level, dtype=torch.float64)
    conditioned = model.condition_on_observations(X[:, :2], outcomes, noise=noise)
    gain = covariance[:, 2:, :2] @ (covariance[:, :2, :2] + level * torch.eye(2).double()).inverse()
    means = mean[:, 2:] + (gain @ (outcomes - mean[:, :2, None]))[..., 0]
    covariances = (covariance[:, 2:, 2:] - gain @ covariance[:, :2, 2:]).expand(3, -1, -1, -1)
    assert conditioned.batch_shape == (3, 2)
    assert_close(law(conditioned, X[:, 2:]), (means, covariances))
    assert_close(law(model, X), (mean, covariance))


@every_model
def test_fantasies_average_to_the_model_and_can_be_fantasized_again(name):
    model = fitted(name)
    mean, covariance = law(model, X)
    variance = covariance.diagonal(dim1=1, dim2=2)
    fantasies = model.fantasize(X[:, :2], SobolQMCNormalSampler(torch.Size([256]), seed=0))
    means, covariances = law(fantasies, X)
    assert fantasies.batch_shape == (256, 2)
    assert ((means.mean(dim=0) - mean) / variance.sqrt()).abs().max() < 0.02
    assert ((means.var(dim=0) + covariances[0].diagonal(dim1=1, dim2=2)) / variance - 1).abs().max() < 0.05
    again = fantasies.fantasize(
        X[:, 2:].expand(256, -1, -1, -1), SobolQMCNormalSampler(torch.Size([3]), seed=0)
    )
    assert again.posterior(X).mean.shape == (3, 256, 2, 4, 1)


def test_a_fantasy_of_the_cut_model_has_the_slope_of_its_scores():
    function = qNegIntegratedPosteriorVariance(fitted("cuts"), X[0])
    points = X[1, :2, None].clone().requires_grad_()
    assert torch.autograd.gradcheck(function, points, eps=1e-5, atol=1e-5, rtol=1e-2, fast_mode=True)


def test_a_fantasy_keeps_a_noise_below_gpytorchs_floor():
    model = fitted("exact_goal")
    fantasies = model.fantasize(X[0], SobolQMCNormalSampler(torch.Size([2]), seed=0))
    assert model.likelihood.noise.max() < 1e-6
    assert torch.equal(fantasies.likelihood.noise[: len(POINTS)], model.likelihood.noise)


@contextmanager
def default_device(name):
    torch.set_default_device(name)
    try:
        yield
    finally:
        torch.set_default_device(None)


def proposal(surrogate):
    search = drstrat.BayesianSearch(surrogate, batch_size=2, initial_points=2)
    proposed = search.propose(made_up_history(), np.random.default_rng(0))
    assert (proposed.source, proposed.note) == ("acquisition", None)
    return proposed.allocations


def design(optimizer):
    estimator = drstrat.MLMC(target_variance=1e-2)
    result = drstrat.run(
        drstrat.problems.problem18(), drstrat.Optimization(optimizer, estimator, max_evaluations=8)
    )
    assert not any("failed" in note for note in result.notes)
    return result.replicates[0].details["design"]


def every_use_of_torch():
    rng = np.random.default_rng(0)
    return [
        proposal(drstrat.GaussianProcess()),
        proposal(drstrat.CutSurrogate()),
        choose(drstrat.Acquisition("botorch.acquisition.qKnowledgeGradient", num_fantasies=2)),
        design(drstrat.ConstrainedBO()),
        design(drstrat.Snowpac()),
        drstrat.GPMetamodel(iterations=3).fit(POINTS, VALUES, rng).predict(OTHERS[0]),
        GPForecaster().learn(POINTS, VALUES, drstrat.Output(), OTHERS[0], None, rng).posterior.mean,
        fit_mean(POINTS, np.arange(len(POINTS)), VALUES).mean,
    ]


@pytest.fixture(scope="module")
def usual_answers():
    return every_use_of_torch()


def modes():
    return (
        torch.is_grad_enabled(),
        torch.is_inference_mode_enabled(),
        torch.empty(0).dtype,
        torch.empty(0).device,
    )


@pytest.mark.parametrize(
    ("gradients", "dtype", "device"),
    [(torch.no_grad, torch.float64, None), (torch.inference_mode, torch.bfloat16, "meta")],
    ids=["no_grad_in_float64", "inference_in_bfloat16_on_another_device"],
)
def test_a_callers_mode_changes_no_answer_and_is_put_back(gradients, dtype, device, usual_answers):
    with gradients(), default_dtype(dtype), default_device(device):
        before = modes()
        answers = every_use_of_torch()
        assert modes() == before
    for answer, usual in zip(answers, usual_answers, strict=True):
        np.testing.assert_array_equal(answer, usual)


@pytest.mark.parametrize("name", ["gp", "cuts", "noisy_cube", "forecast"])
def test_a_model_that_is_fitted_in_inference_mode_is_the_same_and_has_gradients(name):
    with torch.inference_mode():
        model = FITS[name]()
    points = X.clone().requires_grad_()
    model.posterior(points).mean.sum().backward()
    assert points.grad.abs().max() > 0
    assert_close(law(model, X), law(fitted(name), X))


def test_the_callers_generators_are_left_alone():
    def states():
        return torch.get_rng_state().tolist(), random.getstate(), str(np.random.get_state())  # noqa: NPY002

    before = states()
    with mock.patch("torch.cuda.manual_seed_all") as seed_cuda:
        proposal(drstrat.GaussianProcess())
        forecast()
    assert states() == before and not seed_cuda.called


def test_the_generator_of_a_gpu_in_use_is_put_back_after_a_sampler_seeds_it():
    cuda = {
        "is_initialized": lambda: True,
        "device_count": lambda: 1,
        "get_rng_state": lambda device: "the caller's",
    }
    with mock.patch.multiple("torch.cuda", **cuda), mock.patch("torch.cuda.set_rng_state") as restore:
        with seeded(np.random.default_rng(0)):
            assert not restore.called
        restore.assert_called_once_with("the caller's", 0)
