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
    """The design that a search ends with."""

    design: Array
    values: Array  # the optimizer's best guess of the objective and the constraints there
    feasible: bool  # as far as the optimizer can tell
    stopped: str  # "max_evaluations", or the optimizer's own reason
    notes: Sequence[str] = ()


Search = Generator[Trial, Observation, Answer]


class Optimizer(ABC):
    """A design optimizer for `Optimization`. A subclass sets `name` and writes `search` as a generator."""

    name: str

    def check(self, dimensions: int, evaluations: int) -> None:  # noqa: B027 (optional)
        """Refuse settings that cannot work, before anything is evaluated.

        Args:
            dimensions: the number of design variables.
            evaluations: the most trials that the search may make.
        """

    @abstractmethod
    def search(self, bounds: Array, start: Array, evaluations: int, rng: np.random.Generator) -> Search:
        """Search for the best design.

        Args:
            bounds: the least and the most of each design variable, (dimensions, 2).
            start: the user's first guess, within `bounds`.
            evaluations: the most trials to yield.
            rng: the only source of randomness, so that a study can resume.

        Returns:
            A generator that yields each `Trial`, is sent its `Observation`, and returns the `Answer`.
        """
