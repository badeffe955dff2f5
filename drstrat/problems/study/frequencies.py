"""Input models from frequency tables. Mass is spread evenly within each bin of the table."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from drstrat.errors import DrstratError, FileError
from drstrat.helpers import checks
from drstrat.problems.study.grid import Axis, Grid
from drstrat.problems.study.matrix import MATRIX, matrix_rows
from drstrat.problems.study.series import described, read_columns, scales_of
from drstrat.problems.study.settings import for_each_input, section
from drstrat.problems.study.source import Source
from drstrat.problems.study.wasp import read_tab
from inner_solvers.arrays import Array

MOST_CELLS = 5_000_000  # of the arrays that rebin a table
EVEN_LABELS = 0.01  # relative: labels that were rounded for print still count as evenly spaced
WIDTH_SLACK = 1.001  # by this factor a stated width may exceed the labels' spacing, for the same reason


class Label(NamedTuple):
    """What the label of a table's bin stands for."""

    share_below: float  # of the bin
    plural: str  # its name in a note


LABELS = {
    "center": Label(0.5, "centers"),
    "lower": Label(0.0, "lower edges"),
    "upper": Label(1.0, "upper edges"),
}


def from_frequencies(what: str, given: Any, grid: Grid, notes: list[str]) -> Source:
    """A row for each bin: its label for each input, and its count or share. Or a matrix of those."""
    takes = ["column", "labels", "width", "scale", "read", "radius", "transposed"]
    settings = section(what, given, ["path", "frequency"], takes)
    meaning = "center" if settings.get("labels") in (None, "centre") else settings["labels"]
    checks.choice(f"{what}.labels", meaning, LABELS)
    frequency = str(settings["frequency"])
    if frequency == MATRIX:  # its corner names no one input
        settings["column"] = None
    table, columns, scales = read_columns(what, settings, grid, [frequency])
    if frequency == MATRIX and not table.has(MATRIX):
        transposed = checks.flag(f"{what}.transposed", settings.get("transposed", False))
        values, counts = matrix_rows(table, len(columns), transposed=transposed)
    else:
        values, counts = [table.numbers(name) for name in columns], table.numbers(frequency)
    if (counts < 0).any():
        where = (
            f", line {table.lines[np.argmax(counts < 0)]}: {frequency}"
            if table.has(frequency)
            else ": a count"
        )
        raise FileError(f"{table.path}{where} is negative. Give 0 or more.")
    if not counts.any():
        raise FileError(f"{what} is empty: {frequency} is 0 in every row of {table.path}. Check the column.")
    distinct = [np.unique(each, return_inverse=True) for each in values]
    labels, places = zip(*distinct, strict=True)
    shape = [len(each) for each in labels]
    overlap_cells = [count * axis.bins for count, axis in zip(shape, grid.axes, strict=True)]
    if max(math.prod(shape), *overlap_cells) > MOST_CELLS:
        raise FileError(
            f"{table.path} has too many different labels for a table of bins. Bin it more coarsely."
        )
    masses = np.zeros(shape)
    np.add.at(masses, places, counts)
    if repeats := len(counts) - len(np.unique(np.ravel_multi_index(places, shape))):
        notes.append(f"{table.path}: {repeats:,} rows repeat a bin, and their frequencies were added up.")
    widths = for_each_input(f"{what}.width", settings.get("width"), grid.names, 0)
    bounds = [
        scale * _bounds(what, each, meaning, width, notes)
        for each, width, scale in zip(labels, widths, scales, strict=True)
    ]
    shares = [_overlaps(each, axis) for each, axis in zip(bounds, grid.axes, strict=True)]
    notes += table.notes
    origin = (
        f"{described(table.path, columns, scales)}, its labels taken as the bins' {LABELS[meaning].plural}"
    )
    return _rebinned(origin, masses, bounds, shares)


