"""The inputs that a batch may be drawn from, each in its cell of the uncertain input."""

from dataclasses import dataclass

import numpy as np

from inner_solvers.arrays import Array, IntArray

USUAL_POOL = 2**14


@dataclass(frozen=True, kw_only=True, eq=False)
class Candidates:
    """Under a pmf q on the cells, input i has the chance q[cells[i]] · shares[i].

    Either these are the whole law, or they are a random pool whose every weighted sum is unbiased for it.
    """

    inputs: Array  # (count, inputs)
    cells: IntArray  # the support point of each; all 0 for continuous inputs
    shares: Array  # of its cell's mass
    blocks: IntArray | None = (
        None  # of a pool: equal parts that would each do as one. None for the whole law.
    )
    scores: Array | None = None  # of a weighted pool: where each lies in the standard normal space

    def __len__(self) -> int:
        return len(self.cells)

    def cell_sums(self, values: Array) -> Array:
        """E[values | cell]."""
        return np.bincount(self.cells, self.shares * values).astype(np.float64)
