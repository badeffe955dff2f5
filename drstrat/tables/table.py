"""A table that has been read: its columns as numbers, labels or dates."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from drstrat.errors import FileError
from drstrat.tables.categories import LabelColumn
from drstrat.tables.cells import (
    is_missing,
    is_number,
    listed,
    option,
    plain,
    shown,
)
from drstrat.tables.column_names import ColumnNames
from drstrat.tables.date_columns import DateColumns
from drstrat.tables.dates import Dates
from drstrat.tables.derived import Derived
from drstrat.tables.fortran import OVERFLOW, is_overflow
from drstrat.tables.numbers import likely_missing_mark, parse_numbers
from drstrat.tables.splitting import Body
from inner_solvers.arrays import Array

if TYPE_CHECKING:
    import pandas as pd

NUMBER_SAMPLE = 1000  # values, which say whether it holds numbers
RANGE = re.compile(r"\d[.,]\d\d?-[1-9]\d\d")  # 2.5-100 may be one, or Fortran's 2.5E-100
BELOW_ANY_RANGE = 1e-99  # what such a cell reads as


@dataclass(frozen=True)
class Spelling:
    """How values are written: what the user stated, and the decimal mark that the file mostly shows."""

    decimal: str | None
    usual_decimal: str | None
    date_order: str | None
    text: Sequence[str] = ()  # the columns that hold labels as written


class Table:
    """A table that has been read, and gives its columns as numbers, labels or dates. `read_table` makes it.

    A column's name may be written in any letter case and spacing. Of two with one name, ask for `speed:2`,
    or add the cell under the name, as in `speed 80`. A number that names no column counts them from 1.
    A name that no column has may be a formula of columns, such as `hypot(u, v)`. Reading a column can add to
    `notes`, so pass them on last.

    Args:
        path: the file, as messages name it.
        columns: the names in the header.
        body: the rows under the header, and the line of each.
        header_line: the header's line in the file, from 1, or 0 if it has none.
        subheaders: the cells of the rows of units and the like under the header.
        spelling: how numbers and dates are written.
        notes: what was skipped or assumed so far, for the user.
        time_column: the column that the file itself declares to be its time, if any.
    """

    def __init__(
        self,
        path: str,
        columns: list[str],
        body: Body,
        *,
        header_line: int,
        subheaders: list[list[str]],
        spelling: Spelling,
        notes: list[str],
        time_column: str | None = None,
    ) -> None:
        self.path = path
        self.columns = columns
        self.lines = body.lines
        self.notes = notes
        self._body = body
        self.header_line = header_line
        self.subheaders = subheaders
        self.gaps: dict[int, np.ndarray] = {}  # for each column that was read as numbers, which rows lack one
        self._spelling = spelling
        self._names = ColumnNames(columns, subheaders)
        self._time_column = time_column
        self._dates = DateColumns(columns, body, spelling.date_order, self._at, self._note, self._numbers)
        self._as_written = {self.position(str(name)) for name in spelling.text}

    def __len__(self) -> int:
        return len(self.lines)

    def __repr__(self) -> str:
        return f"<Table {self.path}: {len(self):,} rows of {listed(self.columns)}>"

    def has(self, name: str) -> bool:
        """Look for a column.

        Args:
            name: the column's name.

        Returns:
            Whether one column or more goes by it, or it is a formula of columns.
        """
        return bool(self.made_of(name))

    def made_of(self, name: str) -> list[str]:
        """Find the columns that a name draws on.

        Args:
            name: a column's name, or a formula of columns.

        Returns:
            The name itself, or those in the formula. It is empty if the table lacks any.
        """
        if self._names.matches(name):
            return [name]
        formula = self._formula(name)
        return list(formula.columns.values()) if formula else []

    def namesakes(self, name: str) -> list[str]:
        """Tell apart the columns that share a name.

        Args:
            name: that of any number of columns.

        Returns:
            For each, a name that it alone goes by.
        """
        return [self._names.unique_name(j) for j in self._names.matches(name)]

    def labels(self, name: str) -> list[str]:
        """Read a column as text.

        Args:
            name: the column's name.

        Returns:
            The text of each cell, trimmed. Marks such as NA are text like any other.
        """
        if self._formula(name):
            return ["" if np.isnan(one) else f"{one:.15g}" for one in self.numbers(name, allow_missing=True)]
        return list(map(plain, self._body.column(self.position(name))))

    def categories(self, name: str, missing: Sequence[float | str] = ()) -> list[str | bool | None]:
        """Read a column as the values of a categorical input.

        Args:
            name: the column's name.
            missing: marks for no value, beside the usual ones such as NA and an empty cell.

        Returns:
            Each cell's text, or True and False if those are all that the column holds. None is a missing value.
        """
        cells = self.labels(name)
        if self._formula(name):
            return [cell or None for cell in cells]
        j = self.position(name)
        values = self._label_column(j, cells).values(_as_list(missing), as_written=j in self._as_written)
        self.gaps[j] = np.array([one is None for one in values])
        return values

    def numbers(self, name: str, missing: Sequence[float | str] = (), allow_missing: bool = False) -> Array:
        """Read a column as numbers. A cell that is no finite number is refused, with its line.

        Args:
            name: the column's name.
            missing: marks for no value, beside the usual ones such as NA and an empty cell.
            allow_missing: whether such cells become NaN. If not, they are refused.

        Returns:
            A float64 for each row.
        """
        if formula := self._formula(name):
            return self._worked_out(name, formula, missing, allow_missing)
        j = self.position(name)
        values = self._numbers(j, _as_list(missing), may_be_missing=allow_missing)
        if not allow_missing:
            self._refuse_missing(j, np.isnan(values))
        self.gaps[j] = np.isnan(values)
        self._note_fortran(j, values)
        if (mark := likely_missing_mark(values)) is not None:
            line = self.lines[np.argmax(values == mark)]
            self._note(
                j,
                f"{mark:g} on line {line} lies far beyond the rest "
                "and was read as a number. If it stands for no value, list it under missing",
            )
        return values

    def holds_text(self, name: str) -> bool:
        """Tell labels from numbers.

        Args:
            name: the column's name.

        Returns:
            Whether most of its cells are neither numbers nor dates, or they are codes such as 007.
        """
        if self._formula(name):
            return False
        j = self.position(name)
        if j in self._as_written:
            return True
        if self._dates.are_in(j):
            return False
        return not self._holds_numbers(j) or self._label_column(j, self.labels(name)).holds_codes()

    def dates(self, name: str, allow_missing: bool = False) -> Dates:
        """Read a column as dates and times. A year brings along its month, day and time, and a day its hour.

        Args:
            name: the column's name.
            allow_missing: whether cells with no value become NaT. If not, they are refused.

        Returns:
            A datetime64[ms] for each row, as the clock showed it, in no time zone.
        """
        j = self.position(name)
        dates = self._dates.read(j)
        if not allow_missing:
            self._refuse_missing(j, np.isnat(dates))
        return dates

    @property
    def date_column(self) -> str | None:
        """A name to pass to `dates`: the file's own time, the first dates that vary, or a year beside a month."""
        if self._time_column is not None:
            return self._time_column
        j = self._dates.likeliest()
        return None if j is None else self._names.unique_name(j)

    def to_frame(self, *, missing: Sequence[float | str] = (), text: Sequence[str] = ()) -> "pd.DataFrame":
        """Hand the whole table to pandas.

        A column that mostly holds dates is read by `dates`, one that mostly holds numbers by `numbers`, and
        any other by `categories`. So a stray word among numbers is refused, and does not turn them into text.

        Args:
            missing: marks for no value, beside the usual ones.
            text: columns to keep as text whatever they hold.

        Returns:
            A column for each of the table's, with NaN or NaT where a value is missing. Columns that share a
                name get the longer names that tell them apart.
        """
        import pandas as pd

        as_text = {self.position(name) for name in ([text] if isinstance(text, str) else text)}
        columns: dict[str, Any] = {}
        for j in range(len(self.columns)):
            name = self._names.unique_name(j)
            if j in as_text:
                columns[name] = self.labels(name)
            elif self.holds_text(name):
                columns[name] = self.categories(name, missing)
            elif self._dates.are_in(j):
                columns[name] = self.dates(name, allow_missing=True)
            else:
                columns[name] = self.numbers(name, missing, allow_missing=True)
        return pd.DataFrame(columns)

    def _formula(self, name: str) -> Derived | None:
        """None if a column has that name, or if it is no formula of the table's columns."""
        if self._names.matches(name) or (formula := Derived.parsed(str(name))) is None:
            return None
        formula = formula.among(self.has)
        are_there = formula.columns and all(map(self._names.matches, formula.columns.values()))
        return formula if are_there and not formula.fault() else None

    def _worked_out(
        self, name: str, formula: Derived, missing: Sequence[float | str], allow_missing: bool
    ) -> Array:
        """`missing` marks the cells of the formula's columns. A row that lacks any has no value."""
        parts = {one: self.numbers(one, missing, allow_missing) for one in formula.columns.values()}
        absent = np.isnan(list(parts.values())).any(axis=0)
        values = np.where(absent, np.nan, formula.values(parts.__getitem__))
        if (undefined := ~np.isfinite(values) & ~absent).any():
            row = int(undefined.argmax())
            given = ", ".join(f"{one} = {column[row]:g}" for one, column in parts.items())
            raise FileError(
                f"{self._place(row)}: {name} is {values[row]} where {given}. Correct the formula or the row."
            )
        self._remark(f"{self.path}: {name} was worked out from its columns {listed(list(parts))}.")
        return values

    def _label_column(self, j: int, cells: list[str]) -> LabelColumn:
        return LabelColumn(
            self._names.unique_name(j), cells, self._body.stores_text(j), partial(self._note, j)
        )

    def _holds_numbers(self, j: int) -> bool:
        """A column with no value at all counts too."""
        present = (cell.strip() for cell in self._body.column(j) if not is_missing(cell))
        cells = list(islice(present, NUMBER_SAMPLE))
        numbers = list(filter(is_number, cells))
        return not cells or (2 * len(numbers) > len(cells) and not all(map(RANGE.fullmatch, numbers)))

    def _note_fortran(self, j: int, values: Array) -> None:
        """Say where a cell that has two readings was given Fortran's."""
        rows = np.flatnonzero(~(np.abs(values) >= BELOW_ANY_RANGE) & (values != 0))
        cells = self._body.column(j) if len(rows) else []
        for has_form, reading in (
            (is_overflow, f"is {OVERFLOW}, and counts as missing. It may hide a large value"),
            (RANGE.fullmatch, "was read as Fortran prints a tiny number, without its E, and not as a range"),
        ):
            if (row := next((i for i in rows if has_form(cells[i].strip())), None)) is not None:
                self._note(j, f"{shown(cells[row])} on line {self.lines[row]} {reading}")

    def _numbers(self, j: int, missing: Sequence[float | str] = (), may_be_missing: bool = False) -> Array:
        marks = self._spelling.decimal, self._spelling.usual_decimal
        return parse_numbers(
            self._body.column(j), missing, *marks, self._at(j), may_be_missing=may_be_missing
        )

    def _place(self, row: int) -> str:
        return f"{self.path}, {'line' if self._body.rows else 'row'} {self.lines[row]}"

    def _at(self, j: int) -> Callable[[int], str]:
        return lambda row: f"{self._place(row)}, column {self._names.unique_name(j)}"

    def _note(self, j: int, text: str) -> None:
        self._remark(f"{self.path}, column {self._names.unique_name(j)}: {text}.")

    def _remark(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _refuse_missing(self, j: int, absent: np.ndarray) -> None:
        if absent.any():
            row = int(np.argmax(absent))
            count = int(absent.sum())
            cell = self._body.cells(row)[j]
            others = f" So are {count - 1:,} more in this column." if count > 1 else ""
            what = shown(cell) if cell else "the cell is empty"
            if is_overflow(cell):
                what += f", {OVERFLOW}"
            raise FileError(
                f"{self._at(j)(row)}: the value is missing ({what}).{others} Fill it in, or delete the row."
            )

    def position(self, name: str) -> int:
        """Find a column. A name that none has, or several, is refused.

        Args:
            name: the column's name.

        Returns:
            Its place in `columns`.
        """
        found = self._names.matches(name)
        if len(found) == 1:
            return found[0]
        where = f"{self.path}, line {self.header_line}" if self.header_line else self.path
        if found:
            choices = " or ".join(repr(self._names.unique_name(j)) for j in found)
            raise FileError(
                f"{where} has {len(found)} columns named {name}. Ask for {choices}, or rename one."
            )
        guess = f" Did you mean {close!r}?" if (close := self._names.closest(name)) else ""
        if self._formula(name):
            raise FileError(f"{where}: {name} is a formula, which gives only numbers. Name one column here.")
        if formula := Derived.parsed(str(name)):
            guess += formula.among(self.has).hint(self.has)
        way_out = f" If that is not the header, {option('header_line', 'NUMBER')}." if self._body.rows else ""
        raise FileError(
            f"{where} has no column {name}; it has {listed([*map(shown, self.columns)], 30)}.{guess}{way_out}"
        )


def _as_list(missing: Sequence[float | str]) -> Sequence[float | str]:
    return [missing] if isinstance(missing, str | int | float) else missing
