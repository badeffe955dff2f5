"""The sampling vectors that spend a budget and respect the floors."""

from dataclasses import dataclass

import numpy as np

from drstrat.errors import DrstratError
from drstrat.sampling.allocation import round_to_total
from inner_solvers.arrays import Array, IntArray

ROUND_OFF = 1e-6  # of a budget or a floor, which lets a plug-in work in single precision


def find_allocation_fault(runs: Array | IntArray, strata: int, budget: float, floor: int) -> str | None:
    """How one allocation breaks the budget or the floors, as a phrase."""
    if np.shape(runs) != (strata,):
        return f"an allocation of shape {np.shape(runs)}, for {strata} strata"
    if not np.isfinite(runs).all():
        return "an allocation with NaN or infinity"
    slack = 0.0 if runs.dtype.kind in "iu" else ROUND_OFF
    if runs.sum() > budget * (1 + slack):
        return f"{runs.sum():,.7g} runs on a budget of {budget:,.10g}"
    if runs.min() < floor * (1 - slack):
        return f"{runs.min():.7g} runs in a stratum, below the floor of {floor}"
    return None


@dataclass(frozen=True, kw_only=True)
class Space:
    """The allocations {n : Σ n_k = budget, n_k ≥ floor}.

    Args:
        strata: how many there are.
        budget: the runs to share among them.
        floor: the fewest runs that a stratum may get.
    """

    strata: int
    budget: int
    floor: int

    def __post_init__(self) -> None:
        if self.spare < 0:
            way_out = "lower min_per_stratum" if self.floor > 1 else "use fewer strata"
            raise DrstratError(
                f"A budget of {self.budget} cannot give {self.strata} strata {self.floor} "
                f"run{'s' * (self.floor > 1)} each. Raise budget to {self.floor * self.strata}, or {way_out}."
            )

    @property
    def spare(self) -> int:
        """The runs left once every stratum has its floor."""
        return self.budget - self.floor * self.strata

    def random(self, rng: np.random.Generator, count: int) -> Array:
        """Draw allocations uniformly.

        Args:
            rng: the source of randomness.
            count: how many.

        Returns:
            Real numbers of runs, as (count, strata).
        """
        return self.floor + self.spare * rng.dirichlet(np.ones(self.strata), count)

    def proportional_to(self, weights: Array) -> Array:
        """n_k = max(floor, c · weights_k), with the c that spends the budget.

        With weights √a_k this is Neyman's allocation: the exact minimizer of Σ a_k / n_k.

        Args:
            weights: (..., strata), none negative. If all are 0, they count as equal.

        Returns:
            Real numbers of runs.
        """
        weights = np.where(weights.any(axis=-1, keepdims=True), weights, 1.0)
        weights = weights / weights.max(axis=-1, keepdims=True)
        # If only the j largest rise above the floor, c is what is left over their sum. The true c is the least.
        at_floor = self.strata - np.arange(1, self.strata + 1)
        sums_of_largest = np.cumsum(np.sort(weights)[..., ::-1], axis=-1)
        level = np.min((self.budget - self.floor * at_floor) / sums_of_largest, axis=-1, keepdims=True)
        return np.maximum(self.floor, level * weights)

    def rounded(self, allocation: Array) -> IntArray:
        """Round by largest remainder.

        Args:
            allocation: real numbers of runs, in this space.

        Returns:
            Whole runs that spend the budget.
        """
        return round_to_total(np.maximum(allocation, self.floor), self.budget)
