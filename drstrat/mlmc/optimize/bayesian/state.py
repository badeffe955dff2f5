"""One Bayesian design search in the unit cube: its evaluations, its incumbent and its trust region."""

from typing import Literal

import numpy as np
from scipy.spatial.distance import cdist

from drstrat.bo.acquisition import Acquisition
from drstrat.mlmc.optimize.base import Observation
from drstrat.mlmc.optimize.bayesian.failures import Failures
from drstrat.mlmc.optimize.bayesian.goal_model import GoalGP
from drstrat.mlmc.optimize.bayesian.region import Region
from inner_solvers.arrays import Array, IntArray

Scope = Literal["global", "local"]  # the whole cube, or the trust region

FIRST_RADIUS = 0.2
LARGEST_RADIUS = 0.4
SMALLEST_RADIUS = 1e-6
CROSSED = 0.95  # in radii: an incumbent that has moved this far has reached the region's edge
SETTLED = 0.25  # and one that has moved less has stayed near its middle
SIGNAL = 200.0  # the region halves only while the goals vary across it by this many standard errors
RANDOM_STARTS = 3  # besides the incumbent, for the minima of a global step
CLEAR_DEVIATIONS = 3  # by which a distant design must beat the incumbent to take the region there
SAFE_ERRORS = 2.0  # by which an evaluated design must meet the constraints to replace a doubtful answer
EXPLORED = 16  # random candidates of an exploring step; more would favour the region's corners
MOST_POINTS = 120  # in the models of a step, whose cost is cubic
MOST_FINAL_POINTS = 1000  # in those of the answer
FEW_POINTS = 30  # a model of no more is refitted at every step
REFIT_EVERY = 6  # steps, for a larger one


