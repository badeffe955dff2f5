"""Strata that are slices of a large pool of inputs, sorted by the output that a metamodel predicts."""

import numpy as np

from drstrat.dr_strat.parted.partings import Parting, by_score
from drstrat.estimates import POOL_BLOCKS
from drstrat.problems.laws.base import InputLaw
from drstrat.problems.laws.cells import PoolCells
from drstrat.problems.laws.observed import Observed
from drstrat.sampling.allocation import LEAST_PER_STRATUM, allocate_runs
from drstrat.sampling.estimator import stratum_of_runs
from drstrat.sampling.pool import Pool, Strata, run_density
from drstrat.tree_strata.robust import RobustModelled
from inner_solvers.arrays import Array, IntArray

SLOPE_ITERATIONS = 8  # each at least halves the error in log c


class ScoreStrata(RobustModelled):
    """Strata that are slices of a pool of inputs, sorted by the output that a metamodel predicts.

    Each slice gets two runs, and is so cut that two runs is Neyman's share. The estimate is unbiased however
    poor the metamodel is. See docs/methods/tree-strata.md.

    Args:
        metamodel: the regression of Y on the inputs. None means `Splines()`.
        pilot: runs that only train the metamodel. None takes a twelfth of the budget, or more for many inputs.
        batches: the metamodel is refitted before each. A small budget gets fewer.
        defensive: the share of runs that follow the input law, whatever the metamodel says.
        pool: the inputs to score, rounded up to a power of 2. None suits it to the budget and the event.
        ambiguity: the sets that may hold the true input law. None takes those that `AdaptiveDRStrat` would.
        balance: what the min-max equalizes among several models; see `AdaptiveDRStrat`.

    Examples:
        >>> import drstrat
        >>> problem = drstrat.problems.tree_example1()  # whose probability is 0.00997
        >>> (estimate,) = drstrat.run(problem, drstrat.ScoreStrata(), budget=600).estimates
        >>> estimate.interval[0] < 0.00997 < estimate.interval[1]
        True
    """

    name = "score_strata"
    pool_per_run = 32
    pool_events = 400

    def _parting(self) -> Parting:
        return by_score

    def stratify(
        self, law: InputLaw, pool: Pool, runs: int, is_event: bool, rng: np.random.Generator
    ) -> Strata:
        slices = runs // LEAST_PER_STRATUM
        size = len(pool.order)
        needs = pool.deviations if is_event else _with_slope(pool, slices)
        density = run_density(needs, self.defensive)
        # Each slice holds an equal part of the density.
        starts = np.unique(np.searchsorted(density.cumsum(), np.arange(slices) * size / slices))
        sizes = np.diff(starts, append=size)
        # The pool's error is common to all batches, so `pool_errors` reports it in place of the cells.
        cells = PoolCells(pool.inputs, np.split(pool.order, starts[1:]), exact=True)
        shares = np.add.reduceat(density, starts) / sizes
        return Strata(
            cells=cells,
            counts=allocate_runs(cells.probabilities, shares, runs, defensive=0.0, least=LEAST_PER_STRATUM),
            deviations=np.add.reduceat(pool.deviations, starts) / sizes,
            block_counts=None if isinstance(law, Observed) else _count_by_block(pool.order, sizes),
        )


def _count_by_block(order: IntArray, sizes: IntArray) -> IntArray:
    """How many rows of each slice lie in each block of the pool: (blocks, slices)."""
    blocks = order // (len(order) // POOL_BLOCKS)
    places = blocks * len(sizes) + stratum_of_runs(sizes)
    return np.bincount(places, minlength=POOL_BLOCKS * len(sizes)).reshape(POOL_BLOCKS, -1)


def _with_slope(pool: Pool, slices: int) -> Array:
    """The deviation of Y within a slice, where the mean's own rise adds to the noise.

    A slice of probability w across a slope b adds w b / √12. With w = c / need, that term alone gives
    need = √(c b / √12), the rule of Dalenius and Hodges. The constant c = mean(need) / slices is iterated.
    """
    root_slope = np.sqrt(np.abs(np.gradient(pool.means)) * len(pool.means) / np.sqrt(12))
    noise = pool.deviations.mean()
    rise = root_slope.mean()
    c = (noise + rise**2) / slices
    for _ in range(SLOPE_ITERATIONS):
        c = np.hypot(noise, np.sqrt(c) * rise) / slices
    return np.sqrt(pool.deviations**2 + c * root_slope**2)
