"""Where designs fail, judged by the nearest that worked and the nearest that did not.

Failed designs have no values, and any stand-in would bend the Gaussian processes. So they only fence the search.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from inner_solvers.arrays import Array, BoolArray

# The most that a point's distance from a design that worked may be, over its distance from one that failed.
TRIAL_RATIO = 1.0  # so that trials at the fence halve the doubt about where it lies
ANSWER_RATIO = 0.1
RETREATS = 0.5 ** np.arange(12)  # shares of the way from a design that worked


class Failures:
    def __init__(self, worked: Array, failed: Sequence[Array]) -> None:
        self._worked = worked
        self._failed = np.array(failed)

    def screen(self, candidates: Array) -> Array:
        """Those that may work, or all if none may."""
        if not len(self._failed):
            return candidates
        kept = self._is_clear(candidates, TRIAL_RATIO)
        return candidates[kept] if kept.any() else candidates

    def least_known(self, candidates: Array) -> Array:
        """Of those that may work, the one farthest from every design that was tried."""
        clear = self.screen(candidates)
        return clear[cdist(clear, np.vstack([self._worked, *self._failed])).min(axis=1).argmax()]

    def retreat(self, point: Array) -> Array:
        """`point`, moved towards the nearest design that worked until it is likely to work too."""
        if not len(self._failed):
            return point
        nearest = self._worked[cdist(point[None], self._worked).argmin()]
        way = nearest + RETREATS[:, None] * (point - nearest)
        clear = self._is_clear(way, ANSWER_RATIO)
        return way[clear.argmax()] if clear.any() else nearest

    def _is_clear(self, points: Array, ratio: float) -> BoolArray:
        return cdist(points, self._worked).min(axis=1) <= ratio * cdist(points, self._failed).min(axis=1)
