"""Strata that are the leaves of a tree, grown on a metamodel's forecasts for a large pool of inputs."""

import numpy as np

from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.dr_strat.parted.partings import ForecastBoxes, Parting
from drstrat.helpers import checks
from drstrat.problems.laws.base import WIDEST_SCORE, InputLaw
from drstrat.problems.laws.guard import cut_cells
from drstrat.regression.metamodels.base import Metamodel
from drstrat.result import Finding
from drstrat.sampling.allocation import LEAST_PER_STRATUM, allocate_runs
from drstrat.sampling.pool import ModelledBatch, Pool, Strata, run_density
from drstrat.sampling.trees.from_moments import grow_from_moments
from drstrat.sampling.trees.growth import spread
from drstrat.tree_strata.findings import record_tree
from drstrat.tree_strata.robust import RobustModelled
from inner_solvers.arrays import Array, IntArray

BIN = 0.1  # the step between candidate cuts, in normal scores
GROWTH_POINTS = 2**13  # the pool is thinned to about this many, which keeps growth quick
EVEN_POINTS = 0.5  # the share of them that is spread evenly, whatever the forecast
RUNS_PER_LEAF = 8  # on average, at the least, so that the two runs owed to each leaf leave most to allocate


class SurrogateTree(RobustModelled):
    """Strata that are readable boxes, grown on a metamodel's forecasts, with Neyman's allocation.

    The estimate is unbiased however poor the metamodel is. See docs/methods/tree-strata.md.

    Args:
        metamodel: the regression of Y on the inputs. None means `Splines()`.
        leaves: the most boxes. A batch also has at most one for each 8 runs.
        pilot: runs that only train the metamodel. None takes a twelfth of the budget, or more for many inputs.
        batches: the metamodel is refitted before each. A small budget gets fewer.
        defensive: the share of runs that follow the input law, whatever the metamodel says.
        pool: the inputs to score, rounded up to a power of 2. None suits it to the budget and the event.
        ambiguity: the sets that may hold the true input law. None takes those that `AdaptiveDRStrat` would.
        balance: what the min-max equalizes among several models; see `AdaptiveDRStrat`.

    Examples:
        >>> import drstrat
        >>> problem = drstrat.problems.tree_example1()  # whose probability is 0.00997
        >>> (estimate,) = drstrat.run(problem, drstrat.SurrogateTree(), budget=600).estimates
        >>> estimate.interval[0] < 0.00997 < estimate.interval[1]
        True
    """

    name = "surrogate_tree"
    pool_per_run = 0  # the pool only shapes the tree, and adds no error
    pool_events = 300

    def __init__(
        self,
        metamodel: Metamodel | None = None,
        *,
        leaves: int = 32,
        pilot: int | None = None,
        batches: int = 3,
        defensive: float = 0.3,
        pool: int | None = None,
        ambiguity: Ambiguity | None = None,
        balance: str | None = None,
    ) -> None:
        super().__init__(
            metamodel,
            pilot=pilot,
            batches=batches,
            defensive=defensive,
            pool=pool,
            ambiguity=ambiguity,
            balance=balance,
        )
        self.leaves = checks.whole("backend.leaves", leaves, least=1, most=1000)

    def _parting(self) -> Parting:
        return ForecastBoxes(self.leaves)

    def stratify(
        self, law: InputLaw, pool: Pool, runs: int, is_event: bool, rng: np.random.Generator
    ) -> Strata:
        kept, weights = _thin(pool)
        means = pool.means[kept]
        squares = means**2 + pool.deviations[kept] ** 2
        bins = np.ceil((pool.scores[pool.order[kept]] + WIDEST_SCORE) / BIN).astype(np.int64)
        informed = np.ptp(means) > 0
        leaves = min(self.leaves, runs // RUNS_PER_LEAF) if informed else 1
        grown = grow_from_moments(bins, weights, means, squares, leaves)
        leaf = grown.leaves_of(bins.astype(np.float64))
        sums = np.array([np.bincount(leaf, weights * term) for term in (1.0, means, squares)], np.float64)
        deviations = spread(sums) / sums[0]
        tree = grown.mapped(lambda column, cut: law.value_at(column, cut * BIN - WIDEST_SCORE))
        cells = cut_cells(law, *tree.boxes(), rng)
        counts = allocate_runs(
            cells.probabilities, deviations, runs, defensive=self.defensive, least=LEAST_PER_STRATUM
        )
        return Strata(cells=cells, counts=counts, deviations=deviations, layout=tree)

    def describe(self, law: InputLaw, batch: ModelledBatch, g: Array) -> list[Finding]:
        return [record_tree(batch.layout, law, batch.drawn, g)]


def _thin(pool: Pool) -> tuple[IntArray, Array]:
    """Places in the sorted pool, densest where g is in doubt, and how many points each stands for."""
    density = run_density(pool.deviations, EVEN_POINTS)
    chances = np.minimum(density * GROWTH_POINTS / len(pool.order), 1.0)
    passes_whole_number = np.diff(np.floor(chances.cumsum()), prepend=0.0)  # systematic sampling
    kept = np.flatnonzero(passes_whole_number)
    return kept, 1 / chances[kept]
