"""One Gaussian process with given noise shapes: its fit, its left-out residuals and its marginal posterior.

A study refits it dozens of times, and predicts it at a pool of 16,000 inputs. So the marginal likelihood and its
gradient are in closed form (Rasmussen and Williams, 2006, section 5.4), which is several times quicker than
GPyTorch's automatic one. `Process.as_botorch` gives the same process as a BoTorch model, and a test compares the two.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from botorch.models import SingleTaskGP
from linear_operator.utils.cholesky import psd_safe_cholesky
from linear_operator.utils.errors import NanError, NotPSDError
from scipy.optimize import minimize
from torch import Tensor

from drstrat.bo.models import build_gp, build_kernel
from inner_solvers.arrays import Array

CHUNK_ENTRIES = 2**16  # of a covariance block, so that its temporaries stay in the processor's cache
LEAST_CHUNK = 256
WAVES = 512  # in a draw of the prior
LENGTH = 1.2  # a fit starts each length at this times √inputs, for inputs of deviation 1
LOG_LENGTH_RANGE = (math.log(0.05), math.log(1e4))
LOG_AMPLITUDE_RANGE = (math.log(1e-6), math.log(1e5))
LOG_NOISE_RANGE = (math.log(1e-7), math.log(10.0))


@dataclass(frozen=True)
class Prior:
    """For targets of variance 1: the mean and the deviation of a normal law on each logarithm."""

    amplitude: tuple[float, float]
    noise: tuple[float, float]
    kernel: str = "matern52"  # or "rbf"
    noise_range: tuple[float, float] = LOG_NOISE_RANGE

    def start(self, inputs: int, length: float = LENGTH) -> Array:
        """The parameters of a process: the logarithms of each length, the amplitude and the noise; then its mean."""
        return np.r_[np.full(inputs, math.log(length * math.sqrt(inputs))), 0.0, self.noise[0], 0.0]

    def penalty(self, parameters: Array) -> tuple[float, Array]:
        """Minus the log prior, and its gradient. The lengths and the amplitude are lognormal."""
        inputs = len(parameters) - 3
        length = math.log(LENGTH * math.sqrt(inputs)) + 0.5
        means = np.r_[np.full(inputs, length), self.amplitude[0], self.noise[0], 0.0]
        deviations = np.r_[np.ones(inputs), self.amplitude[1], self.noise[1], np.inf]
        is_lognormal = np.arange(len(parameters)) <= inputs
        scores = (parameters - means) / deviations
        return float(scores @ scores / 2 + parameters @ is_lognormal), scores / deviations + is_lognormal


class Process:
    """The process with these `parameters`, given `targets` at `points`. Each has the noise variance level × shape."""

    def __init__(self, points: Array, targets: Array, shapes: Array, prior: Prior, parameters: Array) -> None:
        self._prior = prior
        self._parameters = parameters
        self._lengths = np.exp(parameters[:-3])
        self.amplitude, self.noise_level = np.exp(parameters[-3:-1]).tolist()
        self.mean = float(parameters[-1])
        self._data = points, targets
        self._points = torch.tensor(points / self._lengths)
        self._noises = torch.tensor(self.noise_level * shapes)
        self._offsets = torch.tensor(targets - self.mean)
        self._signal = self._covariance(self._points)
        self._factor = psd_safe_cholesky(self._signal + torch.diag(self._noises), max_tries=6)
        self._weights = torch.cholesky_solve(self._offsets[:, None], self._factor)[:, 0]

    def loss(self) -> tuple[float, Array]:
        """Minus the log of the marginal likelihood times the prior, and its gradient in the parameters.

        With α = K⁻¹(y − m) and W = K⁻¹ − α αᵀ, the likelihood's part of the gradient is ½ Σ W ∘ ∂K.
        """
        value = self._offsets @ self._weights / 2 + self._factor.diagonal().log().sum()
        slopes = torch.cholesky_inverse(self._factor).addr_(self._weights, self._weights, alpha=-1)
        by_length = slopes * self._length_slopes()
        x = self._points
        of_lengths = by_length.sum(dim=1) @ x.square() - (x * (by_length @ x)).sum(dim=0)
        of_amplitude = slopes.flatten() @ self._signal.flatten() / 2
        of_noise = slopes.diagonal() @ self._noises / 2
        gradient = np.r_[of_lengths.numpy(), of_amplitude, of_noise, -self._weights.sum()]
        penalty, of_penalty = self._prior.penalty(self._parameters)
        return float(value) + penalty, gradient + of_penalty

    def left_out(self) -> tuple[Array, Array]:
        """Each target less its prediction from the others, and that residual's variance."""
        variances = 1 / torch.cholesky_inverse(self._factor).diagonal()
        return (self._weights * variances).numpy(), variances.numpy()

    def predict(self, points: Array, *, spread: bool) -> tuple[Array, Array]:
        """The posterior mean and, with `spread`, its variance."""
        means, variances = [], []
        chunk = max(CHUNK_ENTRIES // len(self._points), LEAST_CHUNK)
        for part in torch.tensor(points / self._lengths).split(chunk):
            across = self._covariance(part)
            means.append(self.mean + across @ self._weights)
            if spread:
                explained = torch.linalg.solve_triangular(self._factor, across.T, upper=False)
                variances.append(self.amplitude - explained.square_().sum(dim=0))
        return torch.cat(means).numpy(), torch.cat(variances).clamp_min(0).numpy() if spread else np.empty(0)

    def covariance(self, points: Array) -> Array:
        """Of the function at `points`, under the posterior."""
        scaled = torch.tensor(points / self._lengths)
        explained = torch.linalg.solve_triangular(self._factor, self._covariance(scaled).T, upper=False)
        return (self._covariance(scaled, scaled) - explained.T @ explained).numpy()

    def correlations(self, points: Array) -> Array:
        """Under the prior, between each of `points` and each of the process's own: (points, own points)."""
        return self._covariance(torch.tensor(points / self._lengths)).numpy() / self.amplitude

    def paths(self, count: int, rng: np.random.Generator) -> Callable[[Array], Array]:
        """Draws of the whole function from the posterior, which give (count, points) at any points.

        By Matheron's rule, a draw f of the prior becomes f + k(·, X) K⁻¹ (y − f(X) − noise). That f is a sum of
        random waves. BoTorch's `draw_matheron_paths` does the same, and takes twice as long to evaluate.
        """
        frequencies = rng.standard_normal((self._points.shape[1], WAVES))
        if self._prior.kernel != "rbf":  # Matérn's spectrum is Student's t with 2ν degrees of freedom
            frequencies /= np.sqrt(rng.chisquare(5, WAVES) / 5)
        phases = torch.tensor(rng.uniform(0, 2 * np.pi, WAVES))
        heights = torch.tensor(rng.standard_normal((WAVES, count)) * np.sqrt(2 * self.amplitude / WAVES))

        def prior(scaled: Tensor) -> Tensor:
            return torch.addmm(phases, scaled, torch.from_numpy(frequencies)).cos_() @ heights

        noise = self._noises.sqrt()[:, None] * torch.tensor(rng.standard_normal((len(self._points), count)))
        weights = torch.cholesky_solve(self._offsets[:, None] - prior(self._points) - noise, self._factor)

        def at(points: Array) -> Array:
            parts = torch.tensor(points / self._lengths).split(LEAST_CHUNK)
            return (
                self.mean
                + torch.cat([prior(part) + self._covariance(part) @ weights for part in parts]).numpy().T
            )

        return at

    def as_botorch(self) -> SingleTaskGP:
        points, targets = map(torch.tensor, self._data)
        kernel = build_kernel(self._prior.kernel, points.shape[1])
        kernel.base_kernel.lengthscale = torch.tensor(self._lengths)
        kernel.outputscale = torch.tensor(self.amplitude, dtype=torch.float64)
        model = build_gp(points, targets, kernel, noise=self._noises)
        model.mean_module.constant = torch.tensor(self.mean, dtype=torch.float64)
        return model.eval()

    def _covariance(self, points: Tensor, others: Tensor | None = None) -> Tensor:
        """a · exp(−r² / 2), or Matérn's a · (1 + s + s² / 3) · exp(−s) with s = √5 r."""
        squares = self._squared_distances(points, others)
        if self._prior.kernel == "rbf":
            return squares.mul_(-0.5).add_(math.log(self.amplitude)).exp_()
        s = squares.mul_(5).sqrt()
        polynomial = squares.div_(3).add_(s).add_(1)
        return polynomial.mul_(s.neg_().add_(math.log(self.amplitude)).exp_())

    def _length_slopes(self) -> Tensor:
        """−2 ∂K/∂r². Times one input's part of r², that is K's slope in the logarithm of that input's length."""
        if self._prior.kernel == "rbf":
            return self._signal
        s = self._squared_distances(self._points).mul_(5).sqrt_()
        return (s + 1).mul_(s.neg_().exp_()).mul_(self.amplitude * 5 / 3)

    def _squared_distances(self, points: Tensor, others: Tensor | None = None) -> Tensor:
        """From each of `points` to each of the `others`, which are its own points unless they are given."""
        others = self._points if others is None else others
        squares = torch.addmm(others.square().sum(dim=1), points, others.T, alpha=-2)
        return squares.add_(points.square().sum(dim=1, keepdim=True)).clamp_min_(0)


def fit_parameters(
    points: Array, targets: Array, shapes: Array, prior: Prior, starts: list[Array], steps: int
) -> Array:
    """The best parameters that `steps` of L-BFGS-B reach from any of `starts`.

    A descent that fails keeps the best point that it had met. If none met any, the first start stands.
    """
    met: list[tuple[float, Array]] = []

    def loss(parameters: Array) -> tuple[float, Array]:
        value, gradient = Process(points, targets, shapes, prior, parameters).loss()
        if not np.isfinite([value, *gradient]).all():
            raise FloatingPointError("the likelihood is not finite")
        met.append((value / len(targets), parameters.copy()))
        return value / len(targets), gradient / len(targets)

    bounds = [*[LOG_LENGTH_RANGE] * points.shape[1], LOG_AMPLITUDE_RANGE, prior.noise_range, (None, None)]
    options = {"maxiter": steps, "ftol": 1e-5}
    ends = []
    for start in starts:
        try:
            fit = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        except (FloatingPointError, NanError, NotPSDError):
            ends += met
        else:
            ends.append((fit.fun, fit.x))
    return min(ends, key=lambda end: end[0])[1] if ends else starts[0]
