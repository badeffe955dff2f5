"""How a search chooses its next allocations, and the two yardsticks."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from drstrat.dr_strat.outer.history import History
from inner_solvers.arrays import Array


@dataclass(frozen=True, eq=False)
class Proposal:
    allocations: Array  # (batch, strata)
    source: str  # what chose them; it goes into the trace
    note: str | None = None  # anything that the user must be told


class Strategy(ABC):
    name: str

    def check(self) -> None:  # noqa: B027 (most strategies have nothing to check)
        """Refuse settings that cannot work, before anything is evaluated."""

    @abstractmethod
    def propose(self, history: History, rng: np.random.Generator) -> Proposal: ...


class CuttingPlane(Strategy):
    """Kelley's method: always evaluate the minimizer of the cuts' envelope."""

    name = "cutting_plane"

    def propose(self, history: History, rng: np.random.Generator) -> Proposal:
        return Proposal(history.minimizer[None], "cut_minimizer")


class RandomSearch(Strategy):
    """Uniform draws from the sampling vectors."""

    name = "random"

    def propose(self, history: History, rng: np.random.Generator) -> Proposal:
        return Proposal(history.space.random(rng, 1), "random")
