"""The tables behind input models: measured records, the rows that can be run, and a row of parameters for each."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.helpers.formulas import evaluate_formula
from drstrat.helpers.input_types import REAL, InputType, InputTypes, unless_all_real
from drstrat.helpers.notes import Kind, Note
from drstrat.problems.models.model import InputModel
from drstrat.problems.models.population import Population
from drstrat.problems.study.settings import section
from drstrat.simulators.stored import named_columns, typed_columns
from drstrat.tables import Table, read_table
from drstrat.tables.frames import as_source
from inner_solvers.arrays import Array, IntArray

MOST_ROWS = 200_000  # each is forecast before every batch
LEAST_ROWS = 2
READING = ("columns", "missing", "read", "integers")


class Layout(NamedTuple):
    """What the laws say of the inputs. With no law, the first table tells the rest."""

    names: tuple[str, ...]
    types: InputTypes
    formulas: Mapping[str, str]  # of the derived inputs
    is_typed: bool

    @property
    def derived(self) -> tuple[int, ...]:
        return tuple(place for place, name in enumerate(self.names) if name in self.formulas)


class Read(NamedTuple):
    table: Table
    columns: dict[str, str]  # for each input that is not derived
    inputs: Array  # of the complete rows,
    further: Array  # their other columns,
    places: IntArray  # and where they stand in the table
    layout: Layout
    notes: list[str]


def read_records(records: Mapping[str, Mapping[str, Any]], layout: Layout) -> Population:
    """One table of them all, in which each record's model weighs its own rows alike."""
    parts = []
    for name, given in records.items():
        what = f"problem.models.{name}"
        parts.append(_read(what, section(what, given, ["path"], [*READING, "radius"]), layout))
        layout = layout._replace(names=parts[-1].layout.names)
    notes = [note for each in parts for note in each.notes]
    stride = math.ceil(sum(len(each.inputs) for each in parts) / MOST_ROWS)
    if stride > 1:
        text = f"The records have more than {MOST_ROWS:,} rows in all, so one row in {stride} was kept."
        notes.append(Note(f"{text} The estimates are for those rows.", Kind.WARNING))
    tables, types = _with_common_labels(parts)
    models, start = {}, 0
    for name, each in zip(records, parts, strict=True):
        times = each.places[::stride]
        rows = start + np.arange(len(times))
        models[name] = InputModel(rows=rows, weights=np.full(len(rows), 1 / len(rows)), times=times)
        start += len(rows)
    table = np.vstack([each[::stride] for each in tables])
    return Population(
        models=models, names=layout.names, types=types, derived=layout.derived, table=table, notes=notes
    )


def read_rows(
    given: Any, layout: Layout, weighted: Mapping[str, Mapping[str, Any]], *, needs_density: bool
) -> Population:
    """The table of the only inputs that can be run, with the models that are columns of it."""
    settings = section("problem.rows", given, ["path"], ["density", *READING])
    if needs_density and "density" not in settings:
        raise DrstratError(
            "problem.rows needs the column of the density that its rows were drawn with, as in density: COLUMN. "
            "It may be in any unit, so for rows that were drawn evenly, write density: 1."
        )
    if not layout.names and "columns" not in settings:
        raise DrstratError("With no problem.inputs, problem.rows.columns must name the inputs.")
    of_models = [
        str(section(f"problem.models.{name}", each, ["weights"], ["radius"])["weights"])
        for name, each in weighted.items()
    ]
    density = settings.get("density")
    is_a_column = isinstance(density, str)
    if density is not None and not is_a_column:
        checks.positive("problem.rows.density", density)
    read = _read("problem.rows", settings, layout, of_models + [str(density)] * is_a_column)
    count = len(read.inputs)
    if count > MOST_ROWS:
        raise DrstratError(f"problem.rows has {count:,} rows, and takes {MOST_ROWS:,}. Thin it at random.")
    densities = read.further[:, -1] if is_a_column else np.ones(count)
    _refuse_unless(densities > 0, read, f"{density} must be above 0, since the row was drawn")
    models = {}
    for name, column, weights in zip(weighted, of_models, read.further.T, strict=False):
        _refuse_unless((weights >= 0) & weights.any(), read, f"{column} must be 0 or more, and not all 0")
        models[name] = InputModel(rows=np.arange(count), weights=weights / weights.sum())
    columns = {name: read.columns.get(name) or layout.formulas[name] for name in read.layout.names}
    return Population(
        models=models,
        names=read.layout.names,
        types=unless_all_real(read.layout.types),
        derived=layout.derived,
        table=read.inputs,
        log_volumes=None if density is None else -np.log(densities),
        source={key: settings[key] for key in ("path", "missing", "read") if key in settings}
        | {"input": columns},
        notes=read.notes,
    )


