"""A Gaussian process that is known to be 0 at some sites. Only its covariance is left to work out."""

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

SITE_NOISE = 1e-8  # keeps a repeated site from breaking the factorization
LEAST_VARIANCE = 1e-10


class PinnedGP:
    """A zero-mean process with the kernel `correlation`, given that it is 0 at `sites`."""

    def __init__(self, sites: Tensor, correlation: Kernel) -> None:
        self.sites = sites
        self.correlation = correlation
        identity = torch.eye(len(sites), dtype=torch.float64)
        factor = torch.linalg.cholesky(self._correlate(sites, sites) + SITE_NOISE * identity)
        self._whitener = torch.linalg.solve_triangular(factor, identity, upper=False).T

    def variances(self, points: Tensor) -> Tensor:
        """(..., count) for `points` of shape (..., count, dimensions)."""
        explained = self._reach(points).square().sum(dim=-1)
        return (1 + LEAST_VARIANCE - explained).clamp_min(LEAST_VARIANCE)

    def covariances(self, points: Tensor) -> Tensor:
        """(..., count, count)."""
        reach = self._reach(points)
        return self._correlate(points, points) - reach @ reach.mT

    def left_out_variances(self) -> Tensor:
        """At each site, given only the others: 1 / (K⁻¹)_ii."""
        return 1 / self._whitener.square().sum(dim=1)

    def _reach(self, points: Tensor) -> Tensor:
        return self._correlate(points, self.sites) @ self._whitener

    def _correlate(self, left: Tensor, right: Tensor) -> Tensor:
        return self.correlation.forward(left, right.expand(*left.shape[:-2], *right.shape[-2:]))
