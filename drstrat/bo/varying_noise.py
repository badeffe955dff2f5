"""A Gaussian process whose noise varies with the input, refitted from its last fit as points come in.

The noise variance is ν · s(x). BoTorch fits the kernel and ν by the marginal likelihood. The shape s comes from a
second process, on the roots of the first one's leave-one-out residuals. A logarithm, which is the usual choice,
would let one residual near 0 dominate.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from botorch.models import SingleTaskGP
from gpytorch.constraints import Interval
from gpytorch.likelihoods.noise_models import FixedGaussianNoise
from gpytorch.priors import LogNormalPrior, NormalPrior
from linear_operator.operators import DiagLinearOperator
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor

from drstrat.bo.models import build_gp, build_kernel, fit_gp, log_evidence
from inner_solvers.arrays import Array

MOST_FITTED = 300  # points that a kernel is fitted on; the posterior takes them all
CHUNK_ENTRIES = 2**16  # of a covariance block, so that its temporaries stay in the processor's cache
LEAST_CHUNK = 256
FIRST_STEPS = 12  # of L-BFGS-B
LATER_STEPS = 8  # from the last fit
REFIT_GROWTH = 1.7  # the kernels are fitted again once there are this many times the points
LENGTH = 1.2  # the prior's median is this times √inputs, for inputs of deviation 1
RESTART_LENGTH, RESTARTED_STEPS = 0.4, 20
LEAST_LENGTH = 0.05
LOG_NOISE_RANGE = (math.log(1e-7), math.log(10.0))
LEAST_ROOT = 0.45  # so a noise variance never falls below 4% of the usual one


@dataclass(frozen=True)
class _Prior:
    """For targets of variance 1: the mean and the deviation of a normal law on each logarithm."""

    amplitude: tuple[float, float]
    noise: tuple[float, float]
    shape: str = "matern52"  # of the kernel
    is_restarted: bool = False  # whether each fit also tries short lengths, lest it take a wave for noise


OF_OUTPUTS = _Prior(amplitude=(0.5, 1.0), noise=(-2.5, 2.0))
OF_SMOOTH_OUTPUTS = replace(
    OF_OUTPUTS, amplitude=(1.5, 2.0), noise=(-6.0, 4.0), shape="rbf", is_restarted=True
)
OF_ROOTS = _Prior(amplitude=(-1.0, 1.0), noise=(0.0, 0.5))  # residuals say little of their own size


class _ScaledNoise(FixedGaussianNoise):
    """Known shapes times one fitted level."""

    def __init__(self, shapes: Tensor, prior: tuple[float, float]) -> None:
        super().__init__(shapes)
        self.register_parameter("log_level", torch.nn.Parameter(torch.tensor(prior[0], dtype=torch.float64)))
        self.register_constraint("log_level", Interval(*LOG_NOISE_RANGE, transform=None))
        self.register_prior("level_prior", NormalPrior(*prior), "log_level")

    def forward(self, *points: Any, **options: Any) -> DiagLinearOperator:
        return DiagLinearOperator(self.log_level.exp() * self.noise)


class _Process:
    """One BoTorch model with given noise shapes, and its marginal posterior."""

    def __init__(
        self, points: Array, targets: Array, shapes: Array, prior: _Prior, fit: Array | None
    ) -> None:
        self.model = _build(points, targets, shapes, prior, fit)
        self._points = torch.tensor(points)
        with torch.no_grad():
            self.noise_level = float(self.model.likelihood.noise_covar.log_level.exp())
            covariance = self._covariance(self._points) + torch.diag(torch.tensor(self.noise_level * shapes))
            self._factor = psd_safe_cholesky(covariance)
            offsets = torch.tensor(targets) - self.model.mean_module.constant
            self._weights = torch.cholesky_solve(offsets[:, None], self._factor)[:, 0]

    def left_out(self) -> tuple[Array, Array]:
        """Each target less its prediction from the others, and that residual's variance."""
        variances = 1 / torch.cholesky_inverse(self._factor).diagonal()
        return (self._weights * variances).numpy(), variances.numpy()

    def predict(self, points: Array, *, spread: bool) -> tuple[Array, Array]:
        """The mean and, with `spread`, the variance. `posterior` would also form a pool's joint covariance."""
        means, variances = [], []
        with torch.no_grad():
            for part in torch.tensor(points).split(max(CHUNK_ENTRIES // len(self._points), LEAST_CHUNK)):
                across = self._covariance(part)
                means.append(self.model.mean_module.constant + across @ self._weights)
                if spread:
                    explained = torch.linalg.solve_triangular(self._factor, across.T, upper=False)
                    variances.append(self.model.covar_module.outputscale - explained.square().sum(dim=0))
        return torch.cat(means).numpy(), torch.cat(variances).clamp_min(0).numpy() if spread else np.empty(0)

    def _covariance(self, points: Tensor) -> Tensor:
        return self.model.covar_module.forward(points, self._points)


class VaryingNoiseGP:
    """Call it under `seeded`.

    Args:
        points: (count, inputs), each input of order 1. The kernel is fitted on the first `MOST_FITTED`.
        targets: (count,), of variance about 1.
        start: the `fits` of an earlier one, or None.
        smooth: a Gaussian kernel, and a prior that expects little noise, in place of Matérn's.

    Attributes:
        model: the BoTorch model of the targets.
        fits: the hyperparameters of both processes, and how many points there were at their fit.
        residuals: each target less its prediction from the others.
        deviations: of those residuals, as the model expects them.
    """

    def __init__(
        self, points: Array, targets: Array, start: tuple[Array, Array, int] | None, *, smooth: bool = False
    ) -> None:
        prior = OF_SMOOTH_OUTPUTS if smooth else OF_OUTPUTS
        even = np.ones(len(targets))
        fit, shape_fit, fitted_on = start or (_fit(points, targets, even, prior, None), None, 0)
        is_due = len(targets) >= REFIT_GROWTH * fitted_on
        if smooth and start and fitted_on < len(targets) < MOST_FITTED:  # a few more points can reveal a wave
            fit, is_due = _fit(points, targets, even, prior, fit), False
        plain = _Process(points, targets, even, prior, fit)
        residuals, variances = plain.left_out()
        # Only the noise's share of a residual tells of the noise; the rest is distance from other points.
        roots = np.sqrt(np.abs(residuals) * np.sqrt(plain.noise_level / variances))
        roots = roots / roots.mean() - 1
        self._root_spread = float(roots.std()) or 1.0
        roots /= self._root_spread
        if is_due or shape_fit is None:
            shape_fit = _fit(points, roots, even, OF_ROOTS, shape_fit)
        self._roots = _Process(points, roots, even, OF_ROOTS, shape_fit)
        shapes = self._shapes(points)
        if is_due:
            fit = _fit(points, targets, shapes, prior, fit)
        self._process = _Process(points, targets, shapes, prior, fit)
        self.model = self._process.model.eval()
        self.fits = (fit, shape_fit, len(targets) if is_due else fitted_on)
        self.residuals, variances = self._process.left_out()
        self.deviations = np.sqrt(variances)

    def predict(self, points: Array) -> tuple[Array, Array, Array]:
        """At each point: the posterior mean, the variance of that mean, and the variance of the noise."""
        means, variances = self._process.predict(points, spread=True)
        return means, variances, self._process.noise_level * self._shapes(points)

    def _shapes(self, points: Array) -> Array:
        roots, _ = self._roots.predict(points, spread=False)
        return np.maximum(1 + self._root_spread * roots, LEAST_ROOT) ** 4


def better_process(points: Array, targets: Array, start: Any) -> tuple[VaryingNoiseGP, list[Any]]:
    """Of the usual process and the smooth one, that with the smaller left-out residuals; then the next `start`."""
    starts = start if start is not None and len(start) == 2 else (start, None)
    both = [VaryingNoiseGP(points, targets, own, smooth=bool(place)) for place, own in enumerate(starts)]
    return min(both, key=lambda each: np.abs(each.residuals).mean()), [each.fits for each in both]


def _build(points: Array, targets: Array, shapes: Array, prior: _Prior, fit: Array | None) -> SingleTaskGP:
    length = LENGTH * math.sqrt(points.shape[1])
    kernel = build_kernel(
        prior.shape,
        points.shape[1],
        first_length=length,
        length_prior=(math.log(length) + 0.5, 1.0),
        least_length=LEAST_LENGTH,
    )
    kernel.register_prior("amplitude_prior", LogNormalPrior(*prior.amplitude), "outputscale")
    model = build_gp(torch.tensor(points), torch.tensor(targets), kernel, noise=torch.tensor(shapes))
    model.likelihood.noise_covar = _ScaledNoise(torch.tensor(shapes), prior.noise)
    if fit is not None:
        torch.nn.utils.vector_to_parameters(torch.tensor(fit), model.parameters())
    return model.double()


def _fit(points: Array, targets: Array, shapes: Array, prior: _Prior, start: Array | None) -> Array:
    rows = slice(MOST_FITTED)
    models = [_build(points[rows], targets[rows], shapes[rows], prior, start)]
    steps = FIRST_STEPS if start is None else LATER_STEPS
    if prior.is_restarted:
        models.append(_build(points[rows], targets[rows], shapes[rows], prior, None))
        models[-1].covar_module.base_kernel.lengthscale = RESTART_LENGTH * math.sqrt(points.shape[1])
        steps = RESTARTED_STEPS
    for model in models:
        fit_gp(model, steps, retry=False)
    best = max(models, key=log_evidence) if len(models) > 1 else models[0]
    return torch.nn.utils.parameters_to_vector(best.parameters()).detach().numpy().copy()
