"""What is asked of the simulator's output Y: its mean, the chance of an event, or a quantile."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import NamedTuple

import numpy as np

from drstrat import checks
from drstrat.errors import DrstratError
from inner_solvers.arrays import Array

LEAST_TAIL = 1e-12


class Tail(NamedTuple):
    """The side of Y on which a quantile lies. With Z = sign · Y, it is the z with P(Z > z) = `chance`."""

    sign: int
    chance: float

    def beyond(self, z: float) -> "Output":
        return Output(above=float(z)) if self.sign > 0 else Output(below=-float(z))


@dataclass(frozen=True, kw_only=True)
class Output:
    """The quantity g whose mean is wanted: Y itself, or the indicator that Y crosses a threshold.

    With neither threshold, g is Y. With both, the event is that Y lies outside them. A `quantile` or a
    `return_period` asks instead for the value of Y that has a given chance beyond it, and for the mean beyond that.

    Args:
        above: the event Y > `above`.
        below: the event Y < `below`.
        quantile: the chance that Y lies below the value that is wanted. Under 0.5, the tail is the lower one.
        return_period: the value wanted is exceeded once in this many years on average, or else in this many runs.
        runs_per_year: how many runs stand for a year: 52,596 if each is ten minutes.

    Examples:
        >>> import numpy as np
        >>> import drstrat
        >>> output = drstrat.Output(above=3)
        >>> print(output)
        P(Y > 3)
        >>> output(np.array([2.5, 3.5])).tolist()
        [0.0, 1.0]
        >>> print(drstrat.Output(return_period=50, runs_per_year=200))
        the 0.9999 quantile of Y
    """

    above: float | None = None
    below: float | None = None
    quantile: float | None = None
    return_period: float | None = None
    runs_per_year: float | None = None

    def __post_init__(self) -> None:
        for side, threshold in (("above", self.above), ("below", self.below)):
            if threshold is not None:
                checks.number(f"output.{side}", threshold)
        if self.above is not None and self.below is not None and self.below > self.above:
            raise DrstratError(
                f"Every Y is above {self.above:g} or below {self.below:g}. "
                "Set output.below to the lower limit and output.above to the upper one."
            )
        self._check_tail()

    def _check_tail(self) -> None:
        if self.is_event + (self.quantile is not None) + (self.return_period is not None) > 1:
            raise DrstratError(
                "An output takes one of a threshold, a quantile and a return period. Set the others to null."
            )
        if self.quantile is not None:
            checks.number("output.quantile", self.quantile, least=LEAST_TAIL, most=1 - LEAST_TAIL)
        if self.runs_per_year is not None:
            checks.number("output.runs_per_year", self.runs_per_year, least=1e-6)
            if self.quantile is None and self.return_period is None:
                raise DrstratError(
                    "output.runs_per_year serves a quantile or a return period. Give one, or drop it."
                )
        if self.return_period is not None:
            run = 1 / (self.runs_per_year or 1)
            checks.number("output.return_period", self.return_period, least=2 * run, most=run / LEAST_TAIL)

    @property
    def tail(self) -> Tail | None:
        """The side of the quantile that is wanted, as 1 or −1, and the chance beyond it. None if none is."""
        if self.return_period is not None:
            return Tail(1, 1 / (self.return_period * (self.runs_per_year or 1)))
        if self.quantile is None:
            return None
        return Tail(1, 1 - self.quantile) if self.quantile >= 0.5 else Tail(-1, self.quantile)

    def as_settings(self) -> dict[str, float | None]:
        """Give the arguments that build it again.

        Returns:
            Both thresholds, and whatever else is set.
        """
        return {
            key: value
            for key, value in asdict(self).items()
            if value is not None or key in ("above", "below")
        }

    @property
    def is_event(self) -> bool:
        """Whether a threshold is set, so that the mean of g is a probability."""
        return self.above is not None or self.below is not None

    def __call__(self, outputs: Array) -> Array:
        """Turn the simulator's outputs into the quantity of interest.

        Args:
            outputs: Y for each run.

        Returns:
            g for each run. NaN, the mark of a failed run, stays NaN.
        """
        if not self.is_event:
            return outputs
        above = np.inf if self.above is None else self.above
        below = -np.inf if self.below is None else self.below
        return np.where(np.isnan(outputs), np.nan, (outputs > above) | (outputs < below))

    def __str__(self) -> str:
        if tail := self.tail:
            return f"the {self.quantile or 1 - tail.chance:.12g} quantile of Y"
        sides = [f"Y {sign} {at:g}" for sign, at in (("<", self.below), (">", self.above)) if at is not None]
        return f"P({' or '.join(sides)})" if sides else "E[Y]"


def as_output(given: Output | Mapping[str, float | None] | None) -> Output:
    """An `Output` from the forms that a config may give it in."""
    if isinstance(given, Output | None):
        return given or Output()
    if not isinstance(given, Mapping) or not set(given) <= {each.name for each in fields(Output)}:
        raise DrstratError(
            f"problem.output is {given!r}. Write it as {{above: 3}}, {{below: -3}}, both, or {{quantile: 0.999}}."
        )
    return Output(**given)
