"""A block bootstrap of a binned series: how far its pmf may lie from the law behind it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drstrat.problems.study.grid import Axis, Grid
from inner_solvers.arrays import Array, BoolArray, IntArray

PHASES = 8  # places at which the blocks are cut, so that no one cut decides the size
DRAWS = 125  # resamples for each phase: 1,000 in all
FEWEST_BLOCKS = 4  # fewer leave next to nothing to resample
MOST_BLOCKS = 1000  # bounds the cost of a resample
MOST_SLOTS = 2**17  # bounds the length of the Fourier transform
MOST_STEPS_PER_ROW = 3  # on average, once the longest gaps are shortened


@dataclass(frozen=True, eq=False)
class Points:
    """Cells that are no grid, as a record needs them."""

    support: Array
    axes: tuple[Axis, ...] = ()

    @property
    def size(self) -> int:
        return len(self.support)


class Record:
    """The cell of each row that was kept, in time order.

    A block is a span of time, and holds whichever rows fall in it. So rows on the two sides of a gap, be it
    missing values, values out of range or the rest of the year, are never taken for neighbours.
    """

    def __init__(self, cells: IntArray, times: IntArray, grid: Grid | Points) -> None:
        self.cells = cells
        self._times = times
        self.grid = grid

    def part(self, kept: BoolArray) -> "Record":
        return Record(self.cells[kept], self._times[kept], self.grid)

    @cached_property
    def pmf(self) -> Array:
        return np.bincount(self.cells, minlength=self.grid.size) / len(self.cells)

    @cached_property
    def slots(self) -> IntArray:
        """Each row's time in the record's usual steps, with the longest gaps shortened to bound the span."""
        gaps = np.diff(self._times)
        if not gaps.any():
            return np.arange(len(self.cells))
        usual_gap = np.median(gaps[gaps > 0])
        steps = np.ceil(gaps / usual_gap - 0.5)
        longest = len(self.cells)
        while np.minimum(steps, longest).sum() > MOST_STEPS_PER_ROW * len(self.cells):
            longest //= 2
        return np.r_[0, np.cumsum(np.minimum(steps, longest))].astype(np.int64)

    @cached_property
    def correlation_time(self) -> float:
        """τ = 1 + 2 Σ ρ(lag), in steps, for the slowest input. The sum ends where ρ first falls to 0."""
        from scipy import fft

        stride = int(self.slots[-1]) // MOST_SLOTS + 1  # pooling neighbours keeps the sum, and saves time
        slots = self.slots // stride
        span = int(slots[-1]) + 1
        lags = span // FEWEST_BLOCKS + 1
        length = fft.next_fast_len(span + lags, real=True)

        def lagged_sums(values: Array | None) -> Array:
            spectrum = fft.rfft(np.bincount(slots, values).astype(np.float64), length)
            return fft.irfft(np.abs(spectrum) ** 2, length)[:lags]

        pairs = lagged_sums(None)  # of rows, at each lag
        met = pairs > 0.5  # whole numbers, but for the transform's round-off
        slowest = 1.0
        for centers in self.grid.support.T:
            values = centers[self.cells]
            if np.ptp(values) > 0:
                covariances = lagged_sums(values - values.mean())[met] / pairs[met]
                positive = np.logical_and.accumulate(covariances > 0)
                total = 2 * covariances[positive].sum() - covariances[0]
                slowest = max(slowest, stride * total / values.var())
        return float(slowest)

    @cached_property
    def memory(self) -> float:
        """τ in rows, of which a step may hold several."""
        steps_with_rows = 1 + int(np.count_nonzero(np.diff(self.slots)))
        return self.correlation_time * len(self.cells) / steps_with_rows

    @cached_property
    def block(self) -> int:
        """(n τ²)^⅓ steps: a block of L steps misses about τ / 2L of the variance, and few blocks are noisy."""
        span = int(self.slots[-1]) + 1
        length = max((len(self.cells) * self.correlation_time**2) ** (1 / 3), span / MOST_BLOCKS)
        return max(min(math.ceil(length), span // FEWEST_BLOCKS), 1)

    @cached_property
    def blocks(self) -> float:
        """How many full blocks the rows are worth (Kish's effective number)."""
        sizes = np.bincount(self.slots // self.block).astype(np.float64)
        return float(sizes.sum() ** 2 / (sizes**2).sum())

    def widening(self, confidence: float) -> float:
        """Student's correction, since the scatter is itself estimated from few blocks."""
        from scipy.special import ndtri, stdtrit

        blocks = max(self.blocks, 2.0)
        level = (1 + confidence) / 2
        return float(math.sqrt(blocks / (blocks - 1)) * stdtrit(blocks - 1, level) / ndtri(level))

    def resampled(self, rng: np.random.Generator) -> Iterator[Array]:
        """Batches of pmfs, each from as many blocks as the record has, drawn with replacement."""
        from scipy.sparse import csr_array

        span = int(self.slots[-1]) + 1
        for phase in range(PHASES):
            shift = phase * self.block // PHASES
            blocks = (self.slots + shift) % span // self.block
            blocks = (np.cumsum(np.bincount(blocks) > 0) - 1)[blocks]  # a span with no rows is no block
            count = int(blocks.max()) + 1
            counts = csr_array((np.ones(len(blocks)), (blocks, self.cells)), shape=(count, self.grid.size))
            totals = rng.multinomial(count, np.full(count, 1 / count), DRAWS) @ counts
            yield totals / totals.sum(axis=1, keepdims=True)
