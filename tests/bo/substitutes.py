"""What BoTorch would do in place of each piece that drstrat/bo/ writes by hand. Each has that piece's signature."""

from functools import lru_cache

import numpy as np
import torch
from botorch.models import SingleTaskGP
from torch import Tensor

from drstrat.bo import models
from drstrat.bo.closed_form import ClosedFormGP
from inner_solvers.arrays import Array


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


def _moments(process: ClosedFormGP, points: Tensor) -> tuple[Tensor, Tensor]:
    belief = _model(process).posterior(points)
    return belief.mean[:, 0], process.kernel.amplitude - belief.variance[:, 0]


@lru_cache(maxsize=16)
def _model(process: ClosedFormGP) -> SingleTaskGP:
    dimensions = process.points.shape[1]
    return process.to_botorch(np.zeros(dimensions), np.ones(dimensions))
