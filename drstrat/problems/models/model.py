"""One input model of continuous inputs."""

from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, Self

import numpy as np

from drstrat.problems.models.family import LawFamily
from inner_solvers.arrays import Array, IntArray

MOST_CORNERS = 8  # that a pool is drawn from


@dataclass(frozen=True, kw_only=True, eq=False)
class InputModel:
    """A member of a `family`, or else `weights` on some `rows` of the population's table.

    With neither, it is the one law of a problem that has no `models`.
    """

    family: LawFamily | None = None
    low: Array = field(default_factory=lambda: np.empty(0))  # of each of the family's parameters;
    high: Array = field(default_factory=lambda: np.empty(0))  # the middle of this box is nominal
    rows: IntArray | None = None
    weights: Array | None = None
    times: IntArray | None = None  # of a measured record: when each row was taken, in rising order
    radius: Any = None

    @property
    def doubted(self) -> IntArray:
        """The places of the parameters that have a range."""
        return np.flatnonzero(self.high > self.low)

    def values_at(self, place: Array | None = None) -> Array:
        """The parameters at a `place` in the unit cube of the doubted ones. None is its middle."""
        shares = np.full(len(self.low), 0.5)
        if place is not None:
            shares[self.doubted] = place
        return (1 - shares) * self.low + shares * self.high

    def named_values(self, place: Array | None = None) -> dict[str, float]:
        names = self.family.parameters if self.family else ()
        return dict(zip(names, self.values_at(place).tolist(), strict=True))

    def corners(self) -> Array:
        """Places in the box. Of many, a spread of them in which each comes with its opposite."""
        count = len(self.doubted)
        if 2**count <= MOST_CORNERS:
            return np.array(list(product((0.0, 1.0), repeat=count))) if count else np.empty((0, 0))
        patterns = np.array(list(product((0.0, 1.0), repeat=MOST_CORNERS // 2)))[:MOST_CORNERS]
        half = patterns[np.arange(count) % len(patterns)].T
        return np.vstack([half, 1 - half])

    def stretched(self, factor: float) -> Self:
        """With its box `factor` times as wide about its middle."""
        if factor == 1:
            return self
        middle, reach = self.values_at(), factor * (self.high - self.low) / 2
        return replace(self, low=middle - reach, high=middle + reach)
