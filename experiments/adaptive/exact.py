"""The exact covariance of an adaptive study's cells, given its designs. It gives the true worst case over a set."""

from typing import Any

import numpy as np
from scipy import sparse

import drstrat
from drstrat.bench.sampling.exact import Moments, counted_weights
from drstrat.dr_strat.adaptive.drawing import Design, observed_by
from drstrat.estimation.sample import Sample
from drstrat.problems.base import Problem
from inner_solvers.arrays import Array


class Watched:
    """An adaptive backend, for one study."""

    def __init__(self, moments: Moments, *arguments: Any, **options: Any) -> None:
        self.backend = drstrat.AdaptiveDRStrat(*arguments, **options)
        self._moments = moments
        self._covariances: list[Array] = []

    def run(self, problem: Problem, **settings: Any) -> drstrat.Result:
        with observed_by(self._observe):
            result = drstrat.run(problem, self.backend, **settings)
        self._sample = result.found(Sample)
        return result

    def _observe(self, design: Design) -> None:
        means, variances = self._moments(design.pool.inputs)
        self._covariances.append(_covariance(design, means, variances) + _pool_covariance(design, means))

    def weights(self) -> Array:
        """Those of the batches that count."""
        return counted_weights(self._sample)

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
