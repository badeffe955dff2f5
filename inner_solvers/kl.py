"""The ball of the Kullback-Leibler divergence.

Newton's method is written out here, because with scipy's `find_root` in its place a min-max takes four times as long.
"""

import numpy as np

from inner_solvers.arrays import TINY, Array, BoolArray, scale_below_zero
from inner_solvers.base import check_size, is_pmf
from inner_solvers.convex import ConvexSet

STEEPEST = 40.0  # log s: a tilt this steep separates any two heights that round-off can
MOST_STEPS = 100  # halving alone would close the bracket in half as many
LONGEST_STEP = 2.0  # in log s; where the divergence levels off, Newton's step overshoots
NARROWEST = 1e-12  # a bracket on log s that is as good as closed
LEAST_RATE = 1e-200  # stands for a rate of 0, and is safe to divide by
TOLERANCE = 1e-11  # the share of the radius by which the divergence may miss it
ROUND_OFF = 1e-15  # in the divergence, which matters for a tiny radius


class KLBall(ConvexSet):
    """{p : Σ p log(p / nominal) ≤ radius}, in nats, with p = 0 wherever the nominal pmf is.

    Args:
        nominal: The pmf at the center: (points,).
        radius: The largest divergence.

    Examples:
        >>> KLBall([0.5, 0.5], radius=0.02).farthest(np.array([[1.0, 0.0]])).round(3)
        array([[0.6, 0.4]])
    """

    def __init__(self, nominal: Array, radius: float) -> None:
        super().__init__(nominal)
        self.radius = check_size("radius", radius)
        self._is_single = self.radius == 0

    def farthest(self, directions: Array) -> Array:
        held = self.reachable()
        pmfs = np.tile(self.center, (len(directions), 1))
        if self.radius > 0:
            pmfs[:, held] = _tilt(directions[:, held], self.center[held], self.radius)
        return pmfs

    def contains(self, pmf: Array, tolerance: float = 1e-7) -> bool:
        held = self.reachable()
        if not is_pmf(pmf, tolerance) or pmf[~held].sum() > tolerance:
            return False
        used = held & (pmf > 0)
        divergence = pmf[used] @ (np.log(pmf[used]) - np.log(self.center[used]))
        return bool(divergence <= self.radius + tolerance)

    def reachable(self) -> BoolArray:
        return self.center > 0


def _tilt(directions: Array, center: Array, radius: float) -> Array:
    """For each row c, p ∝ center · exp(s c), with the s that spends the radius.

    The divergence rises with s, at the rate s² Var_p(c) in log s. Newton's method on the logarithms
    finds s, and halves the bracket whenever a step would leave it.
    """
    heights = scale_below_zero(directions)
    # As s grows, p tends to the center conditioned on the highest points. That may be a member.
    pmfs = center * (heights == 0)
    top_mass = pmfs.sum(axis=1)
    pmfs /= top_mass[:, None]
    rows = np.flatnonzero(-np.log(top_mass) > radius)
    low = np.full(len(rows), np.log(8 * radius) / 2)  # the divergence is at most s² / 8 (Hoeffding)
    high = np.full(len(rows), STEEPEST)
    log_s = low + 1.0
    for _ in range(MOST_STEPS):
        if not len(rows):
            break
        exponents = np.exp(log_s)[:, None] * heights[rows]
        trial = center * np.exp(exponents)
        total = trial.sum(axis=1)
        trial /= total[:, None]
        mean = (trial * exponents).sum(axis=1)
        divergence = np.maximum(mean - np.log(total), TINY)
        rate = (trial * (exponents - mean[:, None]) ** 2).sum(axis=1)
        # The divergence is convex, so this mixture is a member even before s has settled.
        share = (radius / np.maximum(divergence, radius))[:, None]
        pmfs[rows] = share * trial + (1 - share) * center
        low = np.where(divergence < radius, log_s, low)
        high = np.where(divergence < radius, high, log_s)
        step = (np.log(radius) - np.log(divergence)) * divergence / np.maximum(rate, LEAST_RATE)
        newton = log_s + np.clip(step, -LONGEST_STEP, LONGEST_STEP)
        log_s = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
        misses = np.abs(divergence - radius) > TOLERANCE * radius + ROUND_OFF
        going = misses & (high - low > NARROWEST)
        rows, low, high, log_s = rows[going], low[going], high[going], log_s[going]
    return pmfs
