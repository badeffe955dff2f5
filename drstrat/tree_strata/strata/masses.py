"""The probability of a leaf in each bin of each input."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from inner_solvers.arrays import Array, IntArray


@dataclass(frozen=True)
class ProductMass:
    """Independent inputs. `table` is (inputs, bins), and each row sums to the leaf's probability."""

    table: Array

    def parts(self, column: int, cut: int) -> tuple["ProductMass", "ProductMass"]:
        def part(kept: NDArray[np.bool]) -> ProductMass:
            row = self.table[column] * kept
            table = self.table * (row.sum() / self.table[column].sum())
            table[column] = row
            return ProductMass(table)

        below = np.arange(self.table.shape[1]) <= cut
        return part(below), part(~below)


class PoolMass:
    """Any inputs, as the bins (inputs, points) of a pool whose points have the probabilities `weights`."""

    def __init__(self, bins: IntArray, width: int, weights: Array | float) -> None:
        self._bins = bins
        self._width = width
        self._weights = weights
        each, common = (weights, 1.0) if isinstance(weights, np.ndarray) else (None, weights)
        self.table = common * np.array([np.bincount(column, each, width) for column in bins])

    def parts(self, column: int, cut: int) -> tuple["PoolMass", "PoolMass"]:
        below = self._bins[column] <= cut
        return self._part(below), self._part(~below)

    def _part(self, kept: NDArray[np.bool]) -> "PoolMass":
        weights = self._weights[kept] if isinstance(self._weights, np.ndarray) else self._weights
        return PoolMass(self._bins.compress(kept, axis=1), self._width, weights)


Mass = ProductMass | PoolMass
