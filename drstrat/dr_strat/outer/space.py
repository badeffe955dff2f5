"""The sampling vectors that spend a budget and respect the floors."""

from dataclasses import dataclass

import numpy as np

from drstrat.errors import DrstratError
from inner_solvers.arrays import Array, IntArray


@dataclass(frozen=True, kw_only=True)
class Space:
    """{n : Σ n_k = budget, n_k ≥ floor}."""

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
        return self.budget - self.floor * self.strata

    def random(self, rng: np.random.Generator, count: int) -> Array:
        """Uniform draws: (count, strata)."""
        return self.floor + self.spare * rng.dirichlet(np.ones(self.strata), count)

    def proportional_to(self, weights: Array) -> Array:
        """n_k = max(floor, c · weights_k), with the c that spends the budget.

        With weights √a_k this is Neyman's allocation: the exact minimizer of Σ a_k / n_k.
        """
        if not weights.any():
            weights = np.ones(self.strata)
        weights = weights / weights.max()
        # If only the j largest rise above the floor, c is what is left over their sum. The true c is the least.
        at_floor = self.strata - np.arange(1, self.strata + 1)
        level = np.min((self.budget - self.floor * at_floor) / np.cumsum(np.sort(weights)[::-1]))
        return np.maximum(self.floor, level * weights)

    def rounded(self, allocation: Array) -> IntArray:
        """Whole runs that spend the budget, by largest remainder."""
        runs = np.maximum(np.floor(allocation + 1e-9), self.floor).astype(np.int64)
        runs[np.argsort(runs - allocation, kind="stable")[: self.budget - runs.sum()]] += 1
        return runs
