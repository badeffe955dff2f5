"""The moment set (equation 4.10)."""

import contextlib
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from inner_solvers.arrays import Array, BoolArray, unit_rows
from inner_solvers.base import SetError, WorstCase, check_size, check_support, is_pmf
from inner_solvers.conic import ConicSet
from inner_solvers.convex import ConvexSet
from inner_solvers.form import VarianceForm
from inner_solvers.moment.line import LineMoments
from inner_solvers.moment.region import Region
from inner_solvers.moment.space import SpaceMoments
from inner_solvers.moment.triples import MOST_NODES, TripleSearch

if TYPE_CHECKING:
    import cvxpy as cp

MOST_EXCESS = 1e-8  # by which a fast method's answer may break a constraint
SPACE_BROOD = 64  # in several dimensions, each step is a semidefinite program
SPACE_LOAD = 10  # and takes about this many times as long
LEAST_VARIANCE = 1e-13  # of the largest; along an axis with less, the nominal pmf does not vary
SPAN_TOLERANCE = 1e-9  # a point this near the span of the other axes, as a share of the range, lies in it


class MomentSet(ConvexSet):
    """The pmfs whose first two moments are near the nominal's.

    With z the input whitened by the nominal mean and covariance, m = E z and S = E zzᵀ:

        ‖m‖² ≤ mean_radius,    variance_low · I + 2 m mᵀ ⪯ S ⪯ variance_high · I.

    Along a direction in which the nominal pmf does not vary, the upper bound lets no member vary.

    Args:
        nominal: The pmf at the center: (points,).
        support: Where the points lie: (points,) or (points, dimensions).
        mean_radius: The largest squared Mahalanobis distance of the mean.
        variance_low: The least multiple of the nominal covariance, at most 1.
        variance_high: The largest multiple, at least 1.

    Examples:
        With the mean held at 0, a fifth more variance allows a fifth more mass on the ends.

        >>> members = MomentSet([0.25, 0.5, 0.25], [-1, 0, 1], 0.0, variance_low=0.8, variance_high=1.2)
        >>> members.farthest(np.array([[1.0, 0.0, 1.0]])).round(6)
        array([[0.3, 0.4, 0.3]])
    """

    def __init__(
        self, nominal: Array, support: Array, mean_radius: float, variance_low: float, variance_high: float
    ) -> None:
        super().__init__(nominal)
        self.mean_radius = check_size("mean_radius", mean_radius)
        self.variance_low = check_size("variance_low", variance_low)
        self.variance_high = check_size("variance_high", variance_high)
        if not variance_low <= 1 <= variance_high:
            raise SetError(
                f"variance_low={variance_low} and variance_high={variance_high} exclude the nominal pmf. "
                "They multiply its variance, so keep variance_low at most 1 and variance_high at least 1."
            )
        self._points = check_support(support, self.center)
        self.whitened, self._allowed = _whiten(self._points, self.center)
        if self.whitened.shape[1] > 1:
            self.brood = SPACE_BROOD

    @property
    def load(self) -> float:
        return super().load * (SPACE_LOAD if self.whitened.shape[1] > 1 else 1)

    def worst_case(
        self, form: VarianceForm, rng: np.random.Generator, *, effort: int = 1, starts: Array | None = None
    ) -> WorstCase:
        """In one dimension, a thorough search is exact, unless too many triples of points tie."""
        if effort and self._triples:
            quick = super().worst_case(form, rng, effort=0, starts=starts)
            better = self._triples.better_than(form, quick.variance, effort * MOST_NODES)
            if better is not None:
                return WorstCase.among(np.vstack([quick.maxima, better]), form, proved=True)
        return super().worst_case(form, rng, effort=effort, starts=starts)

    def farthest(self, directions: Array) -> Array:
        if not self.whitened.shape[1]:  # the nominal pmf sits at one place, and so does every member
            best = np.where(self._allowed, directions, -np.inf).argmax(axis=1)
            return unit_rows(best, len(self.center))
        pmfs = np.zeros_like(directions)
        solved = np.zeros(len(directions), dtype=bool)
        with contextlib.suppress(np.linalg.LinAlgError):
            pmfs[:, self._allowed], solved = self._maximizer.farthest(directions[:, self._allowed])
        # The fast methods can stall on a degenerate set. Clarabel solves those rows, or raises.
        solved[solved] = self._excess(pmfs[solved]) <= MOST_EXCESS
        if not solved.all():
            pmfs[~solved] = self._conic.repaired(self._conic.farthest(directions[~solved]))
        return pmfs

    def contains(self, pmf: Array, tolerance: float = 1e-7) -> bool:
        return is_pmf(pmf, tolerance) and bool(self._excess(pmf[None])[0] <= tolerance)

    def constraints(self, pmf: "cp.Variable") -> list["cp.Constraint"]:
        """The set in cvxpy. The lower bound on S is convex by a Schur complement.

        Args:
            pmf: The variable p: (points,).

        Returns:
            The constraints on it, beside those of the simplex.
        """
        import cvxpy as cp

        z = self.whitened
        identity = np.eye(z.shape[1])
        mean = cp.reshape(pmf @ z, (z.shape[1], 1), order="C")
        products = np.einsum("ia,ib->iab", z, z).reshape(len(z), -1)
        second = cp.reshape(pmf @ products, identity.shape, order="C")
        return [
            pmf @ (1.0 - self._allowed) <= 0,
            cp.norm(pmf @ z) <= np.sqrt(self.mean_radius),
            second << self.variance_high * identity,
            cp.bmat([[second - self.variance_low * identity, mean], [mean.T, np.full((1, 1), 0.5)]]) >> 0,
        ]

    def _leads(self, form: VarianceForm, best: Array) -> Array:
        if not self._triples:
            return super()._leads(form, best)
        return self._triples.leads(form, best, self._pile_gains(form))

    def _excess(self, pmfs: Array) -> Array:
        """How far each pmf breaks the constraint that it breaks most."""
        z = self.whitened
        stray = pmfs @ ~self._allowed
        if not z.shape[1]:
            return stray
        mean = pmfs @ z
        second = (z.T * pmfs[:, None]) @ z
        excesses = [
            stray,
            np.linalg.norm(mean, axis=1) - np.sqrt(self.mean_radius),
            np.linalg.eigvalsh(second)[:, -1] - self.variance_high,
            self.variance_low - np.linalg.eigvalsh(second - 2 * mean[:, None] * mean[..., None])[:, 0],
        ]
        return np.max(excesses, axis=0)

    @cached_property
    def _maximizer(self) -> LineMoments | SpaceMoments:
        z = self.whitened[self._allowed]
        sizes = (self.mean_radius, self.variance_low, self.variance_high)
        if z.shape[1] == 1 and len(np.unique(z)) >= 3:
            return LineMoments(z[:, 0], Region.from_sizes(*sizes))
        return SpaceMoments(z, *sizes)

    @cached_property
    def _triples(self) -> TripleSearch | None:
        """The exact search, which needs three or more distinct points on a line."""
        z = self.whitened
        if z.shape[1] != 1 or not self._allowed.all() or len(np.unique(z)) < max(len(z), 3):
            return None
        return TripleSearch(
            z[:, 0], Region.from_sizes(self.mean_radius, self.variance_low, self.variance_high)
        )

    @cached_property
    def _conic(self) -> ConicSet:
        return ConicSet(self.center, self.constraints)


def _whiten(points: Array, pmf: Array) -> tuple[Array, BoolArray]:
    """Whitened coordinates in the directions where `pmf` varies, and the points that lie in their span."""
    points = points - points[pmf.argmax()]  # so that a constant input is exactly 0
    scaled = (points - pmf @ points) / np.maximum(np.ptp(points, axis=0), np.finfo(float).tiny)
    variances, axes = np.linalg.eigh((scaled.T * pmf) @ scaled)
    varies = variances > LEAST_VARIANCE * variances[-1]
    allowed = (np.linalg.norm(scaled @ axes[:, ~varies], axis=1) <= SPAN_TOLERANCE) | (pmf > 0)
    return scaled @ axes[:, varies] / np.sqrt(variances[varies]), allowed
