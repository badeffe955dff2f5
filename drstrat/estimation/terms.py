"""One term of a multilevel estimate: a weighted sum of g over levels that share their inputs and their seed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from inner_solvers.arrays import Array


class Term(NamedTuple):
    levels: tuple[int, ...]  # numbered from 1, the coarsest
    coefficients: tuple[float, ...]

    def cost(self, costs: Array) -> float:
        """Of one sample, which is a run at each of its levels."""
        return float(costs[np.subtract(self.levels, 1)].sum())


@dataclass(frozen=True, eq=False)
class Pairs:
    """Coupled outputs of a level and the one below, which is 0 for the first term."""

    fine: Array
    coarse: Array

    def __len__(self) -> int:
        return len(self.fine)

    @cached_property
    def centered(self) -> tuple[Array, Array]:
        return _center(self.fine), _center(self.coarse)


def _center(values: Array) -> Array:
    shifted = values - values[0]  # so that equal values give exact zeros
    shifted -= shifted.sum() / len(values)
    return shifted


def telescope(chain: Sequence[int]) -> list[Term]:
    """The first of these rising levels, and then each less the one before. Their sum is the last level."""
    return [
        Term((chain[0],), (1.0,)),
        *(Term((fine, coarse), (1.0, -1.0)) for coarse, fine in pairwise(chain)),
    ]


def cheapest_chain(variances: Array, costs: Array) -> list[int]:
    """The levels, up to the finest, with the least Σ √(V C) over their terms.

    `variances[l, l]` is that of level l + 1 alone, and `variances[l, k]` that of its difference from level k + 1.
    """
    efforts: list[float] = []
    chains: list[list[int]] = []
    for level, cost in enumerate(costs):
        ways = [
            efforts[below] + np.sqrt(variances[level, below] * (cost + costs[below]))
            for below in range(level)
        ]
        ways.insert(0, np.sqrt(variances[level, level] * cost))
        best = int(np.argmin(ways))
        efforts.append(ways[best])
        chains.append([*(chains[best - 1] if best else []), level + 1])
    return chains[-1]