def from_tab(what: str, given: Mapping[str, Any], grid: Grid, notes: list[str]) -> Source:
    """The first input is the speed. A second one is the direction, in degrees."""
    settings = section(what, given, ["path"], ["format", "scale", "read", "radius"])
    checks.choice(f"{what}.format", settings.get("format", "wasp"), ["wasp"])
    if len(grid.axes) > 2 or any(axis.high - axis.low > 360 for axis in grid.axes[1:]):
        raise DrstratError(
            f"{what} is a WAsP table, of speed and direction, and the inputs are {grid}. "
            "Make speed the first input; a second must be the direction, over at most 360 degrees."
        )
    scales = scales_of(what, settings, grid.names)
    if (scales[1:] != 1).any():
        raise DrstratError(f"{what}.scale would stretch the directions. Scale only {grid.names[0]}.")
    encoding = section(f"{what}.read", settings.get("read", {}), (), ["encoding"]).get("encoding")
    path = str(settings["path"])
    masses, speeds, sectors = read_tab(path, encoding and str(encoding), notes)
    bounds = [scales[0] * speeds]
    shares = [_overlaps(bounds[0], grid.axes[0])]
    if len(grid.axes) == 1:
        masses = masses.sum(axis=1)
    else:
        around = grid.axes[1]
        bounds.append(sectors)
        # Each sector is turned to start within a circle above the grid's low end. It may wrap around.
        turned = sectors - 360 * np.floor((sectors[:, :1] - around.low) / 360)
        shares.append(_overlaps(turned, around) + _overlaps(turned - 360, around))
    origin = f"{described(path, ['WAsP speeds'], scales[:1])}, its labels taken as the bins' upper edges"
    return _rebinned(origin, masses, bounds, shares)


def _bounds(what: str, labels: Array, meaning: str, width: Any, notes: list[str]) -> Array:
    """(bins, 2): where each bin of the table starts and ends."""
    gaps = np.diff(labels)
    if width:
        most = WIDTH_SLACK * gaps.min(initial=np.inf)  # wider bins would overlap
        width = checks.positive(f"{what}.width", width)
        widths = np.full(len(labels), checks.number(f"{what}.width", width, most=most))
    elif len(gaps) and np.allclose(gaps, gaps.mean(), rtol=EVEN_LABELS, atol=0):
        widths = np.full(len(labels), gaps.mean())
    elif len(gaps) and meaning != "center":
        widths = np.r_[gaps[0], gaps] if meaning == "upper" else np.r_[gaps, gaps[-1]]
        notes.append(
            f"{what} has uneven labels, so each bin was taken to reach the next. "
            "If empty bins were left out instead, give the bins' width."
        )
    else:
        raise FileError(
            f"{what}: the labels do not show how wide the bins are, being uneven or only one. "
            "Give width, or labels: upper or lower if they are edges."
        )
    starts = labels - LABELS[meaning].share_below * widths
    return np.column_stack([starts, starts + widths])


def _overlaps(bounds: Array, axis: Axis) -> Array:
    """(table's bins, grid's bins): the share of the one that lies in the other."""
    below = np.clip((axis.edges - bounds[:, :1]) / (bounds[:, 1:] - bounds[:, :1]), 0, 1)
    return np.diff(np.round(below, 12), axis=1)


def _rebinned(origin: str, masses: Array, bounds: Sequence[Array], shares: Sequence[Array]) -> Source:
    weights = masses
    mean = []
    for j, (ends, share) in enumerate(zip(bounds, shares, strict=True)):
        weights = np.tensordot(weights, share, axes=(0, 0))  # the rebinned axis goes last
        marginal = np.moveaxis(masses, j, 0).reshape(len(ends), -1).sum(axis=1)
        mean.append(float(np.average(ends.mean(axis=1), weights=marginal)))
    total = float(masses.sum())
    return Source(kind="frequency table", origin=origin, weights=weights.ravel(), total=total, mean=mean)
