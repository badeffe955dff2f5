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
TINY = 1e-14  # keeps the shares from being 0 / 0 where every stratum is at its floor


def from_cube(points: Tensor, space: Space) -> Tensor:
    """The allocations at `points`, (..., strata), with gradients."""
    shares = points * (points + TILT) + TINY
    return space.floor + space.spare * shares / shares.sum(dim=-1, keepdim=True)


def to_cube(allocations: Array, space: Space) -> Tensor:
    """Place allocations in the unit cube, where a surrogate's model takes its points.

    Args:
        allocations: (..., strata), each spending the budget.
        space: the budget and the floor, such as `history.space`.

    Returns:
        A float64 tensor of the same shape, which `from_cube` maps back to `allocations`.
    """
    excess = np.maximum(allocations - space.floor, 0.0) + TINY
    shares = excess / excess.max(axis=-1, keepdims=True) * TOP * (TOP + TILT)
    return torch.as_tensor(np.sqrt(shares + TILT**2 / 4) - TILT / 2, dtype=torch.float64)
