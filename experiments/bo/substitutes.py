"""What BoTorch would do in place of each piece that drstrat/bo/ writes by hand. Each has that piece's signature."""

from functools import lru_cache
from typing import Any

import numpy as np
import torch
from botorch.models import SingleTaskGP, SingleTaskVariationalGP
from botorch.optim.fit import fit_gpytorch_mll_scipy
from gpytorch import settings
from gpytorch.kernels import LinearKernel
from gpytorch.likelihoods import _OneDimensionalLikelihood
from gpytorch.means import ZeroMean
from gpytorch.mlls import VariationalELBO
from torch import Tensor

from drstrat.bo import maximize, models
from drstrat.bo.acquisition import Acquisition
from drstrat.bo.closed_form import ClosedFormGP
from drstrat.bo.latent import Likelihood
from inner_solvers.arrays import Array

VARIATIONAL_ITERATIONS = 100
POSTERIOR_CHUNK = 256  # its cost is quadratic in the points asked for at once


def climb_by_resampling(function: Any, points: Tensor, scores: Tensor, bounds: Tensor) -> Tensor:
    """`optimize_acqf`, from the same candidates."""
    return maximize._climb_by_gradient(function, points, scores, bounds, maximize.ITERATIONS)


def best_candidate(acquisition: Acquisition, arguments: maximize.Arguments) -> Tensor:
    """`optimize_acqf`, from the same candidates. It may leave the plausibly feasible designs."""
    return maximize.maximize(acquisition, arguments, 1, smooth=True)[0]


def predict(process: ClosedFormGP, points: Array) -> tuple[Array, Array]:
    with torch.no_grad():
        means, explained = _moments(process, torch.tensor(points))
    return means.numpy(), explained.numpy()


def differentiate(process: ClosedFormGP, point: Array) -> tuple[float, float, Array, Array]:
    at = torch.tensor(point, requires_grad=True)
    mean, explained = _moments(process, at[None])
    (mean_gradient,) = torch.autograd.grad(mean, at, retain_graph=True)
    (explained_gradient,) = torch.autograd.grad(explained, at)
    return mean.item(), explained.item(), mean_gradient.numpy(), explained_gradient.numpy()


def predict_means(model: SingleTaskGP, points: Array) -> Array:
    with torch.no_grad(), settings.skip_posterior_variances():
        means = [model.posterior(part).mean[:, 0] for part in torch.tensor(points).split(POSTERIOR_CHUNK)]
    return torch.cat(means).numpy()


def refine_rbf(
    points: Array, targets: Array, noise: Array, logs: Array, limits: Array, nugget: float
) -> Array:
    """BoTorch's fit, from the same start."""
    start = torch.tensor(logs).exp()
    kernel = models.build_kernel("rbf", points.shape[1])
    kernel.outputscale = start[0]
    kernel.base_kernel.lengthscale = start[1:]
    variances = torch.tensor(noise) + nugget * start[0]
    model = models.build_gp(
        torch.tensor(points), torch.tensor(targets), kernel, noise=variances, zero_mean=True
    )
    models.fit_gp(model, int(models.BRIEF_FIT["maxfun"]), retry=False)
    fitted = torch.cat([kernel.outputscale[None], kernel.base_kernel.lengthscale[0]])
    return np.clip(fitted.detach().log().numpy(), *limits.T)


def latent_posterior(
    sites: Tensor, points: Tensor, likelihood: Likelihood, site_trends: Tensor, point_trends: Tensor
) -> tuple[Tensor, Tensor]:
    """A variational process, since BoTorch has Laplace's approximation only for pairwise comparisons."""
    dimensions = sites.shape[1]
    inputs = torch.cat([sites, site_trends], dim=1)
    smooth = models.build_kernel("matern52", dimensions, first_length=0.3, length_prior=(np.log(0.3), 1.0))
    smooth.active_dims = torch.arange(dimensions)
    trend = LinearKernel(active_dims=torch.arange(dimensions, inputs.shape[1])).requires_grad_(False)
    trend.variance = 1.0
    model = SingleTaskVariationalGP(
        inputs,
        likelihood=_SiteLikelihood(likelihood),
        covar_module=smooth + trend,
        mean_module=ZeroMean(),
        inducing_points=inputs,
        learn_inducing_points=False,
    ).double()
    model.model.train_targets = sites.new_zeros(len(sites))  # the likelihood holds the data
    evidence = VariationalELBO(model.likelihood, model.model, num_data=len(sites))
    fit_gpytorch_mll_scipy(evidence, options={"maxiter": VARIATIONAL_ITERATIONS})
    with torch.no_grad():
        belief = model.posterior(torch.cat([points, point_trends], dim=1))
        return belief.mean[:, 0], belief.variance[:, 0]


class _SiteLikelihood(_OneDimensionalLikelihood):
    def __init__(self, likelihood: Likelihood) -> None:
        super().__init__()
        self._likelihood = likelihood

    def forward(self, function_samples: Tensor, *_: Any, **__: Any) -> Any:
        raise TypeError("It scores the data that it holds, and cannot draw others.")

    def expected_log_prob(self, observations: Tensor, function_dist: Any, *_: Any, **__: Any) -> Tensor:
        return self.quadrature(lambda latent: self._likelihood(latent)[0], function_dist)


def _moments(process: ClosedFormGP, points: Tensor) -> tuple[Tensor, Tensor]:
    belief = _model(process).posterior(points)
    return belief.mean[:, 0], process.kernel.amplitude - belief.variance[:, 0]


@lru_cache(maxsize=16)
def _model(process: ClosedFormGP) -> SingleTaskGP:
    dimensions = process.points.shape[1]
    return process.to_botorch(np.zeros(dimensions), np.ones(dimensions))
