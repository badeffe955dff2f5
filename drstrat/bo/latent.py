"""A latent Gaussian process under any log-concave likelihood, by Laplace's approximation.

See Rasmussen and Williams (2006), section 3.4. The length scale and amplitude are averaged over a small
grid by their evidence, not optimized: a few runs cannot settle them, and so the fit has nothing to diverge.

Written by hand because BoTorch offers only a variational process for such likelihoods. That gives other
moments and so other allocations, and a stored study could not resume.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import torch
from torch import Tensor

from drstrat.bo.models import build_correlation

# For latent values (..., sites): each site's log likelihood, its slope, and its curvature W > 0.
Likelihood = Callable[[Tensor], tuple[Tensor, Tensor, Tensor]]

LENGTHS = (0.08, 0.16, 0.32, 0.64)  # as shares of the diagonal of the unit cube
AMPLITUDES = (0.3, 0.8, 2.0)
STRETCH = 4.0  # of the length scale, for an input that matters little
CLEAR_EVIDENCE = 1.0  # in logs: a stretch must raise the evidence by this much to be kept
LEAST_WEIGHT = 0.01  # a prior with a smaller share of the evidence is not worth predicting with
MOST_NEWTON_STEPS = 40
LONGEST_STEP = 2.0  # in the latent value; a full step can overshoot where the likelihood is flat
SETTLED_STEP = 0.01  # Newton's method converges quadratically, so the next step would be negligible
_MATERN = build_correlation("matern52", 1.0)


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
    grid = torch.tensor(list(product(LENGTHS, AMPLITUDES)), dtype=torch.float64)
    lengths = grid[:, :1].repeat(1, dimensions) * dimensions**0.5
    amplitudes = grid[:, 1]

    def mode_for(lengths: Tensor, amplitudes: Tensor) -> _Mode:
        priors = _matern(sites, sites, lengths, amplitudes) + site_trends @ site_trends.T
        return _find_mode(priors, likelihood)

    mode = mode_for(lengths, amplitudes)
    if dimensions > 1:
        best = int(mode.evidence.argmax())
        stretches = 1 + (STRETCH - 1) * torch.eye(dimensions, dtype=torch.float64)
        trials = mode_for(lengths[best] * stretches, amplitudes[best].repeat(dimensions))
        weak = trials.evidence > mode.evidence[best] + CLEAR_EVIDENCE
        if weak.any() and not weak.all():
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
    return _mix(shares[kept] / shares[kept].sum(), torch.stack(means), torch.stack(variances).clamp(min=0))


def _mix(shares: Tensor, means: Tensor, variances: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and variance of a mixture."""
    mean = shares @ means
    return mean, shares @ (variances + (means - mean) ** 2)


def _matern(left: Tensor, right: Tensor, lengths: Tensor, amplitudes: Tensor) -> Tensor:
    scale = lengths[:, None, :]
    return amplitudes[:, None, None] ** 2 * _MATERN.forward(left / scale, right / scale)


def _find_mode(prior: Tensor, likelihood: Likelihood) -> _Mode:
    """Newton's method, for a batch of prior covariances."""
    latent = prior.new_zeros(prior.shape[:2])
    weights = torch.zeros_like(latent)
    identity = torch.eye(prior.shape[1], dtype=prior.dtype)
    for _ in range(MOST_NEWTON_STEPS):
        _, slope, curvature = likelihood(latent)
        roots = curvature.sqrt().expand_as(latent)
        factor = torch.linalg.cholesky(identity + roots[:, :, None] * prior * roots[:, None, :])
        # K⁻¹ f = (K + W⁻¹)⁻¹ (f + slope / W), which has no cancellation when W is huge
        target = (roots * latent + slope / roots)[..., None]
        change = roots * torch.cholesky_solve(target, factor)[..., 0] - weights
        step = (prior @ change[..., None])[..., 0]
        size = step.abs().amax(1, keepdim=True)
        damping = (LONGEST_STEP / size).clamp(max=1)
        weights = weights + damping * change
        latent = latent + damping * step
        if size.max() < SETTLED_STEP:
            break
    # log evidence = log p(y | f) − fᵀK⁻¹f / 2 − log det(I + √W K √W) / 2
    fit = likelihood(latent)[0].sum(1) - (weights * latent).sum(1) / 2
    evidence = fit - factor.diagonal(dim1=1, dim2=2).log().sum(1)
    return _Mode(evidence, weights, roots, factor)
