"""Laws of one input that scipy's frozen distributions do not give, each with the same few methods."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.helpers.input_types import INTEGER, REAL, InputType, encoded
from inner_solvers.arrays import Array

MEAN_POINTS = 2**14
TRIALS = 16
ROUND_OFF = 1e-9
LARGEST_WHOLE = 2**53  # a float holds every integer up to this
FAR_CUT = 1e-4  # a cut that keeps less may lie where a family's cdf or quantiles have lost their digits
CUT_TOLERANCE = 1e-3  # in a probability within the cut


class Marginal:
    def ppf(self, chances: Any) -> Array:
        raise NotImplementedError

    def cdf(self, values: Any) -> Array:
        raise NotImplementedError

    def sf(self, values: Any) -> Array:
        return 1 - self.cdf(values)

    def mean(self) -> float:
        """Only reports use it, so the midpoint rule will do."""
        return float(self.ppf((np.arange(MEAN_POINTS) + 0.5) / MEAN_POINTS).mean())


class Choices(Marginal):
    """A few values, each with its weight. Numbers stand for themselves, and labels are numbered."""

    def __init__(self, what: str, choices: Any, weights: Any = None) -> None:
        if isinstance(choices, Mapping) and weights is None:
            choices, weights = list(choices), list(choices.values())
        choices = [
            np.asarray(one).item() if isinstance(one, np.generic) else one for one in checks.listed(choices)
        ]
        are_plain = all(isinstance(one, str | int | float) and one == one for one in choices)
        if not choices or not are_plain or len(set(choices)) < len(choices):
            raise DrstratError(f"{what} has the values {choices}. Give distinct words or numbers.")
        if any(isinstance(one, int) and abs(one) > LARGEST_WHOLE for one in choices):
            raise DrstratError(
                f"{what} has an integer too large to keep its digits. Give it as text, in quotes."
            )
        weights = [1] * len(choices) if weights is None else checks.listed(weights)
        masses = np.array([checks.number(f"{what}: each probability", one, least=0) for one in weights])
        if len(masses) != len(choices) or not masses.any():
            raise DrstratError(
                f"{what} needs a probability for each of its {len(choices)} values, not all 0."
            )
        values, self.type = encoded(choices)
        order = [place for place in np.argsort(values) if masses[place]]
        self.values = values[order]
        self.masses = masses[order] / masses.sum()

    def ppf(self, chances: Any) -> Array:
        return self.values[np.cumsum(self.masses)[:-1].searchsorted(chances)]

    def cdf(self, values: Any) -> Array:
        return np.r_[0, np.cumsum(self.masses)[:-1], 1][self.values.searchsorted(values, side="right")]

    def pmf(self, values: Any) -> Array:
        return (np.asarray(values)[..., None] == self.values) @ self.masses

    def mean(self) -> float:
        return float(self.values @ self.masses)


class Derived(Marginal):
    """An input that those before it fix: one value for each row, whatever the chance."""

    def __init__(self, values: Array) -> None:
        self.values = values

    def ppf(self, chances: Any) -> Array:
        return self.values + np.zeros(np.shape(chances))


class Truncated(Marginal):
    """A continuous scipy law, given that it lies from `low` to `high`."""

    def __init__(self, what: str, law: Any, low: Any, high: Any) -> None:
        self.law, self.low, self.high = law, low, high
        if not np.all(self.mass() > 0):
            raise DrstratError(
                f"{what} has no probability between its low and its high. Check them, and the units."
            )
        if np.any(law.cdf(low) < -CUT_TOLERANCE) or np.any(law.cdf(high) > 1 + CUT_TOLERANCE):
            raise DrstratError(
                f"{what} is a law on a circle, drawn within half a turn of its loc. Keep low and high within that."
            )
        if np.any(self.mass() < FAR_CUT) and not all(map(self._inverts, (0.1, 0.5, 0.9))):
            raise DrstratError(
                f"{what} is cut so far out in its tail that scipy cannot draw from it. "
                "Check low and high, and the units."
            )

    def _inverts(self, chance: float) -> bool:
        return bool(np.all(np.abs(self.cdf(self.ppf(chance)) - chance) < CUT_TOLERANCE))

    def _between(self, low: Any, high: Any) -> Array:
        """In the upper tail, differences of the cdf would be lost to rounding."""
        law = self.law
        return np.where(law.cdf(low) < 0.5, law.cdf(high) - law.cdf(low), law.sf(low) - law.sf(high))

    def mass(self) -> Array:
        return self._between(self.low, self.high)

    def ppf(self, chances: Any) -> Array:
        law, mass = self.law, self.mass()
        below = law.cdf(self.low) + chances * mass
        values = np.where(below < 0.5, law.ppf(below), law.isf(law.sf(self.high) + (1 - chances) * mass))
        return np.clip(values, self.low, self.high)

    def cdf(self, values: Any) -> Array:
        return self._between(self.low, np.clip(values, self.low, self.high)) / self.mass()

    def sf(self, values: Any) -> Array:
        return self._between(np.clip(values, self.low, self.high), self.high) / self.mass()


class OfScipyVariable(Marginal):
    """One of scipy's newer random variables, such as `stats.Normal()`."""

    def __init__(self, variable: Any) -> None:
        self.variable = variable
        if any(base.__name__ == "DiscreteDistribution" for base in type(variable).__mro__):
            self.pmf, self.type = variable.pmf, INTEGER

    def ppf(self, chances: Any) -> Array:
        return self.variable.icdf(chances)

    def cdf(self, values: Any) -> Array:
        return self.variable.cdf(values)

    def std(self) -> float:
        return float(self.variable.standard_deviation())


