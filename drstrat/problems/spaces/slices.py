"""Drawing a batch from a known density over a finite pool: one run in each of as many equal slices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inner_solvers.arrays import Array, IntArray

SURE = 1 - 1e-9  # a row that is due this often is taken for certain


@dataclass(frozen=True, kw_only=True, eq=False)
class Slices:
    """Each slice draws one of its pieces. Σ f(row) / expected[row] over the drawn rows is unbiased for Σ f.

    The arrays have an entry for each piece, in the slices' order.
    """

    rows: IntArray  # of the pool; one that straddles two slices has a piece in each
    numbers: IntArray  # of its slice
    chances: Array  # within its slice
    pool_size: int

    @cached_property
    def expected(self) -> Array:
        """For every row of the pool, how often it is drawn on average."""
        return np.bincount(self.rows, self.chances, self.pool_size).astype(np.float64)

    def draw(self, rng: np.random.Generator) -> IntArray:
        """A row for each slice."""
        turns = np.unique(self.numbers)
        pieces = np.cumsum(self.chances).searchsorted(turns + rng.random(len(turns)), side="right")
        first, last = self.numbers.searchsorted(turns), self.numbers.searchsorted(turns, side="right") - 1
        return self.rows[np.clip(pieces, first, last)]  # round-off must not cross into the next slice


def cut_slices(density: Array, order: IntArray, count: int, *, distinct: bool) -> Slices:
    """The slices follow `order`, so a quantity that changes slowly along it adds little variance.

    A row is expected `count` times its share of the density. With `distinct` each row lies in one slice, so that it
    cannot be drawn twice, and it is expected at least half as often as that, or once.
    """
    order = order[density[order] > 0]
    masses = density[order] / density[order].sum()
    if not len(order):
        return Slices(rows=order, numbers=order, chances=masses, pool_size=len(density))
    places, numbers, chances = (_whole_rows if distinct else _split_rows)(masses, count)
    return Slices(rows=order[places], numbers=numbers, chances=chances, pool_size=len(density))


def _split_rows(masses: Array, count: int) -> tuple[IntArray, IntArray, Array]:
    ends = np.minimum(count * np.cumsum(masses), count)[:-1]
    edges = np.unique(np.concatenate([ends, np.arange(count + 1)]))
    return ends.searchsorted(edges[:-1], side="right"), edges[:-1].astype(np.int64), np.diff(edges)


def _whole_rows(masses: Array, count: int) -> tuple[IntArray, IntArray, Array]:
    """A row that is due once or more is a slice by itself. Those come last."""
    due = _capped(masses, count) if count < len(masses) else np.ones(len(masses))
    sure, others = np.flatnonzero(due >= SURE), np.flatnonzero(due < SURE)
    shared = max(count - len(sure), 1) if len(others) else 0
    if len(others) and len(sure) == count:  # the others' mass is next to nothing, but they need a chance
        sure, others = sure[:-1], np.sort(np.append(others, sure[-1]))
    middles = np.cumsum(due[others]) - due[others] / 2
    numbers = np.minimum(middles.astype(np.int64), shared - 1)
    chances = due[others] / np.bincount(numbers, due[others])[numbers]
    return (
        np.concatenate([others, sure]),
        np.concatenate([numbers, shared + np.arange(len(sure))]),
        np.concatenate([chances, np.ones(len(sure))]),
    )


def _capped(masses: Array, count: int) -> Array:
    """min(c · masses, 1), with the c that makes their sum `count`."""
    uncapped_masses = np.cumsum(np.sort(masses))[::-1][:count]  # once the 0, 1, 2, ... largest are capped
    factor = np.max((count - np.arange(count)) / uncapped_masses)
    return np.minimum(factor * masses, 1)
