"""Where an input model's mass lies within its bins, which the runs at their centers do not see."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drstrat.problems.provenance import ModelOrigin
from drstrat.problems.study.grid import Axis, Grid
from inner_solvers.arrays import Array, IntArray

PARTS = 33  # of a bin. The number is odd, so that a value at the bin's center is at the center of a part.


class Placed(NamedTuple):
    """Weighted points of an input model, each with its cell."""

    cells: IntArray
    inputs: Array
    weights: Array


def parts_of(axis: Axis) -> Axis:
    return Axis(axis.name, axis.low, axis.high, PARTS * axis.bins)


def placed_in_bins(
    grid: Grid, pmf: Array, origin: ModelOrigin | None, units: Sequence[Array]
) -> list[Placed]:
    """Points of the model for each of `units`, which are points of the unit cube, (count, 1 + inputs).

    Cells are drawn by the roots of their masses, which reaches the tails. A series gives each of `units` other rows.
    """
    if origin is not None and origin.measured is not None and not origin.is_rounded:
        cells = grid.cell_of(origin.measured)
        kept = np.flatnonzero(cells >= 0)
        shares = np.array_split(kept, min(len(units), len(kept)))
        return [
            _of_rows(cells[rows], origin.measured[rows], pmf, unit)
            for rows, unit in zip(shares, units, strict=False)
        ]
    parts = (origin and origin.within_bins) or _interpolated(grid, pmf)
    return [_of_parts(grid, pmf, parts, unit) for unit in units]


def _of_rows(cells: IntArray, values: Array, pmf: Array, unit: Array) -> Placed:
    """A few rows are all taken, each as often as the next."""
    if len(cells) <= len(unit):
        rows = np.arange(len(unit)) % len(cells)
        return Placed(cells[rows], values[rows], 1 / np.bincount(rows)[rows])
    order = np.lexsort(values.T)
    rows = order[_drawn(pmf[cells[order]] ** -0.5, unit[:, 0])]
    weights = np.sqrt(pmf[cells[rows]])
    return Placed(cells[rows], values[rows], weights * len(cells) / weights.sum())


def _of_parts(grid: Grid, pmf: Array, parts: Sequence[Array], unit: Array) -> Placed:
    cells = _drawn(np.sqrt(pmf), unit[:, 0])
    columns = []
    for axis, bins, masses, chances in zip(
        grid.axes, np.unravel_index(cells, grid.shape), parts, unit.T[1:], strict=True
    ):
        below = np.cumsum(masses.reshape(axis.bins, PARTS), axis=1)[bins]
        part = np.minimum((below <= chances[:, None] * below[:, -1:]).sum(axis=1), PARTS - 1)
        columns.append(parts_of(axis).centers[PARTS * bins + part])
    return Placed(cells, np.column_stack(columns), np.sqrt(pmf[cells]))


def _drawn(weights: Array, chances: Array) -> IntArray:
    ends = np.cumsum(weights)
    return ends[:-1].searchsorted(chances * ends[-1], side="right")


def _interpolated(grid: Grid, pmf: Array) -> list[Array]:
    """For each input, the shapes of its bins. The log density has the slope that the neighbouring bins show."""
    places = (np.arange(PARTS) + 0.5) / PARTS - 0.5
    parts = []
    for place, axis in enumerate(grid.axes):
        masses = np.moveaxis(pmf.reshape(grid.shape), place, 0).reshape(axis.bins, -1).sum(axis=1)
        rises = np.diff(np.ma.log(np.r_[0, masses, 0]))  # an empty neighbour tells nothing
        slopes = np.ma.vstack([rises[:-1], rises[1:]]).mean(axis=0).filled(0)
        parts.append(np.exp(np.outer(slopes, places)).ravel())
    return parts
