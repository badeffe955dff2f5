"""How far a mean over a measured record may lie from the mean under the law behind it.

Each row has a value μ = E[g | its inputs], known as a forecast plus the runs' weighted errors. The error of their
mean is their long-run variance, less what the simulator's noise adds to it. docs/methods/intervals.md derives it.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from drstrat.estimates import UPPER_LEVEL, Z
from drstrat.estimation.widening import Errors
from drstrat.problems.provenance import Series
from inner_solvers.arrays import Array, IntArray

# experiments/results/records.py measures the coverage and the width that these give.
MEMORIES_PER_WAVE = 2.5  # a half wave is at least this many times as long as the record's memory
FEWEST_WAVES, MOST_WAVES = 4, 64  # Student's quantile is then 2.78 and 2.00
EPISODE = 0.3  # an event lasts for one row, and this share of the record's further memory
LESSER_EPISODES = 3  # the rise over this many of the highest episodes is taken to go on to an unseen one
MEMORY_SLACK = 2  # a short record understates its own memory

SPANS = 16 * MOST_WAVES  # of neighbouring rows, over each of which a wave is taken to be level


class Misses(NamedTuple):
    """What each run adds to the forecast of its cell: `weights` × `errors`."""

    cells: IntArray
    weights: Array
    errors: Array  # g − π, or 0 for a run that failed
    unsure: Array  # the share of that product's square that is noise: less than 1 for a noiseless row


@dataclass(frozen=True, eq=False)
class RecordScatter:
    """Slow cosine waves over a record. Each weighs the rows into a sum that varies as their mean does."""

    series: Series
    cell_count: int
    # If each row's cell is its nearest run, as for a record that no forecast saw: each run's nearest other runs.
    neighbours: IntArray | None = None

    def errors_by_the_nearest_runs(self, g: Array, limits: tuple[float, float]) -> Errors:
        """A run's neighbours are its forecast. Their own noise is part of its error, and is not its own."""
        assert self.neighbours is not None
        forecasts, count = g[self.neighbours].mean(axis=1), self.neighbours.shape[1]
        ones = np.ones(len(g))
        misses = Misses(np.arange(len(g)), ones, np.nan_to_num(g - forecasts), ones * count / (count + 1))
        return self.errors(forecasts, misses, limits)

    def errors(
        self, forecasts: Array, misses: Misses, limits: tuple[float, float], unknown: Array | float = 1.0
    ) -> Errors:
        """For a g within `limits`. `unknown` is the share of each cell's forecast that is not a known output."""
        from scipy.special import stdtrit

        if len(self.series.cells) < 2:
            return Errors(math.inf, math.inf, math.inf)
        value = float(np.clip(self._pmf @ (forecasts + self._corrections(misses)), *limits))
        variance = self._variance(*self._levelled(forecasts, misses, unknown))
        t = float(stdtrit(len(self._waves), UPPER_LEVEL))
        # As in Wilson's interval, the variance grows by a slope as the truth moves along the long tail.
        slope, episode = self._slope(forecasts, variance), 0.0
        is_positive, is_event = np.isfinite(limits)
        if is_positive:
            side = -1 if is_event and value > 0.5 else 1
            rare = 1 - value if side < 0 else value
            from_the_limit = variance / max(rare, math.sqrt(variance)) if variance else 0.0
            if is_event:
                from_the_limit *= (1 - 2 * rare) / (1 - rare)
                episode = self._unseen_episode(1 - forecasts if side < 0 else forecasts, rare)
            slope = side * max(side * slope, from_the_limit, episode)
        short, shift = t * math.sqrt(variance), Z**2 * abs(slope) / 2
        long = shift + math.hypot(shift, short)  # d² = t² V + z² slope · d
        error = math.sqrt(max(variance, episode**2 / 2))  # at least what half an episode would bring
        return Errors(error, short, long) if slope > 0 else Errors(error, long, short)

    def _corrections(self, misses: Misses) -> Array:
        return np.bincount(misses.cells, misses.weights * misses.errors, self.cell_count).astype(np.float64)

    def _levelled(self, forecasts: Array, misses: Misses, unknown: Array | float) -> tuple[Array, Misses]:
        """With the runs' mean error moved into the forecasts, where it adds no noise."""
        weights = self._pmf[misses.cells] * misses.weights
        level = weights @ misses.errors / (weights.sum() or 1.0)
        return forecasts + level * unknown, misses._replace(errors=misses.errors - level)

    def _variance(self, forecasts: Array, misses: Misses) -> float:
        """The mean over the waves of (forecast + correction)², with the correction's noise taken out.

        That leaves the square of what the forecast got wrong, which the runs' errors bound from above.
        """
        foreseen = self._waves @ (forecasts - self._pmf @ forecasts)
        corrected = self._waves @ self._corrections(misses)
        noise = self._exposures[misses.cells] @ (misses.unsure * (misses.weights * misses.errors) ** 2)
        mean_square = self._pmf[misses.cells] * misses.weights @ misses.errors**2
        unforeseen = np.clip(np.mean(corrected**2) - noise, 0, self._most_kept * mean_square)
        return max(float(np.mean(foreseen * (foreseen + 2 * corrected)) + unforeseen), 0.0)

    def _slope(self, forecasts: Array, variance: float) -> float:
        """κ₃ / κ₂ of a mean of k independent episodes, whose skewness is one row's over √k."""
        present = self._pmf > 0
        pmf, values = self._pmf[present], forecasts[present]
        if not (size := float(np.ptp(values))):
            return 0.0
        deviations = (values - pmf @ values) / size
        of_a_row = float(pmf @ deviations**2)
        inverse_count = min(variance / size / size / of_a_row, self._most_kept)
        return float(pmf @ deviations**3) / of_a_row**1.5 * math.sqrt(inverse_count * variance)

    def _unseen_episode(self, chances: Array, value: float) -> float:
        """What one more spell of inputs, worse than any in the record, would add to an event's probability."""
        rows = len(self.series.cells)
        length = 1 + EPISODE * (self.series.memory - 1)
        order = np.argsort(-chances)
        ranks = np.minimum([length // 2, int(LESSER_EPISODES * length)], rows - 1)
        highest, lesser = chances[order[np.cumsum(self._counts[order]).searchsorted(ranks, "right")]]
        tells = lesser > highest**2 and np.ptp(chances) > 0
        height = highest**2 / lesser if tells else 1.0
        return float(np.clip(height - value, 0, 1 - 2 * value)) * length / rows

    @property
    def _most_kept(self) -> float:
        """The largest share of one row's variance that their mean can have."""
        return MEMORY_SLACK * self.series.memory / len(self.series.cells)

    @cached_property
    def _counts(self) -> IntArray:
        return np.bincount(self.series.cells, minlength=self.cell_count)

    @cached_property
    def _pmf(self) -> Array:
        return self._counts / len(self.series.cells)

    @cached_property
    def _waves(self) -> Array:
        """What each cell's value counts for in each wave's sum: (waves, cells)."""
        from scipy.sparse import csr_array

        cells, memory = self.series.cells, self.series.memory
        rows = len(cells)
        count = min(int(np.clip(rows / (MEMORIES_PER_WAVE * memory), FEWEST_WAVES, MOST_WAVES)), rows - 1)
        spans = np.arange(rows) * min(rows, SPANS) // rows
        sizes = np.bincount(spans)
        frequencies = np.pi * np.arange(1, count + 1) / rows
        waves = np.sqrt(2) * np.cos(np.outer(frequencies, np.cumsum(sizes) - sizes / 2))
        waves -= (waves @ sizes / rows)[:, None]
        # If the correlation dies out exponentially, the variance at the frequency ω falls by 1 + ω² (τ² − 1) / 4.
        kept = np.mean(1 / (1 + frequencies**2 * (memory**2 - 1) / 4))
        shares = csr_array((np.full(rows, 1 / rows), (spans, cells)), shape=(len(sizes), self.cell_count))
        return waves @ shares / np.sqrt(kept)

    @cached_property
    def _exposures(self) -> Array:
        """How much of each cell's noise reaches the mean square of the waves."""
        return np.mean(self._waves**2, axis=0)
