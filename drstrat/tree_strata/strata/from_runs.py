"""OptiTreeStrat's Algorithm 2: grow a tree on simulator runs, and prune it by resampled validation.

The runs follow whatever designs chose them, so they tell only σ. Each p comes from the input law.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from drstrat.sampling.trees.growth import NO_OFFER, Offer, grow_best_first, spread
from drstrat.sampling.trees.tree import Tree
from drstrat.tree_strata.strata.masses import Mass
from inner_solvers.arrays import Array, IntArray

LEAST_TO_VALIDATE = 2  # runs in a leaf, since one has no deviation


@dataclass(frozen=True)
class Sample:
    """Runs: their `bins` (runs, inputs), and their `terms` (w, w g, w g²) as (terms, runs); see `spread`."""

    bins: IntArray
    terms: Array

    def rows(self, chosen: IntArray) -> Self:
        return type(self)(self.bins[chosen], self.terms[:, chosen])

    def leaf_sums(self, tree: Tree) -> Array:
        """The sums of the terms in each leaf of a tree whose cuts are bins: (terms, leaves)."""
        leaves = tree.leaves_of(self.bins.astype(np.float64))
        return np.array([np.bincount(leaves, term, len(tree)) for term in self.terms])


class Grown(NamedTuple):
    """A tree whose cuts are bins. Node 0 is the root, and split k makes the nodes 2k + 1 and 2k + 2."""

    tree: Tree
    parents: list[int]  # the node that each split parts
    probabilities: Array  # of each node
    costs: Array  # p σ of each node


def deviations(sums: Array) -> Array:
    """σ from (Σ w, Σ w g, Σ w g²); 0 where there is no run."""
    return spread(sums) / np.maximum(sums[0], 1e-300)


def grow_from_runs(
    sample: Sample, mass: Mass, kernel: Array, *, leaves: int, least_runs: int, least_rate: float
) -> Grown:
    """Make the best split of any leaf, (12), until its reduction rate (13) is below `least_rate`.

    `kernel` is (bins, bins). A split leaves at least `least_runs` of the sample on each side.
    """

    def least_gain(tips: Sequence[_Leaf]) -> float:
        return least_rate * sum(tip.cost for tip in tips)

    root = _Leaf(sample, mass, kernel, least_runs)
    tree, nodes, parents = grow_best_first(root, len(mass.table), leaves, least_gain)
    probabilities = np.array([node.probability for node in nodes])
    costs = np.array([node.cost for node in nodes])
    return Grown(tree, parents, probabilities, costs)


class _Leaf:
    def __init__(self, sample: Sample, mass: Mass, kernel: Array, least_runs: int) -> None:
        self._sample = sample
        self._mass = mass
        self._kernel = kernel
        self._least_runs = least_runs
        self.probability = mass.table[0].sum()
        self.cost = self.probability * float(deviations(sample.terms.sum(axis=1)))
        can_gain = len(sample.bins) >= 2 * least_runs and self.cost > 0
        self.offer = self._best_split() if can_gain else NO_OFFER

    @property
    def priority(self) -> tuple[float, ...]:
        return (self.offer.gain,)

    def split(self) -> tuple["_Leaf", "_Leaf"]:
        _, column, cut = self.offer
        below = self._sample.bins[:, column] <= cut
        left_mass, right_mass = self._mass.parts(column, cut)
        left = _Leaf(self._sample.rows(np.flatnonzero(below)), left_mass, self._kernel, self._least_runs)
        right = _Leaf(self._sample.rows(np.flatnonzero(~below)), right_mass, self._kernel, self._least_runs)
        return left, right

    def _tabulate(self) -> Array:
        """The sums, and last the count, of the runs in each bin of each input: (terms + 1, inputs, bins)."""
        inputs, width = self._mass.table.shape
        places = (self._sample.bins + width * np.arange(inputs)).ravel()
        terms = [*self._sample.terms.repeat(inputs, axis=1), None]
        return np.reshape([np.bincount(places, term, inputs * width) for term in terms], (-1, inputs, width))

    def _best_split(self) -> Offer:
        """(11): each input's cut is the best of a scan under its kernel regression; the runs then judge the inputs."""
        table = self._tabulate()
        smoothed = table[:-1] @ self._kernel
        modelled_below, modelled_above = _sums_on_each_side(self._mass.table * smoothed / smoothed[0])
        seen_below, seen_above = _sums_on_each_side(table)
        enough_runs = np.minimum(seen_below[-1], seen_above[-1]) >= self._least_runs
        allowed = enough_runs & (modelled_below[0] * modelled_above[0] > 0)
        modelled_costs = np.where(allowed, spread(modelled_below) + spread(modelled_above), np.inf)
        cuts = modelled_costs.argmin(axis=1)

        at = np.arange(len(cuts)), cuts
        cost_below = modelled_below[0][at] * deviations(seen_below[:-1, *at])
        cost_above = modelled_above[0][at] * deviations(seen_above[:-1, *at])
        costs = np.where(allowed[at], cost_below + cost_above, np.inf)
        column = int(costs.argmin())
        return Offer(self.cost - float(costs[column]), column, int(cuts[column]))


def _sums_on_each_side(table: Array) -> tuple[Array, Array]:
    """For each cut, the sums over the bins up to it and over those beyond it."""
    below = table.cumsum(axis=2)
    return below, below[:, :, -1:] - below


def subtree(full: Grown, alpha: float) -> tuple[Tree, list[int]]:
    """The subtree with the least Σ p σ + α · leaves, (14), and the node that each of its leaves is."""
    least = full.costs + alpha  # of the best subtree under each node, worked out from the last split back
    worthwhile = set()
    for k, parent in reversed(list(enumerate(full.parents))):
        children = least[2 * k + 1] + least[2 * k + 2]
        if children < least[parent]:
            least[parent] = children
            worthwhile.add(k)
    tree = Tree(full.tree.dimensions)
    nodes = [0]
    for k, (parent, split) in enumerate(zip(full.parents, full.tree.splits, strict=True)):
        if k in worthwhile and parent in nodes:
            leaf = nodes.index(parent)
            tree = tree.split(leaf, split.column, split.cut)
            nodes[leaf] = 2 * k + 1
            nodes.append(2 * k + 2)
    return tree, nodes


def prune(
    full: Grown, validation: Sample, alphas: Sequence[float], runs: int, rng: np.random.Generator
) -> Tree:
    """The subtree with the least Σ p σ when `runs` validation runs are resampled by its Neyman allocation.

    A leaf with fewer than two validation runs keeps its σ from training, and every other draws at least two.
    """

    def validated_cost(size: int) -> float:
        tree, nodes = by_size[size]
        costs = full.costs[nodes]
        leaves = tree.leaves_of(validation.bins.astype(np.float64))
        neyman = runs * costs / (costs.sum() or 1.0)
        counts = np.maximum(np.rint(neyman), LEAST_TO_VALIDATE).astype(np.int64)
        for leaf in np.flatnonzero(np.bincount(leaves) >= LEAST_TO_VALIDATE):
            n = counts[leaf]
            resampled = rng.choice(np.flatnonzero(leaves == leaf), n)
            sums = validation.terms[:, resampled].sum(axis=1)
            costs[leaf] = full.probabilities[nodes[leaf]] * deviations(sums) * np.sqrt(n / (n - 1))
        return float(costs.sum())

    subtrees = [subtree(full, alpha) for alpha in alphas]
    by_size = {len(tree): (tree, nodes) for tree, nodes in subtrees}
    best_tree, _ = by_size[min(sorted(by_size), key=validated_cost)]
    return best_tree
