"""A latent Gaussian process under any log-concave likelihood, by Laplace's approximation.

See Rasmussen and Williams (2006), section 3.4. The length scale and amplitude are averaged over a small
grid by their evidence, not optimized: a few runs cannot settle them, and so the fit has nothing to diverge.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from gpytorch.kernels import MaternKernel
from torch import Tensor

# For latent values (..., sites): each site's log likelihood, its slope, and its curvature W > 0.
Likelihood = Callable[[Tensor], tuple[Tensor, Tensor, Tensor]]

LENGTHS = (0.08, 0.16, 0.32, 0.64)  # as shares of the diagonal of the unit cube
AMPLITUDES = (0.3, 0.8, 2.0)
STRETCH = 4.0  # of the length scale, for an input that matters little
LEAST_WEIGHT = 0.01
LONGEST_STEP = 2.0
_MATERN = MaternKernel(nu=2.5).double().requires_grad_(False)
_MATERN.lengthscale = 1.0


@dataclass(frozen=True)
class _Mode:
    """The posterior under each of several priors."""

    evidence: Tensor  # (priors,), in logs
    weights: Tensor  # K⁻¹ f at the mode
    roots: Tensor  # √W
    factor: Tensor  # Cholesky's, of I + √W K √W


def posterior(
    sites: Tensor, points: Tensor, likelihood: Likelihood, site_trends: Tensor, point_trends: Tensor
) -> tuple[Tensor, Tensor]:
    """The latent mean and variance at `points`, which like `sites` lie in the unit cube.

    The prior is a Matérn 5/2 process, plus each column of the trends times a standard normal coefficient.
    """
    dimensions = sites.shape[1]
    grid = torch.cartesian_prod(*(torch.tensor(v, dtype=torch.float64) for v in (LENGTHS, AMPLITUDES)))
    lengths, amplitudes = grid[:, :1].repeat(1, dimensions) * dimensions**0.5, grid[:, 1]

    def mode_for(lengths: Tensor, amplitudes: Tensor) -> _Mode:
        return _mode(_matern(sites, sites, lengths, amplitudes) + site_trends @ site_trends.T, likelihood)

    mode = mode_for(lengths, amplitudes)
    if dimensions > 1:
        best = int(mode.evidence.argmax())
        stretches = 1 + (STRETCH - 1) * torch.eye(dimensions, dtype=torch.float64)
        trials = mode_for(lengths[best] * stretches, amplitudes[best].repeat(dimensions))
        if (weak := trials.evidence > mode.evidence[best] + 1).any() and not weak.all():
            lengths[:, weak] *= STRETCH
            mode = mode_for(lengths, amplitudes)

    shares = mode.evidence.softmax(0)
    kept = torch.nonzero(shares >= LEAST_WEIGHT)[:, 0]
    means, variances = [], []
    for k in kept:
        across = _matern(sites, points, lengths[k, None], amplitudes[k, None])[0]
        across = across + site_trends @ point_trends.T
        known = torch.linalg.solve_triangular(mode.factor[k], mode.roots[k, :, None] * across, upper=False)
        means.append(mode.weights[k] @ across)
        variances.append(amplitudes[k] ** 2 + point_trends.square().sum(1) - known.square().sum(0))
    shares, each = shares[kept] / shares[kept].sum(), torch.stack(means)
    mean = shares @ each
    return mean, shares @ (torch.stack(variances).clamp(min=0) + (each - mean) ** 2)


def _matern(left: Tensor, right: Tensor, lengths: Tensor, amplitudes: Tensor) -> Tensor:
    scale = lengths[:, None, :]
    return amplitudes[:, None, None] ** 2 * _MATERN.forward(left / scale, right / scale)


def _mode(prior: Tensor, likelihood: Likelihood) -> _Mode:
    """Newton's method, for a batch of prior covariances."""
    latent = prior.new_zeros(prior.shape[:2])
    weights, identity = torch.zeros_like(latent), torch.eye(prior.shape[1], dtype=prior.dtype)
    for _ in range(40):
        _, slope, curvature = likelihood(latent)
        roots = curvature.sqrt().expand_as(latent)
        factor = torch.linalg.cholesky(identity + roots[:, :, None] * prior * roots[:, None, :])
        # K⁻¹ f = (K + W⁻¹)⁻¹ (f + slope / W), which has no cancellation when W is huge
        target = (roots * latent + slope / roots)[..., None]
        change = roots * torch.cholesky_solve(target, factor)[..., 0] - weights
        step = (prior @ change[..., None])[..., 0]
        size = step.abs().amax(1, keepdim=True)
        damping = (LONGEST_STEP / size).clamp(max=1)
        weights, latent = weights + damping * change, latent + damping * step
        if size.max() < 0.01:
            break
    fit = likelihood(latent)[0].sum(1) - (weights * latent).sum(1) / 2
    return _Mode(fit - factor.diagonal(dim1=1, dim2=2).log().sum(1), weights, roots, factor)
