"""Which columns of a table hold its dates, and how several combine into one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drstrat.errors import FileError
from drstrat.tables.cells import column_key, is_date, is_missing, listed
from drstrat.tables.dates import (
    COMPACT,
    Dates,
    clock_column,
    dates_from_calendar,
    dates_from_parts,
    parse_clocks,
    parse_dates,
    part_columns,
)
from drstrat.tables.splitting import Body
from inner_solvers.arrays import Array

DATE_SAMPLE = 50  # rows from the top, which say whether a column holds dates
DATE_WORDS = ("date", "time", "datum", "yyyymmdd", "ymd")


@dataclass(frozen=True)
class DateColumns:
    """A table's columns, with its ways to name a cell in an error, to add a note and to read numbers."""

    names: list[str]
    body: Body
    order: str | None
    at: Callable[[int], Callable[[int], str]]
    note: Callable[[int, str], None]
    numbers: Callable[[int], Array]

    def are_in(self, j: int) -> bool:
        cells = [cell.strip() for cell in self.body.column(j, slice(DATE_SAMPLE)) if not is_missing(cell)]
        # 20240131 is a date only under a name that says so.
        named = any(word in column_key(self.names[j]) for word in DATE_WORDS)
        dates = sum(is_date(cell) or bool(named and COMPACT.fullmatch(cell)) for cell in cells)
        return 2 * dates > len(cells)

    def likeliest(self) -> int | None:
        """The column of the rows' time. One that holds a single date, such as a run's start, is the last resort."""
        dated = list(filter(self.are_in, range(len(self.names))))
        year = part_columns(self.names).get("year")
        if len(dated) + (year is not None) < 2:
            return dated[0] if dated else year
        varying = (j for j in dated if len({one for one in self.body.column(j) if not is_missing(one)}) > 1)
        chosen = next(varying, dated[0] if year is None else year)
        if others := [self.names[j] for j in dated if j != chosen]:
            self.note(chosen, f"it was taken for the time. To take {listed(others)}, name it with time: NAME")
        return chosen

    def read(self, j: int) -> Dates:
        parts = part_columns(self.names)
        if parts.get("year") == j:
            return dates_from_parts(self._parts(parts), self.at(j))
        if (given := self.body.calendar_dates(j)) is not None:
            dates, assumed = dates_from_calendar(given)
        else:
            dates, assumed = parse_dates(self.body.column(j), self.order, self.at(j))
        for text in assumed:
            self.note(j, text)
        return self._with_clocks(j, dates)

    def _with_clocks(self, j: int, dates: Dates) -> Dates:
        clock = clock_column(self.names, j)
        known = dates[~np.isnat(dates)]
        if clock is None or (known != known.astype("datetime64[D]")).any():
            return dates
        try:
            return dates + parse_clocks(self.body.column(clock), self.at(clock))
        except FileError:  # a duration, perhaps
            self.note(clock, "it holds no times of day, so the dates beside it were read alone")
            return dates

    def _parts(self, parts: dict[str, int]) -> dict[str, Array]:
        body = self.body
        columns = list(parts.values())
        if not body.rows:  # it is no text
            return {part: self.numbers(j) for part, j in parts.items()}
        try:  # Whole numbers throughout can be read in one pass.
            whole = np.loadtxt(
                body.rows, dtype=np.int64, comments=None, delimiter=body.separator, usecols=columns, ndmin=2
            )
        except (ValueError, TypeError):
            return {part: self.numbers(j) for part, j in parts.items()}
        return dict(zip(parts, whole.T.astype(np.float64), strict=True))
