"""The interface that every design optimizer shares."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from dataclasses import dataclass

import numpy as np

from drstrat.memory import storable
from inner_solvers.arrays import Array

MOST_EVALUATIONS = 5000


@storable("design trial")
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
    design: Array | None = None  # where they were made: the trial's, unless a resumed study stored another
    failed: bool = False  # the design has no estimates, and `values` stand in as the worst so far

    def moved_from(self, proposed: Array) -> Array | None:
        """The design that was evaluated, if it is not the one proposed."""
        return None if self.design is None or np.array_equal(self.design, proposed) else self.design


@storable("design answer")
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
    """A design optimizer for `Optimization`. A subclass sets `name` and writes `search` as a generator.

    Attributes:
        name: how results and messages refer to it.
        adopts_designs: whether `search` reads each observation's `design`. A study that resumes on another
            machine keeps its stored designs. An optimizer that does not adopt them, and now proposes others,
            is started again from the best so far.
    """

    name: str
    adopts_designs: bool = False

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
