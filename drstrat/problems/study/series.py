"""Input models from a measured series: one, or one for each month, season or label."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from drstrat.errors import DrstratError, FileError
from drstrat.helpers import checks
from drstrat.problems.provenance import SeriesRows
from drstrat.problems.study.bootstrap import Record
from drstrat.problems.study.grid import Grid
from drstrat.problems.study.matrix import refuse_a_matrix
from drstrat.problems.study.rounding import dithered, intervals, rounding_step, shared_out
from drstrat.problems.study.settings import for_each_input, is_list, section
from drstrat.problems.study.source import Source
from drstrat.problems.study.timeline import read_timeline
from drstrat.tables import Table, read_table
from drstrat.tables.frames import as_source
from drstrat.tables.options import READ_OPTIONS
from inner_solvers.arrays import Array

NOTED_SHIFT = 0.02  # of a bin, beyond what chance does
ALWAYS_NOTED = 0.1


def from_series(what: str, given: Any, grid: Grid, notes: list[str]) -> dict[str, Source]:
    """A source for each part of the split, by its label; the whole series has the label ""."""
    settings = section(
        what, given, ["path"], ["column", "scale", "missing", "split", "time", "read", "radius", "rounding"]
    )
    table, columns, scales = read_columns(what, settings, grid)
    refuse_a_matrix(what, table, columns)
    marks = _marks(f"{what}.missing", settings.get("missing", []), grid.names)
    values = np.column_stack(
        [table.numbers(column, own, allow_missing=True) for column, own in zip(columns, marks, strict=True)]
    )
    values *= scales
    origin = described(table.path, columns, scales)
    timeline = read_timeline(what, settings, table, _words(marks), notes)
    present = np.asarray(~np.isnan(values).any(axis=1))
    steps = _rounding_steps(what, settings, values[present], scales, grid)
    lows, highs = intervals(values, steps) if present.any() else (values, values)
    placed = dithered(lows, highs) if steps.any() else values
    cells = grid.cell_of(placed)
    notes += [
        f"{table.path}: {column} is rounded to steps of {step / scale:.3g}, so each value was spread over its rounding "
        f"interval. If the values are exact, set {what}.rounding to 0."
        for column, step, scale in zip(columns, steps, scales, strict=True)
        if step
    ]
    notes += timeline.notes_on_repeats(table)
    sources = {}
    for label, rows in timeline.each_part():
        whole = rows[present[rows]]
        valid = values[whole]
        kept = rows[cells[rows] >= 0]
        if not len(valid):
            of_part = f" for {label}" if label else ""
            raise FileError(
                f"{what} is empty: every value of {origin}{of_part} is missing. "
                "Check column and missing, or remove those rows."
            )
        if steps.any():
            weights = shared_out(lows[whole], highs[whole], grid)
        else:  # each row lies in one cell, so a long record need not be sorted
            weights = np.bincount(cells[kept], minlength=grid.size).astype(np.float64)
        if not steps.all():
            notes += _shift(f"{origin} {label}".strip(), placed[kept], grid.support[cells[kept]], grid)
        sources[label] = Source(
            kind="series",
            origin=origin,
            weights=weights,
            measured=valid,
            is_rounded=bool(steps.any()),
            total=len(valid),
            mean=valid.mean(axis=0).tolist(),
            series=SeriesRows(
                rows=len(rows),
                dropped=len(rows) - len(valid),
                kept=len(kept),
                least=valid.min(axis=0).tolist(),
                greatest=valid.max(axis=0).tolist(),
            ),
            record=Record(cells[kept], timeline.clock[kept], grid),
        )
    notes += table.notes
    return sources


def _rounding_steps(
    what: str, settings: Mapping[str, Any], values: Array, scales: Array, grid: Grid
) -> Array:
    """In the inputs' units. One that is stated is in the file's."""
    given = settings.get("rounding")
    given = given if isinstance(given, Mapping) or is_list(given) else [given] * len(scales)
    stated = for_each_input(f"{what}.rounding", given, grid.names, "auto")
    return np.array(
        [
            rounding_step(own, axis)
            if step in (None, "auto")
            else scale * checks.number(f"{what}.rounding", step, least=0)
            for step, own, scale, axis in zip(stated, values.T, scales, grid.axes, strict=True)
        ]
    )


def _shift(origin: str, values: Array, centers: Array, grid: Grid) -> list[str]:
    """A note for each input whose mean the bins move."""
    if not len(values):
        return []
    return [
        f"The bins move the mean of {origin} from {before:.4g} to {after:.4g}. Use a smaller step for {axis.name}, "
        "or give the model the rounding of its values."
        for before, after, axis in zip(values.mean(axis=0), centers.mean(axis=0), grid.axes, strict=True)
        if abs(after - before) > min(NOTED_SHIFT + len(values) ** -0.5, ALWAYS_NOTED) * axis.step
    ]


def read_columns(
    what: str, settings: Mapping[str, Any], grid: Grid, also: Sequence[str] = ()
) -> tuple[Table, list[str], Array]:
    """The table, with the column and the scale of each input. A column defaults to the input's name."""
    named = for_each_input(f"{what}.column", settings.get("column"), grid.names, "")
    columns = [str(column) or name for column, name in zip(named, grid.names, strict=True)]
    scales = scales_of(what, settings, grid.names)
    read = settings.get("read", {})
    if not isinstance(read, Mapping):
        raise DrstratError(f"{what}.read is {read!r}. Write it as a mapping, such as {{header_line: 3}}.")
    options = {str(key): value for key, value in read.items()}
    section(f"{what}.read", options, (), READ_OPTIONS)
    return (
        read_table(as_source(f"{what}.path", settings["path"]), expect=[*columns, *also], **options),
        columns,
        scales,
    )


def scales_of(what: str, settings: Mapping[str, Any], names: Sequence[str]) -> Array:
    scales = for_each_input(f"{what}.scale", settings.get("scale"), names, 1.0)
    return np.array([checks.positive(f"{what}.scale", scale) for scale in scales])


def described(path: str, columns: Sequence[str], scales: Array) -> str:
    shown = [
        name + (f" × {scale:g}" if scale != 1 else "") for name, scale in zip(columns, scales, strict=True)
    ]
    return f"{path} ({', '.join(shown)})"


def _marks(what: str, given: Any, names: Sequence[str]) -> list[list[float | str]]:
    """One list for all inputs, or one for each by name: 99 may be no speed and yet a bearing."""
    each = for_each_input(what, given, names, []) if isinstance(given, Mapping) else [given] * len(names)
    lists = [list(marks) if is_list(marks) else [marks] for marks in each]
    if not all(isinstance(mark, str | int | float) for marks in lists for mark in marks):
        raise DrstratError(
            f"{what} is {given!r}. Give a list such as [99, -999], or one for each input by name."
        )
    return lists


def _words(marks: Sequence[Sequence[float | str]]) -> list[str]:
    """The marks that also hold for the column of a split. A number does not: 99 may be no speed and yet a site."""
    return [mark for own in marks for mark in own if isinstance(mark, str)]
