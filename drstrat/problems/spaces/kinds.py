"""The two kinds of input space. Each gives pools to draw batches from, and a first batch that explores it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from drstrat.estimates import POOL_BLOCKS
from drstrat.problems.laws.base import HALF_SOBOL_STEP, SOBOL_BITS
from drstrat.problems.laws.designs import latin_hypercube
from drstrat.problems.spaces.features import Features, Quantiles
from drstrat.problems.spaces.focus import WIDTH, Focus, Mixture
from drstrat.problems.spaces.pool import USUAL_POOL, Pool, spread_over_ranks
from drstrat.problems.spaces.slices import cut_slices
from inner_solvers.arrays import Array, IntArray


class Explored(NamedTuple):
    inputs: Array
    cells: IntArray
    rows: IntArray  # in the space's pool
    shares: Array  # of their cells; 0 for inputs that follow laws


class InputSpace(Protocol):
    @property
    def can_focus(self) -> bool:
        """Whether a pool can be drawn towards a quantity's focus."""
        ...

    @property
    def uncertain(self) -> int:
        """How many of the first inputs tell the cell."""
        ...

    def pool(self, focuses: Sequence[Focus | None], size: int, rng: np.random.Generator) -> Pool:
        """The whole law, or a fresh pool of about `size` points that follows the focus of each quantity."""
        ...

    def features(self, *, stretches_ends: bool) -> Features: ...

    def explore(
        self, cell_shares: Array, count: int, rng: np.random.Generator, *, is_wide: bool, distinct: bool
    ) -> Explored:
        """Inputs for a batch that only trains. They reach into the tails, and further if `is_wide`."""
        ...


@dataclass(frozen=True, eq=False)
class Rows:
    """A finite set of inputs: a support, a table, or every combination of a few categories."""

    whole: Pool
    uncertain: int = 0
    most: int | None = None  # of more equally likely rows than this, each pool is a random part

    can_focus = False

    def pool(self, focuses: Sequence[Focus | None], size: int, rng: np.random.Generator) -> Pool:
        if self.most is None or len(self.whole) <= self.most:
            return self.whole
        rows = rng.choice(len(self.whole), self.most, replace=False)
        return Pool(
            inputs=self.whole.inputs[rows],
            cells=self.whole.cells[rows],
            shares=np.full(self.most, 1 / self.most),
            blocks=np.arange(self.most) * POOL_BLOCKS // self.most,
        )

    def features(self, *, stretches_ends: bool) -> Features:
        return Features(self.whole.inputs, None, uncertain=self.uncertain, stretches_ends=stretches_ends)

    def explore(
        self, cell_shares: Array, count: int, rng: np.random.Generator, *, is_wide: bool, distinct: bool
    ) -> Explored:
        pool = self.pool((), count, rng)
        distances = np.square(self.features(stretches_ends=True)(pool.inputs)).sum(axis=1)
        outward = spread_over_ranks(distances, pool.shares / pool.shares.sum(), 1 / count)
        density = outward * (cell_shares / np.bincount(pool.cells, outward))[pool.cells]
        order = np.lexsort((rng.random(len(pool)), pool.cells))
        rows = cut_slices(density, order, count, distinct=distinct).draw(rng)
        return Explored(pool.inputs[rows], pool.cells[rows], rows, pool.shares[rows])


@dataclass(frozen=True, kw_only=True, eq=False)
class Laws:
    """Inputs that follow laws, which may depend on the cell."""

    at: Callable[[IntArray, Array], Array]  # from cells and points of the unit cube to all the inputs
    dimensions: int  # of that cube
    cells: int = 1
    uncertain: int = 0
    quantiles: Quantiles | None = None
    derived: tuple[int, ...] = ()  # the inputs that are formulas of the others

    can_focus = True

    def pool(self, focuses: Sequence[Focus | None], size: int, rng: np.random.Generator) -> Pool:
        """One scrambled Sobol sequence runs through the cells, so that each gets a net. Each block shifts its digits
        at random, which makes the blocks independent and is far quicker than scrambling anew."""
        from scipy.special import ndtr
        from scipy.stats import qmc

        in_a_net = 2 ** max(round(np.log2(size / self.cells / POOL_BLOCKS)), 0)
        in_a_block = self.cells * in_a_net
        net = qmc.Sobol(self.dimensions + 1, rng=rng).random_base2((in_a_block - 1).bit_length())[:in_a_block]
        digits = (net * 2**SOBOL_BITS).astype(np.int64)
        shifts = rng.integers(2**SOBOL_BITS, size=(POOL_BLOCKS, 1, self.dimensions + 1))
        mixture = Mixture.of(focuses, self.dimensions)
        scores = mixture.from_unit(np.vstack(digits ^ shifts) / 2**SOBOL_BITS + HALF_SOBOL_STEP)
        cells = np.tile(np.arange(self.cells).repeat(in_a_net), POOL_BLOCKS)
        return Pool(
            inputs=self.at(cells, ndtr(scores)),
            cells=cells,
            shares=mixture.likelihood_ratios(scores) / (in_a_net * POOL_BLOCKS),
            blocks=np.arange(POOL_BLOCKS).repeat(in_a_block),
            scores=scores,
        )

    def features(self, *, stretches_ends: bool) -> Features:
        typical = self.pool([None], USUAL_POOL, np.random.default_rng(0)).inputs
        return Features(
            typical,
            self.quantiles,
            uncertain=self.uncertain,
            stretches_ends=stretches_ends,
            derived=self.derived,
        )

    def explore(
        self, cell_shares: Array, count: int, rng: np.random.Generator, *, is_wide: bool, distinct: bool
    ) -> Explored:
        """A Latin hypercube over the cells and the widened laws."""
        from scipy.special import ndtr, ndtri

        unit = latin_hypercube(rng, count, self.dimensions + 1)
        cells = np.cumsum(cell_shares)[:-1].searchsorted(unit[:, 0])
        width = WIDTH if is_wide else np.sqrt(WIDTH)
        inputs = self.at(cells, ndtr(width * ndtri(unit[:, 1:])))
        return Explored(inputs, cells, np.arange(count), np.zeros(count))
