"""A Gaussian process that is known to be 0 at some sites. Only its covariance is left to work out."""

from botorch.cross_validation import efficient_loo_cv
from gpytorch.kernels import Kernel
from torch import Tensor

from drstrat.bo.models import build_gp

SITE_NOISE = 1e-8  # keeps a repeated site from breaking the factorization
LEAST_VARIANCE = 1e-10  # added everywhere, so that a variance can be divided by


class PinnedGP:
    """A zero-mean process with the kernel `correlation`, given that it is 0 at `sites`."""

    def __init__(self, sites: Tensor, correlation: Kernel) -> None:
        self.sites = sites
        self.correlation = correlation
        zeros = sites.new_zeros(len(sites))
        self._model = build_gp(sites, zeros, correlation, noise=zeros + SITE_NOISE, zero_mean=True)

    def variances(self, points: Tensor) -> Tensor:
        """(..., count) for `points` of shape (..., count, dimensions)."""
        return self._model.posterior(points).variance[..., 0] + LEAST_VARIANCE

    def covariances(self, points: Tensor) -> Tensor:
        """(..., count, count)."""
        return self._model.posterior(points).distribution.covariance_matrix

    def left_out_variances(self) -> Tensor:
        """At each site, given only the others."""
        return efficient_loo_cv(self._model).posterior.variance.flatten()
