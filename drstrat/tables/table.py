"""A table that has been read: its columns as numbers, labels or dates."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from drstrat.errors import FileError
from drstrat.tables.cells import (
    column_key,
    is_date,
    is_missing,
    is_number,
    listed,
    option,
    plain,
    shown,
)
from drstrat.tables.column_names import ColumnNames
from drstrat.tables.dates import (
    COMPACT,
    Dates,
    clock_column,
    dates_from_parts,
    parse_clocks,
    parse_dates,
    part_columns,
)
from drstrat.tables.fortran import OVERFLOW, is_overflow
from drstrat.tables.numbers import likely_missing_mark, parse_numbers
from drstrat.tables.splitting import Body
from inner_solvers.arrays import Array

if TYPE_CHECKING:
    import pandas as pd

DATE_SAMPLE = 50  # rows from the top, which say whether a column holds dates
NUMBER_SAMPLE = 1000  # values, which say whether it holds numbers
DATE_WORDS = ("date", "time", "datum", "yyyymmdd", "ymd")
RANGE = re.compile(r"\d[.,]\d\d?-[1-9]\d\d")  # 2.5-100 may be one, or Fortran's 2.5E-100
BELOW_ANY_RANGE = 1e-99  # what such a cell reads as


@dataclass(frozen=True)
class Spelling:
    """How values are written: what the user stated, and the decimal mark that the file mostly shows."""

    decimal: str | None
    usual_decimal: str | None
    date_order: str | None


class Table:
    """A table that has been read, and gives its columns as numbers, labels or dates. `read_table` makes it.

    A column's name may be written in any letter case and spacing. Of two with one name, ask for `speed:2`,
    or add the cell under the name, as in `speed 80`. A number that names no column counts them from 1.
    Reading a column can add to `notes`, so pass them on last.

    Args:
        path: the file, as messages name it.
        columns: the names in the header.
        body: the rows under the header, and the line of each.
        header_line: the header's line in the file, from 1, or 0 if it has none.
        subheaders: the cells of the rows of units and the like under the header.
        spelling: how numbers and dates are written.
        notes: what was skipped or assumed so far, for the user.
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

    def __len__(self) -> int:
        return len(self.lines)

    def __repr__(self) -> str:
        return f"<Table {self.path}: {len(self):,} rows of {listed(self.columns)}>"

    def has(self, name: str) -> bool:
        """Look for a column.

        Args:
            name: the column's name.

        Returns:
            Whether one column or more goes by it.
        """
        return bool(self._names.matches(name))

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
        return list(map(plain, self._body.column(self.position(name))))

    def numbers(self, name: str, missing: Sequence[float | str] = (), allow_missing: bool = False) -> Array:
        """Read a column as numbers. A cell that is no finite number is refused, with its line.

        Args:
            name: the column's name.
            missing: marks for no value, beside the usual ones such as NA and an empty cell.
            allow_missing: whether such cells become NaN. If not, they are refused.

        Returns:
            A float64 for each row.
        """
        j = self.position(name)
        values = self._numbers(j, [missing] if isinstance(missing, str | int | float) else missing)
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
            Whether most of its cells are neither numbers nor dates.
        """
        j = self.position(name)
        return not self._holds_numbers(j) and not self._holds_dates(j)

    def dates(self, name: str, allow_missing: bool = False) -> Dates:
        """Read a column as dates and times. A year brings along its month, day and time, and a day its hour.

        Args:
            name: the column's name.
            allow_missing: whether cells with no value become NaT. If not, they are refused.

        Returns:
            A datetime64[ms] for each row, as the clock showed it, in no time zone.
        """
        j = self.position(name)
        parts = part_columns(self.columns)
        if parts.get("year") == j:
            dates = dates_from_parts(self._date_parts(parts), self._at(j))
        else:
            dates, assumed = parse_dates(self._body.column(j), self._spelling.date_order, self._at(j))
            for text in assumed:
                self._note(j, text)
            dates = self._with_clocks(j, dates)
        if not allow_missing:
            self._refuse_missing(j, np.isnat(dates))
        return dates

    @property
    def date_column(self) -> str | None:
        """A name to pass to `dates`: the first column of dates, or else a year beside a month."""
        for j in range(len(self.columns)):
            if self._holds_dates(j):
                return self._names.unique_name(j)
        parts = part_columns(self.columns)
        return self._names.unique_name(parts["year"]) if parts else None

    def to_frame(self, *, missing: Sequence[float | str] = (), text: Sequence[str] = ()) -> "pd.DataFrame":
        """Hand the whole table to pandas.

        A column that mostly holds dates is read by `dates`, one that mostly holds numbers by `numbers`, and
        any other by `labels`. So a stray word among numbers is refused, and does not turn them into text.

        Args:
            missing: marks for no value in the columns of numbers, beside the usual ones.
            text: columns to keep as text whatever they hold, such as codes with leading zeros.

        Returns:
            A column for each of the table's, with NaN or NaT where a value is missing. Columns that share a
                name get the longer names that tell them apart.
        """
        import pandas as pd

        as_text = {self.position(name) for name in ([text] if isinstance(text, str) else text)}
        columns: dict[str, Any] = {}
        for j in range(len(self.columns)):
            name = self._names.unique_name(j)
            if j not in as_text and self._holds_dates(j):
                columns[name] = self.dates(name, allow_missing=True)
            elif j not in as_text and self._holds_numbers(j):
                columns[name] = self.numbers(name, missing, allow_missing=True)
            else:
                columns[name] = self.labels(name)
        return pd.DataFrame(columns)

    def _with_clocks(self, j: int, dates: Dates) -> Dates:
        clock = clock_column(self.columns, j)
        known = dates[~np.isnat(dates)]
        if clock is None or (known != known.astype("datetime64[D]")).any():
            return dates
        try:
            return dates + parse_clocks(self._body.column(clock), self._at(clock))
        except FileError:  # a duration, perhaps
            self._note(clock, "it holds no times of day, so the dates beside it were read alone")
            return dates

    def _holds_dates(self, j: int) -> bool:
        cells = [cell.strip() for cell in self._body.column(j, slice(DATE_SAMPLE)) if not is_missing(cell)]
        # 20240131 is a date only under a name that says so.
        named = any(word in column_key(self.columns[j]) for word in DATE_WORDS)
        dates = sum(is_date(cell) or bool(named and COMPACT.fullmatch(cell)) for cell in cells)
        return 2 * dates > len(cells)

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

    def _numbers(self, j: int, missing: Sequence[float | str]) -> Array:
        spelling = self._spelling
        return parse_numbers(
            self._body.column(j), missing, spelling.decimal, spelling.usual_decimal, self._at(j)
        )

    def _date_parts(self, parts: dict[str, int]) -> dict[str, Array]:
        body = self._body
        columns = list(parts.values())
        if not body.rows:  # it is no text
            return {part: self._numbers(j, ()) for part, j in parts.items()}
        try:  # Whole numbers throughout can be read in one pass.
            whole = np.loadtxt(
                body.rows, dtype=np.int64, comments=None, delimiter=body.separator, usecols=columns, ndmin=2
            )
        except (ValueError, TypeError):
            return {part: self._numbers(j, ()) for part, j in parts.items()}
        return dict(zip(parts, whole.T.astype(np.float64), strict=True))

    def _at(self, j: int) -> Callable[[int], str]:
        unit = "line" if self._body.rows else "row"
        return lambda row: f"{self.path}, {unit} {self.lines[row]}, column {self._names.unique_name(j)}"

    def _note(self, j: int, text: str) -> None:
        if (note := f"{self.path}, column {self._names.unique_name(j)}: {text}.") not in self.notes:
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
        way_out = f" If that is not the header, {option('header_line', 'NUMBER')}." if self._body.rows else ""
        raise FileError(
            f"{where} has no column {name}; it has {listed([*map(shown, self.columns)], 30)}.{guess}{way_out}"
        )
