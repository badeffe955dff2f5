"""The same study with its noise dealt again: what each run would have given with the noise of any other.

A run with a large weight may by luck have met no large noise. The light runs have met some, and show its law.
"""

from typing import NamedTuple

import numpy as np

from inner_solvers.arrays import Array

RANKS = 24  # of the residuals that are kept on each side, the most extreme ones singly; it bounds the cost


class Redealt(NamedTuple):
    outputs: Array  # (runs, deals)
    chances: Array  # of each deal


def redeal_noise(outputs: Array, centers: Array, spreads: Array, noises: Array) -> Redealt | None:
    """From each run's output, and the `LawOfY` that was forecast before it, or NaN. None if too few have one."""
    residuals = outputs - centers
    is_known = ~np.isnan(residuals) & (spreads > 0)
    count = int(is_known.sum())
    if count < 2:
        return None
    ordered = np.sort(residuals[is_known] / spreads[is_known])
    largest = np.abs(ordered).max()
    ordered[[0, -1]] = -largest, largest  # a long tail that has shown itself on one side may lie on both
    inner_edges = np.geomspace(1, count / 2, RANKS).astype(int)
    edges = np.unique(np.r_[0, inner_edges, count - inner_edges, count])
    deals = ordered[(edges[:-1] + edges[1:] - 1) // 2]
    # The noise's part of a residual is its share of the variance. The rest is the forecast's error, and stays.
    noise_shares = np.divide(noises, spreads, out=np.zeros(len(outputs)), where=is_known) ** 2
    without_noise = outputs - np.where(is_known, noise_shares * residuals, 0.0)
    return Redealt(
        without_noise[:, None] + np.outer(np.where(is_known, noises, 0.0), deals), np.diff(edges) / count
    )
