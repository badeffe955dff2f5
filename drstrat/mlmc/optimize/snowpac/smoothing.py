"""A local Gaussian process for one noisy output.

GPyTorch fits the kernel now and then. The posterior is needed after every evaluation, and comes from one
Cholesky factor. Points and values are standardized afresh each time, so a kernel stays useful as the
trust region moves and shrinks.
"""

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from inner_solvers.arrays import Array

VARIANCES = (1e-2, 1e5)  # a quadratic is the limit of a long length and a large variance
LENGTHS = (0.3, 50.0)
JITTER = 1e-12  # as a share of the kernel's variance
FIT_STEPS = 12


def first_kernel(dimensions: int) -> Array:
    """The logarithms of the squared-exponential kernel's variance and of its length along each axis."""
    return np.log([30.0, *[3.0] * dimensions])


class LocalProcess:
    """The posterior given raw estimates and their standard errors, of which some are above 0."""

    def __init__(self, points: Array, values: Array, errors: Array, kernel: Array) -> None:
        self.origin, self.mean = points.mean(axis=0), values.mean()
        self.extent = np.linalg.norm(points - self.origin, axis=1).max()
        self.spread = max(values.std(), errors.mean())
        self.points = (points - self.origin) / self.extent
        self.values, self.noise = (values - self.mean) / self.spread, (errors / self.spread) ** 2
        self.variance, self.lengths = np.exp(kernel[0]), np.exp(kernel[1:])
        covariance = self._covariance(self.points) + np.diag(self.noise + JITTER * self.variance)
        self.factor = cholesky(covariance, lower=True, check_finite=False)
        self.weights = cho_solve((self.factor, True), self.values, check_finite=False)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The posterior mean and standard deviation."""
        cross = self._covariance((points - self.origin) / self.extent)
        explained = (solve_triangular(self.factor, cross.T, lower=True, check_finite=False) ** 2).sum(axis=0)
        deviations = np.sqrt(np.maximum(self.variance - explained, 0))
        return self.mean + self.spread * (cross @ self.weights), self.spread * deviations

    def expand(self, point: Array) -> tuple[float, Array, Array]:
        """The posterior mean's value, gradient and Hessian."""
        point = (point - self.origin) / self.extent
        terms = self.spread * self.weights * self._covariance(point[None])[0]
        pulls = (self.points - point) / self.lengths**2
        hessian = (pulls.T * terms) @ pulls - np.diag(terms.sum() / self.lengths**2)
        return self.mean + terms.sum(), terms @ pulls / self.extent, hessian / self.extent**2

    def fitted_kernel(self, rng: np.random.Generator) -> Array | None:
        """A few steps up the marginal likelihood from the present kernel, or None if that fails."""
        import gpytorch
        import torch

        from drstrat.bo.maximize import seeded

        logarithmic = gpytorch.constraints.Positive(transform=torch.exp, inv_transform=torch.log)
        shape = gpytorch.kernels.RBFKernel(ard_num_dims=len(self.lengths), lengthscale_constraint=logarithmic)
        kernel = gpytorch.kernels.ScaleKernel(shape, outputscale_constraint=logarithmic).double()
        parameters = [kernel.raw_outputscale, shape.raw_lengthscale]
        points, values, noise = map(torch.tensor, (self.points, self.values, self.noise))

        def loss(logarithms: Array) -> tuple[float, Array]:
            torch.nn.utils.vector_to_parameters(torch.tensor(logarithms), parameters)
            covariance = kernel.forward(points, points) + torch.diag(noise + JITTER * kernel.outputscale)
            prior = gpytorch.distributions.MultivariateNormal(torch.zeros_like(values), covariance)
            value = -prior.log_prob(values) / len(values)
            slopes = torch.autograd.grad(value, parameters)
            return value.item(), torch.cat([each.flatten() for each in slopes]).numpy()

        try:
            with seeded(rng), torch.enable_grad(), gpytorch.settings.fast_computations(False, False, False):
                found = minimize(
                    loss,
                    np.log([self.variance, *self.lengths]),
                    jac=True,
                    method="L-BFGS-B",
                    bounds=np.log([VARIANCES, *[LENGTHS] * len(self.lengths)]),
                    options={"maxfun": FIT_STEPS, "maxls": 6, "ftol": 1e-4},
                )
        except (RuntimeError, ValueError):  # what PyTorch raises for a matrix that is not positive definite
            return None
        return found.x if np.isfinite([found.fun, *found.x]).all() else None

    def _covariance(self, points: Array) -> Array:
        distances = cdist(points / self.lengths, self.points / self.lengths, "sqeuclidean")
        return self.variance * np.exp(-distances / 2)
