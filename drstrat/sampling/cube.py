"""Boxes of the unit cube, which `InputLaw.from_unit` turns into inputs."""

import numpy as np

from drstrat.problems.laws.cells import Cells
from drstrat.sampling.batches import stratified_batch
from drstrat.sampling.estimator import Batch, stratum_of_runs
from inner_solvers.arrays import Array, IntArray


class CubeCells(Cells):
    def __init__(self, lows: Array, highs: Array) -> None:
        self._lows = lows
        self._widths = highs - lows
        self.probabilities = self._widths.prod(axis=1)

    def draw(self, counts: IntArray, rng: np.random.Generator, *, latin: bool = False) -> Array:
        """Always independent points."""
        cell = stratum_of_runs(counts)
        return self._lows[cell] + self._widths[cell] * rng.random((len(cell), self._lows.shape[1]))


def plain_batch(values: Array) -> Batch:
    """The mean of `values`, with the error that it has if they are independent."""
    whole = CubeCells(np.zeros((1, 1)), np.ones((1, 1)))
    return stratified_batch(whole, np.array([len(values)]), values)
