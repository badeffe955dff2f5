"""For each of our models, one that is made of BoTorch's and GPyTorch's own parts and has the same law."""

import torch
from botorch.models import SingleTaskGP
from gpytorch.kernels import Kernel, MaternKernel, RBFKernel, ScaleKernel
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood, GaussianLikelihood
from gpytorch.means import ConstantMean, Mean

from drstrat.bo.conditioned import EXACT_NOISE


def stock_gp(model, features):
    """With the hyperparameters and the data of `model`, on `features` of its points."""
    scaled = next(part for part in model.covar_module.modules() if isinstance(part, ScaleKernel))
    lengths = scaled.base_kernel.lengthscale.detach()
    options = {"ard_num_dims": lengths.shape[-1]}
    nu = getattr(scaled.base_kernel, "nu", None)
    kernel = ScaleKernel(RBFKernel(**options) if nu is None else MaternKernel(nu, **options)).double()
    kernel.base_kernel.lengthscale = lengths
    kernel.outputscale = scaled.outputscale.detach()
    points, targets = features(model.train_inputs[0]), model.train_targets.detach()[:, None]
    mean = ConstantMean().double()
    mean.constant = model.mean_module(points)[0].detach()
    noise = model.likelihood.noise.detach()
    if not isinstance(model.likelihood, GaussianLikelihood):
        return SingleTaskGP(
            points, targets, noise[:, None], None, kernel, mean, outcome_transform=None
        ).eval()
    likelihood = GaussianLikelihood().double()
    likelihood.noise = noise
    return SingleTaskGP(points, targets, None, likelihood, kernel, mean, outcome_transform=None).eval()


class Exact(FixedNoiseGaussianLikelihood):
    """A new value is exact, whatever noise the earlier ones had. BoTorch would take the mean of theirs."""

    noise = torch.tensor([EXACT_NOISE], dtype=torch.float64)


def tabulated_gp(model, points):
    """One whose prior is the law of `model` at `points`, and the features that it takes: each point's row."""
    points = points.unique(dim=0)
    belief = model.posterior(points).distribution
    # A Gaussian process needs data, so it has one value that is independent of all the others.
    means = torch.cat([belief.mean, torch.zeros(1)])
    covariance = torch.block_diag(belief.covariance_matrix, torch.ones(1, 1))

    class TabulatedMean(Mean):
        def forward(self, rows):
            return means[rows[..., 0].long()]

    class TabulatedKernel(Kernel):
        def forward(self, left, right, diag=False, **_):
            left, right = left.long(), right.long()
            return covariance[left, right][..., 0] if diag else covariance[left, right.mT]

    def rows(X):
        return (X.unsqueeze(-2) - points).abs().sum(dim=-1).argmin(dim=-1, keepdim=True).double()

    row, value = torch.tensor([len(points), 0.0]).double().view(2, 1, 1)
    likelihood = Exact(Exact.noise)
    stock = SingleTaskGP(
        row, value, None, likelihood, TabulatedKernel(), TabulatedMean(), outcome_transform=None
    )
    stock._supports_cache_root = False  # its jitter is larger than the variance at an evaluated point
    return stock.eval(), rows
