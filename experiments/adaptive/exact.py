"""The exact covariance of an adaptive study's cells, given its designs. It gives the true worst case over a set."""

from typing import Any

import numpy as np
from scipy import sparse

from drstrat import AdaptiveDRStrat
from drstrat.bench.sampling.exact import Moments
from drstrat.dr_strat.adaptive.drawing import Design
from drstrat.estimation.sample import DrawnBatch
from drstrat.estimation.weights import batch_weights
from inner_solvers.arrays import Array


class Watched(AdaptiveDRStrat):
    """For one study."""

    def __init__(self, moments: Moments, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._moments = moments
        self._batches: list[DrawnBatch] = []
        self._covariances: list[Array] = []

    def _draw(self, design: Design, rng: np.random.Generator) -> DrawnBatch:
        means, variances = self._moments(design.pool.inputs)
        self._covariances.append(_covariance(design, means, variances) + _pool_covariance(design, means))
        self._batches.append(super()._draw(design, rng))
        return self._batches[-1]

    def weights(self) -> Array:
        """Those of the batches that count."""
        each = [(len(batch.runs), batch.experience, batch.forecasts[0].pace) for batch in self._batches]
        return batch_weights(*zip(*each, strict=True))

    def covariance(self) -> Array:
        """Of the cells' estimated means. Under a pmf q, the estimate's variance is qᵀ C q."""
        return np.tensordot(self.weights() ** 2, self._covariances, 1)


def _covariance(design: Design, means: Array, variances: Array) -> Array:
    """Each slice adds E[t tᵀ] − E[t] E[t]ᵀ, where t holds its run's term in its run's cell."""
    slices, pool = design.slices, design.pool
    rows = slices.rows
    cells, count = pool.cells[rows], pool.cells.max() + 1
    factors = pool.shares[rows] / slices.expected[rows]
    errors = (means - design.control_variate(design.expectations[0].aim.posterior))[rows]
    squares = np.bincount(cells, slices.chances * factors**2 * (errors**2 + variances[rows]), count)
    shape = (slices.numbers.max(initial=0) + 1, count)
    firsts = sparse.coo_array((slices.chances * factors * errors, (slices.numbers, cells)), shape).toarray()
    return np.diag(squares) - firsts.T @ firsts


def _pool_covariance(design: Design, means: Array) -> Array | float:
    """That of a random pool's own sums, estimated from its blocks."""
    blocks = design.pool.block_means(means)
    return 0.0 if design.pool.is_whole_law else np.atleast_2d(np.cov(blocks.T)) / len(blocks)
