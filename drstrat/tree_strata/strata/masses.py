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
    """Any inputs, as the bins (inputs, points) of a pool whose points each have the probability `weight`."""

    def __init__(self, bins: IntArray, width: int, weight: float) -> None:
        self._bins = bins
        self._width = width
        self._weight = weight
        self.table = weight * np.array([np.bincount(column, minlength=width) for column in bins])

    def parts(self, column: int, cut: int) -> tuple["PoolMass", "PoolMass"]:
        below = self._bins[column] <= cut
        left = PoolMass(self._bins.compress(below, axis=1), self._width, self._weight)
        right = PoolMass(self._bins.compress(~below, axis=1), self._width, self._weight)
        return left, right


Mass = ProductMass | PoolMass
