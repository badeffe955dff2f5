"""Paired tests of the contenders' scores, corrected for their number, and the tiers that they support."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from inner_solvers.arrays import Array

LEVEL = 0.05  # the chance of any false finding among all the pairs

Scores = Mapping[str, Mapping[Hashable, float]]  # by contender, then by block: one problem and seed


@dataclass(frozen=True)
class Pair:
    better: str  # by the mean, on the blocks that both ran
    worse: str
    blocks: int
    difference: float
    error: float  # its standard error
    p: float  # two-sided, after Holm's correction

    @property
    def differs(self) -> bool:
        return self.p <= LEVEL


def compare_pairs(scores: Scores) -> list[Pair]:
    """Wilcoxon's signed-rank test of each pair that shares a block."""
    found = []
    for first, second in combinations(scores, 2):
        shared = [block for block in scores[first] if block in scores[second]]
        differences = np.array([scores[first][block] - scores[second][block] for block in shared])
        if shared:
            found.append(
                (first, second, differences) if differences.mean() >= 0 else (second, first, -differences)
            )
    corrected = holm(np.array([_signed_rank_p(differences) for *_, differences in found]))
    return [
        Pair(better, worse, len(each), float(each.mean()), standard_error(each), float(p))
        for (better, worse, each), p in zip(found, corrected, strict=True)
    ]


def least_blocks(contenders: int) -> int:
    """With fewer, no pair can differ: winning all n blocks has p = 2^(1 − n), which Holm multiplies by the pairs."""
    return math.ceil(1 + math.log2(max(math.comb(contenders, 2), 1) / LEVEL))


def holm(p: Array) -> Array:
    """The k-th least of m is multiplied by m − k + 1, and none ends below a lesser one."""
    order = np.argsort(p, kind="stable")
    corrected = np.empty(len(p))
    corrected[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)), 1)
    return corrected


def tiers(ranked: Sequence[str], pairs: Sequence[Pair]) -> dict[str, int]:
    """Down the ranking, a new tier begins at the first contender that is shown to be worse than its tier's leader."""
    shown = {(pair.better, pair.worse) for pair in pairs if pair.differs}
    leaders = list(ranked[:1])
    found = {}
    for name in ranked:
        if (leaders[-1], name) in shown:
            leaders.append(name)
        found[name] = len(leaders)
    return found


def _signed_rank_p(differences: Array) -> float:
    """1 if the ranks lean the other way than the mean, which no test then supports."""
    from scipy.stats import wilcoxon

    differences = differences[differences.round(12) != 0].round(12)
    return (
        min(2 * float(wilcoxon(differences, alternative="greater").pvalue), 1.0) if len(differences) else 1.0
    )


def standard_error(sample: Array) -> float:
    return float(sample.std(ddof=1) / np.sqrt(len(sample))) if len(sample) > 1 else np.nan
