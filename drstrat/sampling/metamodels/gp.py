"""A Gaussian process, for outputs in which many inputs interact."""

import numpy as np

from drstrat import checks
from drstrat.sampling.metamodels.base import Fit, Metamodel
from inner_solvers.arrays import Array

CHUNK = 1024  # points predicted at once


class GPMetamodel(Metamodel):
    """A Matérn 5/2 kernel with a length scale for each input, fitted by marginal likelihood.

    Args:
        points: the most runs to fit, drawn at random. The others only measure the error.
        iterations: of L-BFGS on the hyperparameters.
    """

    def __init__(self, *, points: int = 400, iterations: int = 30) -> None:
        self.points = checks.whole("metamodel.points", points, least=10, most=5000)
        self.iterations = checks.whole("metamodel.iterations", iterations, least=1)

    def fit(self, scores: Array, outputs: Array, rng: np.random.Generator) -> Fit:
        import gpytorch
        import torch
        from botorch.models import SingleTaskGP
        from botorch.optim.fit import fit_gpytorch_mll_scipy

        rows, inputs = rng.permutation(len(scores))[: self.points], scores.shape[1]
        x, y = torch.tensor(scores[rows]), torch.tensor(outputs[rows])
        length = 2 * inputs**0.5  # distances between scores grow as the root of the inputs
        matern = gpytorch.kernels.MaternKernel(
            ard_num_dims=inputs,
            lengthscale_prior=gpytorch.priors.LogNormalPrior(np.log(length), 1.5),
            lengthscale_constraint=gpytorch.constraints.GreaterThan(0.05),
        )
        matern.lengthscale = length
        kernel = gpytorch.kernels.ScaleKernel(matern)
        likelihood = gpytorch.likelihoods.GaussianLikelihood()
        likelihood.noise = 0.05
        model = SingleTaskGP(
            x, y[:, None], likelihood=likelihood, covar_module=kernel, outcome_transform=None
        )
        with gpytorch.settings.fast_computations(False, False, False):  # exact, and so free of randomness
            evidence = gpytorch.mlls.ExactMarginalLogLikelihood(likelihood, model)
            fit_gpytorch_mll_scipy(evidence, options={"maxiter": self.iterations})
        model.requires_grad_(False)
        level = model.mean_module.constant
        precision = torch.linalg.inv(kernel(x).to_dense() + likelihood.noise * torch.eye(len(x)))
        weights = precision @ (y - level)

        def predict(points: Array) -> Array:
            # Only the mean is wanted, and the posterior would also work out covariances.
            parts = [kernel(part, x).to_dense() @ weights for part in torch.tensor(points).split(CHUNK)]
            return (level + torch.cat(parts)).numpy()

        residuals = outputs - predict(scores)
        residuals[rows] = (weights / precision.diagonal()).numpy()  # leave-one-out: (K⁻¹y)_i / (K⁻¹)_ii
        return Fit(predict, residuals)