class State:
    """Each step returns the point to evaluate next, and what chose it."""

    def __init__(self, start: Array, rng: np.random.Generator) -> None:
        self.incumbent = start
        self.radius = FIRST_RADIUS
        self._rng = rng
        self._points: list[Array] = []
        self._seen: list[Observation] = []
        self._failed: list[Array] = []  # no part of any model
        self._regions: dict[Scope, Region] = {}  # the latest of each
        self._fitted_at: dict[Scope, int] = {"global": 0, "local": 0}
        self._mark = start  # the incumbent when the radius was last judged
        self._steps = 0  # since then

    @property
    def has_estimates(self) -> bool:
        return bool(self._seen)

    def add(self, point: Array, observation: Observation) -> None:
        if observation.failed:
            self._failed.append(point)
            return
        self._points.append(point)
        self._seen.append(observation)

    def global_step(self, acquisition: Acquisition) -> tuple[Array, str]:
        region = self._fit_region("global")
        starts = np.vstack([self.incumbent, self._rng.random((RANDOM_STARTS, len(self.incumbent)))])
        minima = region.minima(starts)
        means, deviations = region.predict(minima)
        broken = (means > deviations)[:, 1:].any(axis=1)
        rival = minima[np.lexsort([means[:, 0], broken])[0]]
        best = region.best(self.incumbent, [rival])
        is_outside = np.abs(best - self.incumbent).max() > self.radius
        if "local" not in self._regions:
            self.incumbent = self._mark = best
        elif is_outside and self._is_clearly_better(region, best):
            self.incumbent = self._mark = best
            self.radius = FIRST_RADIUS
            self._steps = 0
        return region.choose(acquisition, self.incumbent, minima, self._rng)

    def local_step(self, acquisition: Acquisition) -> tuple[Array, str]:
        region = self._fit_region("local")
        self.incumbent = region.best(self.incumbent)
        self._resize(region)
        return region.choose(acquisition, self.incumbent, region.minima(self.incumbent[None]), self._rng)

    def exploring_step(self) -> tuple[Array, str]:
        """A failure teaches the models nothing, so without this they would ask for its neighbours for ever."""
        candidates = self._rng.uniform(*self.box(), (EXPLORED, len(self.incumbent)))
        return Failures(np.array(self._points), self._failed).least_known(candidates), "exploration"

    def conclude(self) -> tuple[Array, Array, bool]:
        """The design that the posterior means favour, their values there, and whether it seems feasible."""
        region = self._fit_region("local", final=True)
        self.incumbent = region.best(self.incumbent)
        (means,), (deviations,) = region.predict(self.incumbent[None])
        if (region.cautious(self.incumbent[None])[0, 1:] > 0).any():
            point, values, is_safe = self.best_evaluated(margin=SAFE_ERRORS)
            if is_safe:
                return point, values, True
        return self.incumbent, means * region.scales, bool((means <= deviations)[1:].all())

    def best_evaluated(self, margin: float = 0.0) -> tuple[Array, Array, bool]:
        """As `conclude`, from the raw estimates, with each constraint raised by `margin` standard errors."""
        values, errors = self._estimates()
        excess = np.maximum(values + margin * errors, 0)[:, 1:]
        largest = np.where(excess.any(axis=0), excess.max(axis=0), 1)
        violations = (excess / largest).sum(axis=1)
        best = np.lexsort([values[:, 0], violations])[0]
        return self._points[best], values[best], bool(violations[best] == 0)

    def box(self) -> tuple[Array, Array]:
        return np.maximum(self.incumbent - self.radius, 0), np.minimum(self.incumbent + self.radius, 1)

    def _estimates(self) -> tuple[Array, Array]:
        return np.array([each.values for each in self._seen]), np.array([each.errors for each in self._seen])

    def _fit_region(self, scope: Scope, final: bool = False) -> Region:
        points = np.array(self._points)
        values, errors = self._estimates()
        count, dimensions = points.shape
        rows = self._nearby_rows(points) if scope == "local" else np.arange(count)
        rows = rows[_thin(points[rows], MOST_FINAL_POINTS if final else MOST_POINTS)]
        refit = final or len(rows) <= FEW_POINTS or count >= self._fitted_at[scope] + REFIT_EVERY
        if refit:
            self._fitted_at[scope] = count
        earlier = self._regions[scope].goals if scope in self._regions else [None] * values.shape[1]
        goals = [
            GoalGP(points[rows], values[rows, number], errors[rows, number], goal, refit)
            for number, goal in enumerate(earlier)
        ]
        low, high = self.box() if scope == "local" else (np.zeros(dimensions), np.ones(dimensions))
        self._regions[scope] = Region(goals, low, high, Failures(points, self._failed))
        return self._regions[scope]

    def _nearby_rows(self, points: Array) -> IntArray:
        """Those within two radii, and never fewer than a quadratic needs with some to spare."""
        count, dimensions = points.shape
        distances = np.abs(points - self.incumbent).max(axis=1)
        enough = min((dimensions + 2) * (dimensions + 3) // 2, count)
        reach = max(2 * self.radius, np.sort(distances)[enough - 1])
        return np.flatnonzero(distances <= reach)

    def _resize(self, region: Region) -> None:
        """Double the radius when the incumbent has crossed the region; halve it when it has settled."""
        self._steps += 1
        moved = np.abs(self.incumbent - self._mark).max() / self.radius
        if moved > CROSSED:
            self.radius = min(2 * self.radius, LARGEST_RADIUS)
        elif self._steps < len(self.incumbent) + 2:
            return
        elif moved < SETTLED and region.outweighs_noise(SIGNAL, self._rng):
            self.radius /= 2
        self._mark = self.incumbent
        self._steps = 0

    def _is_clearly_better(self, region: Region, rival: Array) -> bool:
        theirs = region.cautious(rival[None])[0]
        (ours,), (deviations,) = region.predict(self.incumbent[None])
        ours_at_best = ours - CLEAR_DEVIATIONS * deviations
        if (theirs[1:] > 0).any():
            return bool(theirs[1:].max() < ours_at_best[1:].max())
        return bool((ours_at_best[1:] > 0).any() or theirs[0] < ours_at_best[0])


def _thin(points: Array, most: int) -> IntArray:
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
