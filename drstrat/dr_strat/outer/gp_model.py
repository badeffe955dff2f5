"""The plain Gaussian process surrogate."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from botorch.models import SingleTaskGP
from gpytorch.kernels import Kernel
from torch import Tensor

from drstrat.bo.models import build_gp, build_kernel, fit_gp
from drstrat.bo.seeding import one_thread
from drstrat.dr_strat.outer.cube import from_cube, to_cube
from drstrat.dr_strat.outer.history import History
from drstrat.dr_strat.outer.space import Space
from inner_solvers.arrays import Array

NOISE = 1e-6  # v is exact; this only keeps repeated points from breaking the factorization
FIT_ITERATIONS = 50

_WARPS: dict[str, Callable[[Tensor], Tensor]] = {"log": torch.log, "root": torch.sqrt, "linear": torch.clone}
_OUTCOMES: dict[str, Callable[[Array], Array]] = {
    "log": lambda v: -np.log(v),
    "reciprocal": np.reciprocal,
    "linear": np.negative,
}


@one_thread()
def fit_plain_model(history: History, kernel: str, inputs: str, outcome: str) -> SingleTaskGP:
    space = history.space
    outcomes = _OUTCOMES[outcome](history.values / history.values.min())
    targets = torch.as_tensor((outcomes - outcomes.mean()) / (outcomes.std() or 1.0))
    log_length = 0.5 * np.log(space.strata) - 1.0  # √strata / e, as distances grow with the root
    of_features = build_kernel(kernel, space.strata, length_prior=(log_length, 1.0))
    model = build_gp(
        to_cube(history.allocations, space),
        targets,
        _AllocationKernel(of_features, space, inputs),
        noise=torch.full_like(targets, NOISE),
    )
    return fit_gp(model, FIT_ITERATIONS, retry=True)


class _AllocationKernel(Kernel):
    """`base_kernel` of the allocations at points of the cube, warped and scaled to [0, 1].

    As an input transform, the warp would be skipped by GIBBON and applied twice by joint entropy search.
    """

    def __init__(self, base_kernel: Kernel, space: Space, warp: str) -> None:
        super().__init__()
        self.base_kernel = base_kernel
        self._space = space
        self._warp = _WARPS[warp]
        self._low, self._high = self._warp(torch.tensor([space.floor, space.budget], dtype=torch.float64))

    def forward(self, x1: Tensor, x2: Tensor, **options: Any) -> Tensor:
        return self.base_kernel.forward(self._features(x1), self._features(x2), **options)

    def _features(self, X: Tensor) -> Tensor:
        return (self._warp(from_cube(X, self._space)) - self._low) / (self._high - self._low)
