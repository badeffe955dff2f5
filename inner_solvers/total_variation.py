"""The total variation ball."""

import numpy as np

from inner_solvers.arrays import Array, BoolArray, first_of_each
from inner_solvers.base import check_size, is_pmf
from inner_solvers.convex import ConvexSet
from inner_solvers.form import VarianceForm

CHAMPION_SPREAD = 1.5  # the mean rank of a parent, so that the best few piles breed most


class TotalVariationBall(ConvexSet):
    """{p : ½ Σ |p − nominal| ≤ radius}: that much mass may move anywhere, even where there was none.

    Args:
        nominal: The pmf at the center: (points,).
        radius: The mass that may move.

    Examples:
        >>> TotalVariationBall([0.5, 0.5, 0.0], radius=0.1).farthest(np.array([[0.0, 1.0, 2.0]]))
        array([[0.4, 0.5, 0.1]])
    """

    patience = 4

    def __init__(self, nominal: Array, radius: float) -> None:
        super().__init__(nominal)
        self.radius = check_size("radius", radius)
        self._is_single = self.radius == 0

    def farthest(self, directions: Array) -> Array:
        # Take `radius` of mass from the lowest points of each direction, and put it on the highest.
        order = np.argsort(directions, axis=1, kind="stable")
        masses = self.center[order]
        mass_below = np.cumsum(masses, axis=1) - masses
        taken = np.clip(self.radius - mass_below, 0.0, masses)
        masses -= taken
        masses[:, -1] += taken.sum(axis=1)
        pmfs = np.empty_like(masses)
        np.put_along_axis(pmfs, order, masses, axis=1)
        return pmfs

    def contains(self, pmf: Array, tolerance: float = 1e-7) -> bool:
        return is_pmf(pmf, tolerance) and bool(np.abs(pmf - self.center).sum() / 2 <= self.radius + tolerance)

    def reachable(self) -> BoolArray:
        return (self.center > 0) | (self.radius > 0)

    def _breed(self, form: VarianceForm, maxima: Array, rng: np.random.Generator) -> Array:
        """The usual ones, and some that keep a pile but drain other points for it.

        Which points to drain is a knapsack problem. An emptied point has a low gradient, so an ascent
        never refills it, and never tries a point that is cheap only when emptied whole.
        """
        count = 2 * self.brood
        shape = (count, len(self.center))
        main_piles = (maxima - self.center).argmax(axis=1)
        champions = maxima[np.sort(first_of_each(main_piles))]
        ranks = rng.exponential(CHAMPION_SPREAD, count).astype(int)
        parents = champions[ranks % len(champions)]
        refilled = rng.random(shape) < rng.random((count, 1))
        pmfs = np.where(refilled, np.maximum(parents, self.center), parents)
        # The slope halfway down is the mean cost of emptying a point.
        costs = form.gradient(pmfs) - form.diagonal * pmfs
        costs *= np.exp(rng.random((count, 1)) * rng.standard_normal(shape))
        kept_piles = (parents - self.center).argmax(axis=1)
        costs[np.arange(count), kept_piles] = 2 * np.abs(costs).max(axis=1)  # above every other point
        return np.vstack([super()._breed(form, maxima, rng), costs])
