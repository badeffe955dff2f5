"""A binary tree whose leaves are boxes lows < x ≤ highs that tile the input space."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from drstrat.memory import storable
from inner_solvers.arrays import Array, IntArray


@storable("split")
@dataclass(frozen=True)
class Split:
    """Leaf number `leaf` keeps its points with x[column] ≤ cut; the rest become the next new leaf."""

    leaf: int
    column: int
    cut: float


@storable("tree")
@dataclass(frozen=True)
class Tree:
    """The splits in the order in which they were made, so that every prefix is a subtree."""

    dimensions: int
    splits: tuple[Split, ...] = ()

    def __len__(self) -> int:
        """The number of leaves."""
        return len(self.splits) + 1

    def split(self, leaf: int, column: int, cut: float) -> Self:
        return replace(self, splits=(*self.splits, Split(int(leaf), int(column), float(cut))))

    def first(self, leaves: int) -> Self:
        return replace(self, splits=self.splits[: leaves - 1])

    def mapped(self, value: Callable[[int, float], Any]) -> Self:
        """The same tree with each cut put through `value(column, cut)`, such as `InputLaw.value_at`."""
        return replace(self, splits=tuple(replace(s, cut=float(value(s.column, s.cut))) for s in self.splits))

    def boxes(self) -> tuple[Array, Array]:
        """The lows and the highs: each (leaves, dimensions)."""
        lows = np.full((len(self), self.dimensions), -np.inf)
        highs = np.full_like(lows, np.inf)
        for new, split in enumerate(self.splits, 1):
            lows[new], highs[new] = lows[split.leaf], highs[split.leaf]
            cut = np.clip(split.cut, lows[new, split.column], highs[new, split.column])
            highs[split.leaf, split.column] = lows[new, split.column] = cut
        return lows, highs

    def leaves_of(self, inputs: Array | IntArray) -> IntArray:
        leaves = np.zeros(len(inputs), dtype=np.int64)
        for new, split in enumerate(self.splits, 1):
            leaves[(leaves == split.leaf) & (inputs[:, split.column] > split.cut)] = new
        return leaves

    def rules(self, names: Sequence[str]) -> list[str]:
        """Each leaf in words, such as "1.5 < x1 ≤ 2 and x3 > 0"."""
        rules = []
        for lows, highs in zip(*self.boxes(), strict=True):
            conditions = [_condition(*bounds) for bounds in zip(names, lows, highs, strict=True)]
            rules.append(" and ".join(filter(None, conditions)) or "all")
        return rules


def _condition(name: str, low: float, high: float) -> str:
    if np.isfinite(low):
        return f"{low:.4g} < {name} ≤ {high:.4g}" if np.isfinite(high) else f"{name} > {low:.4g}"
    return f"{name} ≤ {high:.4g}" if np.isfinite(high) else ""
