"""Everything that a search has learnt about v(n)."""

import copy
from typing import Self

import numpy as np

from drstrat.dr_strat.outer.cuts import SOLVED_GAP, envelope, minimize_envelope
from drstrat.dr_strat.outer.space import Space
from inner_solvers.arrays import Array

MOST_EVALUATIONS = 10_000  # each is compared with every cut, so the work grows as their square
NO_EVALUATION = -1  # the owner of a cut that no evaluation found
ROUND_OFF = 1e-9  # a smaller gap counts as 0


class History:
    """The allocations evaluated and the cuts found. It starts from cuts that cost no evaluation."""

    def __init__(self, space: Space, cuts: Array) -> None:
        self.space = space
        self.allocations = np.empty((0, space.strata))
        self.cuts = cuts
        self.owners = np.full(len(cuts), NO_EVALUATION)  # the evaluation that found each cut
        self.minimizer, self.lower_bound = minimize_envelope(cuts, space)
        self.values = np.empty(0)  # v at each allocation; a later cut can only correct one upwards
        self.sources: list[str] = []  # what chose each allocation
        self.gaps: list[float] = []  # the gap after each evaluation

    def __len__(self) -> int:
        return len(self.allocations)

    def copy(self) -> Self:
        """For a strategy, which then cannot alter the search's own record."""
        other = copy.copy(self)
        vars(other).update({name: copy.copy(value) for name, value in vars(self).items()})
        return other

    def add(self, allocation: Array, cuts: Array, source: str) -> None:
        self.sources.append(source)
        self.allocations = np.vstack([self.allocations, allocation])
        self.add_cuts(cuts, len(self) - 1)
        self.gaps.append(self.gap)

    def add_cuts(self, cuts: Array, owner: int = NO_EVALUATION) -> None:
        self.cuts = np.vstack([self.cuts, cuts])
        self.owners = np.append(self.owners, np.full(len(cuts), owner))
        self.values = envelope(self.cuts, self.allocations)
        if len(cuts) and envelope(cuts, self.minimizer) > self.lower_bound * (1 + SOLVED_GAP):
            self.minimizer, bound = minimize_envelope(self.cuts, self.space, self.minimizer)
            self.lower_bound = max(self.lower_bound, bound)

    @property
    def best(self) -> int:
        """The incumbent's index."""
        return int(self.values.argmin())

    @property
    def gap(self) -> float:
        """How far the incumbent may be above the optimum, as a share of the lower bound."""
        return relative_gap(float(self.values.min(initial=np.inf)), self.lower_bound)


def relative_gap(value: float, lower_bound: float) -> float:
    """value / lower_bound − 1, and 0 where they differ by round-off alone."""
    if value <= lower_bound * (1 + ROUND_OFF):
        return 0.0
    return value / lower_bound - 1 if lower_bound > 0 else np.inf
