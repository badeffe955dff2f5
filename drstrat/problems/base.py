"""What every problem has, whatever its inputs look like."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from drstrat import checks
from drstrat.errors import DrstratError
from drstrat.runs import Runs
from drstrat.simulators.base import Simulator
from inner_solvers.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Output:
    """The quantity g whose mean is wanted: Y itself, or the indicator of Y > `above` or Y < `below`."""

    above: float | None = None
    below: float | None = None

    def __post_init__(self) -> None:
        for side, threshold in (("above", self.above), ("below", self.below)):
            if threshold is not None:
                checks.number(f"output.{side}", threshold)
        if self.above is not None and self.below is not None and self.below > self.above:
            raise DrstratError(
                f"Every Y is above {self.above:g} or below {self.below:g}. "
                "Set output.below to the lower limit and output.above to the upper one."
            )

    @property
    def is_event(self) -> bool:
        return self.above is not None or self.below is not None

    def __call__(self, outputs: Array) -> Array:
        """g for each output. NaN, the mark of a failed run, stays NaN."""
        if not self.is_event:
            return outputs
        above = np.inf if self.above is None else self.above
        below = -np.inf if self.below is None else self.below
        return np.where(np.isnan(outputs), np.nan, (outputs > above) | (outputs < below))

    def __str__(self) -> str:
        sides = [f"Y {sign} {at:g}" for sign, at in (("<", self.below), (">", self.above)) if at is not None]
        return f"P({' or '.join(sides)})" if sides else "E[Y]"


class Problem:
    def __init__(
        self,
        *,
        name: str,
        input_names: Sequence[str],
        output: Output | Mapping[str, float | None] | None,
        simulator: Simulator | None,
        budget: int | None,
    ) -> None:
        self.name = name
        self.input_names = tuple(input_names)
        self.output = as_output(output)
        self.simulator = simulator
        self.budget = budget  # used when none is given
        self.notes: list[str] = []  # what the user should know; repeated in every result

    sample_size: int | None = None  # of observed inputs, whose own sampling error then enters the intervals
    pilot_runs = 0  # made before any backend plans; they count against the budget

    @property
    def level_count(self) -> int:
        """How many levels the simulator has: 0 unless the problem is multilevel."""
        return 0

    def pilot(self, rng: np.random.Generator) -> Runs:
        """Called only if there are `pilot_runs`."""
        raise NotImplementedError

    def informed(self, runs: Runs, outputs: Array) -> "Problem":
        """This problem once its pilot has run, with no `pilot_runs` left."""
        raise NotImplementedError


def as_output(given: Output | Mapping[str, float | None] | None) -> Output:
    if isinstance(given, Output | None):
        return given or Output()
    if not isinstance(given, Mapping) or not set(given) <= {"above", "below"}:
        raise DrstratError(f"problem.output is {given!r}. Write it as {{above: 3}}, {{below: -3}} or both.")
    return Output(**given)


def default_input_names(dimensions: int) -> list[str]:
    return ["x"] if dimensions == 1 else [f"x{j + 1}" for j in range(dimensions)]
