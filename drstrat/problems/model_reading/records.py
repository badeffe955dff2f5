"""Input models that are measured records: one for each file, or for each of its months, seasons or labels."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.helpers.input_types import InputType, InputTypes, unless_all_real
from drstrat.helpers.notes import Kind, Note
from drstrat.problems.model_reading.tables import LEAST_ROWS, MOST_ROWS, READING, Layout, Read, read_inputs
from drstrat.problems.models.model import InputModel
from drstrat.problems.models.population import Population
from drstrat.problems.study.settings import section
from drstrat.problems.study.timeline import read_timeline, timeline_columns
from drstrat.simulators.stored import typed_columns
from inner_solvers.arrays import Array, IntArray

KEYS = (*READING, "scale", "time", "split", "radius")


class Part(NamedTuple):
    """One model's share of a file, in time order."""

    name: str
    key: str  # of its file in `models`
    rows: IntArray  # among the file's complete rows
    times: IntArray


def read_records(
    records: Mapping[str, Mapping[str, Any]], layout: Layout
) -> tuple[Population, list[tuple[str, str]]]:
    """One table of them all, in which each model weighs its own rows alike; and each model's name with its key."""
    files: dict[str, Read] = {}
    parts: list[Part] = []
    notes: list[str] = []
    is_named = bool(layout.names)
    for key, given in records.items():
        what = f"problem.models.{key}"
        settings = section(what, given, ["path"], KEYS)
        files[key] = read = read_inputs(what, settings, layout)
        layout = layout._replace(names=read.layout.names)
        _refuse_unknown_labels(read, given.get("missing", ()))
        parts += _parts_of(key, settings, read, notes)
        notes += [*read.notes, *read.table.notes]
        used = len(layout.names) + len(timeline_columns(settings, read.table))
        if not is_named and "columns" not in given and len(read.table.columns) > used:
            notes.append(
                f"Of {read.table.path}, only the first record's inputs were read: {', '.join(layout.names)}."
            )
    stride = math.ceil(sum(len(each.rows) for each in parts) / MOST_ROWS)
    if stride > 1:
        text = f"The records have more than {MOST_ROWS:,} rows in all, so one row in {stride} was kept."
        notes.append(Note(f"{text} The estimates are for those rows.", Kind.WARNING))
    tables, types = _with_common_labels(list(files.values()))
    by_key = dict(zip(files, tables, strict=True))
    models, start = {}, 0
    for part in parts:
        times = part.times[::stride]
        rows = start + np.arange(len(times))
        models[part.name] = InputModel(rows=rows, weights=np.full(len(rows), 1 / len(rows)), times=times)
        start += len(rows)
    population = Population(
        models=models,
        names=layout.names,
        types=types,
        derived=layout.derived,
        table=np.vstack([by_key[each.key][each.rows[::stride]] for each in parts]),
        notes=list(dict.fromkeys(notes)),
    )
    return population, [(each.name, each.key) for each in parts]


def _parts_of(key: str, settings: Mapping[str, Any], read: Read, notes: list[str]) -> Iterator[Part]:
    what = f"problem.models.{key}"
    words = [mark for mark in checks.listed(settings.get("missing", ())) if isinstance(mark, str)]
    timeline = read_timeline(what, settings, read.table, words, notes)
    notes += timeline.notes_on_repeats(read.table)
    for label, places in timeline.each_part():
        complete = places[np.isin(places, read.places)]
        if len(complete) < LEAST_ROWS:
            raise DrstratError(
                f"{read.table.path} has {len(complete)} complete rows for {label}, and a record needs {LEAST_ROWS}. "
                f"Remove those rows, or change {what}.split."
            )
        name = f"{key}_{label}" if label else key
        yield Part(name, key, read.places.searchsorted(complete), timeline.clock[complete])


def _refuse_unknown_labels(read: Read, missing: Any) -> None:
    """To drop such rows would change what the record says."""
    dropped = np.setdiff1d(np.arange(len(read.table)), read.places)
    for name, kind in zip(read.layout.names, read.layout.types, strict=True):
        if kind.labels and len(dropped):
            cells = read.table.categories(read.columns[name], missing)
            places, _ = typed_columns(read.table, [(name, read.columns[name])], missing, (), [kind])
            if unknown := [row for row in dropped if cells[row] is not None and np.isnan(places[row, 0])]:
                raise DrstratError(
                    f"{read.table.path}, line {read.table.lines[unknown[0]]}: {name} is {cells[unknown[0]]!r}, which "
                    f"no law has. Add it to the categories of {name} with a chance of 0, or list it under missing."
                )


def _with_common_labels(parts: Sequence[Read]) -> tuple[list[Array], InputTypes]:
    """The records' inputs, with each label under one number in them all."""
    tables, types = [each.inputs.copy() for each in parts], []
    for column, kinds in enumerate(zip(*(each.layout.types for each in parts), strict=True)):
        labels = tuple(dict.fromkeys(label for kind in kinds for label in kind.labels))
        if labels and not all(kind.labels for kind in kinds):
            raise DrstratError(
                f"{parts[0].layout.names[column]} is text in one record, and a number in another."
            )
        for table, kind in zip(tables, kinds, strict=True):
            if labels:
                table[:, column] = [labels.index(each) for each in kind.values(table[:, column])]
        types.append(InputType(is_integer=all(kind.is_integer for kind in kinds), labels=labels))
    return tables, unless_all_real(types)
