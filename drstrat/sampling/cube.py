"""Boxes of the unit cube, which `InputLaw.from_unit` turns into inputs."""

import numpy as np

from drstrat.problems.laws.cells import Cells
from drstrat.sampling.batches import Batch, stratified_batch
from inner_solvers.arrays import Array, IntArray


class CubeCells(Cells):
    def __init__(self, lows: Array, highs: Array) -> None:
        self._lows, self._widths = lows, highs - lows
        self.probabilities = self._widths.prod(axis=1)

    def draw(self, counts: IntArray, rng: np.random.Generator, *, latin: bool = False) -> Array:
        """Always independent points."""
        cell = np.repeat(np.arange(len(counts)), counts)
        return self._lows[cell] + self._widths[cell] * rng.random((len(cell), self._lows.shape[1]))


def plain_batch(values: Array) -> Batch:
    """The mean of `values`, with the error that it has if they are independent."""
    return stratified_batch(CubeCells(np.zeros((1, 1)), np.ones((1, 1))), np.array([len(values)]), values)
