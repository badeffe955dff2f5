"""The bins of a study's inputs. Runs are made at their centers."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.problems.study.settings import is_list, section
from drstrat.problems.support_rows import MOST_POINTS
from inner_solvers.arrays import Array, IntArray

USUAL_STRATA = 10
SLACK = 1e-9  # in bins: 0.3 lies on an edge of the bins of 0.1, though 0.3 / 0.1 is below 3
TYPED_SLACK = 1e-6  # in bins, for a step or an edge that was typed to a few digits
DECIMALS = 11  # that are kept beyond the step's first digit


@dataclass(frozen=True)
class Axis:
    """Equal bins from `low` to `high`. Each holds its lower edge, and the last holds `high` too."""

    name: str
    low: float
    high: float
    bins: int
    cuts: tuple[int, ...] = ()  # the first bin of each stratum but the first

    is_count = False  # no field, since a ledger knows an axis by its fields

    @property
    def step(self) -> float:
        return (self.high - self.low) / self.bins

    @property
    def edges(self) -> Array:
        return self._at(np.arange(self.bins + 1, dtype=np.float64))

    @property
    def centers(self) -> Array:
        return self._at(np.arange(0.5, self.bins, dtype=np.float64))

    @property
    def is_off_center(self) -> bool:
        """Whether runs are made below the middles, as at 2 for the counts 0 to 4 in the bin from 0 to 5."""
        return self.is_count and not _is_whole(self.low + self.step / 2)

    def bin_of(self, values: Array) -> IntArray:
        """-1 outside the range, and for NaN."""
        places = (values - self.low) / self.step
        inside = (places >= -SLACK) & (places <= self.bins + SLACK)
        bins = np.minimum(np.floor(places + SLACK), self.bins - 1)
        return np.where(inside, bins, -1).astype(np.int64)

    def _at(self, places: Array) -> Array:
        """Rounded, so that a simulator is handed 0.15 and not 0.15000000000000002."""
        decimals = DECIMALS - math.floor(math.log10(self.step))
        return np.round(self.low + places * self.step, decimals) + 0.0  # the sum turns −0 into 0


class CountAxis(Axis):
    """Bins that are run at whole numbers only."""

    is_count = True

    @property
    def centers(self) -> Array:
        return np.floor(super().centers)


class Grid:
    """Cells are numbered like the sorted support: the last input varies fastest."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.axes = tuple(axes)
        self.names = tuple(axis.name for axis in axes)
        self.shape = tuple(axis.bins for axis in axes)
        self.size = math.prod(self.shape)
        if len(set(self.names)) < len(self.names):
            raise DrstratError(f"problem.input has the names {', '.join(self.names)}. Make them differ.")
        if self.size > MOST_POINTS:
            raise DrstratError(
                f"problem.input makes {self.size:,} bins, and the limit is {MOST_POINTS:,}. Use a larger step."
            )
        bins = np.unravel_index(np.arange(self.size), self.shape)
        self.support = np.column_stack([axis.centers[at] for axis, at in zip(axes, bins, strict=True)])
        bands = [np.searchsorted(axis.cuts, at, "right") for axis, at in zip(axes, bins, strict=True)]
        self.strata = 1 + np.ravel_multi_index(bands, [len(axis.cuts) + 1 for axis in axes])

    def cell_of(self, inputs: Array) -> IntArray:
        """For each row, its index in the support, or -1 outside the grid."""
        rows = np.asarray(inputs, dtype=np.float64).reshape(-1, len(self.axes))
        cells = np.zeros(len(rows), dtype=np.int64)
        inside = np.ones(len(rows), dtype=bool)
        for axis, values in zip(self.axes, rows.T, strict=True):
            bins = axis.bin_of(values)
            cells = cells * axis.bins + bins
            inside &= bins >= 0
        return np.where(inside, cells, -1)

    def __str__(self) -> str:
        return " and ".join(f"{axis.low:g} ≤ {axis.name} ≤ {axis.high:g}" for axis in self.axes)


