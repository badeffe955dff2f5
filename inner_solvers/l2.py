"""The L2 ball (equation 4.6)."""

from functools import cached_property

import numpy as np

from inner_solvers.arrays import Array, BoolArray
from inner_solvers.base import check_size, is_pmf
from inner_solvers.convex import ConvexSet

WIDEST = 2.0  # a ball of this radius holds every pmf
LEAST_SPREAD = 1e-290  # a direction that varies less is flat, and dividing by its spread would overflow


class L2Ball(ConvexSet):
    """{p : ‖p − nominal‖₂ ≤ radius}.

    Args:
        nominal: The pmf at the center: (points,).
        radius: The largest Euclidean distance between pmfs.

    Examples:
        Ten runs estimate a coin's chance of heads, h. Their variance is h² / 10, so it is worst at the
        largest h in the ball.

        >>> from inner_solvers import VarianceForm
        >>> heads = [0.0, 1.0]
        >>> form = VarianceForm(
        ...     strata=[0, 0], reference=[0.5, 0.5], mean=heads, second_moment=heads, allocation=[10]
        ... )
        >>> worst = L2Ball([0.5, 0.5], radius=0.1 * 2**0.5).worst_case(form, np.random.default_rng(0))
        >>> worst.pmf, round(worst.variance, 6)
        (array([0.4, 0.6]), 0.036)
    """

    _momentum = 1.0

    def __init__(self, nominal: Array, radius: float) -> None:
        super().__init__(nominal)
        self.radius = check_size("radius", radius)
        self._is_single = self.radius == 0

    def farthest(self, directions: Array) -> Array:
        bound = min(self.radius, WIDEST) ** 2
        return farthest_in_ellipsoid(directions, self.center, np.ones_like(self.center), bound)

    def contains(self, pmf: Array, tolerance: float = 1e-7) -> bool:
        return is_pmf(pmf, tolerance) and bool(np.linalg.norm(pmf - self.center) <= self.radius + tolerance)

    def reachable(self) -> BoolArray:
        return (self.center > 0) | (self.radius > 0)

    @cached_property
    def _reach(self) -> Array:
        """A slight overestimate, which is enough to rank the piles."""
        return np.minimum(self.center + self.radius, 1.0)


def farthest_in_ellipsoid(directions: Array, center: Array, widths: Array, bound: float) -> Array:
    """Maximize c·p over the pmfs with Σ (p − center)² / widths ≤ bound, for each row c.

    On the points A that keep mass, p = center + widths · (m / W + s (c − c̄)): m is the center's mass
    off A, W the sum of the widths on A, c̄ the width-weighted mean of c there, and s spends the bound.
    A point driven negative is 0 at the optimum too, so dropping those and solving again is exact.
    """
    pmfs = np.empty_like(directions)
    rows = np.arange(len(directions))
    kept = np.tile((widths > 0).astype(np.float64), (len(rows), 1))
    emptying_cost = np.divide(center**2, widths, out=np.zeros_like(center), where=widths > 0)
    losses = np.column_stack([center, emptying_cost])
    while len(rows):
        weights = kept * widths
        total = (kept @ widths)[:, None]
        # Measured from the widest point, a direction that is constant on A, or on nearly all its
        # width, is exactly 0 there.
        tilt = directions[rows]
        tilt -= np.take_along_axis(tilt, weights.argmax(axis=1, keepdims=True), axis=1)
        tilt -= np.einsum("ij,ij->i", weights, tilt)[:, None] / total
        freed, spent = ((1 - kept) @ losses).T[:, :, None]
        left = np.maximum(bound - spent - freed**2 / total, 0.0)
        trial = np.multiply(weights, tilt, out=weights)
        spread = np.einsum("ij,ij->i", trial, tilt)[:, None]
        squared_step = np.divide(left, spread, out=np.zeros_like(left), where=spread > LEAST_SPREAD)
        trial *= np.sqrt(squared_step)
        trial += kept * (center + freed / total * widths)
        again = trial.min(axis=1) < 0
        kept *= trial >= 0
        pmfs[rows[~again]] = trial[~again]
        rows, kept = rows[again], kept[again]
    return pmfs