class OfOpenTURNS(Marginal):
    def __init__(self, what: str, law: Any) -> None:
        if law.getDimension() != 1:
            raise DrstratError(
                f"{what} has {law.getDimension()} dimensions. Give it as all of problem.inputs."
            )
        self.law = law
        self.description = repr(law)  # by which a ledger knows it
        if law.isDiscrete():
            self.pmf, self.type = law.computePDF, INTEGER if law.isIntegral() else REAL

    def ppf(self, chances: Any) -> Array:
        return np.reshape(self.law.computeQuantile(np.ravel(chances).tolist()), np.shape(chances))

    def cdf(self, values: Any) -> Array:
        finite = np.nan_to_num(np.reshape(values, (-1, 1)), posinf=1e300, neginf=-1e300)
        return np.reshape(self.law.computeCDF(finite), np.shape(values))

    def std(self) -> float:
        return float(self.law.getStandardDeviation()[0])


def is_openturns(law: Any) -> bool:
    return hasattr(law, "computeQuantile")


def is_a_law(given: Any) -> bool:
    """And not a function that gives one."""
    return hasattr(given, "ppf") or hasattr(given, "icdf") or is_openturns(given)


def type_of(law: Any) -> InputType:
    if isinstance(own := getattr(law, "type", None), InputType):
        return own
    if not hasattr(law, "pmf"):
        return REAL
    listed: Sequence[float] = getattr(getattr(law, "dist", law), "xk", ())  # scipy's table of values
    values = np.r_[np.ravel(law.ppf(0.5)), listed]
    values = values[~np.isnan(values)]  # whoever draws such a row refuses it
    return INTEGER if np.all(values == np.rint(values)) else REAL


def trial_chances(inputs: int) -> Array:
    """(inputs, trials), the medians first. A conditional law may give whole numbers there, and not elsewhere."""
    others = np.random.default_rng(0).uniform(0.05, 0.95, (inputs, TRIALS - 1))
    return np.column_stack([np.full(inputs, 0.5), others])


def check_whole(what: str, kind: InputType, values: Array) -> None:
    """Refuse values that an integer input would lose by rounding."""
    if kind.is_integer and (are_broken := np.abs(values - np.rint(values)) > ROUND_OFF).any():
        raise DrstratError(
            f"{what} is a count, and yet gives {values[are_broken][0]:g}. Keep its loc whole, or add the shift "
            "in a further input with a formula."
        )


def atoms_of(law: Any, most: int) -> tuple[Array, Array] | None:
    """The values and their masses, if it is known to have no more than `most`."""
    if isinstance(law, Choices):
        return law.values, law.masses
    if type_of(law) != INTEGER or not hasattr(law, "support"):
        return None
    low, high = law.support()
    if not high - low < most:
        return None
    values = np.arange(low, high + 1, dtype=np.float64)
    masses = law.pmf(values)
    return values[masses > 0], masses[masses > 0]
