"""How a search chooses its next allocations, and the two yardsticks."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from drstrat.dr_strat.outer.history import History
from inner_solvers.arrays import Array


@dataclass(frozen=True, eq=False)
class Proposal:
    """What a strategy wants evaluated next.

    Args:
        allocations: (batch, strata). Each spends the budget and respects the floors, and need not be whole.
        source: what chose them. It goes into the trace.
        note: anything that the user must be told.
    """

    allocations: Array
    source: str
    note: str | None = None


class Strategy(ABC):
    """How DR-strat's outer search chooses allocations. A subclass sets `name` and writes `propose`.

    Examples:
        >>> import drstrat
        >>> class Halfway(Strategy):
        ...     name = "halfway"
        ...
        ...     def propose(self, history, rng):
        ...         best = history.allocations[history.best] if len(history) else history.minimizer
        ...         return Proposal((best + history.minimizer)[None] / 2, "halfway")
        >>> backend = drstrat.DRStrat(drstrat.Parametric(), outer=Halfway())
        >>> drstrat.allocate(drstrat.problems.toy(), backend).allocation.search.stopped
        'gap'
    """

    name: str

    def check(self) -> None:  # noqa: B027 (most strategies have nothing to check)
        """Refuse settings that cannot work, before anything is evaluated."""

    @abstractmethod
    def propose(self, history: History, rng: np.random.Generator) -> Proposal:
        """Choose what to evaluate next.

        Args:
            history: the allocations evaluated, their worst-case variances, and the cuts. Leave it unchanged.
            rng: the only source of randomness, so that a study can resume.

        Returns:
            One or more allocations, and what chose them.
        """


class CuttingPlane(Strategy):
    """Kelley's method: always evaluate the minimizer of the cuts' envelope. It does not load PyTorch.

    Examples:
        >>> import drstrat
        >>> backend = drstrat.DRStrat(drstrat.Parametric(), outer=drstrat.CuttingPlane())
        >>> drstrat.allocate(drstrat.problems.toy(), backend).allocation.search.stopped
        'gap'
    """

    name = "cutting_plane"

    def propose(self, history: History, rng: np.random.Generator) -> Proposal:
        """The allocation that the cuts so far make look best."""
        return Proposal(history.minimizer[None], "cut_minimizer")


class RandomSearch(Strategy):
    """Uniform draws from the sampling vectors: the yardstick that any search should beat."""

    name = "random"

    def propose(self, history: History, rng: np.random.Generator) -> Proposal:
        """One draw, whatever the history holds."""
        return Proposal(history.space.random(rng, 1), "random")