def read_parameter_table(key: str, given: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The settings of a model for each row."""
    what = f"problem.models.{key}"
    shared = ("inputs", "correlation", "copula", "radius")
    settings = section(what, given, ["table"], ["name", "parameters", "plus_minus", "read", *shared])
    table = read_table(as_source(f"{what}.table", settings["table"]), **settings.get("read", {}))
    name = settings.get("name")
    names = table.labels(str(name)) if name else [f"{key}_{row}" for row in range(1, len(table) + 1)]
    if len(set(names)) < len(names):
        twice = next(each for each in names if names.count(each) > 1)
        raise DrstratError(f"{table.path} has two rows named {twice!r}. Give each its own name.")
    others = [each for each in table.columns if not name or table.position(each) != table.position(str(name))]
    columns = {each: table.numbers(each, allow_missing=True) for each in others if not table.holds_text(each)}
    reaches = section(f"{what}.plus_minus", settings.get("plus_minus", {}), (), list(columns))
    reaches = {
        each: table.numbers(reach)
        if isinstance(reach, str)
        else checks.number(f"{what}.plus_minus", reach, least=0)
        for each, reach in reaches.items()
    }
    boxes = {
        each: np.column_stack([values - reaches.get(each, 0), values + reaches.get(each, 0)]).tolist()
        for each, values in columns.items()
        if each not in settings.get("plus_minus", {}).values()
    }
    common = {each: settings[each] for each in shared if each in settings} | {"of_table": str(table.path)}
    return {
        own: common | {"parameters": {**settings.get("parameters", {}), **_stated_in(boxes, row)}}
        for row, own in enumerate(names)
    }


def _stated_in(boxes: Mapping[str, Sequence[Sequence[float]]], row: int) -> dict[str, Sequence[float]]:
    return {name: ends[row] for name, ends in boxes.items() if not math.isnan(ends[row][0])}


def _read(what: str, settings: Mapping[str, Any], layout: Layout, further: Sequence[str] = ()) -> Read:
    """The complete rows of a table, with the derived inputs worked out."""
    measured = [name for name in layout.names if name not in layout.formulas]
    columns = _columns(what, settings.get("columns"), measured)
    source = as_source(f"{what}.path", settings["path"])
    table = read_table(source, **{"expect": [*columns.values(), *further], **settings.get("read", {})})
    columns = columns or dict(named_columns(table.columns))
    names = layout.names or tuple(columns)
    kinds = dict(zip(names, layout.types or [REAL] * len(names), strict=True))
    known = [kinds[name] for name in columns] if layout.is_typed else []
    missing = settings.get("missing", ())
    values, types = typed_columns(table, list(columns.items()), missing, settings.get("integers", ()), known)
    others = np.array([table.numbers(each, missing, allow_missing=True) for each in further]).reshape(
        -1, len(values)
    )
    kinds |= dict(zip(columns, types, strict=True))
    by_name = dict(zip(columns, values.T, strict=True))
    for name, text in layout.formulas.items():
        by_name[name] = evaluate_formula(f"The input {name}: formula", text, by_name) + np.zeros(len(values))
    inputs = np.column_stack([by_name[name] for name in names])
    places = np.flatnonzero(np.isfinite(np.hstack([inputs, others.T])).all(axis=1))
    if len(places) < LEAST_ROWS:
        raise DrstratError(f"{table.path} has {len(places)} complete rows. Check {what}.columns and missing.")
    notes = list(table.notes)
    if dropped := len(inputs) - len(places):
        notes.append(
            f"{dropped:,} rows of {table.path} lack a value, or have an unknown label, and were dropped."
        )
    found = layout._replace(names=names, types=tuple(kinds.values()))
    return Read(table, columns, inputs[places], others.T[places], places, found, notes)


def _columns(what: str, given: Any, measured: Sequence[str]) -> dict[str, str]:
    """The column of each input that is not derived. A list goes by their names, or else by their order."""
    if given is None:
        return {name: name for name in measured}
    named = dict(named_columns(given if isinstance(given, Mapping) else checks.listed(given)))
    if not measured:
        return named
    if (isinstance(given, Mapping) and set(named) <= set(measured)) or set(named) == set(measured):
        return {name: named.get(name, name) for name in measured}
    in_place = all(name not in measured or name == own for name, own in zip(named, measured, strict=False))
    if not isinstance(given, Mapping) and len(named) == len(measured) and in_place:
        return dict(zip(measured, named, strict=True))
    raise DrstratError(
        f"{what}.columns is {given!r}, and the inputs are {', '.join(measured)}. Give a column for each, as in "
        f"{{{measured[0]}: COLUMN}}."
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


def _refuse_unless(is_right: np.ndarray, read: Read, rule: str) -> None:
    if not is_right.all():
        line = read.table.lines[read.places[is_right.argmin()]]
        raise DrstratError(f"{read.table.path}, line {line}: {rule}. Correct it.")
