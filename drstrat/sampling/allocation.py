"""Whole numbers of runs: for the strata of a batch, for the batches of a budget, and for a pilot."""

import numpy as np

from inner_solvers.arrays import Array, IntArray

NEARLY_WHOLE = 1e-9  # an amount this close below a whole number is that number, but for round-off
LEAST_PER_STRATUM = 2  # one run cannot show its stratum's variance
MOST_BATCHES = 1000  # each refits the strata to all runs so far
MOST_PILOT = 10**6  # runs, which are held in memory and fitted before every batch


def round_to_total(amounts: Array, total: int) -> IntArray:
    """Round `amounts`, which sum to `total`, by largest remainder. Of equal remainders the first goes up."""
    counts = np.floor(amounts + NEARLY_WHOLE).astype(np.int64)
    by_falling_remainder = np.argsort(counts - amounts, kind="stable")
    counts[by_falling_remainder[: total - counts.sum()]] += 1
    return counts


def allocate_runs(
    probabilities: Array, deviations: Array, runs: int, *, defensive: float, least: int
) -> IntArray:
    """`least` runs for each cell with mass, and the rest by (1 − defensive) · Neyman + defensive · p."""
    neyman = probabilities * deviations
    shares = probabilities
    if neyman.any():
        shares = (1 - defensive) * neyman / neyman.sum() + defensive * probabilities
    floors = least * (probabilities > 0)
    spare = runs - int(floors.sum())
    return floors + round_to_total(spare * shares / shares.sum(), spare)


def batch_sizes(runs: int, batches: int) -> list[int]:
    """As equal as can be, with the larger ones first."""
    size, larger = divmod(runs, batches)
    return [size + 1] * larger + [size] * (batches - larger)


def pilot_rule(dimensions: int, chance: float) -> float:
    """The pilot runs of Park et al. (2024) for an event of this chance: 10 √(d (1 − P) / P)."""
    return float(10 * np.sqrt(dimensions * (1 - chance) / chance))
