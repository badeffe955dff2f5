"""From a file to a table."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from drstrat.errors import FileError
from drstrat.tables.cells import JOIN, column_key, is_unit, listed, option, shown
from drstrat.tables.dates import ORDERS
from drstrat.tables.decoding import text_lines
from drstrat.tables.layout import Layout, best_layout
from drstrat.tables.numbers import marks_shown
from drstrat.tables.splitting import ALIGNED, DELIMITERS, SPACES, Splitter
from drstrat.tables.table import Spelling, Table
from drstrat.tables.tidying import tidy
from drstrat.tables.workbook import sheet_lines

MAX_BYTES = 512 * 2**20
MAX_COLUMNS = 16_384  # as many as a spreadsheet holds
DELIMITER_SAMPLE = 2000  # lines from the top, in which a delimiter must occur to be tried
DECIMAL_SAMPLE = 200  # rows, which show the file's usual decimal mark
# The first bytes of each kind of file.
XLSX_START = b"PK\x03\x04"
OLD_WORKBOOK_START = b"\xd0\xcf\x11\xe0"
GZIP_START = b"\x1f\x8b"
OPTIONS = "encoding, delimiter, decimal, header_line, sheet and date_order"
SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,; \t]*', re.IGNORECASE)


def read_table(
    path: str | Path,
    *,
    expect: Sequence[str] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_line: int | None = None,
    sheet: str | int | None = None,
    date_order: str | None = None,
    **unknown: Any,
) -> Table:
    r"""Read delimited text or an xlsx sheet, as people save them. What is ambiguous is refused, not guessed.

    The options from `encoding` to `date_order` are those of a config's `read:`. Each is found from the file
    when it is None.

    Args:
        path: the file.
        expect: names of columns, which help to find the header and the sheet. They need not all be there.
        encoding: such as cp1252.
        delimiter: one sign, or comma, semicolon, tab, space, aligned or none.
        decimal: the decimal mark, "." or ",".
        header_line: the line of the column names, from 1.
        sheet: a workbook's sheet, by its name or its number from 1.
        date_order: dmy, mdy or ymd.
        **unknown: any other option is refused, with a list of the right ones.

    Returns:
        The table. Its `notes` say what was skipped or assumed.

    Examples:
        >>> import tempfile
        >>> from pathlib import Path
        >>> from drstrat.tables import read_table
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     file = Path(folder, "mast.csv")
        ...     _ = file.write_text("Site;Wind Speed\nridge;7,5\ncoast;NA\n")
        ...     table = read_table(file)
        >>> table.numbers("wind_speed", allow_missing=True).tolist()
        [7.5, nan]
        >>> table.to_frame().shape
        (2, 2)
    """
    name = str(path)
    if unknown:
        raise FileError(f"{name}: read has no option {listed(list(unknown))}. Its options are {OPTIONS}.")
    _check_options(name, encoding, decimal, header_line, date_order)
    notes: list[str] = []
    data = read_bytes(name)
    if data.startswith(XLSX_START):
        splitters = [_sheet(name, sheet_lines(name, data, sheet), expect, header_line, notes)]
    elif sheet is not None:
        raise FileError(f"{name} is not an xlsx workbook, so it has no sheet {sheet!r}. Leave sheet out.")
    else:
        splitters = _splitters(name, text_lines(name, data, encoding, notes), delimiter)
    del data  # a large file must not be held twice

    layout = best_layout(splitters, expect, header_line)
    if layout is None:
        raise FileError(_why_no_header(name, splitters[0].lines, header_line))
    if delimiter is None and layout.splitter.delimiter == ALIGNED:
        layout = _spaced_if_all_numbers(layout, expect)
    if len(layout.names) > MAX_COLUMNS:
        raise FileError(
            f"{name} has more than {MAX_COLUMNS:,} columns, which is the limit. Keep those you need."
        )
    if delimiter is None:
        _refuse_split_decimals(name, layout)
    notes += _skipped_around_header(name, layout)
    last_header_row = layout.under[-1] if layout.under else layout.header
    body = layout.splitter.body(name, last_header_row.end)
    tidy(name, body, layout, notes)
    if not body.rows:
        raise FileError(
            f"{name} has no rows under its header on line {layout.header.start + 1}. Add the data."
        )
    return Table(
        name,
        layout.names,
        body,
        header_line=layout.header.start + 1,
        subheaders=[row.cells for row in layout.under],
        spelling=Spelling(decimal, _usual_decimal(layout), date_order),
        notes=notes,
    )


def _spaced_if_all_numbers(aligned: Layout, expect: Sequence[str]) -> Layout:
    """In fields of fixed width, a minus sign fills one of the two spaces between numbers, on any line."""
    spaced = best_layout([Splitter(aligned.splitter.lines, SPACES)], expect, aligned.header.start + 1)
    if spaced is None or not spaced.score.is_sound or spaced.names != aligned.names:
        return aligned
    return replace(spaced, above=aligned.above) if len(spaced.value_columns) == spaced.width else aligned


def _check_options(
    path: str, encoding: object, decimal: object, header_line: object, date_order: object
) -> None:
    for name, value, valid, wanted in (
        ("encoding", encoding, isinstance(encoding, str), "a name such as cp1252"),
        ("decimal", decimal, decimal in (".", ","), '"." or ","'),
        ("header_line", header_line, type(header_line) is int and header_line > 0, "a line number, from 1"),
        ("date_order", date_order, date_order in ORDERS, "dmy, mdy or ymd"),
    ):
        if value is not None and not valid:
            raise FileError(f"{path}: read.{name} must be {wanted}, not {value!r}.")


def read_bytes(path: str) -> bytes:
    """All of a file, unless it is too large or of a kind that holds no readable table."""
    try:
        file = Path(path).expanduser()
        if not file.exists():
            raise FileError(f"There is no file {path} (looked for {file.absolute()}). Check the path.")
        if not file.is_file():
            raise FileError(f"{path} is a folder or a stream. Give the path of a file.")
        if file.stat().st_size > MAX_BYTES:
            raise FileError(
                f"{path} is larger than {MAX_BYTES >> 20} MiB, which is the limit. Drop unused columns."
            )
        data = file.read_bytes()
    except (OSError, RuntimeError) as error:
        raise FileError(f"{path} cannot be read ({error}). Check the path and its permissions.") from None
    if data.startswith(OLD_WORKBOOK_START):
        raise FileError(f"{path} is an old or a password-protected workbook. Save it as plain xlsx or CSV.")
    if data.startswith(GZIP_START):
        raise FileError(f"{path} is compressed with gzip. Unpack it first.")
    return data


def _splitters(path: str, lines: list[str], delimiter: str | None) -> list[Splitter]:
    if declared := SEPARATOR_LINE.fullmatch(lines[0]):
        lines[0] = ""
        delimiter = delimiter or declared[1]
    if delimiter is None:
        top = "\n".join(lines[:DELIMITER_SAMPLE])
        found = [one for one in DELIMITERS.values() if one in top or one == JOIN]
        return [Splitter(lines, one) for one in found]
    named = {**DELIMITERS, "\\t": "\t", "comma": ",", "semicolon": ";"}
    if not isinstance(delimiter, str) or not (delimiter in named or re.fullmatch(r'[^\w"\r\n]', delimiter)):
        raise FileError(
            f"{path}: read.delimiter must be one sign, or comma, semicolon, tab, space, aligned or none, "
            f"not {delimiter!r}."
        )
    return [Splitter(lines, named.get(delimiter, delimiter))]


def _sheet(
    path: str, sheets: dict[str, list[str]], expect: Sequence[str], header_line: int | None, notes: list[str]
) -> Splitter:
    splitters = {name: Splitter(lines, JOIN, quoting=False) for name, lines in sheets.items()}
    if len(splitters) < 2:
        return next(iter(splitters.values()), Splitter([], JOIN))
    keys = set(map(column_key, expect))
    layouts = {name: best_layout([splitter], expect, header_line) for name, splitter in splitters.items()}
    fitting = [
        name for name, layout in layouts.items() if layout and keys & set(map(column_key, layout.names))
    ]
    if len(fitting) != 1:
        raise FileError(
            f"{path} has the sheets {listed(list(sheets), 20)}. To choose, {option('sheet', 'NAME')}."
        )
    notes.append(f"{path}: read the sheet {fitting[0]}, the only one with the expected columns.")
    return splitters[fitting[0]]


def _why_no_header(path: str, lines: list[str], header_line: int | None) -> str:
    if not any(line.strip(f" \t,;{JOIN}") for line in lines):
        return f"{path} is empty. Export the table again."
    if header_line:
        return f"{path} has nothing on line {header_line}. Set read.header_line to the header's line."
    return (
        f"{path} starts with values, and has no header above them. Add a line of column names. If the "
        f"names are numbers, {option('header_line', 'NUMBER')}."
    )


def _refuse_split_decimals(path: str, layout: Layout) -> None:
    """`Speed, m/s` over `5,3` looks just like two columns of whole numbers."""
    names = layout.names
    if layout.splitter.delimiter != "," or len(names) != 2 or len(names[1]) < 3 or not is_unit(names[1]):
        return
    line = layout.splitter.lines[layout.header.start]
    all_whole = all(row.cells[-1].isdigit() and row.cells[0].lstrip("-").isdigit() for row in layout.data)
    if ", " in line and all_whole:
        raise FileError(
            f"{path}, line {layout.header.start + 1}: {shown(line)} may head two columns, or one with "
            f"decimal commas. For one, {option('delimiter', 'none')}; for two, give comma instead."
        )


def _skipped_around_header(path: str, layout: Layout) -> list[str]:
    lines = layout.splitter.lines
    notes = [
        f"{path}: line {row.start + 1} was taken for units or a second header, not data: "
        f"{shown(lines[row.start])}."
        for row in layout.under
    ]
    if layout.above:
        notes.insert(
            0, f"{path}: the header is on line {layout.header.start + 1}; the lines above it were skipped."
        )
    return notes


def _usual_decimal(layout: Layout) -> str | None:
    """The mark by which to read 1.234 or 1,234, or None where the file leaves it open."""
    delimiter = layout.splitter.delimiter
    if delimiter == "," or not layout.splitter.quoting:
        return "."
    marks = marks_shown(cell for row in layout.data[:DECIMAL_SAMPLE] for cell in row.cells)
    if not marks:
        # Semicolons are the habit of places that write a thousand as 1.000.
        return None if delimiter == ";" else "."
    return marks.pop() if len(marks) == 1 else None
