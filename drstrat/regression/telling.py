"""Which few of many candidate inputs would teach a regression most."""

from collections.abc import Sequence

import numpy as np

from drstrat.regression.base import Belief, Covarying
from inner_solvers.arrays import TINY, Array, IntArray

NUGGET = 1e-6  # of each variance, so that a run never leaves exactly none


def most_telling(
    beliefs: Sequence[Belief],
    *,
    known: Array,
    under_way: Array,
    candidates: Array,
    weights: Array,
    count: int,
) -> IntArray:
    """One at a time, the candidate whose run would most shrink Σ weight × (deviation ÷ today's deviation).

    A run at i leaves j the share √(1 − ρ_ij²) of its deviation, whatever the output. So the runs that are `under_way`
    count as if they had ended. All three sets of inputs are features.
    """
    points = np.vstack([under_way, candidates])
    doubts = [_Doubt(_covariance(each, known, points)) for each in beliefs]
    weights = np.r_[np.zeros(len(under_way)), weights]
    picks: list[int] = []
    for step in range(len(under_way) + count):
        if step < len(under_way):
            picks.append(step)
        else:
            gains = np.sum([each.gains(weights) for each in doubts], axis=0)
            gains[picks] = -np.inf
            picks.append(int(gains.argmax()))
        for each in doubts:
            each.run_at(picks[-1])
    return np.array(picks[len(under_way) :], dtype=np.int64) - len(under_way)


def farthest(taken: Array, candidates: Array, count: int) -> IntArray:
    """One at a time, the candidate that is farthest from those `taken` and those picked. There may be too few."""
    from scipy.spatial.distance import cdist

    distances = cdist(candidates, taken).min(axis=1, initial=np.inf)
    picks: list[int] = []
    for _ in range(min(count, len(candidates))):
        picks.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(candidates - candidates[picks[-1]], axis=1))
    return np.array(picks, dtype=np.int64)


class _Doubt:
    """A covariance, scaled so that each variance is 1 before any of the new runs."""

    def __init__(self, covariance: Array) -> None:
        deviations = np.sqrt(np.maximum(np.diag(covariance), TINY))
        self._covariance = np.clip(covariance / deviations / deviations[:, None], -1, 1)

    def gains(self, weights: Array) -> Array:
        variances = np.maximum(np.diag(self._covariance), 0) + NUGGET
        squares = np.minimum(self._covariance**2 / variances / variances[:, None], 1)
        return (1 - np.sqrt(1 - squares)) @ (weights * np.sqrt(variances))

    def run_at(self, place: int) -> None:
        column = self._covariance[place]
        updated = self._covariance - np.outer(column, column) / (max(column[place], 0) + NUGGET)
        self._covariance = np.clip(updated, -1, 1)  # round-off in a fit that is nearly exact


def _covariance(belief: Belief, known: Array, points: Array) -> Array:
    """A belief that gives none is stood in for by a process that has only seen where the runs were."""
    from drstrat.bo.seeding import one_thread
    from drstrat.regression.noise_free import ROUGH
    from drstrat.regression.process import Process

    with one_thread():
        if isinstance(belief, Covarying):
            return belief.covariance(points)
        nothing, even = np.zeros(len(known)), np.ones(len(known))
        return Process(known, nothing, even, ROUGH, ROUGH.start(known.shape[1])).covariance(points)
