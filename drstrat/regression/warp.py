"""A map of the output that removes its origin and unit, and pulls its outliers in."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from inner_solvers.arrays import Array

LINEAR_REACH = 4.0  # the map turns logarithmic this many interquartile ranges from the median
LARGEST_EXPONENT = 100  # keeps sinh, and its square, finite


@dataclass(frozen=True)
class Warp:
    """t(Y) = c · asinh((Y − center) / (c · width)), where c is `LINEAR_REACH`."""

    center: float
    width: float

    @classmethod
    def of(cls, outputs: Array) -> Self:
        low, center, high = np.quantile(outputs, [0.25, 0.5, 0.75])
        return cls(center, high - low or np.abs(outputs - center).max())

    def __call__(self, outputs: Any) -> Array:
        return LINEAR_REACH * np.arcsinh((outputs - self.center) / (LINEAR_REACH * self.width))

    @staticmethod
    def undo(warped: Array) -> Array:
        """(Y − center) / width."""
        return LINEAR_REACH * np.sinh(np.clip(warped / LINEAR_REACH, -LARGEST_EXPONENT, LARGEST_EXPONENT))

    def outputs_at(self, warped: Array) -> Array:
        """Y itself."""
        return self.center + self.width * self.undo(warped)
