"""One Bayesian design search in the unit cube: its evaluations, its incumbent and its trust region."""

import numpy as np
from scipy.spatial.distance import cdist

from drstrat.bo.acquisition import Acquisition
from drstrat.mlmc.optimize.base import Observation
from drstrat.mlmc.optimize.bayesian.goal_model import GoalGP
from drstrat.mlmc.optimize.bayesian.region import Region
from inner_solvers.arrays import Array, IntArray

FIRST_RADIUS, LARGEST_RADIUS, SMALLEST_RADIUS = 0.2, 0.4, 1e-6
SIGNAL = 200.0  # the region halves only while the goals vary across it by this many standard errors
MOST_POINTS, MOST_FINAL_POINTS = 120, 1000  # in the models of a step, and of the answer
REFIT_EVERY = 6  # steps, once a model has more than a few points


class State:
    def __init__(self, start: Array, rng: np.random.Generator) -> None:
        self.incumbent, self.radius, self._rng = start, FIRST_RADIUS, rng
        self._points: list[Array] = []
        self._seen: list[Observation] = []
        self._regions: dict[bool, Region] = {}  # the latest global and local ones
        self._fitted_at = {False: 0, True: 0}
        self._mark, self._steps = start, 0  # the incumbent when the radius was last judged, and steps since

    def add(self, point: Array, observation: Observation) -> None:
        self._points.append(point)
        self._seen.append(observation)

    def global_step(self, acquisition: Acquisition) -> tuple[Array, str]:
        region = self._region(local=False)
        starts = np.vstack([self.incumbent, self._rng.random((3, len(self.incumbent)))])
        minima = region.minima(starts)
        means, deviations = region.predict(minima)
        broken = (means > deviations)[:, 1:].any(axis=1)
        best = region.best(self.incumbent, [minima[np.lexsort([means[:, 0], broken])[0]]])
        if True not in self._regions:
            self.incumbent = self._mark = best
        elif np.abs(best - self.incumbent).max() > self.radius and self._clearly_better(region, best):
            self.incumbent, self._mark, self.radius, self._steps = best, best, FIRST_RADIUS, 0
        return region.choose(acquisition, self.incumbent, minima, self._rng)

    def local_step(self, acquisition: Acquisition) -> tuple[Array, str]:
        region = self._region(local=True)
        self.incumbent = region.best(self.incumbent)
        self._resize(region)
        return region.choose(acquisition, self.incumbent, region.minima(self.incumbent[None]), self._rng)

    def conclude(self) -> tuple[Array, Array, bool]:
        """The design that the posterior means favour, their values there, and whether it seems feasible."""
        region = self._region(local=True, final=True)
        self.incumbent = region.best(self.incumbent)
        (means,), (deviations,) = region.predict(self.incumbent[None])
        if (region.cautious(self.incumbent[None])[0, 1:] > 0).any() and self.best_evaluated(margin=2.0)[2]:
            return self.best_evaluated(margin=2.0)
        return self.incumbent, means * region.scales, bool((means <= deviations)[1:].all())

    def best_evaluated(self, margin: float = 0.0) -> tuple[Array, Array, bool]:
        """As `conclude`, from the raw estimates, with each constraint raised by `margin` standard errors."""
        values, errors = self._estimates()
        excess = np.maximum(values + margin * errors, 0)[:, 1:]
        violations = (excess / np.where(excess.any(axis=0), excess.max(axis=0), 1)).sum(axis=1)
        best = np.lexsort([values[:, 0], violations])[0]
        return self._points[best], values[best], bool(violations[best] == 0)

    def box(self) -> tuple[Array, Array]:
        return np.maximum(self.incumbent - self.radius, 0), np.minimum(self.incumbent + self.radius, 1)

    def _estimates(self) -> tuple[Array, Array]:
        return np.array([each.values for each in self._seen]), np.array([each.errors for each in self._seen])

    def _region(self, local: bool, final: bool = False) -> Region:
        points, (values, errors) = np.array(self._points), self._estimates()
        count, dimensions = points.shape
        rows = np.arange(count)
        if local:  # within two radii, and never fewer than a quadratic needs with some to spare
            distances = np.abs(points - self.incumbent).max(axis=1)
            enough = min((dimensions + 2) * (dimensions + 3) // 2, count)
            rows = rows[distances <= max(2 * self.radius, np.sort(distances)[enough - 1])]
        rows = rows[_thinned(points[rows], MOST_FINAL_POINTS if final else MOST_POINTS)]
        refit = final or len(rows) <= 30 or count >= self._fitted_at[local] + REFIT_EVERY
        if refit:
            self._fitted_at[local] = count
        earlier = self._regions[local].goals if local in self._regions else [None] * values.shape[1]
        goals = [
            GoalGP(points[rows], values[rows, number], errors[rows, number], goal, refit)
            for number, goal in enumerate(earlier)
        ]
        low, high = self.box() if local else (np.zeros(dimensions), np.ones(dimensions))
        self._regions[local] = Region(goals, low, high)
        return self._regions[local]

    def _resize(self, region: Region) -> None:
        """Double the radius when the incumbent has crossed the region; halve it when it has settled."""
        self._steps += 1
        moved = np.abs(self.incumbent - self._mark).max() / self.radius
        if moved > 0.95:
            self.radius = min(2 * self.radius, LARGEST_RADIUS)
        elif self._steps < len(self.incumbent) + 2:
            return
        elif moved < 0.25 and region.outweighs_noise(SIGNAL, self._rng):
            self.radius /= 2
        self._mark, self._steps = self.incumbent, 0

    def _clearly_better(self, region: Region, rival: Array) -> bool:
        theirs = region.cautious(rival[None])[0]
        (ours,), (doubt,) = region.predict(self.incumbent[None])
        if (theirs[1:] > 0).any():
            return bool(theirs[1:].max() < (ours - 3 * doubt)[1:].max())
        return bool((ours > 3 * doubt)[1:].any() or theirs[0] < ours[0] - 3 * doubt[0])


def _thinned(points: Array, most: int) -> IntArray:
    """At most `most` rows: the latest third, then always the point farthest from those kept."""
    if len(points) <= most:
        return np.arange(len(points))
    kept = list(range(len(points) - most // 3, len(points)))
    gaps = cdist(points, points[kept]).min(axis=1)
    while len(kept) < most:
        gaps[kept] = -1
        kept.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, cdist(points, points[kept[-1:]])[:, 0])
    return np.array(kept)
