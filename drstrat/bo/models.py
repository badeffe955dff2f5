"""Where every kernel and every BoTorch Gaussian process is built and fitted. All are in float64."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np
import torch
from botorch.cross_validation import efficient_loo_cv
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim.fit import fit_gpytorch_mll_scipy
from gpytorch import settings
from gpytorch.constraints import GreaterThan, Positive
from gpytorch.distributions import MultivariateNormal
from gpytorch.kernels import Kernel, MaternKernel, RBFKernel, ScaleKernel
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood, GaussianLikelihood
from gpytorch.means import Mean, ZeroMean
from gpytorch.mlls import ExactMarginalLogLikelihood
from gpytorch.priors import LogNormalPrior
from scipy.optimize import minimize
from torch import Tensor

from drstrat.bo.seeding import default_dtype, one_thread
from inner_solvers.arrays import Array

SMOOTHNESS = {"matern32": 1.5, "matern52": 2.5}  # ν of each Matérn shape; the other shape is "rbf"
FIRST_NOISE = 0.05  # where the fit of an unknown noise variance starts, for targets of order 1
CUBE_LENGTH = 0.25  # times the root of the dimensions, as distances grow
LEAST_CUBE_NOISE = 1e-5
CUBE_FIT_STEPS = 10
CHUNK = 1024  # points predicted at once, which bounds the memory
# A kernel that is refitted again and again starts near its optimum, so a few loose steps will do.
BRIEF_FIT = {"maxfun": 12, "maxls": 6, "ftol": 1e-4}


@contextmanager
def _building() -> Iterator[None]:
    """GPyTorch rounds each start, prior and limit to the default dtype, so the caller's would change a fit."""
    with one_thread(), default_dtype(torch.float32):
        yield


class _KnownNoise(FixedNoiseGaussianLikelihood):
    """GPyTorch raises every noise to 1e-6 in a fantasy, which would then disagree with the model that it came from."""

    def get_fantasy_likelihood(self, **options: Any) -> FixedNoiseGaussianLikelihood:
        with settings.min_fixed_noise(double_value=0.0):
            return super().get_fantasy_likelihood(**options)


@_building()
def build_kernel(
    shape: str,
    dimensions: int,
    *,
    first_length: float | None = None,
    length_prior: tuple[float, float] | None = None,
    least_length: float | None = None,
) -> ScaleKernel:
    """A kernel with an amplitude, and a length for each dimension.

    Args:
        shape: "matern32", "matern52" or "rbf".
        dimensions: of the points.
        first_length: where a fit starts each length. None is GPyTorch's start.
        length_prior: the mean and deviation of a normal prior on the logarithm of each length.
        least_length: no fit goes below it.
    """
    correlation = _build_shape(
        shape,
        ard_num_dims=dimensions,
        lengthscale_prior=None if length_prior is None else LogNormalPrior(*length_prior),
        lengthscale_constraint=None if least_length is None else GreaterThan(least_length),
    )
    if first_length is not None:
        correlation.lengthscale = first_length
    return ScaleKernel(correlation).double()


@_building()
def build_correlation(shape: str, length: float) -> Kernel:
    """A fixed kernel of amplitude 1, with one length for all dimensions."""
    correlation = _build_shape(shape).double().requires_grad_(False)
    correlation.lengthscale = length
    return correlation


@_building()
def build_gp(
    points: Tensor,
    targets: Tensor,
    kernel: Kernel,
    *,
    noise: Tensor | None = None,
    zero_mean: bool = False,
    mean: Mean | None = None,
) -> SingleTaskGP:
    """A Gaussian process, not yet fitted. It has no transforms, which some of BoTorch's acquisitions misapply.

    Args:
        points: (count, dimensions).
        targets: (count,), of order 1. The caller scales them, since BoTorch's `Standardize` does nothing
            below a deviation of 1e-8.
        kernel: its covariance.
        noise: each target's known noise variance, however small. None fits one variance for all.
        zero_mean: false fits a constant mean.
        mean: a prior mean that takes the place of either.
    """
    # The data are copied, since a tensor that was made in inference mode cannot take part in a gradient.
    if noise is None:
        likelihood = GaussianLikelihood()
        likelihood.noise = FIRST_NOISE
    else:
        with settings.min_fixed_noise(double_value=0.0):
            likelihood = _KnownNoise(noise.clone())
    return SingleTaskGP(
        points.clone(),
        targets.unsqueeze(-1).clone(),
        likelihood=likelihood,
        covar_module=kernel,
        mean_module=ZeroMean() if zero_mean else mean,
        outcome_transform=None,
    )


