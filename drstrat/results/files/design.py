"""design.csv: the runs to make, and reading it back once the user has added their outputs."""

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from drstrat.errors import DrstratError, FileError
from drstrat.helpers.largest import parts_of, with_largest
from drstrat.runs import Runs
from drstrat.simulators.outputs import NotNumbers, as_numbers, unfit_outputs
from drstrat.tables import Table, column_key, read_table
from drstrat.tables.frames import is_frame
from drstrat.tables.numbers import in_both_precisions
from inner_solvers.arrays import Array, BoolArray, IntArray

DESIGN_FILE = "design.csv"
NAMED_PREFIX = "output_"  # of the column of each output that has a name
MOST_NAMED = 8  # rows, for each kind of fault
SAME = 1e-5  # a relative change this small is a number written to six digits
MOST_ROUNDING = 0.01  # of an input's range
FEWEST_DIGITS = 3  # a column that shows fewer is not taken to be rounded to them
HALF_UNIT = 0.500001  # of the last place shown, with room for round-off


def input_columns(names: Sequence[str], runs: Runs, also_taken: Sequence[str] = ()) -> list[str]:
    """The inputs' names as columns, where they must not clash with the file's own."""
    taken = {"run", "output", "seed", "format_version", *runs.tags, *also_taken}
    return [f"input_{name}" if name in taken else name for name in names]


def first_run(runs: Runs) -> int:
    """The runs of a pilot are not listed, but have the first numbers."""
    return int(runs.tags["run"][0]) if "run" in runs.tags else 1


