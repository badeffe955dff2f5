"""BoTorch's contract for a Gaussian belief that is no GPyTorch model: noise, batches, conditioning and fantasies."""

from typing import Any

import torch
from botorch.models.model import FantasizeMixin, Model
from botorch.posteriors import GPyTorchPosterior
from gpytorch.distributions import MultivariateNormal
from linear_operator.operators import DenseLinearOperator
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor

EXACT_NOISE = 1e-10  # of an exact value of order 1; it keeps a repeated point from breaking the factorization


class ExactModel(Model, FantasizeMixin):
    """A model of one outcome that is observed exactly. A subclass gives its joint Gaussian law in `forward`."""

    num_outputs = 1
    likelihood = None  # `fantasize` looks here for known noise
    train_inputs: tuple[Tensor]

    @property
    def batch_shape(self) -> torch.Size:
        return self.train_inputs[0].shape[:-2]

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: Any = None,
    ) -> GPyTorchPosterior:
        belief = self(X)
        if observation_noise is not False:
            noise = observation_noise[..., 0] if isinstance(observation_noise, Tensor) else EXACT_NOISE
            added = torch.diag_embed(torch.zeros_like(belief.mean) + noise)
            belief = _normal(belief.mean, belief.lazy_covariance_matrix.to_dense() + added)
        posterior = GPyTorchPosterior(belief)
        return posterior if posterior_transform is None else posterior_transform(posterior=posterior, X=X)

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **_: Any
    ) -> "ExactModel":
        """The belief given Y (..., count, 1) at X (..., count, dimensions), with the variances `noise` if any."""
        return _Conditioned(self, X, Y, torch.full_like(X[..., :1], EXACT_NOISE) if noise is None else noise)


class _Conditioned(ExactModel):
    """With L Lᵀ = Var(y) and R = L⁻¹ Cov(y, f), the mean rises by Rᵀ L⁻¹ (y − E y) and the covariance falls by RᵀR."""

    def __init__(self, prior: ExactModel, X: Tensor, Y: Tensor, noise: Tensor) -> None:
        super().__init__()
        self._prior = prior
        self._observed = X
        expected = prior.posterior(X, observation_noise=noise)
        self._factor = psd_safe_cholesky(expected.distribution.lazy_covariance_matrix.to_dense())
        self._surprises = torch.linalg.solve_triangular(self._factor, Y - expected.mean, upper=False)
        inputs = _join(prior.train_inputs[0], X)
        self.train_inputs = (inputs.expand(*self._surprises.shape[:-2], -1, -1),)

    def forward(self, X: Tensor) -> MultivariateNormal:
        count = X.shape[-2]
        joint = self._prior(_join(X, self._observed))
        covariance = joint.lazy_covariance_matrix.to_dense()
        reach = torch.linalg.solve_triangular(self._factor, covariance[..., count:, :count], upper=False)
        mean = joint.mean[..., :count] + (reach.mT @ self._surprises)[..., 0]
        return _normal(mean, covariance[..., :count, :count] - reach.mT @ reach)


def _join(first: Tensor, second: Tensor) -> Tensor:
    """Two sets of points as one, with their batches broadcast."""
    batch = torch.broadcast_shapes(first.shape[:-2], second.shape[:-2])
    return torch.cat([first.expand(*batch, -1, -1), second.expand(*batch, -1, -1)], dim=-2)


def _normal(mean: Tensor, covariance: Tensor) -> MultivariateNormal:
    batch = torch.broadcast_shapes(mean.shape[:-1], covariance.shape[:-2])
    return MultivariateNormal(mean.expand(*batch, -1), DenseLinearOperator(covariance.expand(*batch, -1, -1)))
