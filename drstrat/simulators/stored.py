"""A table of earlier runs, which a pilot fits and `replay` draws from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np

from drstrat.errors import DrstratError, FileError
from drstrat.helpers import checks
from drstrat.helpers.input_types import INTEGER, REAL, InputType, InputTypes
from drstrat.tables import Table, read_table
from drstrat.tables.categories import as_number
from drstrat.tables.cells import option
from drstrat.tables.frames import as_source, source_name
from inner_solvers.arrays import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class StoredRuns:
    name: str  # of the file
    inputs: Array  # (runs, inputs)
    outputs: Array
    notes: Sequence[str]


def read_runs(
    key: str,
    settings: Mapping[str, Any],
    input_names: Sequence[str],
    others: Sequence[str] = (),
    types: InputTypes = (),
) -> StoredRuns:
    """The complete rows of a table. `key` names `settings` in messages. `others` are read under their own names."""
    output = settings.get("output")
    if not _is_a_column(output):
        raise DrstratError(
            f"{key}.output must name the column of {source_name(settings['path'])} that holds the output Y."
        )
    scale = checks.number(f"{key}.output_scale", settings.get("output_scale", 1))
    name, rows, notes, _ = read_columns(key, settings, input_names, [*others, str(output)], types)
    return StoredRuns(name=name, inputs=rows[:, :-1], outputs=rows[:, -1] * scale, notes=notes)


def read_columns(
    key: str,
    settings: Mapping[str, Any],
    input_names: Sequence[str],
    further: Sequence[str],
    types: InputTypes | None = (),
) -> tuple[str, Array, list[str], InputTypes]:
    """The file's name, its complete rows of the scaled inputs and then the `further` columns, notes and types.

    `types` are those of the first columns, and the rest are numbers. None lets the `further` ones show their own.
    If the settings' `columns` is a mapping, it gives the column or the formula of any of the `further` names.
    """
    path = as_source(f"{key}.path", settings["path"])
    columns = _for_each_input(f"{key}.input", settings.get("input") or input_names, input_names)
    if not all(map(_is_a_column, columns)):
        raise DrstratError(f"{key}.input must name columns of {source_name(path)}, and it is {columns}.")
    scales = [*_read_scales(key, settings, input_names), *[1.0] * len(further)]
    read = settings.get("read", {})
    if not isinstance(read, Mapping):
        raise DrstratError(f"{key}.read is {read!r}. Write it as in {{delimiter: ';'}}.")
    stated = dict(named_columns(settings["columns"])) if isinstance(settings.get("columns"), Mapping) else {}
    named = [*named_columns(columns), *((name, stated.get(name, name)) for name in further)]
    names = [column for _, column in named]
    table = read_table(path, **{"expect": names, **read})
    known = [REAL] * len(columns) if types is None else [*types, *[REAL] * (len(names) - len(types))]
    rows, found = typed_columns(
        table, named, settings.get("missing", ()), settings.get("integers", ()), known
    )
    rows = rows * [1.0 if kind.labels else scale for kind, scale in zip(found, scales, strict=True)]
    complete = np.isfinite(rows).all(axis=1)
    name = source_name(path, short=True)
    notes = list(table.notes)
    if not complete.any():
        raise DrstratError(
            f"No row of {table.path} has all of {', '.join(names)}. Check these and {key}.missing."
        )
    if not complete.all():
        notes.append(
            f"{name}: {(~complete).sum():,} of {len(rows):,} runs lack an input or the output, and are left out."
        )
    return name, rows[complete], notes, found


def named_columns(given: Any) -> list[tuple[str, str]]:
    """Each input's name and its column, from a mapping or from columns that go by their own names."""
    pairs = given.items() if isinstance(given, Mapping) else ((one, one) for one in given)
    return [(str(name), str(column)) for name, column in pairs]


def typed_columns(
    table: Table,
    named: Sequence[tuple[str, str]],
    missing: Any,
    integers: Any,
    known: Sequence[InputType] = (),
) -> tuple[Array, InputTypes]:
    """The columns as drstrat keeps inputs, with NaN where one is missing. Beyond the `known`, text is categorical."""
    whole = {_identity(table, dict(named).get(str(one), str(one))) for one in checks.listed(integers)}
    columns, types = [], []
    for (_, name), kind in zip_longest(named, known):
        if kind is None and _identity(table, name) in whole:
            kind = INTEGER
        if kind is None and table.holds_text(name):
            values, kind = _as_categories(table.categories(name, missing))
        elif kind is not None and kind.labels:
            values = _places_among(kind.labels, table.labels(name))
        else:
            values = _numbers(table, name, missing, could_be_text=kind is None)
            kind = kind or REAL
        if kind.is_integer and len(odd := np.flatnonzero(values % 1 > 0)):
            raise FileError(
                f"{table.path}, line {table.lines[odd[0]]}: {name} is {values[odd[0]]:g}, and the input is an "
                "integer. Correct the row, or take the input as real."
            )
        columns.append(values)
        types.append(kind)
    return np.column_stack(columns), tuple(types)


def _numbers(table: Table, name: str, missing: Any, *, could_be_text: bool) -> Array:
    try:
        return table.numbers(name, missing, allow_missing=True)
    except FileError as error:
        if not could_be_text or table.made_of(name) != [name]:
            raise
        raise FileError(f"{error} If the column holds labels, {option('text', f'[{name!r}]')}.") from None


def _identity(table: Table, name: str) -> int | str:
    """What all the names of one column share: its place, or else the formula itself."""
    return table.position(name) if table.made_of(name) in ([], [name]) else name


def _as_categories(cells: Sequence[str | bool | None]) -> tuple[Array, InputType]:
    labels = sorted({cell for cell in cells if cell is not None})
    places: dict[str | bool | None, int] = {label: place for place, label in enumerate(labels)}
    return np.array([places.get(cell, np.nan) for cell in cells], dtype=np.float64), InputType(
        labels=tuple(labels)
    )


def _places_among(labels: Sequence[Any], cells: Sequence[str]) -> Array:
    """NaN for a cell that is no label. One that is a number or a boolean may be spelt as 1.0 or TRUE."""
    by_text = {str(label): place for place, label in enumerate(labels)}
    by_value: dict[float | None, int] = {
        one: place for place, one in enumerate(labels) if isinstance(one, int | float)
    }
    places = {cell: by_text.get(cell, by_value.get(as_number(cell), np.nan)) for cell in set(cells)}
    return np.array([places[cell] for cell in cells], dtype=np.float64)


def _is_a_column(given: Any) -> bool:
    """By its name or its number."""
    return isinstance(given, str) or type(given) is int


def _read_scales(key: str, settings: Mapping[str, Any], input_names: Sequence[str]) -> list[float]:
    """The multiplier of each input's column."""
    given = settings.get("scale", 1)
    if not isinstance(given, Mapping | list | tuple):
        given = [given] * len(input_names)
    each = _for_each_input(f"{key}.scale", given, input_names)
    return [checks.positive(f"{key}.scale", one) for one in each]


def _for_each_input(key: str, given: Any, names: Sequence[str]) -> list[Any]:
    if isinstance(given, Mapping):
        values = [given[name] for name in names] if set(given) == set(names) else []
    else:
        values = list(given) if isinstance(given, list | tuple) else [given]
    if len(values) != len(names):
        raise DrstratError(f"{key} is {given!r}. Give one for each input, in this order: {', '.join(names)}.")
    return values
