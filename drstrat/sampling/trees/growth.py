"""Best-first growth of a tree of strata. `from_moments` and `from_runs` differ only in how a leaf finds its split."""

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from drstrat.sampling.trees.tree import Tree
from inner_solvers.arrays import Array


class Offer(NamedTuple):
    """A leaf's best split, which parts the bins ≤ `cut` of one input from the rest."""

    gain: float  # the fall in Σ p σ; −∞ if the leaf cannot be split
    column: int
    cut: int


NO_OFFER = Offer(-np.inf, 0, 0)


class Leaf(Protocol):
    """A box that knows its best split."""

    offer: Offer

    @property
    def priority(self) -> tuple[float, ...]:
        """The offer's gain, and then whatever breaks ties. Of equal priorities the first leaf wins."""

    def split(self) -> tuple[Self, Self]:
        """The parts below and above the offer's cut."""


SomeLeaf = TypeVar("SomeLeaf", bound=Leaf)


class Growth(NamedTuple, Generic[SomeLeaf]):
    """A tree whose cuts are bins. Node 0 is the root, and split k makes the nodes 2k + 1 and 2k + 2."""

    tree: Tree
    nodes: list[SomeLeaf]
    parents: list[int]  # the node that each split parts


def grow_best_first(
    root: SomeLeaf,
    dimensions: int,
    leaves: int,
    least_gain: Callable[[Sequence[SomeLeaf]], float] = lambda tips: -np.inf,
) -> Growth[SomeLeaf]:
    """Take the best offer of any leaf, until there are `leaves` or none gains more than `least_gain(the leaves)`."""
    tree = Tree(dimensions)
    nodes = [root]
    parents = []
    tips = [0]  # the node that each leaf of the tree is
    while len(tree) < leaves:
        leaf = max(range(len(tips)), key=lambda k: nodes[tips[k]].priority)
        best = nodes[tips[leaf]]
        if best.offer.gain <= least_gain([nodes[tip] for tip in tips]):
            break
        tree = tree.split(leaf, best.offer.column, best.offer.cut)
        parents.append(tips[leaf])
        tips[leaf] = len(nodes)
        tips.append(len(nodes) + 1)
        nodes.extend(best.split())
    return Growth(tree, nodes, parents)


def spread(sums: Array) -> Array:
    """p σ of a stratum, from its sums (Σ w, Σ w h, Σ w t) along the first axis.

    Several g have a Σ w h each, and share one Σ w t. Their variances then add up to σ².
    """
    return np.sqrt(np.maximum(sums[0] * sums[-1] - np.sum(sums[1:-1] ** 2, axis=0), 0.0))


def centered_terms(weights: Array, mean: Array, second_moment: Array) -> Array:
    """(w, w h, w t) of each point, for g less its overall mean, about which σ loses the fewest digits."""
    center = weights @ mean / weights.sum()
    centered_second = second_moment - 2 * center * mean + center**2
    return weights * np.array([np.ones_like(mean), mean - center, centered_second])
