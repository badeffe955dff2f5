"""A Gaussian process of one goal, whose noise is the estimates' standard errors."""

import numpy as np
from botorch.models import SingleTaskGP
from scipy.optimize import minimize

from drstrat.bo.closed_form import ClosedFormGP, SquaredExponential, negative_log_likelihood
from inner_solvers.arrays import Array

# Each hyperparameter has limits and a log-normal prior. Lengths are in units of the data's width.
LENGTHS = (0.02, 100.0)
AMPLITUDES = (1e-4, 1e6)
NUGGETS = (1e-12, 1e-2)
USUAL_LENGTH = 0.5  # times the root of the dimensions, as distances grow
USUAL_AMPLITUDE = 3.0
USUAL_NUGGET = 1e-8
LOG_DEVIATIONS = (1.5, 4, 6)  # of the priors on a length, the amplitude and the nugget
BRIEF_FIT = {"maxiter": 15, "maxfun": 30, "ftol": 1e-4}  # most fits start from the last one's answer
RESCALED = 2  # values whose scale has changed by this factor need a new fit


class GoalGP:
    """Cov = amplitude · (exp(−‖(x − x') / lengths‖² / 2) + nugget · I) + diag(errors²), on standardized values.

    The nugget takes up what a smooth kernel cannot follow, such as a kink in exact values.
    `earlier` lends its hyperparameters: as they are, or as a start if `refit`.
    """

    def __init__(
        self, points: Array, values: Array, errors: Array, earlier: "GoalGP | None" = None, refit: bool = True
    ) -> None:
        self.points = points
        self._shift = float(np.median(values))
        spread = float(np.sqrt(np.mean((values - self._shift) ** 2 + errors**2)))
        self._is_constant = spread == 0
        self.scale = spread or abs(self._shift) or 1.0
        self.error = float(np.median(errors)) / self.scale
        self._targets = (values - self._shift) / self.scale
        self._noise = (errors / self.scale) ** 2
        self._width = float(np.ptp(points, axis=0).max()) or 1.0

        usual_length = USUAL_LENGTH * np.sqrt(points.shape[1])
        self._usual = np.log(self._lay_out(usual_length, USUAL_AMPLITUDE, USUAL_NUGGET))
        self._precision = 1 / self._lay_out(*LOG_DEVIATIONS) ** 2
        self._limits = np.log(self._lay_out(LENGTHS, AMPLITUDES, NUGGETS))
        self._logs: Array = self._usual if earlier is None else self._borrow(earlier)
        if refit or earlier is None or not 1 / RESCALED < earlier.scale / self.scale < RESCALED:
            self._logs = self._fit()
        self._process = ClosedFormGP(points, self._targets, self._noise, self._kernel(self._logs))

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The posterior mean and deviation, in units of `scale`."""
        means, explained = self._process.predict_by_inverse(points)
        return self._shift / self.scale + means, self._deviation(explained)

    def slopes(self, point: Array) -> tuple[float, float, Array, Array]:
        """`predict` at one point, and the gradients of both."""
        mean, explained, mean_gradient, explained_gradient = self._process.differentiate(point)
        deviation = float(self._deviation(explained))
        deviation_gradient = -explained_gradient / (2 * deviation or np.inf)
        return self._shift / self.scale + mean, deviation, mean_gradient, deviation_gradient

    def to_botorch(self, low: Array, high: Array) -> SingleTaskGP:
        """The process of minus the standardized values, with the box from `low` to `high` as the unit cube."""
        return self._process.to_botorch(low, high, negate=True)

    def _deviation(self, explained: Array | float) -> Array:
        kernel = self._process.kernel
        variance = np.maximum(kernel.amplitude * (1 + kernel.nugget) - explained, kernel.least_noise)
        return np.zeros_like(variance) if self._is_constant else np.sqrt(variance)

    def _lay_out(self, length: object, amplitude: object, nugget: object) -> Array:
        """In the hyperparameters' order: a length for each dimension, the amplitude, and the nugget."""
        return np.array([*[length] * self.points.shape[1], amplitude, nugget], dtype=np.float64)

    def _kernel(self, logs: Array) -> SquaredExponential:
        return SquaredExponential(
            lengths=self._width * np.exp(logs[:-2]),
            amplitude=float(np.exp(logs[-2])),
            nugget=float(np.exp(logs[-1])),
        )

    def _borrow(self, earlier: "GoalGP") -> Array:
        """Its hyperparameters, in the units of these data."""
        units = self._lay_out(earlier._width / self._width, (earlier.scale / self.scale) ** 2, 1.0)
        return np.clip(earlier._logs + np.log(units), *self._limits.T)

    def _fit(self) -> Array:
        start = min((self._logs, self._usual), key=lambda logs: self._loss(logs)[0])
        return minimize(self._loss, start, jac=True, bounds=self._limits, options=BRIEF_FIT).x

    def _loss(self, logs: Array) -> tuple[float, Array]:
        """Minus the log posterior of the hyperparameters, and its gradient."""
        value, gradient = negative_log_likelihood(self.points, self._targets, self._noise, self._kernel(logs))
        away = logs - self._usual
        return value + float(0.5 * self._precision @ away**2), gradient + self._precision * away
