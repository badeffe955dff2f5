"""Runs that came in independent sets, each a small study: Sobol's scrambles, or crude runs one by one."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from drstrat.estimation.sample import Control, Sample
from inner_solvers.arrays import Array, IntArray

FAINT = 1e-12  # of the largest weight: a run that has none still gives a center if no other run can


@dataclass(frozen=True, eq=False)
class Replicates:
    numbers: IntArray  # of each run's set, from 0
    batches: IntArray  # of each run
    shares: Array  # each run's plain share of the study, whatever its input

    @classmethod
    def of(cls, sample: Sample, batch_weights: Array) -> Self | None:
        if any(batch.replicates is None for batch in sample.batches):
            return None
        sizes = np.array([len(batch.runs) for batch in sample.batches])
        batches, own = np.repeat(np.arange(len(sizes)), sizes), sample.joined("replicates")
        numbers = np.unique(batches * (own.max() + 1) + own, return_inverse=True)[1]
        return cls(numbers, batches, batch_weights[batches] / sizes[batches])

    @property
    def freedom(self) -> int:
        return max(len(self._counts) - len(np.unique(self.batches)), 1)

    @property
    def are_single_runs(self) -> bool:
        return len(self._counts) == len(self.numbers)

    def deviations(self, terms: Array) -> Array:
        """Each set's sum less its part of its batch's, scaled so that their squares sum to the variance of Σ terms."""
        batches = self.batches[np.unique(self.numbers, return_index=True)[1]]
        parts = self._counts / np.bincount(self.batches)[batches]
        sums, sets = np.bincount(self.numbers, terms), np.bincount(batches)[batches]
        centered = sums - parts * np.bincount(batches, sums)[batches]
        return np.where(sets > 1, centered * np.sqrt(sets / np.maximum(sets - 1, 1)), sums)

    def centers(self, g: Array, weights: Array, cells: int) -> list[Control]:
        """For each batch, a control variate that measures each run from the other sets' weighted mean of g.

        It is independent of the run, and the run's weight has a known mean. So it adds no bias.
        """
        origin = np.nanmedian(g)
        weights = (weights + FAINT * (weights.max() or 1.0)) * ~np.isnan(g)
        sums = of_the_others(self.numbers, weights * np.nan_to_num(g - origin))
        totals = of_the_others(self.numbers, weights)
        rises = np.divide(sums, totals, out=np.zeros(len(g)), where=totals > 0)
        ends = np.cumsum(np.bincount(self.batches))[:-1]
        return [
            Control(means=origin + own, offsets=np.full((1, cells), origin + own.mean()), variances=None)
            for own in np.split(rises, ends)
        ]

    @cached_property
    def _counts(self) -> IntArray:
        return np.bincount(self.numbers)


def of_the_others(groups: IntArray, terms: Array) -> Array:
    """For each run, the sum over the other groups. It is built from both ends, since a difference would lose digits."""
    sums = np.bincount(groups, terms)
    before, after = np.r_[0, np.cumsum(sums)[:-1]], np.r_[np.cumsum(sums[:0:-1])[::-1], 0]
    return (before + after)[groups]
