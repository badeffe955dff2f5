"""The inputs in a table, and the input models on the rows that can be run."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.helpers.formulas import CONSTANTS, FUNCTIONS, evaluate_formula, names_in
from drstrat.helpers.input_types import REAL, InputTypes, unless_all_real
from drstrat.problems.models.model import InputModel
from drstrat.problems.models.population import Population
from drstrat.problems.study.series import scales_of
from drstrat.problems.study.settings import section
from drstrat.problems.study.timeline import timeline_columns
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
    of_models = [_column_of_weights(f"problem.models.{name}", each) for name, each in weighted.items()]
    density = settings.get("density")
    is_a_column = isinstance(density, str)
    if density is not None and not is_a_column:
        checks.positive("problem.rows.density", density)
    read = read_inputs("problem.rows", settings, layout, of_models + [str(density)] * is_a_column)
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


def _column_of_weights(what: str, given: Mapping[str, Any]) -> str:
    """A number is refused, since `weights: 1` would be the first column where `density: 1` is even."""
    column = section(what, given, ["weights"], ["radius"])["weights"]
    if not isinstance(column, str):
        raise DrstratError(f"{what}.weights is {column!r}. Give the name of a column of problem.rows.")
    return column


def table_at(what: str, key: str, settings: Mapping[str, Any], **usual: Any) -> Table:
    """The table that `key` names, read with the user's options over the `usual` ones."""
    if not isinstance(options := settings.get("read", {}), Mapping):
        raise DrstratError(f"{what}.read is {options!r}. Write it as a mapping, such as {{header_line: 3}}.")
    return read_table(as_source(f"{what}.{key}", settings[key]), **(usual | dict(options)))


def read_inputs(what: str, settings: Mapping[str, Any], layout: Layout, further: Sequence[str] = ()) -> Read:
    """The complete rows of a table, with the derived inputs worked out."""
    measured = [name for name in layout.names if name not in layout.formulas]
    columns = _columns(what, settings.get("columns"), measured)
    table = table_at(what, "path", settings, expect=[*columns.values(), *further])
    notes = []
    if not columns:
        of_time = timeline_columns(settings, table)
        columns = dict(named_columns([each for each in table.columns if each not in of_time]))
        notes += [f"Of {table.path}, the inputs are all the columns but {', '.join(of_time)}."] * bool(
            of_time
        )
    names = layout.names or tuple(columns)
    kinds = dict(zip(names, layout.types or [REAL] * len(names), strict=True))
    known = [kinds[name] for name in columns] if layout.is_typed else []
    if isinstance(missing := settings.get("missing", ()), Mapping):
        raise DrstratError(
            f"{what}.missing is {missing!r}. Write it as one list for all columns, such as [-999]."
        )
    values, types = typed_columns(table, list(columns.items()), missing, settings.get("integers", ()), known)
    others = np.array([table.numbers(each, missing, allow_missing=True) for each in further]).reshape(
        -1, len(values)
    )
    kinds |= dict(zip(columns, types, strict=True))
    scales = scales_of(what, settings, list(columns))
    if unscalable := [
        name for name, scale in zip(columns, scales, strict=True) if scale != 1 and kinds[name] != REAL
    ]:
        raise DrstratError(
            f"{what}.scale is for {unscalable[0]} too, which is a label or a count. Give it 1."
        )
    by_name = dict(zip(columns, (values * scales).T, strict=True))
    for name, text in layout.formulas.items():
        by_name[name] = _derived(table, name, text, by_name)
    inputs = np.column_stack([by_name[name] for name in names])
    places = np.flatnonzero(np.isfinite(np.hstack([inputs, others.T])).all(axis=1))
    if len(places) < LEAST_ROWS:
        raise DrstratError(f"{table.path} has {len(places)} complete rows. Check {what}.columns and missing.")
    notes += table.notes
    if dropped := len(inputs) - len(places):
        notes.append(
            f"{dropped:,} rows of {table.path} lack a value, or have an unknown label, and were dropped."
        )
    found = layout._replace(names=names, types=tuple(kinds.values()))
    return Read(table, columns, inputs[places], others.T[places], places, found, notes)


def _derived(table: Table, name: str, text: str, columns: Mapping[str, Array]) -> Array:
    """A derived input in each row. Only a row that lacks a value may be without it."""
    if parameters := sorted(names_in(text) - {*columns, *CONSTANTS, *FUNCTIONS}):
        raise DrstratError(
            f"The formula of {name} reads {', '.join(parameters)}, and the rows of {table.path} have no parameters. "
            "Write a number in its place."
        )
    values = evaluate_formula(f"The input {name}: formula", text, columns) + np.zeros(len(table))
    is_undefined = ~np.isfinite(values) & np.isfinite(list(columns.values())).all(axis=0)
    if is_undefined.any():
        line = table.lines[is_undefined.argmax()]
        raise DrstratError(
            f"{table.path}, line {line}: {name} = {text} has no value. Correct the row or the formula."
        )
    return values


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


def _refuse_unless(is_right: np.ndarray, read: Read, rule: str) -> None:
    if not is_right.all():
        line = read.table.lines[read.places[is_right.argmin()]]
        raise DrstratError(f"{read.table.path}, line {line}: {rule}. Correct it.")
