"""OptiTreeStrat's Algorithm 2: grow a tree on simulator runs, and prune it by resampled validation.

The runs follow whatever designs chose them, so they tell only σ. Each p comes from the input law.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from drstrat.tree_strata.strata.growth import spread
from drstrat.tree_strata.strata.masses import Mass
from drstrat.tree_strata.strata.tree import Tree
from inner_solvers.arrays import Array, IntArray


@dataclass(frozen=True)
class Sample:
    """Runs: their `bins` (runs, inputs), and their `terms` (w, w g, w g²) as (3, runs)."""

    bins: IntArray
    terms: Array

    def rows(self, chosen: IntArray) -> Self:
        return type(self)(self.bins[chosen], self.terms[:, chosen])

    def leaf_sums(self, tree: Tree) -> Array:
        leaves = tree.leaves_of(self.bins.astype(np.float64))
        return np.array([np.bincount(leaves, term, len(tree)) for term in self.terms])


class Grown(NamedTuple):
    """A tree whose cuts are bins. Node 0 is the root, and split k makes the nodes 2k + 1 and 2k + 2."""

    tree: Tree
    parents: list[int]  # the node that each split parts
    probabilities: Array  # of each node
    costs: Array  # p σ of each node


class _Leaf(NamedTuple):
    node: int
    rows: IntArray
    mass: Mass
    gain: float
    column: int
    cut: int


def deviations(sums: Array) -> Array:
    """σ from (Σ w, Σ w g, Σ w g²); 0 where there is no run."""
    return spread(sums) / np.maximum(sums[0], 1e-300)


def grown(
    sample: Sample, mass: Mass, kernel: Array, *, leaves: int, least_runs: int, least_rate: float
) -> Grown:
    """Make the best split of any leaf, (12), until its reduction rate (13) is below `least_rate`.

    `kernel` is (bins, bins). A split leaves at least `least_runs` of the sample on each side.
    """
    inputs, width = mass.table.shape
    places = sample.bins + width * np.arange(inputs)
    probabilities: list[float] = []
    costs: list[float] = []

    def leaf(rows: IntArray, mass: Mass) -> _Leaf:
        terms, flat = sample.terms[:, rows], places[rows].ravel()
        probabilities.append(mass.table[0].sum())
        costs.append(probabilities[-1] * float(deviations(terms.sum(axis=1))))
        if len(rows) < 2 * least_runs or not costs[-1]:
            return _Leaf(len(costs) - 1, rows, mass, -np.inf, 0, 0)
        tables = [np.bincount(flat, term, inputs * width) for term in (*terms.repeat(inputs, axis=1), None)]
        cost, column, cut = _best_split(
            np.reshape(tables, (4, inputs, width)), mass.table, kernel, least_runs
        )
        return _Leaf(len(costs) - 1, rows, mass, costs[-1] - cost, column, cut)

    tree, parents, tips = Tree(inputs), [], [leaf(np.arange(len(places)), mass)]
    while len(tree) < leaves:
        index = max(range(len(tips)), key=lambda k: tips[k].gain)
        best = tips[index]
        if best.gain <= least_rate * sum(costs[tip.node] for tip in tips):
            break
        below = sample.bins[best.rows, best.column] <= best.cut
        left, right = best.mass.parts(best.column, best.cut)
        tips[index] = leaf(best.rows[below], left)
        tips.append(leaf(best.rows[~below], right))
        tree = tree.split(index, best.column, best.cut)
        parents.append(best.node)
    return Grown(tree, parents, np.array(probabilities), np.array(costs))


def _best_split(tables: Array, mass: Array, kernel: Array, least_runs: int) -> tuple[float, int, int]:
    """(11): each input's cut is the best of a scan under its kernel regression; the runs then judge the inputs."""
    near = tables[:3] @ kernel
    modelled = (mass * near / near[0]).cumsum(axis=2)
    seen = tables.cumsum(axis=2)
    modelled_above, seen_above = modelled[:, :, -1:] - modelled, seen[:, :, -1:] - seen
    allowed = (np.minimum(seen[3], seen_above[3]) >= least_runs) & (modelled[0] * modelled_above[0] > 0)
    cuts = np.where(allowed, spread(modelled) + spread(modelled_above), np.inf).argmin(axis=1)
    at = np.arange(len(cuts)), cuts
    costs = modelled[0][at] * deviations(seen[:, *at]) + modelled_above[0][at] * deviations(
        seen_above[:, *at]
    )
    costs[~allowed[at]] = np.inf
    column = int(costs.argmin())
    return float(costs[column]), column, int(cuts[column])


def subtree(full: Grown, alpha: float) -> tuple[Tree, list[int]]:
    """The subtree with the least Σ p σ + α · leaves, (14), and the node that each of its leaves is."""
    best, worthwhile = full.costs + alpha, set()
    for k, parent in reversed(list(enumerate(full.parents))):
        if (children := best[2 * k + 1] + best[2 * k + 2]) < best[parent]:
            best[parent] = children
            worthwhile.add(k)
    tree, nodes = Tree(full.tree.dimensions), [0]
    for k, (parent, split) in enumerate(zip(full.parents, full.tree.splits, strict=True)):
        if k in worthwhile and parent in nodes:
            index = nodes.index(parent)
            tree = tree.split(index, split.column, split.cut)
            nodes[index] = 2 * k + 1
            nodes.append(2 * k + 2)
    return tree, nodes


def pruned(
    full: Grown, validation: Sample, alphas: Sequence[float], runs: int, rng: np.random.Generator
) -> Tree:
    """The subtree with the least Σ p σ when `runs` validation runs are resampled by its Neyman allocation.

    A leaf with fewer than two validation runs keeps its σ from training, and every other draws at least two.
    """

    def validated(candidate: tuple[Tree, list[int]]) -> float:
        tree, nodes = candidate
        costs, leaves = full.costs[nodes], tree.leaves_of(validation.bins.astype(np.float64))
        counts = np.maximum(np.rint(runs * costs / (costs.sum() or 1.0)), 2).astype(np.int64)
        for leaf in np.flatnonzero(np.bincount(leaves) >= 2):
            n = counts[leaf]
            sums = validation.terms[:, rng.choice(np.flatnonzero(leaves == leaf), n)].sum(axis=1)
            costs[leaf] = full.probabilities[nodes[leaf]] * deviations(sums) * np.sqrt(n / (n - 1))
        return float(costs.sum())

    candidates = {len(nodes): (tree, nodes) for tree, nodes in (subtree(full, alpha) for alpha in alphas)}
    return min((candidates[size] for size in sorted(candidates)), key=validated)[0]
