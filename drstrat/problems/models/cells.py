"""Cells of like mass under one input model, between which an ambiguity set moves mass.

Within a cell the model keeps its own law, so no set can move mass to an input that cannot occur.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from inner_solvers.arrays import Array, BoolArray, IntArray

DEPTH = 5  # halvings, which give 32 cells
LEAST_POINTS = 16  # effective ones, in a cell that is halved


@dataclass(frozen=True, kw_only=True, eq=False)
class TreeCells:
    """Boxes, lows < x ≤ highs, that tile the whole space. Each array has a row for each."""

    lows: Array
    highs: Array
    masses: Array
    centers: Array  # the mean of the inputs in it
    columns: IntArray  # of the inputs that vary under the model

    @classmethod
    def of(cls, inputs: Array, masses: Array, skipped: tuple[int, ...] = ()) -> Self:
        """Halve the mass again and again, each time along the input that has been cut least."""
        inputs, masses = inputs[masses > 0], masses[masses > 0] / masses.sum()
        varies = np.ptp(inputs, axis=0) > 0
        varies[list(skipped)] = False
        count = inputs.shape[1]
        leaves = [(np.arange(len(inputs)), np.full(count, -np.inf), np.full(count, np.inf), np.zeros(count))]
        cuts_in_all = np.zeros(count)
        for _ in range(DEPTH):
            halves = []
            for rows, low, high, cuts in leaves:
                order = np.lexsort((cuts_in_all, cuts))
                found = _median_cut(inputs[rows], masses[rows], order[varies[order]])
                if found is None:
                    halves.append((rows, low, high, cuts))
                    continue
                column, value, is_below = found
                is_cut = np.arange(count) == column
                cuts_in_all += is_cut
                halves.append((rows[is_below], low, np.where(is_cut, value, high), cuts + is_cut))
                halves.append((rows[~is_below], np.where(is_cut, value, low), high, cuts + is_cut))
            leaves = halves
        return cls(
            lows=np.array([low for _, low, _, _ in leaves]),
            highs=np.array([high for _, _, high, _ in leaves]),
            masses=np.array([masses[rows].sum() for rows, *_ in leaves]),
            centers=np.array([np.average(inputs[rows], axis=0, weights=masses[rows]) for rows, *_ in leaves]),
            columns=np.flatnonzero(varies) if varies.any() else np.zeros(1, dtype=np.int64),
        )

    def __len__(self) -> int:
        return len(self.masses)

    def holding(self, inputs: Array) -> IntArray:
        """The cell of each input."""
        cells = np.zeros(len(inputs), dtype=np.int64)
        columns = np.ascontiguousarray(inputs.T)
        for cell, lows in enumerate(self.lows):
            # In this order, an input belongs to the last cell whose lower corner it lies above.
            is_above = np.ones(len(inputs), dtype=bool)
            for column in np.flatnonzero(np.isfinite(lows)):
                is_above &= columns[column] > lows[column]
            cells[is_above] = cell
        return cells


def _median_cut(inputs: Array, masses: Array, columns: IntArray) -> tuple[int, float, BoolArray] | None:
    """The first of `columns` that can be cut, the value that halves the mass best, and which inputs lie below."""
    if masses.sum() ** 2 < LEAST_POINTS * (masses @ masses):
        return None
    for column in columns.tolist():
        values, places = np.unique(inputs[:, column], return_inverse=True)
        below = np.cumsum(np.bincount(places, masses))[:-1] / masses.sum()
        if len(below) and abs(below[place := np.abs(below - 0.5).argmin()] - 0.5) < 0.5 - 1 / LEAST_POINTS:
            return column, float(values[place]), places <= place
    return None