def grid_from(given: Any, counts: Collection[str] = ()) -> Grid:
    """From `problem.input`: one mapping, or a list with one for each input. `counts` names those that are counts."""
    if not given:
        raise DrstratError(
            "problem=study needs problem.input, such as {name: wind_speed, low: 4, high: 24, step: 0.5}. "
            "See docs/guides/data.md."
        )
    if not is_list(given):
        return Grid([_axis("problem.input", given, USUAL_STRATA, counts)])
    usual = round(USUAL_STRATA ** (1 / len(given)))
    return Grid([_axis(f"problem.input.{j}", each, usual, counts) for j, each in enumerate(given)])


def _axis(what: str, given: Any, usual_strata: int, counts: Collection[str]) -> Axis:
    settings = section(what, given, ["name", "low", "high", "step"], ["strata"])
    name = settings["name"]
    if not isinstance(name, str) or not name.strip():
        raise DrstratError(f"{what}.name is {name!r}. Give a word, such as wind_speed.")
    low, high = (checks.number(f"{what}.{key}", settings[key]) for key in ("low", "high"))
    step = checks.positive(f"{what}.step", settings["step"])
    if low >= high:
        raise DrstratError(f"{what} runs from {low:g} to {high:g}. Put low below high.")
    count = (high - low) / step
    if count > MOST_POINTS:
        raise DrstratError(
            f"{what} makes {count:,.0f} bins, and the limit is {MOST_POINTS:,}. Use a larger step."
        )
    bins = max(round(count), 1)
    if abs(count - bins) > TYPED_SLACK * bins:
        raise DrstratError(
            f"{what}.step is {step:g}, which does not fit between {low:g} and {high:g} a whole number of times. "
            f"Use the step {(high - low) / bins:.8g}, or set high to {low + math.ceil(count) * step:.8g}."
        )
    stated = Axis(name, low, high, bins)
    axis = _for_a_count(what, stated) if name in counts else stated
    strata = settings.get("strata", min(usual_strata, axis.bins))
    if is_list(strata):
        edges = stated.edges[list(_cuts_at(f"{what}.strata", strata, stated))]
        return replace(
            axis, cuts=tuple(sorted(set(axis.centers.searchsorted(edges).tolist()) - {0, axis.bins}))
        )
    strata = checks.whole(f"{what}.strata (of {axis.bins} bins)", strata, least=1, most=axis.bins)
    return replace(axis, cuts=tuple(k * axis.bins // strata for k in range(1, strata)))


def _for_a_count(what: str, stated: Axis) -> Axis:
    """Bins of several whole counts stay as they are. Otherwise each count in the range gets a bin around it."""
    if _is_whole(stated.step) and _is_whole(stated.low + 0.5) and _is_whole(stated.centers[0]):
        return stated  # its bins were laid around whole numbers already
    if _is_whole(stated.step) and round(stated.step) > 1 and _is_whole(2 * stated.low):
        return CountAxis(stated.name, stated.low, stated.high, stated.bins)
    first, last = math.ceil(stated.low), math.floor(stated.high)
    if not 0 <= last - first < MOST_POINTS:
        raise DrstratError(
            f"{what} is a count, and its range holds {last - first + 1:,} whole numbers. "
            "Give it a whole low, high and step."
        )
    return CountAxis(stated.name, first - 0.5, last + 0.5, last - first + 1)


def _is_whole(number: float) -> bool:
    return abs(number - round(number)) < SLACK


def _cuts_at(what: str, boundaries: Sequence[float], axis: Axis) -> tuple[int, ...]:
    cuts = set()
    for boundary in boundaries:
        place = (checks.number(what, boundary, least=axis.low, most=axis.high) - axis.low) / axis.step
        if abs(place - round(place)) > TYPED_SLACK:
            raise DrstratError(
                f"{what} has {boundary:g}, which lies inside a bin. "
                f"Use an edge, such as {axis.edges[round(place)]:g}."
            )
        cuts.add(round(place))
    return tuple(sorted(cuts - {0, axis.bins}))
