"""The exact variance of an adaptive study, given the designs that it chose.

Each batch is unbiased given the ones before, so the estimate's variance is the mean of this over studies. That mean
is far less noisy than the scatter of as many estimates.
"""

from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np
from scipy import sparse

from drstrat import AdaptiveDRStrat
from drstrat.dr_strat.adaptive.drawing import Design, pool_offsets
from drstrat.dr_strat.adaptive.records import DrawnBatch
from drstrat.dr_strat.adaptive.weights import average_weights
from inner_solvers.arrays import Array

Moments = Callable[[Array], tuple[Array, Array]]  # from inputs to the true mean and variance of g


class Watched(AdaptiveDRStrat):
    """For one study."""

    def __init__(self, moments: Moments, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._moments = moments
        self._batches: list[DrawnBatch] = []
        self._covariances: list[Array] = []

    def _draw(self, design: Design, weight: float, rng: np.random.Generator) -> DrawnBatch:
        inputs = design.candidates.inputs
        means, variances = self._moments(design.to_inputs(inputs) if design.to_inputs else inputs)
        self._covariances.append(_covariance(design, means, variances) + _pool_covariance(design, means))
        return super()._draw(design, weight, rng)

    def _next_batch(self, *arguments: Any) -> DrawnBatch:
        self._batches.append(super()._next_batch(*arguments))
        return self._batches[-1]

    def covariance(self) -> Array:
        """Of the cells' estimated means. Under a pmf q, the estimate's variance is qᵀ C q."""
        counts = [batch.weight > 0 for batch in self._batches]
        weights = average_weights(list(compress(self._batches, counts)))
        return np.tensordot(weights**2, list(compress(self._covariances, counts)), 1)


def _covariance(design: Design, means: Array, variances: Array) -> Array:
    """Each slice adds E[t tᵀ] − E[t] E[t]ᵀ, where t holds its run's term in its run's cell."""
    slices, candidates = design.slices, design.candidates
    rows = slices.rows
    cells, count = candidates.cells[rows], candidates.cells.max() + 1
    factors = candidates.shares[rows] / slices.expected[rows]
    errors = (means - design.posterior.mean)[rows]
    squares = np.bincount(cells, slices.chances * factors**2 * (errors**2 + variances[rows]), count)
    shape = (slices.numbers.max(initial=0) + 1, count)
    firsts = sparse.coo_array((slices.chances * factors * errors, (slices.numbers, cells)), shape).toarray()
    return np.diag(squares) - firsts.T @ firsts


def _pool_covariance(design: Design, means: Array) -> Array | float:
    """That of a random pool's own sums, estimated from its blocks."""
    blocks = pool_offsets(design.candidates, means)
    return 0.0 if blocks is None else np.atleast_2d(np.cov(blocks.T)) / len(blocks)
