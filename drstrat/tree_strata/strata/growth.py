"""Best-first growth on weighted points whose moments h = E[g | x] and t = E[g² | x] are known or modelled."""

import numpy as np

from drstrat.tree_strata.strata.tree import Tree
from inner_solvers.arrays import Array, IntArray


def spread(sums: Array) -> Array:
    """p σ of a stratum, from its sums (Σ w, Σ w h, Σ w t) along the first axis."""
    return np.sqrt(np.maximum(sums[0] * sums[2] - sums[1] ** 2, 0.0))


def grow(bins: IntArray, weights: Array, mean: Array, second_moment: Array, leaves: int) -> Tree:
    """Make the split that lowers Σ p σ most, until there are `leaves` leaves or no leaf can be split.

    `bins` is (points, inputs), each input's bin numbered from 0. A cut c parts bins ≤ c from the rest.
    """
    center = weights @ mean / weights.sum()  # σ is the same about any centre, and this one cancels least
    terms = weights * np.array(
        [np.ones_like(mean), mean - center, second_moment - 2 * center * mean + center**2]
    )
    columns, width = np.ascontiguousarray(bins.T), int(bins.max()) + 1

    def histograms(rows: IntArray) -> Array:
        """The three sums and the count of points: (4, inputs, bins)."""
        chosen = [*terms[:, rows], None]
        return np.array(
            [[np.bincount(c, term, width) for term in chosen] for c in columns[:, rows]]
        ).swapaxes(0, 1)

    tree, members = Tree(bins.shape[1]), [np.arange(len(bins))]
    tables = [histograms(members[0])]
    offers = [_best_split(tables[0])]
    while len(tree) < leaves and max(offers)[0] > -np.inf:
        leaf = offers.index(max(offers))
        _, column, cut = offers[leaf]
        above = columns[column, members[leaf]] > cut
        left, right = members[leaf][~above], members[leaf][above]
        small = histograms(min(left, right, key=len))  # the larger child is the parent less the smaller
        both = (small, tables[leaf] - small)[:: 1 if len(left) <= len(right) else -1]
        tree = tree.split(leaf, column, cut)
        members[leaf], tables[leaf], offers[leaf] = left, both[0], _best_split(both[0])
        members, tables, offers = [*members, right], [*tables, both[1]], [*offers, _best_split(both[1])]
    return tree


def _best_split(table: Array) -> tuple[float, int, int]:
    left = table.cumsum(axis=2)
    whole = left[:, :, -1:]
    right = whole - left
    gains = np.where((left[3] > 0) & (right[3] > 0), spread(whole) - spread(left) - spread(right), -np.inf)
    column, cut = np.unravel_index(gains.argmax(), gains.shape)
    return float(gains[column, cut]), int(column), int(cut)
