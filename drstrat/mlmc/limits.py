"""The most that a multilevel estimate may cost, and what to do when its target needs more."""

from dataclasses import dataclass

from drstrat.errors import DrstratError
from inner_solvers.arrays import Array

# Each is a share of the nearer limit.
WORTH_KEEPING = 0.25  # once this much is spent, stop within the limit and keep the work
HOPELESS = 10  # even a pilot's forecast is trusted when it is this far beyond
TRUSTED = 0.1  # any forecast is trusted when the next batch would pass this


@dataclass(frozen=True, kw_only=True, eq=False)
class Limits:
    """The limits on cost and on runs, for terms whose samples each cost `sample_costs`."""

    cost: float
    runs: int
    sample_costs: Array

    def allow(self, counts: Array) -> bool:
        return bool(counts @ self.sample_costs <= self.cost) and count_runs(counts) <= self.runs

    def must_cap(self, wanted: Array, upcoming: Array, held: Array) -> bool:
        """Whether to settle for what the cost limit buys. Refuses a forecast beyond the limits once it is trusted.

        The target needs `wanted` samples. `held` are drawn, and the next batch would make that `upcoming`.
        """
        if self._share(wanted) <= 1:
            return False
        if self._share(held) >= WORTH_KEEPING:
            return bool(wanted @ self.sample_costs > self.cost)
        if self._share(wanted) > HOPELESS or self._share(upcoming) > TRUSTED:
            raise self.refusal("The target", wanted, spent=float(held @ self.sample_costs))
        return False

    def refusal(self, what: str, counts: Array, spent: float) -> DrstratError:
        cost = counts @ self.sample_costs
        if cost > self.cost:
            need = f"a cost of about {cost:.3g}, and backend.cost_limit is {self.cost:.6g}"
        else:
            need = f"about {count_runs(counts):.3g} runs, and backend.max_runs is {self.runs:,}"
        return DrstratError(
            f"{what} needs {need}. The cost so far is {spent:.4g}. "
            "Raise that limit or backend.target_variance, or give a budget within it."
        )

    def _share(self, counts: Array) -> float:
        return max(float(counts @ self.sample_costs) / self.cost, count_runs(counts) / self.runs)


def count_runs(counts: Array) -> float:
    """A sample of the first term is one run, and of any other two."""
    return float(2 * counts.sum() - counts[0])