@_building()
def fit_gp(model: SingleTaskGP, iterations: int, *, retry: bool) -> SingleTaskGP:
    """`model`, after at most `iterations` of L-BFGS-B up its marginal likelihood and priors.

    With `retry`, a fit that fails starts again from a draw of the priors, so call it under `seeded`.
    Without, the fit is free of randomness, and keeps the point that it reached.
    """
    evidence = ExactMarginalLogLikelihood(model.likelihood, model)
    options = {"maxiter": iterations}
    with _exact_algebra():
        if retry:
            fit_gpytorch_mll(evidence, optimizer_kwargs={"options": options})
        else:
            fit_gpytorch_mll_scipy(evidence, options=options)
    return model.eval()


def fit_cube_gp(points: Tensor, outcomes: Tensor, noise: Tensor | None, shape: str) -> SingleTaskGP:
    """A Gaussian process on the unit cube, for `outcomes` (count, 1) in any units. None fits their `noise`."""
    spread = float(outcomes.std()) if outcomes.unique().numel() > 1 else 1.0
    length = CUBE_LENGTH * points.shape[-1] ** 0.5
    kernel = build_kernel(
        shape, points.shape[-1], first_length=length, length_prior=(math.log(length) + 0.5, 1.0)
    )
    scaled_noise = None if noise is None else (noise[:, 0] / spread**2).clamp_min(LEAST_CUBE_NOISE)
    model = build_gp(points, (outcomes[:, 0] - outcomes.mean()) / spread, kernel, noise=scaled_noise)
    return fit_gp(model, CUBE_FIT_STEPS, retry=False)


@one_thread()
def predict_means(model: SingleTaskGP, points: Array) -> Array:
    """The posterior mean at many points.

    It takes the model's own weights K⁻¹(y − m). `posterior` would also form the covariance of the points
    with each other, which for a pool of inputs is most of a job's time.
    """
    (known,) = model.train_inputs
    with torch.no_grad(), _exact_algebra():
        model.posterior(known[:1])  # the first prediction works out the weights
        weights = model.prediction_strategy.mean_cache
        means = [
            model.mean_module(part) + model.covar_module(part, known).to_dense() @ weights
            for part in torch.tensor(points).split(CHUNK)
        ]
    return torch.cat(means).numpy()


@one_thread()
def predict_left_out(model: SingleTaskGP) -> Array:
    """The posterior mean at each of the model's own points, given only the others."""
    with torch.no_grad(), _exact_algebra():
        return efficient_loo_cv(model).posterior.mean.flatten().numpy()


@_building()
def refine_rbf(
    points: Array, targets: Array, noise: Array, logs: Array, limits: Array, nugget: float
) -> Array | None:
    """A few steps up the marginal likelihood of a zero-mean process with a squared-exponential kernel.

    BoTorch's own fit takes other steps, and so would change the runs of a stored study.

    Args:
        points: (count, dimensions).
        targets: (count,).
        noise: each target's noise variance.
        logs: where to start: the logarithms of the amplitude and then of each length.
        limits: the least and the most of each of `logs`, (1 + dimensions, 2).
        nugget: further noise, as a share of the amplitude.

    Returns:
        Better `logs`, or None if the fit failed.
    """
    logarithmic = Positive(transform=torch.exp, inv_transform=torch.log)
    correlation = _build_shape("rbf", ard_num_dims=points.shape[1], lengthscale_constraint=logarithmic)
    kernel = ScaleKernel(correlation, outputscale_constraint=logarithmic).double()
    parameters = [kernel.raw_outputscale, correlation.raw_lengthscale]
    x, y, variances = map(torch.tensor, (points, targets, noise))

    def loss(trial: Array) -> tuple[float, Array]:
        torch.nn.utils.vector_to_parameters(torch.tensor(trial), parameters)
        covariance = kernel.forward(x, x) + torch.diag(variances + nugget * kernel.outputscale)
        value = -MultivariateNormal(torch.zeros_like(y), covariance).log_prob(y) / len(y)
        slopes = torch.autograd.grad(value, parameters)
        return value.item(), torch.cat([slope.flatten() for slope in slopes]).numpy()

    try:
        with _exact_algebra():
            found = minimize(loss, logs, jac=True, method="L-BFGS-B", bounds=limits, options=BRIEF_FIT)
    except (RuntimeError, ValueError):  # what PyTorch raises for a matrix that is not positive definite
        return None
    return found.x if np.isfinite([found.fun, *found.x]).all() else None


def _build_shape(shape: str, **options: Any) -> Kernel:
    return RBFKernel(**options) if shape == "rbf" else MaternKernel(nu=SMOOTHNESS[shape], **options)


def _exact_algebra() -> AbstractContextManager[None]:
    """Cholesky factors, where GPyTorch might take randomized approximations."""
    return settings.fast_computations(covar_root_decomposition=False, log_prob=False, solves=False)
