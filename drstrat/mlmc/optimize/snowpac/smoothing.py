"""A local Gaussian process for one noisy output.

The kernel is refitted now and then, and the posterior is needed after every evaluation. Points and values
are standardized afresh each time, so a kernel stays useful as the trust region moves and shrinks.
"""

import numpy as np

from drstrat.bo.closed_form import ClosedFormGP, SquaredExponential
from drstrat.bo.models import refine_rbf
from drstrat.bo.seeding import seeded
from inner_solvers.arrays import Array

# A quadratic is the limit of a long length and a large amplitude, so both start large and may grow far.
FIRST_AMPLITUDE = 30.0
FIRST_LENGTH = 3.0
AMPLITUDES = (1e-2, 1e5)
LENGTHS = (0.3, 50.0)
NUGGET = 1e-12  # keeps a repeated point from breaking the factorization


def first_kernel(dimensions: int) -> Array:
    """The logarithms of the squared-exponential kernel's amplitude and of its length along each axis."""
    return np.log([FIRST_AMPLITUDE, *[FIRST_LENGTH] * dimensions])


class LocalProcess:
    """The posterior given raw estimates and their standard errors, of which some are above 0."""

    def __init__(self, points: Array, values: Array, errors: Array, kernel: Array) -> None:
        self.origin = points.mean(axis=0)
        self.extent = np.linalg.norm(points - self.origin, axis=1).max()
        self.mean = values.mean()
        self.spread = max(values.std(), errors.mean())
        self.process = ClosedFormGP(
            self._standardize(points),
            (values - self.mean) / self.spread,
            (errors / self.spread) ** 2,
            SquaredExponential(amplitude=np.exp(kernel[0]), lengths=np.exp(kernel[1:]), nugget=NUGGET),
        )

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The posterior mean and standard deviation."""
        means, explained = self.process.predict(self._standardize(points))
        deviations = np.sqrt(np.maximum(self.process.kernel.amplitude - explained, 0))
        return self.mean + self.spread * means, self.spread * deviations

    def expand(self, point: Array) -> tuple[float, Array, Array]:
        """The posterior mean's value, gradient and Hessian."""
        value, gradient, hessian = self.process.expand_mean(self._standardize(point), self.spread)
        return self.mean + value, gradient / self.extent, hessian / self.extent**2

    def refit_kernel(self, rng: np.random.Generator) -> Array | None:
        """A few steps up the marginal likelihood from the present kernel, or None if that fails."""
        process, kernel = self.process, self.process.kernel
        logs = np.log([kernel.amplitude, *kernel.lengths])
        limits = np.log([AMPLITUDES, *[LENGTHS] * len(kernel.lengths)])
        with seeded(rng):
            return refine_rbf(process.points, process.targets, process.noise, logs, limits, NUGGET)

    def _standardize(self, points: Array) -> Array:
        return (points - self.origin) / self.extent
