"""The unit cube on which BoTorch works, and its map onto the sampling vectors.

    n = floor + spare · s / Σ s,    s_k = x_k (x_k + TILT).

Every point spends the budget, so acquisitions are optimized under box bounds alone. The square makes
Σ a_k / n_k about equally curved in each direction, and the tilt keeps a slope at the floors.
"""

import numpy as np
import torch
from torch import Tensor

from drstrat.dr_strat.outer.space import Space
from inner_solvers.arrays import Array

TILT = 0.1
TOP = 0.7  # where `to_cube` puts the largest stratum, so that it has room to grow


def from_cube(points: Tensor, space: Space) -> Tensor:
    shares = points * (points + TILT) + 1e-14
    return space.floor + space.spare * shares / shares.sum(dim=-1, keepdim=True)


def to_cube(allocations: Array, space: Space) -> Tensor:
    excess = np.maximum(allocations - space.floor, 0.0) + 1e-14
    shares = excess / excess.max(axis=-1, keepdims=True) * TOP * (TOP + TILT)
    return torch.as_tensor(np.sqrt(shares + TILT**2 / 4) - TILT / 2, dtype=torch.float64)
