"""What each batch counts for in the average. No batch's own outputs have a say in its weight, so it adds no bias.

A batch's variance for one run falls as a power of the runs that its forecast had learnt from. That power is the pace.
"""

from collections.abc import Sequence

import numpy as np

from inner_solvers.arrays import Array

USUAL_PACE = 1.5  # until the study shows its own; it counts for as much as one batch
TABLE_PACE = 0.5  # on fixed rows runs cannot close in on an edge, and early forecasts overstate the pace


def learning_pace(experiences: Sequence[float], run_variances: Sequence[float]) -> float:
    """The p with which the forecast variances for one run have fallen as experience⁻ᵖ.

    It is near 0 once noise is all that is left, and early batches then deserve their full say.
    """
    experience, variances = np.array(experiences), np.array(run_variances)
    telling = (experience > 0) & (variances > 0)
    experience, variances = experience[telling], variances[telling]
    count = len(np.unique(experience))
    if count < 2:
        return USUAL_PACE
    slope = np.polyfit(np.log(experience), np.log(variances), 1, w=np.sqrt(experience))[0]
    return float((USUAL_PACE + (count - 1) * max(-slope, 0)) / count)


def batch_weights(sizes: Sequence[float], experiences: Sequence[float], paces: Sequence[float]) -> Array:
    """Their sum is 1, and a batch with no experience gets none.

    Each batch takes a share of what the earlier ones left: its precision over that of itself and all later ones, as
    its own pace foretold them. So the average's error is a martingale, with mean 0.
    """
    counts, experience = np.array(sizes), np.array(experiences)
    left = 1.0
    weights = np.zeros(len(counts))
    for place in np.flatnonzero(experience * counts).tolist():
        precisions = counts[place:] * (experience[place:] / experience.max()) ** paces[place]
        weights[place] = left * precisions[0] / precisions.sum()
        left -= weights[place]
    return weights
