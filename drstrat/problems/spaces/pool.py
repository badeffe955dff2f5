"""The inputs that a batch may be drawn from, each in its cell of the uncertain input."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from drstrat.memory import storable
from inner_solvers.arrays import TINY, Array, IntArray

USUAL_POOL = 2**14


@storable("pool")
@dataclass(frozen=True, kw_only=True, eq=False)
class Pool:
    """Under a pmf q on the cells, input i has the chance q[cells[i]] · shares[i].

    Either these are the whole law, or they are a random pool whose every weighted sum is unbiased for it.
    """

    inputs: Array  # (count, inputs)
    cells: IntArray  # the support point of each; all 0 for continuous inputs
    shares: Array  # of its cell's mass
    blocks: IntArray | None = None  # of a random pool: independent, equal parts that would each do as one
    scores: Array | None = None  # of a pool that is drawn from laws: its points in the standard normal space
    log_volumes: Array | None = (
        None  # of the space that each input stands for, by which any density weighs it
    )
    known_cells: int | None = None  # how many cells there are, if the last may hold no input

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def is_whole_law(self) -> bool:
        return self.blocks is None

    @cached_property
    def cell_count(self) -> int:
        return self.known_cells or int(self.cells.max()) + 1

    @cached_property
    def kept(self) -> dict[Any, Any]:
        """Densities that have been worked out on it, and may be wanted again."""
        return {}

    def masses(self, models: Mapping[str, Array]) -> Array:
        """Each input's chance under each input model, (models, count)."""
        return np.array([pmf[self.cells] for pmf in models.values()]) * self.shares

    def cell_sums(self, values: Array) -> Array:
        """E[values | cell]."""
        if self.cell_count == 1:
            return np.array([self.shares @ values])
        return np.bincount(self.cells, self.shares * values, self.cell_count).astype(np.float64)

    def block_means(self, values: Array) -> Array:
        """An unbiased E[values | cell] from each block alone, (blocks, cells). The whole law is one block.

        A block's shares sum to 1 only on average, so a plain sum would err in proportion to the values' distance
        from 0. They are therefore measured from the center that makes that error least, Σ u² v / Σ u². It is
        taken from the other blocks, and so adds no bias.
        """
        if self.blocks is None:
            return self.cell_sums(values)[None]
        blocks, cells = self.blocks.max() + 1, self.cell_count
        places = self.blocks * cells + self.cells

        def sums(terms: Array) -> Array:
            return np.bincount(places, terms, blocks * cells).astype(np.float64).reshape(blocks, cells)

        moments, squares = sums(self.shares**2 * values), sums(self.shares**2)
        others = 1 - np.eye(blocks)
        moments, squares = others @ moments, others @ squares
        overall = moments.sum(axis=1, keepdims=True) / np.maximum(squares.sum(axis=1, keepdims=True), TINY)
        centers = np.divide(moments, squares, out=overall.repeat(cells, axis=1), where=squares > 0)
        return centers + blocks * sums(self.shares * (values - centers.ravel()[places]))


def spread_over_ranks(ranks: Array, masses: Array, least_mass: float, most_mass: float = np.inf) -> Array:
    """A density that gives as much to the highest tenth of the mass as to the highest hundredth, and so on.

    It rises no further within the highest `least_mass`. It is 0 below the highest `most_mass`. Its sum is 1.
    """
    order = np.argsort(-ranks, kind="stable")
    mass_above = np.empty(len(masses))
    mass_above[order] = np.cumsum(masses[order])
    density = (
        (mass_above - masses <= most_mass)
        * masses
        / np.maximum(mass_above + least_mass, np.finfo(float).tiny)
    )
    return density / (density.sum() or 1.0)
