"""What is asked of the simulator's output Y: its mean, the chance of an event, or a quantile."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.helpers.largest import largest_of
from drstrat.problems.input_units import checked_unit
from inner_solvers.arrays import Array

LEAST_TAIL = 1e-12
DAMAGE_NODES = 5
MOST_WOHLER = 50
MOST_QUANTITIES = 100
EXTRAPOLATIONS = ("gev", "gumbel", "none")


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
        of: which of the simulator's outputs is Y, if it gives several by name. With a list, Y is their largest.
        wohler: the exponent m of an S-N curve. Y is then a run's damage-equivalent load, g is Yᵐ, and the estimate
            is the equivalent load of a lifetime: (E[Yᵐ] · `lifetime_cycles` / `equivalent_cycles`)^(1/m).
        lifetime_cycles: how many cycles a lifetime has, at the rate for which Y is stated: 6.3e8 for 20 years at 1 Hz.
        equivalent_cycles: for how many the result is stated, such as 1e7. Without these two, the rate is Y's own.
        extrapolate: for a quantile beyond the runs' reach, the law that is fitted to a run's output: `gev`, whose shape
            is free, `gumbel` or `none`. None takes `gev` if the simulator's noise carries the quantile out of reach.
        unit: that of Y, such as "kN·m". Reports show it, and nothing is converted.

    Examples:
        >>> import numpy as np
        >>> import drstrat
        >>> output = drstrat.Output(above=3)
        >>> print(output)
        P(Y > 3)
        >>> output(np.array([2.5, 3.5])).tolist()
        [0.0, 1.0]
        >>> print(drstrat.Output(return_period=50, runs_per_year=200))
        the 50-year value of Y
    """

    above: float | None = None
    below: float | None = None
    quantile: float | None = None
    return_period: float | None = None
    runs_per_year: float | None = None
    of: str | None = None
    wohler: float | None = None
    lifetime_cycles: float | None = None
    equivalent_cycles: float | None = None
    extrapolate: str | None = None
    unit: str | None = field(default=None, compare=False)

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
        self._check_fatigue()
        checked_unit("output.unit", self.unit)
        if self.of is not None:
            object.__setattr__(self, "of", _one_name(self.of))

    def _check_fatigue(self) -> None:
        if self.wohler is not None:
            checks.number("output.wohler", self.wohler, least=1, most=MOST_WOHLER)
            if self.is_event or self.tail:
                raise DrstratError(
                    "An equivalent load has no threshold and no quantile. Drop those, or output.wohler."
                )
        cycles = [self.lifetime_cycles, self.equivalent_cycles]
        if cycles != [None, None]:
            if self.wohler is None or None in cycles:
                raise DrstratError(
                    "output.lifetime_cycles and equivalent_cycles go together, with output.wohler."
                )
            checks.positive("output.lifetime_cycles", self.lifetime_cycles)
            checks.positive("output.equivalent_cycles", self.equivalent_cycles)

    @property
    def is_mean(self) -> bool:
        """Whether g varies with Y everywhere, and not only in its tail."""
        return not self.is_event and self.tail is None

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
        if self.extrapolate is not None:
            checks.choice("output.extrapolate", self.extrapolate, EXTRAPOLATIONS)
            if self.quantile is None and self.return_period is None:
                raise DrstratError(
                    "output.extrapolate serves a quantile or a return period. Give one, or drop it."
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

    def as_settings(self) -> dict[str, Any]:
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
            return outputs if self.wohler is None else np.abs(outputs) ** self.wohler
        above = np.inf if self.above is None else self.above
        below = -np.inf if self.below is None else self.below
        return np.where(np.isnan(outputs), np.nan, (outputs > above) | (outputs < below))

    def moments_over(self, loads: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Average g over a normal error, by Gauss and Hermite's rule. A damage is too steep for a straight line.

        Args:
            loads: gives Y at each place, (errors, places), for a column of standard normal errors.

        Returns:
            The mean and the variance of g at each place.
        """
        errors, weights = np.polynomial.hermite_e.hermegauss(DAMAGE_NODES)
        g = self(loads(errors[:, None]))
        mean = np.average(g, axis=0, weights=weights)
        return mean, np.average((g - mean) ** 2, axis=0, weights=weights)

    def __str__(self) -> str:
        y, unit = self.of or "Y", f" {self.unit}" if self.unit else ""
        if self.quantile is not None:
            return f"the {self.quantile:.12g} quantile of {y}"
        if self.return_period is not None:
            return f"the {self.return_period:g}-{'year' if self.runs_per_year else 'run'} value of {y}"
        if self.wohler is not None:
            return f"the lifetime equivalent load of {y} (m = {self.wohler:g})"
        sides = [
            f"{y} {sign} {at:g}{unit}"
            for sign, at in (("<", self.below), (">", self.above))
            if at is not None
        ]
        return f"P({' or '.join(sides)})" if sides else f"E[{y}]"


def _one_name(given: str | Sequence[str]) -> str:
    names = checks.listed(given)
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise DrstratError(
            f"output.of is {given!r}. Give the name of one of the simulator's outputs, or a list to take their largest."
        )
    return largest_of(list(dict.fromkeys(names)))


def as_output(given: Output | Mapping[str, Any] | None) -> Output:
    """An `Output` from the forms that a config may give it in."""
    if isinstance(given, Output | None):
        return given or Output()
    if not isinstance(given, Mapping) or not set(given) <= {each.name for each in fields(Output)}:
        raise DrstratError(
            f"problem.output is {given!r}. Write it as {{above: 3}}, {{below: -3}}, both, or {{quantile: 0.999}}."
        )
    return Output(**given)


def as_quantities(given: Any, beside: Output) -> dict[str, Output]:
    """`beside` is the problem's own output, which must then be unset."""
    example = "{blade: {of: flap, above: 46000}, fatigue: {of: flap_del, wohler: 10}}"
    is_named = isinstance(given, Mapping) and all(
        isinstance(name, str) and name and ":" not in name for name in given
    )
    if not is_named or not all(isinstance(each, Mapping | Output | None) for each in given.values()):
        raise DrstratError(
            f"problem.quantities is {given!r}. Write it as {example}, with no colon in a name."
        )
    if beside != Output():
        raise DrstratError(
            "problem.output and problem.quantities are both set. Move the output among the quantities."
        )
    quantities = {
        name: as_output(each) for name, each in given.items() if each is not None
    }  # null removes one
    if not 1 <= len(quantities) <= MOST_QUANTITIES:
        raise DrstratError(
            f"problem.quantities takes from 1 to {MOST_QUANTITIES}. Others can be estimated afterwards."
        )
    if len({each.of is None for each in quantities.values()}) > 1:
        raise DrstratError(
            f"Some of problem.quantities name an output and some do not. Give each its own, as in {example}."
        )
    return quantities
