"""The moments that a one-dimensional moment set allows, and its worst member on three given points."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from inner_solvers.arrays import TINY, Array, BoolArray, IntArray
from inner_solvers.form import VarianceForm

SLACK = 1e-10  # round-off allowed in a mass
MOMENT_SLACK = 10 * SLACK  # and in a moment, which sums three of them
BISECTIONS = 40  # they find the arc's peak to 1e-12 of its width
OTHERS = ((1, 2), (0, 2), (0, 1))  # for each point of a triple, the other two


@dataclass(frozen=True)
class Region:
    """R = {(m, s) = (E z, E z²) : |m| ≤ widest, low + 2m² ≤ s ≤ high}. Its lower edge is the arc.

    A polygon holds it, with the tangents at the arc's ends and middle in place of the arc.
    """

    widest: float
    low: float
    high: float

    @classmethod
    def from_sizes(cls, mean_radius: float, low: float, high: float) -> Self:
        """The mean is bounded by its own radius, or by where the arc meets `high`."""
        return cls(float(np.sqrt(min(mean_radius, (high - low) / 2))), low, high)

    @property
    def corners(self) -> list[tuple[float, float]]:
        """R's own four."""
        arc_end = self.low + 2 * self.widest**2
        return [(m, s) for m in (-self.widest, self.widest) for s in (arc_end, self.high)]

    @property
    def vertices(self) -> list[tuple[float, float]]:
        """The polygon's: R's corners, and where the tangents meet."""
        return [*self.corners, (-self.widest / 2, self.low), (self.widest / 2, self.low)]

    @property
    def sides(self) -> list[tuple[float, float, float]]:
        """The polygon's top and its tangents, each as (a, b, limit) for a m + b s ≤ limit."""
        slope = 4 * self.widest
        intercept = self.low - 2 * self.widest**2
        return [(0, 1, self.high), (0, -1, -self.low), (slope, -1, -intercept), (-slope, -1, -intercept)]

    def excess(self, m: Array, s: Array) -> Array:
        """How far (m, s) breaks the constraint that it breaks most."""
        return np.max([np.abs(m) - self.widest, s - self.high, self.low + 2 * m**2 - s], axis=0)


def solve_triples(
    form: VarianceForm, region: Region, points: IntArray, z: Array, with_pairs: bool
) -> tuple[Array, Array]:
    """The largest V on each triple (−1 if it has no member), with its masses. `points` and `z` are (count, 3).

    V is convex, so it is largest at a corner of R, on the arc, or where a mass is 0. The last are tried
    only `with_pairs`.
    """
    matrix = _restrict(form, points)
    b, c = np.roll(z, 1, axis=1), np.roll(z, 2, axis=1)
    # The masses are base + m · per_m + s · per_s.
    base, per_m, per_s = np.array([b * c, -(b + c), np.ones_like(z)]) / ((z - b) * (z - c))
    arc = np.array([base + region.low * per_s, per_m, 2 * per_s])  # the masses' powers of m along the arc
    products = np.einsum("itu,tuv,jtv->ijt", arc, matrix, arc, optimize=True)
    peak = _find_arc_peak(products, region.widest)[:, None]
    candidates = np.array(
        [
            *(base + m * per_m + s * per_s for m, s in region.corners),
            arc[0] + peak * arc[1] + peak**2 * arc[2],
            *(masses for pair in OTHERS if with_pairs for masses in _on_pair(region, z, *pair)),
        ]
    )
    values = np.einsum("tcv,ctv->ct", candidates.transpose(1, 0, 2) @ matrix, candidates)
    values = np.where(_are_members(region, candidates, z), np.maximum(values, 0.0), -1.0)
    best = values.argmax(axis=0)
    rows = np.arange(len(points))
    return values[best, rows], candidates[best, rows]


def _restrict(form: VarianceForm, points: IntArray) -> Array:
    """V's matrix on each triple: (count, 3, 3)."""
    strata, mean = form.strata[points], form.mean[points]
    same_stratum = strata[:, :, None] == strata[:, None]
    cross = -mean[:, :, None] * mean[:, None] * same_stratum
    squares = np.eye(3) * form.square_weights[points][:, None]
    return (cross + squares) / form.allocation[strata][:, None]


def _find_arc_peak(products: Array, widest: float) -> Array:
    """Along the arc V is a quartic in m. Its one possible peak lies where V'' < 0; bisect V' there."""
    c1 = 2 * products[0, 1]
    c2 = products[1, 1] + 2 * products[0, 2]
    c3 = 2 * products[1, 2]
    c4 = products[2, 2]
    inflections = _roots(np.maximum(12 * c4, TINY), 6 * c3, 2 * c2)
    left, right = np.clip(np.sort(np.nan_to_num(inflections), axis=0), -widest, widest)
    for _ in range(BISECTIONS):
        m = (left + right) / 2
        rising = c1 + m * (2 * c2 + m * (3 * c3 + m * 4 * c4)) > 0
        left = np.where(rising, m, left)
        right = np.where(rising, right, m)
    return left


def _on_pair(region: Region, z: Array, i: int, j: int) -> Array:
    """The pmfs on two of the three points whose moments lie on R's boundary, or that are one point."""
    a, b = z[:, i], z[:, j]
    with np.errstate(divide="ignore", invalid="ignore"):  # on the chord, s = (a + b) m − a b
        at_top = (region.high + a * b) / (a + b)
    at_sides = [np.full(len(z), m) for m in (-region.widest, region.widest)]
    on_arc = _roots(np.full(len(z), 2.0), -(a + b), region.low + a * b)
    means = np.array([a, b, at_top, *at_sides, *on_arc])
    masses = np.zeros((len(means), len(z), 3))
    masses[:, :, j] = np.clip(np.nan_to_num((means - a) / (b - a)), 0, 1)
    masses[:, :, i] = 1 - masses[:, :, j]
    return masses


def _are_members(region: Region, masses: Array, z: Array) -> BoolArray:
    m = np.einsum("ctu,tu->ct", masses, z)
    s = np.einsum("ctu,tu->ct", masses, z**2)
    # A negative mass on a far point would move the moments when it is set to 0.
    are_masses = (masses * (1 + z**2) >= -SLACK).all(axis=-1)
    return (region.excess(m, s) <= MOMENT_SLACK) & are_masses


def _roots(a: Array, b: Array, c: Array) -> Array:
    """Both roots of a x² + b x + c, without cancellation. NaN if they are not real."""
    with np.errstate(all="ignore"):
        q = -(b + np.copysign(np.sqrt(b**2 - 4 * a * c), b)) / 2
        return np.array([q / a, c / q])
