"""The ball of Pearson's chi-squared divergence."""

import numpy as np

from inner_solvers.arrays import Array, BoolArray
from inner_solvers.base import check_size, is_pmf
from inner_solvers.convex import ConvexSet
from inner_solvers.l2 import farthest_in_ellipsoid


class Chi2Ball(ConvexSet):
    """{p : Σ (p − nominal)² / nominal ≤ radius}, with p = 0 wherever the nominal pmf is.

    Args:
        nominal: The pmf at the center: (points,).
        radius: The largest divergence.

    Examples:
        >>> Chi2Ball([0.5, 0.5], radius=0.04).farthest(np.array([[1.0, 0.0]]))
        array([[0.6, 0.4]])
    """

    def __init__(self, nominal: Array, radius: float) -> None:
        super().__init__(nominal)
        self.radius = check_size("radius", radius)
        self._is_single = self.radius == 0

    def farthest(self, directions: Array) -> Array:
        return farthest_in_ellipsoid(directions, self.center, self.center, self.radius)

    def contains(self, pmf: Array, tolerance: float = 1e-7) -> bool:
        held = self.reachable()
        if not is_pmf(pmf, tolerance) or pmf[~held].sum() > tolerance:
            return False
        divergence = np.sum((pmf - self.center)[held] ** 2 / self.center[held])
        return bool(divergence <= self.radius + tolerance * max(self.radius, 1.0))

    def reachable(self) -> BoolArray:
        return self.center > 0
