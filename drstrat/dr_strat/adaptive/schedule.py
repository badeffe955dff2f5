"""How a budget is cut into batches. No output has a say in it."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from drstrat.estimation.sample import Sample

LEAST_BATCH = 4
LEAST_BUDGET = 3 * LEAST_BATCH  # the first batch takes at most a third
FIRST_BATCH = 30
FIRST_PER_INPUT = 5
FIRST_SHARE = 0.02  # of a large budget
BATCHES_PER_DOUBLING = 2.0  # of the budget over the first batch
MOST_BATCHES = 12  # by default; each costs a fit and a min-max


class Schedule(Protocol):
    def next_size(self, sample: Sample) -> int | None:
        """The runs of the next batch, or None once the study is over."""
        ...


@dataclass(frozen=True)
class FixedBudget:
    """Batches of the given `sizes`, after the `earlier` batches of a study that is being topped up."""

    sizes: list[int]
    earlier: int

    def next_size(self, sample: Sample) -> int | None:
        place = len(sample.round_ends) - self.earlier
        is_exact = bool(sample.batches) and sample.batches[-1].is_census
        return None if is_exact or place == len(self.sizes) else self.sizes[place]


def batch_sizes(budget: int, inputs: int, count: int | None, before: int = 0) -> list[int]:
    """They grow by one ratio, since a run teaches most while few are known. `before` were made already."""
    usual_first = max(FIRST_BATCH, FIRST_PER_INPUT * inputs, round(FIRST_SHARE * budget), before // 5)
    first = max(min(usual_first, budget // 3), LEAST_BATCH)
    if count is None:
        count = min(max(round(BATCHES_PER_DOUBLING * math.log2(budget / first)), 2), MOST_BATCHES)
    count = max(min(count, budget // LEAST_BATCH), 1)
    first = min(first, budget // count)
    ends = np.round(budget * np.cumsum(growth := _growth(budget / first, count)) / growth.sum())
    return np.diff(ends, prepend=0).astype(int).tolist()


def _growth(total: float, count: int) -> np.ndarray:
    """1, r, r², ... with the given sum."""
    from scipy.optimize import brentq

    powers = np.arange(count)
    if total <= count or count == 1:
        return np.ones(count)
    return brentq(lambda ratio: np.sum(ratio**powers) - total, 1, total ** (1 / (count - 1))) ** powers
