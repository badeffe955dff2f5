"""The strata that one shape of tree can give, as points of the unit cube: a coordinate for each cut."""

from dataclasses import replace

import numpy as np

from drstrat.sampling.trees.tree import Tree
from inner_solvers.arrays import Array, IntArray

JUMP_SHARE = 0.25  # of the moves take one cut anywhere; the rest shift cuts
MORE_CUTS = 0.4  # the chance that a shift takes yet another cut along


class Layout:
    """Cuts are ranks of an input. With one input they are kept sorted, so every set of intervals is one point."""

    def __init__(self, ranks: IntArray, shape: Tree) -> None:
        self._ranks = ranks
        self._is_line = ranks.shape[1] == 1
        cuts = [int(split.cut) for split in shape.splits]
        if self._is_line:
            shape = Tree(1)
            for leaf, cut in enumerate(cuts := sorted(cuts)):
                shape = shape.split(leaf, 0, cut)
        self._shape = shape
        self._places = ranks.max(axis=0)[[split.column for split in shape.splits]]  # that each cut can take
        self.start = self._to_cube(np.array(cuts))

    def tree(self, point: Array) -> Tree:
        pairs = zip(self._shape.splits, self._to_cuts(point).tolist(), strict=True)
        return replace(self._shape, splits=tuple(replace(split, cut=float(cut)) for split, cut in pairs))

    def labels(self, point: Array) -> IntArray:
        return self._leaves(self._to_cuts(point)[None])[0]

    def nearest(self, points: Array) -> Array:
        """Any points of the cube, moved onto the ranks. Those that leave a stratum empty are dropped."""
        return self._valid(self._to_cuts(points))

    def random(self, rng: np.random.Generator, count: int) -> Array:
        """Uniform among intervals. For boxes each cut is uniform in its leaf, and some draws may be dropped."""
        if self._is_line:
            return self._valid(rng.random((count, self._places[0])).argsort(axis=1)[:, : len(self._places)])
        lows = np.zeros((count, len(self._shape), self._ranks.shape[1]), dtype=np.int64)
        highs = lows + self._ranks.max(axis=0)
        cuts = np.empty((count, len(self._places)), dtype=np.int64)
        for new, split in enumerate(self._shape.splits, 1):
            lows[:, new], highs[:, new] = lows[:, split.leaf], highs[:, split.leaf]
            low, high = lows[:, new, split.column], highs[:, new, split.column]
            cuts[:, new - 1] = cut = rng.integers(low, np.maximum(high, low + 1))
            highs[:, split.leaf, split.column] = cut
            lows[:, new, split.column] = cut + 1
        return self._valid(cuts)

    def near(self, centers: Array, rng: np.random.Generator, count: int) -> Array:
        cuts = self._to_cuts(centers)[rng.integers(len(centers), size=count)]
        width = cuts.shape[1]
        turns = rng.random(cuts.shape).argsort(axis=1)  # the cuts move in this order
        moved = turns < rng.geometric(1 - MORE_CUTS, (count, 1))
        longest = np.maximum(self._places / width, 2)  # about a stratum's width
        steps = np.round(longest ** rng.random(cuts.shape)).astype(np.int64) * rng.choice([-1, 1], cuts.shape)
        jumps = (turns == 0) & (rng.random((count, 1)) < JUMP_SHARE)
        return self._valid(np.where(jumps, rng.integers(self._places, size=cuts.shape), cuts + moved * steps))

    def _valid(self, cuts: IntArray) -> Array:
        cuts = np.clip(np.sort(cuts, axis=1) if self._is_line else cuts, 0, self._places - 1)
        leaves = np.sort(self._leaves(cuts), axis=1)
        return self._to_cube(cuts[np.count_nonzero(np.diff(leaves, axis=1), axis=1) == cuts.shape[1]])

    def _leaves(self, cuts: IntArray) -> IntArray:
        """`Tree.leaves_of` for many trees at once: (trees, points)."""
        leaves = np.zeros((len(cuts), len(self._ranks)), dtype=np.int64)
        for new, split in enumerate(self._shape.splits, 1):
            leaves[(leaves == split.leaf) & (self._ranks[:, split.column] > cuts[:, new - 1, None])] = new
        return leaves

    def _to_cube(self, cuts: IntArray) -> Array:
        return (cuts + 0.5) / self._places

    def _to_cuts(self, points: Array) -> IntArray:
        return np.minimum((points * self._places).astype(np.int64), self._places - 1)


def tree_of(ranks: IntArray, labels: IntArray) -> Tree | None:
    """A tree whose leaves are these strata, if there is one."""
    tree = Tree(ranks.shape[1])
    while True:
        leaves = tree.leaves_of(ranks)
        mixed = [leaf for leaf in range(len(tree)) if np.ptp(labels[leaves == leaf])]
        if not mixed:
            return tree
        rows = leaves == mixed[0]
        if (split := _clean_split(ranks[rows], labels[rows])) is None:
            return None
        tree = tree.split(mixed[0], *split)


def _clean_split(ranks: IntArray, labels: IntArray) -> tuple[int, int] | None:
    """A column and a cut that pass through no stratum."""
    for column, values in enumerate(ranks.T):
        lows, highs = np.array(
            [(values[labels == k].min(), values[labels == k].max()) for k in np.unique(labels)]
        ).T
        for cut in np.unique(highs)[:-1]:
            if not np.any((lows <= cut) & (cut < highs)):
                return column, int(cut)
    return None
