"""A fixed-noise Gaussian process of one goal.

A search refits it hundreds of times and climbs its mean at every step, so both are done in closed form here.
`as_botorch` hands the same process to the acquisition.
"""

import numpy as np
import torch
from botorch.models import SingleTaskGP
from gpytorch import settings
from gpytorch.kernels import RBFKernel, ScaleKernel
from gpytorch.means import ZeroMean
from scipy.linalg import cho_solve, cholesky, lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from inner_solvers.arrays import Array

LENGTHS, AMPLITUDES, NUGGETS = (0.02, 100.0), (1e-4, 1e6), (1e-12, 1e-2)
ITERATIONS = 15


class GoalGP:
    """Cov = amplitude · (exp(−‖(x − x') / lengths‖² / 2) + nugget · I) + diag(errors²), on standardized values.

    The nugget takes up what a smooth kernel cannot follow, such as a kink in exact values.
    `earlier` lends its hyperparameters: as they are, or as a start if `refit`.
    """

    def __init__(
        self, points: Array, values: Array, errors: Array, earlier: "GoalGP | None" = None, refit: bool = True
    ) -> None:
        self.points, self._shift = points, float(np.median(values))
        spread = float(np.sqrt(np.mean((values - self._shift) ** 2 + errors**2)))
        self._constant, self.scale = spread == 0, spread or abs(self._shift) or 1.0
        self._targets, self._noise = (values - self._shift) / self.scale, (errors / self.scale) ** 2
        self.error = float(np.median(errors)) / self.scale
        self._width = float(np.ptp(points, axis=0).max()) or 1.0
        dimensions = points.shape[1]
        # The logarithms of the lengths in units of the data's width, of the amplitude, and of the nugget.
        self._usual = np.log([*[0.5 * np.sqrt(dimensions)] * dimensions, 3.0, 1e-8])
        self._limits = np.log([*[LENGTHS] * dimensions, AMPLITUDES, NUGGETS])
        self._logs = self._usual
        if earlier is not None:
            units = [*[earlier._width / self._width] * dimensions, (earlier.scale / self.scale) ** 2, 1.0]
            self._logs = np.clip(earlier._logs + np.log(units), *self._limits.T)
        if refit or earlier is None or not 0.5 < earlier.scale / self.scale < 2:
            start = min((self._logs, self._usual), key=lambda logs: self._loss(logs)[0])
            options = {"maxiter": ITERATIONS, "maxfun": 2 * ITERATIONS, "ftol": 1e-4}
            self._logs = minimize(self._loss, start, jac=True, bounds=self._limits, options=options).x
        self._lengths, self._amplitude, self._nugget = self._unpacked(self._logs)
        factor = self._factor(self._kernel(points), self._amplitude * self._nugget)
        self._weights = cho_solve((factor, True), self._targets)
        self._whitener = lapack.dtrtri(factor, lower=True)[0]

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The posterior mean and deviation, in units of `scale`."""
        cross = self._kernel(points)
        variance = self._amplitude * (1 + self._nugget) - np.square(cross @ self._whitener.T).sum(axis=1)
        return self._shift / self.scale + cross @ self._weights, self._deviation(variance)

    def slopes(self, point: Array) -> tuple[float, float, Array, Array]:
        """`predict` at one point, and the gradients of both."""
        offsets = (self.points - point) / self._lengths
        cross = self._amplitude * np.exp(-0.5 * np.square(offsets).sum(axis=1))
        jacobian, reach = cross[:, None] * offsets / self._lengths, self._whitener @ cross
        deviation = float(self._deviation(self._amplitude * (1 + self._nugget) - reach @ reach))
        return (
            self._shift / self.scale + cross @ self._weights,
            deviation,
            self._weights @ jacobian,
            -(reach @ self._whitener) @ jacobian / (deviation or np.inf),
        )

    def as_botorch(self, low: Array, high: Array) -> SingleTaskGP:
        """The process of minus the standardized values, with the box from `low` to `high` as the unit cube."""
        kernel = ScaleKernel(RBFKernel(ard_num_dims=len(low))).double()
        kernel.base_kernel.lengthscale = torch.as_tensor(self._lengths / (high - low))
        kernel.outputscale = torch.tensor(self._amplitude, dtype=torch.float64)
        with settings.min_fixed_noise(double_value=0.0):
            model = SingleTaskGP(
                torch.as_tensor((self.points - low) / (high - low)),
                torch.as_tensor(-self._targets[:, None]),
                torch.as_tensor(self._noise[:, None] + self._amplitude * self._nugget),
                covar_module=kernel,
                mean_module=ZeroMean(),
                outcome_transform=None,
            )
        return model.requires_grad_(False).eval()

    def _deviation(self, variance: Array) -> Array:
        return np.sqrt(np.maximum(variance, self._amplitude * self._nugget)) * (not self._constant)

    def _unpacked(self, logs: Array) -> tuple[Array, float, float]:
        return self._width * np.exp(logs[:-2]), float(np.exp(logs[-2])), float(np.exp(logs[-1]))

    def _kernel(self, points: Array) -> Array:
        squares = cdist(points / self._lengths, self.points / self._lengths, "sqeuclidean")
        return self._amplitude * np.exp(-0.5 * squares)

    def _factor(self, kernel: Array, nugget: float) -> Array:
        return cholesky(kernel + np.diag(self._noise + nugget), lower=True, check_finite=False)

    def _loss(self, logs: Array) -> tuple[float, Array]:
        """Minus the log posterior, and its gradient tr((K⁻¹ − ααᵀ) ∂K) / 2 with α = K⁻¹y."""
        lengths, amplitude, nugget = self._unpacked(logs)
        scaled = (self.points - self.points[0]) / lengths
        kernel = amplitude * np.exp(-0.5 * cdist(scaled, scaled, "sqeuclidean"))
        factor = self._factor(kernel, amplitude * nugget)
        whitener = lapack.dtrtri(factor, lower=True)[0]
        white = whitener @ self._targets
        weights = white @ whitener
        pull = whitener.T @ whitener - np.outer(weights, weights)
        by_nugget = 0.5 * amplitude * nugget * np.trace(pull)
        pull *= kernel
        by_length = pull.sum(axis=1) @ scaled**2 - (scaled * (pull @ scaled)).sum(axis=0)
        precision = np.array([*[1 / 1.5**2] * len(lengths), 1 / 4**2, 1 / 6**2])  # of the log-normal priors
        away = logs - self._usual
        loss = 0.5 * white @ white + np.log(factor.diagonal()).sum() + 0.5 * precision @ away**2
        return loss, np.array([*by_length, 0.5 * pull.sum() + by_nugget, by_nugget]) + precision * away
