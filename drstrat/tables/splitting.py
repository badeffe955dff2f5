"""From lines to rows of cells, for one delimiter."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress, islice
from typing import Any

from drstrat.errors import FileError
from drstrat.tables.cells import JOIN, is_comment

ALIGNED = "  "  # cells are parted by two spaces or more, and may hold single ones
SPACES = " "  # cells are parted by any white space
# In the order in which they win a tie. No line holds JOIN, so it gives a single column.
DELIMITERS = {"tab": "\t", ";": ";", "|": "|", ",": ",", "aligned": ALIGNED, "space": SPACES, "none": JOIN}
# The layout is judged from this much of the top of a file.
SAMPLE_ROWS = 1000
SAMPLE_CHARACTERS = 2_000_000


@dataclass(frozen=True)
class Row:
    """A row near the top of the file. It fills `lines[start:end]`, as a quoted cell can hold line breaks."""

    start: int
    end: int
    cells: list[str]
    commented: bool


@dataclass
class Body:
    """The rows under the header. Each is one string, split only when a column is asked for."""

    rows: list[str]
    lines: list[int]
    separator: str | None

    def column(self, j: int, rows: slice = slice(None)) -> list[str]:
        separator = self.separator
        return [row.split(separator, j + 1)[j] for row in self.rows[rows]]

    def cells(self, i: int) -> list[str]:
        return [cell.strip() for cell in self.rows[i].split(self.separator)]

    def stores_text(self, j: int) -> bool:
        """Whether a format that has types holds the column as text."""
        return False

    def calendar_dates(self, j: int) -> list[Any] | None:
        """The column, if it holds cftime's dates, with None for each gap."""
        return None

    def widths(self) -> list[int]:
        if (separator := self.separator) is None:
            return list(map(len, map(str.split, self.rows)))
        return [row.count(separator) + 1 for row in self.rows]

    def drop(self, rows: set[int]) -> None:
        if rows:
            kept = [True] * len(self.rows)
            for i in rows:
                kept[i] = False
            self.rows = list(compress(self.rows, kept))
            self.lines = list(compress(self.lines, kept))


@dataclass(frozen=True)
class Splitter:
    """A file's lines, and one way to split them. A workbook's cells come with no `quoting`."""

    lines: list[str]
    delimiter: str
    quoting: bool = True

    def sample(self, start: int = 0) -> list[Row]:
        """The first rows that are not empty. A title may hold a stray quote, so nothing is refused here."""
        rows: list[Row] = []
        size = 0
        while start < len(self.lines) and len(rows) < SAMPLE_ROWS and size < SAMPLE_CHARACTERS:
            line = self.lines[start]
            end = start + 1
            cells = self._unquoted(line).split(self._separator)
            if self.quoting and '"' in line:
                try:
                    cells, end = next(self._quoted_rows(start))
                except csv.Error:
                    end = start + 1
            cells = [cell.strip() for cell in cells]
            if any(cells):
                rows.append(Row(start, end, cells, self.quoting and is_comment(line)))
            start = end
            size += len(line)
        return rows

    def body(self, path: str, start: int) -> Body:
        """All rows from `lines[start]` on that are not blank."""
        lines = self.lines[start:]
        if self.quoting and any('"' in line for line in lines):
            body = self._evenly_quoted_body(start) or self._quoted_body(path, start)
        else:
            rows = _tabbed(lines) if self.delimiter == ALIGNED and lines else lines
            body = Body(rows, list(range(start + 1, len(self.lines) + 1)), self._separator)
        blank = f" \t\xa0{body.separator or ''}"
        body.drop({i for i, row in enumerate(body.rows) if not row.lstrip(blank)})
        return body

    @property
    def _separator(self) -> str | None:
        return {SPACES: None, ALIGNED: "\t"}.get(self.delimiter, self.delimiter)

    def _unquoted(self, line: str) -> str:
        return _tabbed([line])[0] if self.delimiter == ALIGNED else line

    def _quoted_rows(self, start: int) -> Iterator[tuple[list[str], int]]:
        lines: Iterator[str] = islice(self.lines, start, None)
        if self.delimiter == SPACES:
            lines = (line.replace("\t", " ").strip() for line in lines)
        elif self.delimiter == ALIGNED:
            lines = map(self._unquoted, lines)
        delimiter = self._separator or " "
        ended = (line.rstrip(" ") + "\n" for line in lines)
        reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=True)
        return ((cells, start + reader.line_num) for cells in reader)

    def _evenly_quoted_body(self, start: int) -> Body | None:
        """The fast way, for a file with a pair of quotes around every cell and no other quote."""
        text = "\n".join(self.lines[start:]).rstrip("\n")
        if self.delimiter not in (",", ";", "\t") or len(text) < 2 or not text[0] == text[-1] == '"':
            return None
        breaks = text.count("\n")
        if text.count('"\n"', 1, -1) != breaks:
            return None
        text = text[1:-1].replace('"\n"', "\n").replace(f'"{self.delimiter}"', JOIN)
        if '"' in text:
            return None
        return Body(text.split("\n"), list(range(start + 1, start + breaks + 2)), JOIN)

    def _quoted_body(self, path: str, start: int) -> Body:
        body = Body([], [], JOIN)
        try:
            for cells, end in self._quoted_rows(start):
                body.rows.append(JOIN.join(cells))
                body.lines.append(start + 1)
                start = end
        except csv.Error as error:
            raise FileError(
                f"{path}, line {start + 1}: a quoted cell does not end at a delimiter ({error}). Close the "
                "quote, and write a quote inside a cell twice."
            ) from None
        return body


def _tabbed(lines: list[str]) -> list[str]:
    """Aligned lines, with a tab for each gap of two spaces or more."""
    text = "\n".join(map(str.strip, lines)).replace("\t", "  ")
    while "   " in text:  # Several times faster than a regular expression.
        text = text.replace("   ", "  ")
    return text.replace("  ", "\t").split("\n")
