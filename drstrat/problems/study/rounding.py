"""Measurements that were rounded. Each stands for its whole rounding interval, and is shared among the bins there."""

import numpy as np

from drstrat.problems.study.grid import Axis, Grid
from inner_solvers.arrays import Array, IntArray

FINE = 0.1  # of a bin: a finer rounding moves the mean by under a twentieth of one, and is left as it is
REPEATED = 0.6  # with more distinct values than this share of the rows, nothing shows a rounding
COMMON = 0.05  # of the commonest value's count: rarer values may be from another instrument
GAP_SLACK = 0.25  # in steps, since whole knots that are given in tenths of m/s are not quite evenly spaced
EVEN_GAPS = 0.9
GOLDEN_RATIO = (1 + 5**0.5) / 2


def rounding_step(values: Array, axis: Axis) -> float:
    """The step to which `values` seem to be rounded, or 0 if none matters to these bins."""
    distinct, counts = np.unique(values, return_counts=True)
    gaps = np.diff(distinct[counts >= COMMON * counts.max(initial=0)])
    if len(gaps) < 2 or len(distinct) > REPEATED * len(values):
        return 0.0
    usual = np.quantile(gaps, 0.5, method="lower")
    steps = np.maximum(np.round(gaps / usual), 1)
    is_even = np.abs(gaps / usual - steps) <= GAP_SLACK
    step = float(gaps[is_even].sum() / steps[is_even].sum())
    if is_even.mean() < EVEN_GAPS or step < FINE * axis.step * (1 + 1e-6):
        return 0.0
    # Values at the bins' centers were binned already, or are the very inputs that are meant.
    are_centers = np.allclose((distinct - axis.low) / axis.step % 1, 0.5)
    return 0.0 if are_centers or axis.is_off_center else step


def intervals(values: Array, steps: Array) -> tuple[Array, Array]:
    """Their ends, each (rows, inputs). An input that is never negative does not become so."""
    floors = np.where(np.nanmin(values, axis=0) >= 0, 0.0, -np.inf)
    return np.maximum(values - steps / 2, floors), values + steps / 2


def shared_out(lows: Array, highs: Array, grid: Grid) -> Array:
    """The rows' worth in each cell."""
    ends, counts = np.unique(np.hstack([lows, highs]), axis=0, return_counts=True)
    rows, cells, masses = np.arange(len(ends)), np.zeros(len(ends), dtype=np.int64), counts.astype(np.float64)
    for j, axis in enumerate(grid.axes):
        bins, shares = _overlaps(ends[rows, j], ends[rows, len(grid.axes) + j], axis)
        piece, place = np.nonzero(shares)
        rows, cells = rows[piece], cells[piece] * axis.bins + bins[piece, place]
        masses = masses[piece] * shares[piece, place]
    return np.bincount(cells, masses, grid.size).astype(np.float64)


def _overlaps(lows: Array, highs: Array, axis: Axis) -> tuple[IntArray, Array]:
    """For each interval, a few bins and its share in each."""
    widths = (highs - lows)[:, None]
    if not widths.any():
        bins = axis.bin_of(lows)[:, None]
        return bins, (bins >= 0).astype(np.float64)
    first = np.clip(np.floor((lows - axis.low) / axis.step), 0, axis.bins).astype(np.int64)
    places = first[:, None] + np.arange(min(int(widths.max() / axis.step), axis.bins) + 3)
    below = np.clip((axis.edges[np.minimum(places, axis.bins)] - lows[:, None]) / widths, 0, 1)
    return places[:, :-1], np.diff(np.round(below, 9), axis=1)


def dithered(lows: Array, highs: Array) -> Array:
    """One point of each interval, for the bootstrap. They fill the intervals evenly, with no randomness."""
    turns = np.arange(1, len(lows) + 1)[:, None] * GOLDEN_RATIO ** (1 / np.arange(1, lows.shape[1] + 1))
    return lows + turns % 1 * (highs - lows)
