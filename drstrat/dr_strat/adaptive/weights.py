"""What each batch counts for in the average. No batch's own outputs have a say in its weight, so it adds no bias."""

import math
from collections.abc import Sequence

import numpy as np

from drstrat.dr_strat.adaptive.records import DrawnBatch
from inner_solvers.arrays import Array

USUAL_PACE = 1.5
MOST_PACE = 3.0
TELLING_RUNS = 120  # after this many, the study's own pace counts for as much as the usual one


def batch_weight(size: int, before: float, *, is_continuous: bool) -> float:
    """A batch's variance for one run falls about as the root of the runs that its forecast knew.

    With continuous inputs it falls faster, since the runs can close in on the event's edge.
    """
    return size * (before if is_continuous else math.sqrt(before))


def learning_pace(batches: Sequence[DrawnBatch], *, is_continuous: bool = True) -> float:
    """The p with which the forecast variance for one run has fallen as (weight for one run)⁻ᵖ.

    It is near 0 once noise is all that is left, and early batches then deserve their full say.
    """
    roots = 1 if is_continuous else 2  # that weight is the runs before, or their root
    telling = [batch for batch in batches if batch.weight > 0 and batch.variances.any()]
    before = _run_weights(telling)
    if len(np.unique(before)) < 2:
        return roots * USUAL_PACE
    variances = [len(batch.runs) * (batch.variances.sum() + _pool_variance(batch)) for batch in telling]
    slope = np.polyfit(np.log(before), np.log(variances), 1, w=np.sqrt(before))[0]
    doubt = 1 / (1 + (sum(len(batch.runs) for batch in batches) / TELLING_RUNS) ** 2)
    return float(doubt * roots * USUAL_PACE + (1 - doubt) * np.clip(-slope, 0, roots * MOST_PACE))


def average_weights(batches: Sequence[DrawnBatch]) -> Array:
    """For batches that all have a weight. The sum is 1.

    Each takes a share of what the earlier ones left: its precision over that of itself and all later ones, as its
    own pace foretold them. So the average's error is a martingale, with mean 0.
    """
    weights = np.array([batch.weight for batch in batches])
    left = 1.0
    shares = np.empty(len(batches))
    for place, batch in enumerate(batches):
        precisions = weights[place:]
        if batch.pace is not None:
            precisions = precisions * _run_weights(batches[place:]) ** (batch.pace - 1)
        shares[place] = left * precisions[0] / precisions.sum()
        left -= shares[place]
    return shares


def _run_weights(batches: Sequence[DrawnBatch]) -> Array:
    return np.array([batch.weight / max(len(batch.runs), 1) for batch in batches])


def _pool_variance(batch: DrawnBatch) -> float:
    blocks = batch.pool_offsets
    return 0.0 if blocks is None else float(blocks.sum(axis=1).var(ddof=1)) / len(blocks)
