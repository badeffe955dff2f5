"""The interface that every design optimizer shares."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from dataclasses import dataclass

import numpy as np

from inner_solvers.arrays import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Trial:
    """A design to evaluate."""

    design: Array
    source: str  # what chose it; it goes into the trace
    incumbent: Array  # the design that the optimizer would answer with now


@dataclass(frozen=True, kw_only=True, eq=False)
class Observation:
    """Unbiased or nearly unbiased estimates: the objective, then each constraint, which holds at or below 0."""

    values: Array
    errors: Array  # standard errors; 0 where a value is exact


@dataclass(frozen=True, kw_only=True, eq=False)
class Answer:
    design: Array
    values: Array  # the optimizer's best guess of the objective and the constraints there
    feasible: bool  # as far as the optimizer can tell
    stopped: str  # "max_evaluations", or the optimizer's own reason
    notes: Sequence[str] = ()


Search = Generator[Trial, Observation, Answer]


class Optimizer(ABC):
    name: str

    def check(self, dimensions: int, evaluations: int) -> None:  # noqa: B027 (optional)
        """Refuse settings that cannot work, before anything is evaluated."""

    @abstractmethod
    def search(self, bounds: Array, start: Array, evaluations: int, rng: np.random.Generator) -> Search:
        """Yield at most `evaluations` trials within `bounds`, (dimensions, 2), and be sent each one's estimates."""
