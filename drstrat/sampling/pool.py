"""A large pool of inputs, sorted by a forecast, and the strata of one batch that are made from it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from drstrat.estimates import DOUBT, POOL_BLOCKS, STUDENT
from drstrat.memory import storable
from drstrat.problems.laws.base import InputLaw
from drstrat.problems.laws.cells import Cells
from drstrat.problems.laws.guard import draw_pool
from drstrat.regression.metamodels.forecast import Forecast
from drstrat.sampling.batches import stratified_batch
from drstrat.sampling.drawn import StratifiedRuns
from drstrat.sampling.estimator import Batch
from inner_solvers.arrays import Array, IntArray


@dataclass(frozen=True, kw_only=True)
class Pool:
    """Equally likely inputs, with what the latest forecast says of each."""

    inputs: Array
    scores: Array
    order: IntArray  # the rows by rising m(x); `means` and `deviations` of g are in this order
    means: Array
    deviations: Array

    @classmethod
    def draw(cls, law: InputLaw, size: int, rng: np.random.Generator) -> Self:
        """A pool with no forecast yet, and so in random order."""
        inputs = draw_pool(law, rng, size)
        count = len(inputs)
        return cls(
            inputs=inputs,
            scores=np.asfortranarray(law.scores(inputs)),  # metamodels read it column by column
            order=rng.permutation(count),
            means=np.zeros(count),
            deviations=np.zeros(count),
        )

    def sort_by(self, forecast: Forecast) -> Self:
        levels = forecast.predict(self.scores)
        order = np.argsort(levels)
        means, deviations = forecast.moments(levels[order])
        return replace(self, order=order, means=means, deviations=deviations)


@dataclass(frozen=True, kw_only=True)
class Strata:
    """The cells of one batch, and the runs that each gets."""

    cells: Cells
    counts: IntArray
    deviations: Array  # of g in each cell, as forecast
    block_counts: IntArray | None = None  # (blocks, cells), if the cells are cut from a shared random pool
    layout: Any = None  # what `ModelledBackend.describe` needs of them; a ledger must be able to store it


@storable("modelled batch")
@dataclass(frozen=True, kw_only=True, eq=False)
class ModelledBatch:
    """The runs drawn from `Strata`, and what the fit behind them came to."""

    drawn: StratifiedRuns
    block_counts: IntArray | None
    layout: Any
    is_refitted: bool
    important_inputs: list[int] | None  # None if this fit did not rank them
    notes: list[str]

    def pool_errors(self, g: Array) -> Array:
        """How far each block of the shared pool would move the estimate."""
        if self.block_counts is None:
            return np.zeros(POOL_BLOCKS)
        means = self.drawn.means(g)
        centered = means - self.drawn.probabilities @ means
        return self.block_counts @ centered * POOL_BLOCKS / self.block_counts.sum()


def forecast_batch(drawn: StratifiedRuns, g: Array, *, is_event: bool) -> Batch:
    """The batch of runs that all finished. Its interval expects unseen events mostly where the forecast does."""
    if drawn.deviations is None or np.ptp(g) == 0:  # nothing has borne a metamodel out, so none is trusted
        return stratified_batch(drawn, drawn.counts, g)
    variances = drawn.deviations**2
    risk = (1 - DOUBT) * variances + DOUBT * (drawn.probabilities @ variances)
    batch = stratified_batch(drawn, drawn.counts, g, risk)
    if is_event and batch.variance == 0:  # each stratum's runs agree, yet one may straddle the boundary
        return replace(batch, variance=batch.event_weight**2 / 2)
    return batch


def pool_variance(block_errors: Array) -> float:
    """The variance that the pool adds. Its blocks are Sobol nets, so their scatter errs above the whole pool's."""
    return STUDENT**2 * float(block_errors.var(ddof=1)) / POOL_BLOCKS


def run_density(needs: Array, defensive: float) -> Array:
    """The density of runs over a pool, with mean 1: mostly by `needs`, and the share `defensive` even."""
    if not needs.any():
        return np.ones(len(needs))
    return (1 - defensive) * needs / needs.mean() + defensive
