"""The plain Gaussian process surrogate."""

from collections.abc import Callable

import numpy as np
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.transforms.input import InputTransform
from gpytorch.kernels import Kernel, MaternKernel, RBFKernel, ScaleKernel
from gpytorch.mlls import ExactMarginalLogLikelihood
from gpytorch.priors import LogNormalPrior
from torch import Tensor

from drstrat.dr_strat.outer.cube import from_cube, to_cube
from drstrat.dr_strat.outer.history import History
from drstrat.dr_strat.outer.space import Space
from inner_solvers.arrays import Array

NOISE = 1e-6  # v is exact; this only keeps repeated points from breaking the factorization

_WARPS: dict[str, Callable[[Tensor], Tensor]] = {"log": torch.log, "root": torch.sqrt, "linear": torch.clone}
_OUTCOMES: dict[str, Callable[[Array], Array]] = {
    "log": lambda v: -np.log(v),
    "reciprocal": np.reciprocal,
    "linear": np.negative,
}


def make_kernel(name: str, **settings: object) -> Kernel:
    if name == "rbf":
        return RBFKernel(**settings)
    return MaternKernel(nu={"matern32": 1.5, "matern52": 2.5}[name], **settings)


def fit_gp(history: History, kernel: str, inputs: str, outcome: str) -> SingleTaskGP:
    space = history.space
    # Scaled here, because BoTorch's Standardize does nothing below a deviation of 1e-8.
    scores = _OUTCOMES[outcome](history.values / history.values.min())
    targets = torch.as_tensor((scores - scores.mean()) / (scores.std() or 1.0)).unsqueeze(-1)
    prior = LogNormalPrior(0.5 * np.log(space.strata) - 1.0, 1.0)
    covariance = make_kernel(kernel, ard_num_dims=space.strata, lengthscale_prior=prior)
    model = SingleTaskGP(
        to_cube(history.allocations, space),
        targets,
        torch.full_like(targets, NOISE),
        covar_module=ScaleKernel(covariance),
        input_transform=_AllocationFeatures(space, inputs),
        outcome_transform=None,
    )
    fit_gpytorch_mll(
        ExactMarginalLogLikelihood(model.likelihood, model), optimizer_kwargs={"options": {"maxiter": 50}}
    )
    return model


class _AllocationFeatures(InputTransform):
    """From the cube to the allocation, warped and scaled to [0, 1]."""

    transform_on_train = transform_on_eval = transform_on_fantasize = True

    def __init__(self, space: Space, warp: str) -> None:
        super().__init__()
        self._space, self._warp = space, _WARPS[warp]
        self._low, self._high = self._warp(torch.tensor([space.floor, space.budget], dtype=torch.float64))

    def transform(self, X: Tensor) -> Tensor:
        return (self._warp(from_cube(X, self._space)) - self._low) / (self._high - self._low)
