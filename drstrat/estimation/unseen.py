"""What a sample may have missed: outcomes too rare for it to have met them.

After N runs, an event of chance 3 / N is still unseen one time in twenty. So an estimate that such an event would
move by J / N is given the variance of `UNSEEN` of them beyond those seen. Its 95% interval then reaches about 3 J / N.
"""

import numpy as np
from numpy.typing import ArrayLike

from inner_solvers.arrays import Array

UNSEEN = 2.0  # 1.96 √2 = 2.8, which is about that 3
UNSEEN_EVENTS = 3


def unseen_variance(size: ArrayLike, weight: ArrayLike) -> Array:
    """UNSEEN · (size · weight)², for outcomes of this size that runs of this weight could have met and did not."""
    return np.asarray(UNSEEN * np.multiply(size, weight) ** 2, dtype=float)


def unmet_share(chance: ArrayLike, runs: ArrayLike) -> Array:
    """What is left of an unseen outcome's size if its `chance` is declared, and below the 3 / N that runs rule out."""
    return np.minimum(np.multiply(chance, runs) / UNSEEN_EVENTS, 1.0)
