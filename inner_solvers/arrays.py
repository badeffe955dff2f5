"""Array types, the block size that bounds memory, and small operations that several solvers share."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]

# Small enough to stay in cache, large enough to hide numpy's cost for each call.
BLOCK_ELEMENTS = 2**16
TINY = 1e-300  # stands for 0 in a divisor or a logarithm


def row_blocks(rows: int, width: int) -> Iterator[slice]:
    """Slices that cover `rows` rows of `width` numbers, one block at a time."""
    step = max(1, BLOCK_ELEMENTS // width)
    return (slice(start, start + step) for start in range(0, rows, step))


def unit_rows(indices: IntArray, width: int) -> Array:
    """The rows `indices` of the identity matrix, without building it."""
    rows = np.zeros((len(indices), width))
    rows[np.arange(len(indices)), indices] = 1.0
    return rows


def scale_below_zero(directions: Array) -> Array:
    """Each row shifted and scaled to span [−1, 0], which moves no maximizer over pmfs. A flat row is 0."""
    heights = directions - directions.max(axis=1, keepdims=True)
    heights /= np.maximum(-heights.min(axis=1, keepdims=True), np.finfo(float).tiny)
    return heights


def first_of_each(labels: IntArray) -> IntArray:
    """Where each distinct label first occurs, in the order of the labels' values."""
    return np.unique(labels, return_index=True)[1]


def best_of_cells(merits: Array, most: int) -> tuple[IntArray, IntArray]:
    """Split the indices into at most `most` cells of neighbours: their edges, and the best index of each."""
    size = math.ceil(len(merits) / most)
    starts = np.arange(0, len(merits), size)
    padded = np.pad(merits, (0, -len(merits) % size), constant_values=-np.inf)
    best = starts + padded.reshape(-1, size).argmax(axis=1)
    return np.append(starts, len(merits)), best


def as_points(support: Array) -> Array:
    """The support as (points, dimensions), whether or not it came with a second axis."""
    points = np.asarray(support, dtype=np.float64)
    return points.reshape(len(points), -1)
