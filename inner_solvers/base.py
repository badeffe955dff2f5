"""What every ambiguity set offers, and what it returns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from inner_solvers.arrays import Array, BoolArray, as_points
from inner_solvers.form import VarianceForm

SUM_TOLERANCE = 1e-8  # a nominal pmf may miss 1 by round-off, and no more


class SetError(ValueError):
    """An ambiguity set is ill-defined, or its solver failed."""


@dataclass(frozen=True, kw_only=True, eq=False)
class WorstCase:
    """The input distribution that hurts one allocation most, of those found.

    Args:
        variance: The variance at `pmf`.
        pmf: The worst member found: (points,).
        maxima: The distinct local maxima met, largest first: (count, points). Each gives a cut.
        upper_bound: No member has a larger variance. None unless that is proved.
    """

    variance: float
    pmf: Array
    maxima: Array
    upper_bound: float | None = None

    @classmethod
    def among(cls, pmfs: Array, form: VarianceForm, *, proved: bool = False) -> "WorstCase":
        """The worst of `pmfs`, with its variance computed from the pmf itself.

        Args:
            pmfs: Members of the set: (count, points).
            form: The variance that ranks them.
            proved: Whether the set's maximum is known to be among them.

        Returns:
            The worst case, with all of `pmfs` as its maxima.
        """
        values = form.value(pmfs)
        order = np.argsort(-values, kind="stable")
        variance = float(values[order[0]])
        return cls(
            variance=variance,
            pmf=pmfs[order[0]],
            maxima=pmfs[order],
            upper_bound=variance if proved else None,
        )


class AmbiguitySet(ABC):
    """The pmfs that one input model might really follow.

    A subclass gives `worst_case`, `contains` and `reachable`. For a convex set, `ConvexSet` needs less.

    Args:
        center: A pmf that is a member, usually the nominal one: (points,).

    Raises:
        SetError: If `center` is not a pmf.
    """

    def __init__(self, center: Array) -> None:
        center = np.asarray(center, dtype=np.float64)
        if center.ndim != 1 or not np.all(center >= 0) or abs(center.sum() - 1) > SUM_TOLERANCE:
            raise SetError("The nominal pmf must be one row of non-negative numbers that sum to 1.")
        self.center = center / center.sum()  # always a member

    @property
    def load(self) -> float:
        """Roughly how long a search takes, in points of an L2 ball. 0 if it is negligible or unknown."""
        return 0.0

    @abstractmethod
    def worst_case(
        self, form: VarianceForm, rng: np.random.Generator, *, effort: int = 1, starts: Array | None = None
    ) -> WorstCase:
        """Maximize `form` over the set.

        Args:
            form: The variance under one allocation.
            rng: The search's only source of randomness.
            effort: 0 is a quick look, 1 a thorough search, and larger values search that many times as long.
            starts: Members worth climbing from, such as the maxima of an earlier call: (count, points).

        Returns:
            The worst member found, and the other local maxima met.
        """

    def range_of(self, values: Array) -> tuple[float, float] | None:
        """Find how far an expectation can move within the set.

        Args:
            values: One for each point.

        Returns:
            The least and the largest `values @ p` found among the members, or None if the set cannot tell.
        """
        return None

    @abstractmethod
    def contains(self, pmf: Array, tolerance: float = 1e-7) -> bool:
        """Test a pmf for membership.

        Args:
            pmf: The candidate: (points,).
            tolerance: By how much it may break a constraint.

        Returns:
            Whether it is a member.
        """

    @abstractmethod
    def reachable(self) -> BoolArray:
        """Find the points that the reference must cover.

        Returns:
            For each point, whether some member puts mass on it: (points,).
        """


def is_pmf(pmf: Array, tolerance: float) -> bool:
    """Whether no mass is negative, and the masses sum to 1 within `tolerance`."""
    return bool(np.all(pmf >= 0) and abs(pmf.sum() - 1) <= tolerance)


def check_size(name: str, value: float) -> float:
    """`value` as a float, or an error that calls it `name`."""
    if not 0 <= value < np.inf:
        raise SetError(f"{name} must be a finite number, 0 or more, not {value}.")
    return float(value)


def check_support(support: Array, nominal: Array) -> Array:
    """The support as (points, dimensions)."""
    if np.shape(support)[:1] != nominal.shape or not np.all(np.isfinite(support)):
        raise SetError(
            f"The support has shape {np.shape(support)}, and the nominal pmf has {len(nominal)} points. "
            "Give one finite row for each point."
        )
    return as_points(support)
