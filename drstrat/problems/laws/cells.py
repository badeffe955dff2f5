"""Strata of an input law: their probabilities, and draws from each."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from inner_solvers.arrays import Array, IntArray

EDGE = 2.0**-53  # keeps a quantile finite


class Cells(ABC):
    """A partition of an input law."""

    probabilities: Array
    pool_size: int | None = None  # set if the probabilities are shares of a random pool, and so have an error

    @abstractmethod
    def draw(self, counts: IntArray, rng: np.random.Generator, *, latin: bool = False) -> Array:
        """`counts[k]` inputs from each cell in turn, which must be 0 where the probability is.

        They are independent, or with `latin` a Latin hypercube within each cell, where the law allows one.
        """


class BoxCells(Cells):
    """Boxes of independent inputs. Probabilities are exact, and draws go by the inverse cdf."""

    def __init__(self, marginals: Sequence[Any], lows: Array, highs: Array) -> None:
        self._marginals = marginals
        # Each box as a range of each input's cdf.
        self._starts = np.zeros_like(lows)
        self._ends = np.ones_like(highs)
        is_cut = (np.isfinite(lows) | np.isfinite(highs)).any(axis=0)
        for j in np.flatnonzero(is_cut).tolist():
            self._starts[:, j], self._ends[:, j] = marginals[j].cdf(np.array([lows[:, j], highs[:, j]]))
        self.probabilities = np.maximum(self._ends - self._starts, 0.0).prod(axis=1)

    def draw(self, counts: IntArray, rng: np.random.Generator, *, latin: bool = False) -> Array:
        cell = np.repeat(np.arange(len(counts)), counts)
        unit = rng.random((len(cell), len(self._marginals)))
        if latin:
            first = np.repeat(np.cumsum(counts) - counts, counts)[:, None]
            ranks = np.argsort(cell[:, None] + rng.random(unit.shape), axis=0) - first
            unit = (ranks + unit) / counts[cell, None]
        widths = self._ends - self._starts
        unit = np.clip(self._ends[cell] - unit * widths[cell], EDGE, 1 - EDGE)
        return np.column_stack([law.ppf(u) for law, u in zip(self._marginals, unit.T, strict=True)])


class PoolCells(Cells):
    """Groups of a pool of equally likely inputs. `exact` says that the pool is the whole law."""

    def __init__(self, pool: Array, members: Sequence[IntArray], *, exact: bool) -> None:
        self._pool = pool
        self._members = members
        self.probabilities = np.array([len(rows) for rows in members]) / len(pool)
        self.pool_size = None if exact else len(pool)

    @classmethod
    def of_boxes(cls, pool: Array, lows: Array, highs: Array, *, exact: bool) -> Self:
        columns = np.ascontiguousarray(pool.T)
        members = []
        for low, high in zip(lows, highs, strict=True):
            inside = np.ones(len(pool), dtype=bool)
            for j in np.flatnonzero(np.isfinite(low) | np.isfinite(high)):
                inside &= (columns[j] > low[j]) & (columns[j] <= high[j])
            members.append(np.flatnonzero(inside))
        return cls(pool, members, exact=exact)

    def draw(self, counts: IntArray, rng: np.random.Generator, *, latin: bool = False) -> Array:
        picks = [
            rows[rng.integers(len(rows), size=n)] for rows, n in zip(self._members, counts, strict=True) if n
        ]
        return self._pool[np.concatenate(picks)]
