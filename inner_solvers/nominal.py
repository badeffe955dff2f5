"""No ambiguity: the set that holds the nominal pmf alone."""

import numpy as np

from inner_solvers.arrays import Array, BoolArray
from inner_solvers.base import AmbiguitySet, WorstCase
from inner_solvers.form import VarianceForm


class NominalSet(AmbiguitySet):
    """The set with one member, which is therefore the proved worst case.

    Args:
        center: The nominal pmf: (points,).
    """

    def worst_case(
        self, form: VarianceForm, rng: np.random.Generator, *, effort: int = 1, starts: Array | None = None
    ) -> WorstCase:
        return WorstCase.among(self.center[None], form, proved=True)

    def range_of(self, values: Array) -> tuple[float, float]:
        return float(self.center @ values), float(self.center @ values)

    def contains(self, pmf: Array, tolerance: float = 1e-7) -> bool:
        return bool(np.abs(pmf - self.center).max() <= tolerance)

    def reachable(self) -> BoolArray:
        return self.center > 0
