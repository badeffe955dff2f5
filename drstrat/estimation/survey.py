"""What was forecast at every input of a batch's pool, from which the batch can be weighed for any law on that pool."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drstrat.memory import storable
from drstrat.problems.spaces.pool import Pool
from inner_solvers.arrays import Array


@storable("outlook")
@dataclass(frozen=True, kw_only=True, eq=False)
class Outlook:
    """The forecast π ± σ of some g at each input."""

    means: Array
    deviations: Array
    threshold: float | None = None  # that of its g, if the forecast chose it

    def failing(self, chances: Array) -> "Outlook":
        """The forecast of π times whether the run fails."""
        deviations = np.abs(self.means) * np.sqrt(chances * (1 - chances))
        return Outlook(means=self.means * chances, deviations=deviations)


@storable("survey")
@dataclass(frozen=True, kw_only=True, eq=False)
class Survey:
    """Each array has an entry for each input of the pool."""

    pool: Pool | None  # None stands for the population's table
    expected: Array  # e: how often it is drawn, on average
    is_finite: bool  # whether an input is noiseless, and stands for itself alone
    outlooks: Sequence[Sequence[Outlook]]  # for each quantity, one for each of its control variates
    failures: Array | None = None  # the chance that a run fails, once any has

    @cached_property
    def unsure(self) -> Array:
        """f. A noiseless input that is sure to be run adds no error. In a random pool it stands for others."""
        return np.maximum(1 - self.expected, 0) if self.is_finite else np.ones(len(self.expected))

    @cached_property
    def rarities(self) -> Array:
        """f / e, or 0 for an input that cannot be drawn."""
        return np.divide(
            self.unsure, self.expected, out=np.zeros(len(self.expected)), where=self.expected > 0
        )
