"""Strata that are the leaves of a tree, grown on a metamodel's forecasts for a large pool of inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from drstrat import checks
from drstrat.problems.laws.base import WIDEST_SCORE, InputLaw
from drstrat.sampling.batches import allocated
from drstrat.sampling.metamodels.base import Metamodel
from drstrat.sampling.modelled import ModelledBackend, Pool, Strata, defended
from drstrat.tree_strata.strata.growth import grow, spread
from drstrat.tree_strata.strata.tree import Tree
from inner_solvers.arrays import Array

BIN = 0.1  # the step between candidate cuts, in normal scores
GROWTH_POINTS = 2**13
RUNS_PER_LEAF = 8  # on average, at the least, so that the two runs owed to each leaf leave most to allocate


class SurrogateTree(ModelledBackend):
    """Readable boxes with Neyman's allocation. `leaves` is the most boxes; see `ModelledBackend` for the rest."""

    name = "surrogate_tree"
    pool_per_run, pool_events = 0, 300  # the pool only shapes the tree, and adds no error

    def __init__(
        self,
        metamodel: Metamodel | None = None,
        *,
        leaves: int = 32,
        pilot: int | None = None,
        batches: int = 3,
        defensive: float = 0.3,
        pool: int | None = None,
    ) -> None:
        super().__init__(metamodel, pilot=pilot, batches=batches, defensive=defensive, pool=pool)
        self.leaves = checks.whole("backend.leaves", leaves, least=1, most=1000)

    def stratify(
        self, law: InputLaw, pool: Pool, runs: int, is_event: bool, rng: np.random.Generator
    ) -> Strata:
        # Thin the pool, keeping most of the points where g is in doubt, and weigh each by those it stands for.
        chances = np.minimum(defended(pool.deviations, 0.5) * GROWTH_POINTS / len(pool.order), 1.0)
        kept = np.flatnonzero(np.diff(np.floor(chances.cumsum()), prepend=0.0))
        weights, means = 1 / chances[kept], pool.means[kept]
        squares = means**2 + pool.deviations[kept] ** 2
        bins = np.ceil((pool.scores[pool.order[kept]] + WIDEST_SCORE) / BIN).astype(np.int64)
        informed = np.ptp(means) > 0
        grown = grow(
            bins, weights, means, squares, min(self.leaves, runs // RUNS_PER_LEAF) if informed else 1
        )
        leaf = grown.leaves_of(bins.astype(np.float64))
        sums = np.array([np.bincount(leaf, weights * term) for term in (1.0, means, squares)], np.float64)
        deviations = spread(sums) / sums[0]
        tree = grown.mapped(lambda column, cut: law.value_at(column, cut * BIN - WIDEST_SCORE))
        cells = law.cells(*tree.boxes(), rng)
        counts = allocated(cells.probabilities, deviations, runs, defensive=self.defensive, least=2)
        return _Leaves(cells=cells, counts=counts, deviations=deviations, tree=tree)


@dataclass(frozen=True, kw_only=True)
class _Leaves(Strata):
    tree: Tree

    def details(self, names: Sequence[str], means: Array) -> dict[str, Any]:
        return {"tree": self.tree.record(names, self.cells.probabilities, self.counts, means)}
