"""The cuts that a tree grown from runs may make: evenly spaced normal scores of each input."""

import numpy as np

from drstrat.problems.laws.base import WIDEST_SCORE, InputLaw
from drstrat.problems.laws.guard import draw_pool
from drstrat.problems.laws.kinds import Independent
from drstrat.tree_strata.strata.masses import Mass, PoolMass, ProductMass
from inner_solvers.arrays import Array, IntArray

MASS_POOL = 2**13  # the points that stand for dependent inputs; they shape the tree, and add no error
KERNEL_FLOOR = 1e-100  # gives a bin far from every run the leaf's own mean


def gaussian_kernel(bins: int, bandwidth: float) -> Array:
    scores = np.linspace(-WIDEST_SCORE, WIDEST_SCORE, bins + 1)[1:]
    return np.exp(-0.5 * ((scores[:, None] - scores) / bandwidth) ** 2) + KERNEL_FLOOR


class Grid:
    """`bins` bins of each input, with their `mass` under the law and the Gaussian `kernel` between them."""

    def __init__(self, law: InputLaw, bins: int, bandwidth: float, rng: np.random.Generator) -> None:
        scores = np.linspace(-WIDEST_SCORE, WIDEST_SCORE, bins + 1)
        self._edges = np.array([law.value_at(j, scores[1:-1]) for j in range(law.dimensions)])
        self.kernel = gaussian_kernel(bins, bandwidth)
        self.mass = self._measure(law, bins, rng)

    def bins_of(self, inputs: Array) -> IntArray:
        columns = [np.searchsorted(edges, x) for edges, x in zip(self._edges, inputs.T, strict=True)]
        return np.column_stack(columns)

    def value_of(self, column: int, cut: float) -> float:
        """The upper edge of bin number `cut`."""
        return float(self._edges[column, int(cut)])

    def _measure(self, law: InputLaw, bins: int, rng: np.random.Generator) -> Mass:
        if isinstance(law, Independent):
            below = [marginal.cdf(edges) for marginal, edges in zip(law.marginals, self._edges, strict=True)]
            return ProductMass(np.diff(below, prepend=0.0, append=1.0))
        pool = draw_pool(law, rng, MASS_POOL)
        pool = pool[:: max(len(pool) // MASS_POOL, 1)]  # observed inputs come whole, however many
        return PoolMass(np.ascontiguousarray(self.bins_of(pool).T), bins, 1 / len(pool))
