"""The same study with its noise dealt again: what each run would have given with the noise of any other.

A run with a large weight may by luck have met no large noise. The light runs have met some, and show its law.
"""

import math
from typing import NamedTuple

import numpy as np

from inner_solvers.arrays import Array

RANKS = 24  # of the residuals that are kept on each side, the most extreme ones singly; it bounds the cost


class Redealt(NamedTuple):
    outputs: Array  # (runs, deals)
    chances: Array  # of each deal


def redeal_noise(
    outputs: Array, centers: Array, spreads: Array, noises: Array, *, size_counts: bool = True
) -> Redealt | None:
    """From each run's output, and the `LawOfY` that was forecast before it, or NaN. None if too few have one.

    `size_counts` is false if only an output's side of a threshold is asked.
    """
    residuals = outputs - centers
    is_known = ~np.isnan(residuals) & (spreads > 0)
    count = int(is_known.sum())
    if count < 2:
        return None
    ordered = np.sort(residuals[is_known] / spreads[is_known])
    ordered[[0, -1]] = -_extreme(-ordered[::-1]), _extreme(ordered)
    inner_edges = np.geomspace(1, count / 2, RANKS).astype(int)
    edges = np.unique(np.r_[0, inner_edges, count - inner_edges, count])
    deals = ordered[(edges[:-1] + edges[1:] - 1) // 2]
    # The noise's part of a residual is its share of the variance. The rest is the forecast's error, and stays.
    noise_shares = np.divide(noises, spreads, out=np.zeros(len(outputs)), where=is_known) ** 2
    without_noise = outputs - np.where(is_known, noise_shares * residuals, 0.0)
    # A residual is most often extreme where the forecast was too sure. At a noisier run's scale it would be one that no
    # run has shown, and a power such as the damage would make it the whole variance.
    largest = np.abs(residuals * np.sqrt(noise_shares))[is_known].max() if size_counts else np.inf
    dealt_noise = np.clip(np.outer(np.where(is_known, noises, 0.0), deals), -largest, largest)
    return Redealt(without_noise[:, None] + dealt_noise, np.diff(edges) / count)


def _extreme(ordered: Array) -> float:
    """The largest of these rising residuals, or what the other side's most extreme one suggests for this side.

    A long tail shows itself on one side first. So that side's extreme is carried over, scaled down by how much
    shorter this tail is than that one among their √n next most extreme residuals.
    """
    count = math.isqrt(len(ordered))
    own, other = ordered[-count - 1 :], -ordered[count::-1]
    own_length, other_length = (float(np.sum(tail[:-1] - tail[0])) for tail in (own, other))
    scale = own_length / other_length if own_length < other_length else 1.0
    return float(max(own[-1], own[0] + scale * (other[-1] - other[0])))
