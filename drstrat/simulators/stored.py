"""A table of earlier runs, which a pilot fits and `replay` draws from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from drstrat import checks
from drstrat.errors import DrstratError
from drstrat.tables import read_table
from inner_solvers.arrays import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class StoredRuns:
    name: str  # of the file
    inputs: Array  # (runs, inputs)
    outputs: Array
    notes: Sequence[str]


def read_runs(
    key: str, settings: Mapping[str, Any], input_names: Sequence[str], others: Sequence[str] = ()
) -> StoredRuns:
    """The complete rows of a table. `key` names `settings` in messages. `others` are read under their own names."""
    output = settings.get("output")
    if not isinstance(output, str):
        raise DrstratError(
            f"{key}.output must name the column of {settings['path']} that holds the output Y."
        )
    scale = checks.number(f"{key}.output_scale", settings.get("output_scale", 1))
    name, rows, notes = read_columns(key, settings, input_names, [*others, output])
    return StoredRuns(name=name, inputs=rows[:, :-1], outputs=rows[:, -1] * scale, notes=notes)


def read_columns(
    key: str, settings: Mapping[str, Any], input_names: Sequence[str], further: Sequence[str]
) -> tuple[str, Array, list[str]]:
    """The file's name, its complete rows of the scaled inputs and then the `further` columns, and notes."""
    path = settings["path"]
    if not isinstance(path, str | Path):
        raise DrstratError(f"{key}.path must be the path of a table of runs, not {path!r}.")
    columns = _for_each_input(f"{key}.input", settings.get("input") or input_names, input_names)
    if not all(isinstance(column, str) for column in columns):
        raise DrstratError(f"{key}.input must name columns of {path}, and it is {columns}.")
    scales = [*_read_scales(key, settings, input_names), *[1.0] * len(further)]
    read = settings.get("read", {})
    if not isinstance(read, Mapping):
        raise DrstratError(f"{key}.read is {read!r}. Write it as in {{delimiter: ';'}}.")
    names = [*columns, *further]
    table = read_table(path, **{"expect": names, **read})
    missing = settings.get("missing", ())
    rows = np.column_stack([table.numbers(name, missing, allow_missing=True) for name in names]) * scales
    complete = np.isfinite(rows).all(axis=1)
    name = Path(path).name
    notes = list(table.notes)
    if not complete.any():
        raise DrstratError(f"No row of {path} has all of {', '.join(names)}. Check these and {key}.missing.")
    if not complete.all():
        notes.append(
            f"{name}: {(~complete).sum():,} of {len(rows):,} runs lack an input or the output, and are left out."
        )
    return name, rows[complete], notes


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
