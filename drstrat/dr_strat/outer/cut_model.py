"""The cut-informed surrogate, as a BoTorch model."""

import copy
import math
from typing import Any

import numpy as np
import torch
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior
from gpytorch.distributions import MultivariateNormal
from linear_operator.operators import DenseLinearOperator
from torch import Tensor

from drstrat.dr_strat.outer.cube import from_cube, to_cube
from drstrat.dr_strat.outer.gp_model import make_kernel
from drstrat.dr_strat.outer.history import History
from inner_solvers.arrays import Array

LENGTHS = (0.1, 0.3, 1.0, 3.0)  # tried for z, as distances between the roots of the budget's shares
MOST_CUTS = 400
JITTER = 1e-10


class CutModel(Model):
    """log v(n) = log L(n) + z(n)², with z a zero-mean GP that is 0 at every evaluated point.

    The cuts touch v there and lie below it elsewhere, so only the excess z² is unknown. An excess beyond
    the present gap G rules a point out however large it is, so the posterior is the Gaussian with the
    moments of min(z², G). Without that cap its lower tail would promise gains where the cuts prove none.

    The outcome is (log best − log v) / G: 0 at the incumbent and 1 at the lower bound.
    """

    num_outputs = 1
    batch_shape = torch.Size()

    def __init__(self, history: History, kernel: str) -> None:
        super().__init__()
        best = history.values.min()
        self._space = history.space
        self._gap = math.log1p(min(max(history.gap, 1e-9), 1e9))
        self._cuts = torch.as_tensor(_relevant_cuts(history) / best)
        self._sites = self._features(torch.as_tensor(history.allocations))
        self.train_inputs = (to_cube(history.allocations, history.space),)
        self.kernel = make_kernel(kernel).double().requires_grad_(False)
        self._fit(torch.as_tensor(_left_out_excess(history) / self._gap))

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: Any = None,
    ) -> GPyTorchPosterior:
        allocations = from_cube(X, self._space)
        envelope = (allocations.reciprocal() @ self._cuts.T).amax(dim=-1).log() / self._gap
        features = self._features(allocations)
        reach = self._correlation(features, self._sites) @ self._whitener
        unexplained = (1 + JITTER - reach.square().sum(dim=-1)).clamp_min(JITTER)
        excess, variance = _capped_square_moments(self._amplitude * unexplained)
        covariance = variance.unsqueeze(-1)
        if X.shape[-2] > 1:  # the correlation of two squared Gaussians is the square of theirs
            joint = self._correlation(features, features) - reach @ reach.mT
            scale = variance.sqrt() / unexplained
            covariance = joint.square() * scale.unsqueeze(-1) * scale.unsqueeze(-2) * (1 - 1e-6)
            covariance = covariance + torch.diag_embed(variance - covariance.diagonal(dim1=-2, dim2=-1))
        posterior = GPyTorchPosterior(
            MultivariateNormal(-(envelope + excess), DenseLinearOperator(covariance))
        )
        return posterior if posterior_transform is None else posterior_transform(posterior)

    def forward(self, X: Tensor) -> MultivariateNormal:
        return self.posterior(X).distribution

    def condition_on_observations(self, X: Tensor, Y: Tensor, **_: Any) -> "CutModel":
        """As if each of X had been evaluated: its highest cut is raised to meet Y, and z is 0 there."""
        believed = copy.copy(self)
        allocations = from_cube(X, self._space)
        heights, highest = (allocations.reciprocal() @ self._cuts.T).max(dim=-1)
        raised = self._cuts[highest] * (torch.exp(-self._gap * Y[:, 0]) / heights).unsqueeze(-1)
        believed._cuts = torch.cat([self._cuts, raised])
        believed._sites = torch.cat([self._sites, self._features(allocations)])
        believed._whitener = believed._whiten()
        return believed

    def _whiten(self) -> Tensor:
        identity = torch.eye(len(self._sites), dtype=torch.float64)
        factor = torch.linalg.cholesky(self._correlation(self._sites, self._sites) + 1e-8 * identity)
        return torch.linalg.solve_triangular(factor, identity, upper=False).T

    def _features(self, allocations: Tensor) -> Tensor:
        return (allocations / self._space.budget).sqrt()

    def _correlation(self, left: Tensor, right: Tensor) -> Tensor:
        return self.kernel.forward(left, right.expand(*left.shape[:-2], *right.shape[-2:]))

    def _fit(self, excess: Tensor) -> None:
        """Choose z's length and amplitude by the leave-one-out likelihood of z_i² = `excess`."""
        fits = []
        for length in LENGTHS:
            self.kernel.lengthscale = length
            whitener = self._whiten()
            left_out = 1 / whitener.square().sum(dim=1)  # z's variance at each site, given the others
            amplitude = (excess / left_out).mean().clamp_min(1e-2)
            fits.append((float((amplitude * left_out).log().sum()), length, amplitude, whitener))
        _, self.kernel.lengthscale, self._amplitude, self._whitener = min(fits, key=lambda fit: fit[0])


def _capped_square_moments(variance: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and variance of min(z², 1) for z ~ Normal(0, `variance`)."""
    variance = variance.clamp(1e-9, 1e4)
    t = variance.rsqrt()
    inside = torch.erf(t / math.sqrt(2))
    edge = 2 * torch.exp(-(t**2) / 2) / math.sqrt(2 * math.pi)
    first = variance * (inside - t * edge) + (1 - inside)
    second = variance**2 * (3 * inside - (t**3 + 3 * t) * edge) + (1 - inside)
    return first, (second - first**2).clamp_min(2e-10)  # GPyTorch warns below 1e-10


def _left_out_excess(history: History) -> Array:
    """log v − log L at each evaluated point, with L made of the other evaluations' cuts."""
    heights = (1 / history.allocations) @ history.cuts.T
    others = np.where(history.owners == np.arange(len(history))[:, None], 0.0, heights).max(axis=1)
    return np.log(history.values / np.maximum(others, 1e-9 * history.values))


def _relevant_cuts(history: History) -> Array:
    """The cuts that come closest to the envelope where the search has been, or is heading."""
    heights = (1 / np.vstack([history.allocations, history.minimizer])) @ history.cuts.T
    closeness = (heights / heights.max(axis=1, keepdims=True)).max(axis=0)
    return history.cuts[np.argsort(-closeness, kind="stable")[:MOST_CUTS]]
