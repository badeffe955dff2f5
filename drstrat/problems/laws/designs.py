"""Space-filling samples of the unit cube. Each row on its own is uniform, so every average is unbiased."""

from math import isqrt

import numpy as np

from inner_solvers.arrays import Array

ENOUGH_COVERED = 0.95  # a finer array is preferred as long as it fills this share of the rows
FEWEST_LEVELS = 5  # where there is room: a coarser grid gains little over a Latin hypercube


def latin_hypercube(rng: np.random.Generator, count: int, dimensions: int) -> Array:
    """(count, dimensions), with one row in each of `count` equal slices of every column."""
    from scipy.stats import qmc

    if count == 0:
        return np.empty((0, dimensions))
    return qmc.LatinHypercube(dimensions, rng=rng).random(count)


def orthogonal_hypercube(rng: np.random.Generator, count: int, dimensions: int) -> Array:
    """OA-LHS (Tang, 1993): a Latin hypercube in which every pair of columns also fills a q × q grid evenly.

    The first `oa_rows(count, dimensions)` rows are stacked arrays, and the rest a plain Latin hypercube.
    """
    levels = oa_levels(count, dimensions)
    if levels is None:
        return latin_hypercube(rng, count, dimensions)
    # scipy builds one array of q² rows only, and takes a Python loop over its symbols to do it.
    a, b = np.divmod(np.arange(levels**2), levels)
    array = np.column_stack([a, (b[:, None] + a[:, None] * np.arange(dimensions - 1)) % levels])
    # Each copy of the array permutes the symbols of each column anew.
    permutations = rng.random((count // levels**2, levels, dimensions)).argsort(axis=1)
    symbols = permutations[:, array, np.arange(dimensions)].reshape(-1, dimensions)
    ranks = (symbols + rng.random(symbols.shape)).argsort(axis=0).argsort(axis=0)
    stacked = (ranks + rng.random(ranks.shape)) / len(ranks)
    return np.vstack([stacked, latin_hypercube(rng, count - len(stacked), dimensions)])


def oa_levels(count: int, dimensions: int) -> int | None:
    """The prime q of `orthogonal_hypercube`, or None: it needs q² ≤ count and q ≥ dimensions − 1."""

    def merit(q: int) -> tuple[float, int]:
        covered = 1 - count % q**2 / count
        return min(covered, ENOUGH_COVERED), q

    return max(_primes(dimensions - 1, isqrt(count)), key=merit, default=None)


def oa_rows(count: int, dimensions: int) -> int:
    """How many of `count` rows belong to orthogonal arrays."""
    levels = oa_levels(count, dimensions)
    return 0 if levels is None else count - count % levels**2


def oa_size(count: int, dimensions: int) -> int:
    """The size nearest to `count` that whole arrays fill, with at least FEWEST_LEVELS where there is room.

    If even one array would take more than twice `count` rows, as with many inputs, it is `count` itself.
    """
    primes = _primes(max(dimensions - 1, min(FEWEST_LEVELS, isqrt(count))), isqrt(2 * count))
    sizes = {max(count // q**2 + more, 1) * q**2 for q in primes for more in (0, 1)}
    pure = [size for size in sizes if oa_rows(size, dimensions) == size]
    return min(pure, key=lambda size: (abs(size - count), size), default=count)


def _primes(least: int, most: int) -> list[int]:
    return [q for q in range(max(least, 2), most + 1) if all(q % k for k in range(2, isqrt(q) + 1))]
