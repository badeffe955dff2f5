"""The design optimizers' Gaussian process: a squared-exponential kernel and known noise, in NumPy.

Written by hand because a search feeds each posterior back into its next design. BoTorch's other round-off
then grows into other runs, and a stored study could not resume. `to_botorch` gives the same process there.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from botorch.models import SingleTaskGP
from scipy.linalg import cho_solve, cholesky, lapack, solve_triangular
from scipy.spatial.distance import cdist

from drstrat.bo.models import build_gp, build_kernel
from inner_solvers.arrays import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class SquaredExponential:
    """k(x, x') = amplitude · exp(−‖(x − x') / lengths‖² / 2)."""

    lengths: Array
    amplitude: float
    nugget: float  # noise that every target has, as a share of the amplitude

    def __call__(self, left: Array, right: Array) -> Array:
        squares = cdist(left / self.lengths, right / self.lengths, "sqeuclidean")
        return self.amplitude * np.exp(-0.5 * squares)

    @property
    def least_noise(self) -> float:
        return self.amplitude * self.nugget


class ClosedFormGP:
    """A zero-mean process, given `targets` at `points` with the variances `noise`.

    K = L Lᵀ is the targets' covariance, α = K⁻¹ y, and k is a new point's covariance with them.
    """

    def __init__(self, points: Array, targets: Array, noise: Array, kernel: SquaredExponential) -> None:
        self.points = points
        self.targets = targets
        self.noise = noise
        self.kernel = kernel
        self._factor = _factorize(kernel(points, points), noise + kernel.least_noise)
        self._weights = cho_solve((self._factor, True), targets)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean kᵀα, and the variance ‖L⁻¹k‖² that the targets explain."""
        cross = self.kernel(points, self.points)
        reach = solve_triangular(self._factor, cross.T, lower=True, check_finite=False)
        return cross @ self._weights, np.square(reach).sum(axis=0)

    def predict_by_inverse(self, points: Array) -> tuple[Array, Array]:
        """`predict` with L⁻¹ formed once, as in `differentiate`: for a process that is asked many times."""
        cross = self.kernel(points, self.points)
        return cross @ self._weights, np.square(cross @ self._whitener.T).sum(axis=1)

    def differentiate(self, point: Array) -> tuple[float, float, Array, Array]:
        """The mean and the explained variance at one point, and the gradient of each."""
        lengths = self.kernel.lengths
        offsets = (self.points - point) / lengths
        cross = self.kernel.amplitude * np.exp(-0.5 * np.square(offsets).sum(axis=1))
        jacobian = cross[:, None] * offsets / lengths
        reach = self._whitener @ cross
        mean_gradient = self._weights @ jacobian
        explained_gradient = 2 * (reach @ self._whitener) @ jacobian
        return cross @ self._weights, reach @ reach, mean_gradient, explained_gradient

    def expand_mean(self, point: Array, scale: float) -> tuple[float, Array, Array]:
        """The value, gradient and Hessian of `scale` times the mean."""
        squared_lengths = self.kernel.lengths**2
        terms = scale * self._weights * self.kernel(point[None], self.points)[0]
        pulls = (self.points - point) / squared_lengths
        hessian = (pulls.T * terms) @ pulls - np.diag(terms.sum() / squared_lengths)
        return terms.sum(), terms @ pulls, hessian

    def to_botorch(self, low: Array, high: Array, *, negate: bool = False) -> SingleTaskGP:
        """The same process, or that of minus the targets, with the box `low` to `high` as the unit cube."""
        kernel = build_kernel("rbf", len(low))
        kernel.base_kernel.lengthscale = torch.as_tensor(self.kernel.lengths / (high - low))
        kernel.outputscale = torch.tensor(self.kernel.amplitude, dtype=torch.float64)
        model = build_gp(
            torch.as_tensor((self.points - low) / (high - low)),
            torch.as_tensor(-self.targets if negate else self.targets),
            kernel,
            noise=torch.as_tensor(self.noise + self.kernel.least_noise),
            zero_mean=True,
        )
        return model.requires_grad_(False).eval()

    @cached_property
    def _whitener(self) -> Array:
        return _invert(self._factor)


def negative_log_likelihood(
    points: Array, targets: Array, noise: Array, kernel: SquaredExponential
) -> tuple[float, Array]:
    """yᵀK⁻¹y / 2 + log det L, and its gradient tr((K⁻¹ − ααᵀ) ∂K) / 2.

    The gradient is by the logarithms of the lengths, then of the amplitude, then of the nugget.
    """
    offsets = points - points[0]  # close points far from 0 would lose their digits in `by_lengths`
    covariance = kernel(offsets, offsets)
    factor = _factorize(covariance, noise + kernel.least_noise)
    whitener = _invert(factor)
    white = whitener @ targets
    weights = white @ whitener
    value = 0.5 * white @ white + np.log(factor.diagonal()).sum()

    pull = whitener.T @ whitener - np.outer(weights, weights)
    by_nugget = 0.5 * kernel.least_noise * np.trace(pull)
    pull *= covariance
    by_amplitude = 0.5 * pull.sum() + by_nugget
    scaled = offsets / kernel.lengths
    by_lengths = pull.sum(axis=1) @ scaled**2 - (scaled * (pull @ scaled)).sum(axis=0)
    return value, np.array([*by_lengths, by_amplitude, by_nugget])


def _factorize(covariance: Array, noise: Array) -> Array:
    return cholesky(covariance + np.diag(noise), lower=True, check_finite=False)


def _invert(factor: Array) -> Array:
    return lapack.dtrtri(factor, lower=True)[0]
