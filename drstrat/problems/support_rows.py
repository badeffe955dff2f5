"""The checks of a discrete problem's columns."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from drstrat.errors import DrstratError
from drstrat.helpers.notes import Kind, Note
from drstrat.problems.output import Output
from drstrat.simulators.outputs import as_numbers
from inner_solvers.arrays import Array, BoolArray, as_points

MOST_POINTS = 20_000
SIX_DIGITS = 1e-5  # the relative error of a number that was written to six digits
LARGEST_MEAN = 1e150  # its square is near the largest float
NOTABLE_LOSS = 1e-3  # of g's whole variance: more round-off than this in a second moment gets a warning


class SupportRows:
    """Checks the columns of a problem, and names the first row at fault."""

    def __init__(self, name: str, support: ArrayLike, locate: Callable[[int], str]) -> None:
        self._name = name
        self._locate = locate
        points = np.atleast_1d(self._floats("support", support))
        if not 1 <= len(points) <= MOST_POINTS:
            raise DrstratError(
                f"{name} has {len(points):,} support points. Give it from 1 to {MOST_POINTS:,}, "
                "binning the input more coarsely if need be."
            )
        self.points = as_points(points)
        unusable = np.asarray(~np.isfinite(self.points).all(axis=1))
        self._refuse(unusable, self.points, "x is {}. Give a finite number.")
        self.order = np.lexsort(self.points.T[::-1])
        steps = np.diff(self.points[self.order], axis=0)
        repeats = np.flatnonzero((steps == 0).all(axis=1))
        if len(repeats):
            first, second = self.order[repeats[0] : repeats[0] + 2]
            raise DrstratError(
                f"{locate(second)}: x = {_shown(self.points[first])} is repeated "
                f"({locate(first)} has it too). "
                "Keep one row for each support point, with the weights added up."
            )

    def column(self, what: str, values: np.ndarray) -> np.ndarray:
        if values.shape != (len(self.points),):
            raise DrstratError(
                f"{self._name}: {what} has shape {values.shape}. "
                f"Give one value for each of the {len(self.points)} support points."
            )
        return values

    def numbers(self, what: str, values: ArrayLike) -> Array:
        column = self.column(what, self._floats(what, values))
        self._refuse(~np.isfinite(column), column, what + " is {}. Give a finite number.")
        return column

    def labels(self, strata: ArrayLike) -> np.ndarray:
        given = self.column("strata", np.ma.asarray(strata, dtype=object))
        for row, label in enumerate(given):
            if label is None or label is np.ma.masked or str(label).strip().lower() in ("", "nan", "<na>"):
                raise DrstratError(f"{self._locate(row)}: stratum is missing. Give it a label.")
        return np.asarray(given).astype(str)

    def pmf(self, what: str, values: ArrayLike) -> Array:
        weights = self.numbers(what, values)
        self._refuse(weights < 0, weights, what + " is {}, which is negative. Give a weight of 0 or more.")
        if not weights.any():
            raise DrstratError(f"{self._name}: {what} is 0 in every row. Give it some mass, or remove it.")
        weights = weights / weights.max()  # so that the sum cannot overflow
        return weights / weights.sum()

    def moments(
        self, mean: ArrayLike, second_moment: ArrayLike | None, output: Output
    ) -> tuple[Array, Array]:
        """E[g | x] and E[g² | x], which are the same for an indicator."""
        first = self.numbers("mean", mean)
        if output.is_event:
            second = first if second_moment is None else self.numbers("second_moment", second_moment)
            self._refuse(
                (first < 0) | (first > 1) | ~np.isclose(second, first, rtol=SIX_DIGITS, atol=0),
                first,
                f"mean is {{}}, and the output is {output}. Give that probability at each x as the mean, "
                "with no second_moment; or remove the threshold to estimate E[Y].",
            )
            return first, first
        if second_moment is None:
            self._refuse(
                (first < 0) | (first > 1),
                first,
                "mean is {}, outside [0, 1]. With no second_moment, mean is a probability: "
                "correct it, or add a second_moment column that holds E[g² | x], or else a variance column.",
            )
            return first, first
        second = self.numbers("second_moment", second_moment)
        # A noiseless g, written to six digits, may fall short of mean² by rounding alone.
        self._refuse(
            second < first**2 * (1 - 2 * SIX_DIGITS),
            second,
            "second_moment is {}, below the squared mean. It is E[g² | x]: the variance plus mean².",
        )
        return first, np.maximum(second, first**2)

    def central_moments(self, mean: ArrayLike, variance: ArrayLike, output: Output) -> tuple[Array, Array]:
        """E[g | x] and Var[g | x]."""
        first = self.numbers("mean", mean)
        spread = self.numbers("variance", variance)
        self._refuse(spread < 0, spread, "variance is {}, which is negative. Give Var[g | x], 0 or more.")
        self._refuse(np.abs(first) > LARGEST_MEAN, first, "mean is {}, too large to square. Rescale g.")
        if output.is_event:
            self._refuse(
                (first < 0)
                | (first > 1)
                | ~np.isclose(spread + first**2, first, rtol=2 * SIX_DIGITS, atol=0),
                first,
                f"mean is {{}}, and the output is {output}. Give that probability at each x as the mean, "
                "with no variance; or remove the threshold to estimate E[Y].",
            )
        return first, spread

    def _floats(self, what: str, values: ArrayLike) -> Array:
        try:
            return as_numbers(values)
        except (TypeError, ValueError) as error:
            raise DrstratError(f"{self._name}: {what} must be an array of numbers ({error}).") from error

    def _refuse(self, bad: BoolArray, values: Array, complaint: str) -> None:
        if bad.any():
            row = int(bad.argmax())
            raise DrstratError(f"{self._locate(row)}: {complaint.replace('{}', _shown(values[row]))}")


def unresolved_variance_notes(name: str, mean: Array, second_moment: Array) -> list[str]:
    """A warning if E[g² | x] − E[g | x]² is largely round-off. A negative difference shows how large that is."""
    variance = second_moment - mean**2
    round_off = max(np.finfo(np.float64).eps * second_moment.max(), -variance.min())
    if round_off <= NOTABLE_LOSS * (np.maximum(variance, 0).mean() + mean.var()):
        return []
    text = (
        f"Warning: the second_moment of {name} cannot show a variance below about {round_off:.2g}, since it is "
        "so close to mean². The allocation and the errors may suffer. Give variance in its place."
    )
    return [Note(text, Kind.WARNING)]


def _shown(values: Array) -> str:
    return ", ".join(f"{value:.10g}" for value in np.atleast_1d(values))
