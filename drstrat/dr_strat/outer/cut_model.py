"""The cut-informed surrogate, as a BoTorch model."""

import copy
import math
from collections.abc import Callable

import numpy as np
import torch
from botorch.models import SingleTaskGP
from gpytorch.distributions import MultivariateNormal
from gpytorch.means import Mean
from linear_operator.operators import DenseLinearOperator
from torch import Tensor

from drstrat.bo.conditioned import ExactModel
from drstrat.bo.models import build_correlation, build_gp, build_kernel
from drstrat.bo.pinned import PinnedGP
from drstrat.bo.seeding import one_thread
from drstrat.dr_strat.outer.cube import from_cube, to_cube
from drstrat.dr_strat.outer.history import History
from inner_solvers.arrays import Array

LENGTHS = (0.1, 0.3, 1.0, 3.0)  # tried for z, as distances between the roots of the budget's shares
LEAST_AMPLITUDE = 1e-2  # of z, so that a few lucky cuts do not make the model sure of itself
MOST_CUTS = 400  # bounds the cost of a prediction
GAPS = (1e-9, 1e9)  # the outcome is divided by the gap, which can be 0 or infinite
LEAST_SHARE = 1e-9  # of v, for an envelope that is 0 and has no logarithm
CORRELATION_SHRINK = 1 - 1e-6  # keeps the covariance of a batch with a repeated point positive definite
VARIANCES = (1e-9, 1e4)  # of z; beyond these, the moments of its capped square are lost to round-off
GP_LENGTH = 0.3  # in the cube, of the plain Gaussian process about the envelope
GP_NOISE = 1e-5
LEAST_VARIANCE = 2e-10  # of the outcome; GPyTorch warns below 1e-10


class CutModel(ExactModel):
    """log v(n) = log L(n) + z(n)², with z a zero-mean GP that is 0 at every evaluated point.

    The cuts touch v there and lie below it elsewhere, so only the excess z² is unknown. An excess beyond
    the present gap G rules a point out however large it is, so the posterior is the Gaussian with the
    moments of min(z², G). Without that cap its lower tail would promise gains where the cuts prove none.

    The outcome is (log best − log v) / G: 0 at the incumbent and 1 at the lower bound.
    """

    @one_thread()
    def __init__(self, history: History, kernel: str) -> None:
        super().__init__()
        self._space = history.space
        self._gap = math.log1p(np.clip(history.gap, *GAPS))
        self._cuts = torch.as_tensor(_relevant_cuts(history) / history.values.min())
        self.train_inputs = (to_cube(history.allocations, history.space),)
        sites = self._features(torch.as_tensor(history.allocations))
        excess = torch.as_tensor(_left_out_excess(history) / self._gap)
        self._z, self._amplitude = _fit_z(sites, excess, kernel)

    def forward(self, X: Tensor) -> MultivariateNormal:
        allocations = from_cube(X, self._space)
        envelope = self._heights(allocations).amax(dim=-1).log() / self._gap
        features = self._features(allocations)
        unexplained = self._z.variances(features)
        excess, variance = _capped_square_moments(self._amplitude * unexplained)
        covariance = variance.unsqueeze(-1)
        if X.shape[-2] > 1:  # the correlation of two squared Gaussians is the square of theirs
            scale = variance.sqrt() / unexplained
            squares = self._z.covariances(features).square()
            covariance = squares * scale.unsqueeze(-1) * scale.unsqueeze(-2) * CORRELATION_SHRINK
            covariance = covariance + torch.diag_embed(variance - covariance.diagonal(dim1=-2, dim2=-1))
        return MultivariateNormal(-(envelope + excess), DenseLinearOperator(covariance))

    def as_if_evaluated(self, X: Tensor, Y: Tensor) -> "CutModel":
        """An evaluation also gives a cut. So the highest at each of X is raised to meet Y, and z is 0 there."""
        allocations = from_cube(X, self._space)
        heights, highest = self._heights(allocations).max(dim=-1)
        values = torch.exp(-self._gap * Y[:, 0])
        raised = self._cuts[highest] * (values / heights).unsqueeze(-1)
        believed = copy.copy(self)
        believed.train_inputs = (torch.cat([self.train_inputs[0], X]),)
        believed._cuts = torch.cat([self._cuts, raised])
        believed._z = PinnedGP(torch.cat([self._z.sites, self._features(allocations)]), self._z.correlation)
        return believed

    @one_thread()
    def as_gaussian_process(self, kernel: str) -> SingleTaskGP:
        """It has the envelope for its mean, and so allows values below it too."""
        (points,) = self.train_inputs
        covariance = build_kernel(kernel, points.shape[1], first_length=GP_LENGTH)
        covariance.outputscale = self._amplitude.clamp_max(1)
        mean = _Envelope(lambda X: -self._heights(from_cube(X, self._space)).amax(dim=-1).log() / self._gap)
        targets = mean(points)
        return build_gp(
            points, targets, covariance, noise=torch.full_like(targets, GP_NOISE), mean=mean
        ).eval()

    def _heights(self, allocations: Tensor) -> Tensor:
        """Each cut's value, as a share of the incumbent's v."""
        return allocations.reciprocal() @ self._cuts.T

    def _features(self, allocations: Tensor) -> Tensor:
        return (allocations / self._space.budget).sqrt()


class _Envelope(Mean):
    def __init__(self, outcome: Callable[[Tensor], Tensor]) -> None:
        super().__init__()
        self._outcome = outcome

    def forward(self, X: Tensor) -> Tensor:
        return self._outcome(X)


def _fit_z(sites: Tensor, excess: Tensor, kernel: str) -> tuple[PinnedGP, Tensor]:
    """z's process and amplitude, by the leave-one-out likelihood of z_i² = `excess`."""
    fits = []
    for length in LENGTHS:
        z = PinnedGP(sites, build_correlation(kernel, length))
        left_out = z.left_out_variances()
        amplitude = (excess / left_out).mean().clamp_min(LEAST_AMPLITUDE)
        loss = float((amplitude * left_out).log().sum())
        fits.append((loss, z, amplitude))
    _, z, amplitude = min(fits, key=lambda fit: fit[0])
    return z, amplitude


def _capped_square_moments(variance: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and variance of min(z², 1) for z ~ Normal(0, `variance`)."""
    variance = variance.clamp(*VARIANCES)
    t = variance.rsqrt()  # the cap, in deviations of z
    inside = torch.erf(t / math.sqrt(2))
    edge = 2 * torch.exp(-(t**2) / 2) / math.sqrt(2 * math.pi)
    first = variance * (inside - t * edge) + (1 - inside)
    second = variance**2 * (3 * inside - (t**3 + 3 * t) * edge) + (1 - inside)
    return first, (second - first**2).clamp_min(LEAST_VARIANCE)


def _left_out_excess(history: History) -> Array:
    """log v − log L at each evaluated point, with L made of the other evaluations' cuts."""
    heights = (1 / history.allocations) @ history.cuts.T
    is_own = history.owners == np.arange(len(history))[:, None]
    others = np.where(is_own, 0.0, heights).max(axis=1)
    return np.log(history.values / np.maximum(others, LEAST_SHARE * history.values))


def _relevant_cuts(history: History) -> Array:
    """The cuts that come closest to the envelope where the search has been, or is heading."""
    heights = (1 / np.vstack([history.allocations, history.minimizer])) @ history.cuts.T
    closeness = (heights / heights.max(axis=1, keepdims=True)).max(axis=0)
    return history.cuts[np.argsort(-closeness, kind="stable")[:MOST_CUTS]]