def fingerprint(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def output_columns(named: Mapping[str, Array]) -> dict[str, Array]:
    return {f"{NAMED_PREFIX}{name}": values for name, values in named.items()}


class Returned(NamedTuple):
    """What came back from runs that were made elsewhere. NaN marks a failure."""

    outputs: Array
    named: dict[str, Array]
    notes: list[str]


def returned_outputs(
    given: Any,
    names: Sequence[str],
    runs: Runs,
    wanted: Sequence[str] = (),
    *,
    column: str = "output",
    failure_values: Sequence[float | str] = (),
    read: Mapping[str, Any] | None = None,
    origin: str = "",
) -> Returned:
    """From a filled-in design, or from outputs in the runs' order: an array, or one under each name.

    `wanted` are the named outputs that a run must have, of which the first is Y. `origin` says where the plan is from.
    """
    if isinstance(given, str | Path) or (is_frame(given) and "run" in getattr(given, "columns", ())):
        table = read_table(given, expect=["run", "seed", column], **(read or {}))
        outputs, named, notes = _from_table(table, names, runs, wanted, column, failure_values, origin)
    elif isinstance(given, Mapping) or (wanted and is_frame(given)):
        named = {str(name): outputs_in_order(one, len(runs), failure_values) for name, one in given.items()}
        named = with_largest(named, wanted)
        if not wanted or not set(wanted) <= named.keys():
            raise DrstratError(unfit_outputs(list(named), wanted))
        outputs, notes = named[wanted[0]], []
    else:
        if len(set(wanted)) > 1:
            raise DrstratError(unfit_outputs([], wanted))
        outputs, notes = outputs_in_order(given, len(runs), failure_values), []
        named = dict.fromkeys(wanted, outputs)
    for name in wanted:
        outputs = np.where(np.isnan(named[name]), np.nan, outputs)
    return Returned(outputs, named, notes)


def _from_table(
    table: Table,
    names: Sequence[str],
    runs: Runs,
    wanted: Sequence[str],
    column: str,
    failure_values: Sequence[float | str],
    origin: str,
) -> Returned:
    rows, notes = match_rows(table, names, runs, origin)

    def numbers(name: str) -> Array:
        if not table.has(name):
            raise FileError(
                f"{table.path} has no column {name}; it has {', '.join(table.columns)}. Add the simulator's output "
                "for each run under that name, or name its column with output_column=NAME."
            )
        try:
            return table.numbers(name, missing=failure_values, allow_missing=True)[rows]
        except FileError as error:
            raise FileError(f"{error} If it marks a failed run, add it to failure_values=[...].") from error

    others = [one for one in table.columns if one.startswith(NAMED_PREFIX) and one not in names]
    columns = {one.removeprefix(NAMED_PREFIX): one for one in others if not table.holds_text(one)}
    is_renamed = bool(wanted) and column != "output"
    for name in [
        part for one in wanted[is_renamed:] for part in ([one] if one in columns else parts_of(one))
    ]:
        columns[name] = name if table.has(name) and name not in columns else f"{NAMED_PREFIX}{name}"
    if is_renamed:
        columns[wanted[0]] = column
    named = with_largest({name: numbers(own) for name, own in columns.items()}, wanted[is_renamed:])
    outputs = named[wanted[0]] if wanted else numbers(column)
    if np.isnan(outputs).all():
        own = columns.get(wanted[0], wanted[0]) if wanted else column
        raise FileError(f"{table.path} has no value in its column {own}. Fill in the output of each run.")
    # The reader's notes name its own option for such marks.
    table_notes = [note.replace("under missing", "under failure_values") for note in table.notes]
    return Returned(outputs, named, [*notes, *table_notes])


def outputs_in_order(given: ArrayLike | None, count: int, failure_values: Sequence[float | str]) -> Array:
    way_out = f"Give the filled-in {DESIGN_FILE}, or one number for each of the {count:,} runs."
    if given is None:
        raise DrstratError(f"The study has no outputs yet. {way_out}")
    try:
        outputs = as_numbers(given)
    except NotNumbers as error:
        raise DrstratError(f"The outputs are not numbers: the runs {error}. {way_out}") from error
    if outputs.shape != (count,):
        raise DrstratError(f"The outputs have shape {outputs.shape}. {way_out}")
    marks = [value for value in failure_values if not isinstance(value, str)]
    return np.where(np.isin(outputs, in_both_precisions(marks)), np.nan, outputs)


def holds(path: Path, names: Sequence[str], runs: Runs) -> bool:
    """Whether the file lists exactly these runs."""
    try:
        table = read_table(path, expect=["run", "seed"])
        match_rows(table, names, runs, "")
    except FileError:
        return False
    return all(map(table.has, ["seed", *input_columns(names, runs)]))


def match_rows(table: Table, names: Sequence[str], runs: Runs, origin: str) -> tuple[IntArray, list[str]]:
    """The table's row for each run. Every row that is missing, repeated, unknown or altered is refused."""
    if not table.has("run"):
        raise FileError(
            f"{table.path} has no column run; it has {', '.join(table.columns)}. "
            f"Keep that column of {DESIGN_FILE}: it says which run each output belongs to."
        )
    numbers = table.numbers("run")
    lines = np.asarray(table.lines)
    planned = runs.tags["run"] if "run" in runs.tags else runs.numbered(1).tags["run"]
    known = np.isin(numbers, planned)
    index = np.where(known, np.searchsorted(planned, numbers), 0)
    counts = np.bincount(index[known], minlength=len(runs))
    changes, notes = _changes(table, names, runs.take(index), known)

    def name_run(place: int) -> str:
        return f"run {planned[place]}"

    def name_repeated(place: int) -> str:
        its_lines = lines[known & (index == place)][:MOST_NAMED]
        return f"{name_run(place)} (lines {', '.join(map(str, its_lines))})"

    def name_unplanned(row: int) -> str:
        return f"run {numbers[row]:g} (line {lines[row]})"

    def name_altered(row: int) -> str:
        return f"{name_run(index[row])} (line {lines[row]}: {changes[row]})"

    missing = np.flatnonzero(counts == 0).tolist()
    repeated = np.flatnonzero(counts > 1).tolist()
    unplanned = np.flatnonzero(~known).tolist()
    restore = "Restore the planned values, and repeat any run that was made with others."
    faults = [
        _fault_line("Missing", missing, name_run, "For a failed run, keep its row with no output."),
        _fault_line("Repeated", repeated, name_repeated, "Keep one row for each."),
        _fault_line("Not planned", unplanned, name_unplanned, "Remove them."),
        _fault_line("Altered", sorted(changes), name_altered, restore),
    ]
    if any(faults):
        heading = f"{table.path} does not match the {len(runs):,} runs that were planned."
        raise FileError("\n".join(line for line in (heading, *faults, origin) if line))
    return np.argsort(index), notes


def _fault_line(kind: str, items: Sequence[int], describe: Callable[[int], str], way_out: str) -> str:
    if not items:
        return ""
    more = f", and {len(items) - MOST_NAMED:,} more" if len(items) > MOST_NAMED else ""
    return f"{kind}: {', '.join(map(describe, items[:MOST_NAMED]))}{more}. {way_out}"


def _changes(
    table: Table, names: Sequence[str], planned: Runs, known: BoolArray
) -> tuple[dict[int, str], list[str]]:
    """The first change in each row, and notes on what was rounded or could not be checked."""
    inputs = dict(zip(input_columns(names, planned), planned.columns(), strict=True))
    columns = {**inputs, "seed": planned.seeds, **planned.tags}
    changes: dict[int, str] = {}
    notes = []
    for name, expected in columns.items():
        if name == "run" or not table.has(name):
            continue
        cells = table.labels(name)
        if name in inputs and expected.dtype != object:
            found = table.numbers(name, allow_missing=True)
            errors = np.abs(found - expected)
            same = errors <= SAME * np.abs(expected)
            if not same[known].all():
                same |= errors <= np.minimum(_rounding(found), MOST_ROUNDING * np.ptp(expected))
                notes.append(
                    f"{table.path} has {name} rounded, by up to {errors.max():.2g}. "
                    "The estimates take the runs to have been made at the planned values."
                )
        elif name == "seed":
            same = table.numbers(name, allow_missing=True) == expected
        else:
            same = np.array([_same_label(*pair) for pair in zip(cells, map(str, expected), strict=True)])
        for row in np.flatnonzero(known & ~same).tolist():
            changes.setdefault(row, f"{name} is {cells[row] or 'empty'}, planned {expected[row]}")
    if absent := [name for name in (*inputs, "seed") if not table.has(name)]:
        notes.append(
            f"{table.path} has no column {' or '.join(absent)}, so that was not checked against the plan."
        )
    return changes, notes


def _rounding(values: Array) -> Array:
    """How far each value may have moved, if the column was cut to the decimals or the digits that it shows."""
    usable = np.isfinite(values) & (values != 0)
    shown = [Decimal(f"{value:.15g}").normalize().as_tuple() for value in np.unique(values[usable])]
    last_place = min([0, *(int(number.exponent) for number in shown)])
    digits = max([FEWEST_DIGITS, *(len(number.digits) for number in shown)])
    first_places = np.floor(np.log10(np.abs(values), out=np.full(len(values), -math.inf), where=usable))
    return HALF_UNIT * 10.0 ** np.maximum(last_place, first_places + 1 - digits)


def _same_label(cell: str, planned: str) -> bool:
    """A spreadsheet may write the label 1 as 1.0 or 1,00."""
    if cell == planned or column_key(cell) == column_key(planned):
        return True
    try:
        return float(cell.replace(",", ".")) == float(planned)
    except ValueError:
        return False
