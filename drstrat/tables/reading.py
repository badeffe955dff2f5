"""From a file to a table."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import numpy as np

from drstrat.errors import FileError
from drstrat.tables.binary import binary_content
from drstrat.tables.cells import JOIN, column_key, is_number, is_unit, listed, option, shown
from drstrat.tables.decoding import text_lines
from drstrat.tables.derived import named_in
from drstrat.tables.files import read_bytes
from drstrat.tables.frames import Content, TableSource, frame_table, is_frame, source_name
from drstrat.tables.layout import Layout, best_layout, headless_layout
from drstrat.tables.netcdf import NETCDF_STARTS
from drstrat.tables.numbers import marks_shown
from drstrat.tables.options import READ_OPTIONS, Options
from drstrat.tables.splitting import ALIGNED, DELIMITERS, SPACES, Splitter
from drstrat.tables.table import Spelling, Table
from drstrat.tables.tidying import tidy
from drstrat.tables.workbook import sheet_lines

MAX_COLUMNS = 16_384  # as many as a spreadsheet holds
DELIMITER_SAMPLE = 2000  # lines from the top, in which a delimiter must occur to be tried
DECIMAL_SAMPLE = 200  # rows, which show the file's usual decimal mark
XLSX_START = b"PK\x03\x04"
SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,; \t]*', re.IGNORECASE)


_noted: ContextVar[list[Table] | None] = ContextVar("tables read", default=None)


@contextmanager
def noting_tables() -> Iterator[list[Table]]:
    """Gathers every table that is read meanwhile."""
    tables: list[Table] = []
    token = _noted.set(tables)
    try:
        yield tables
    finally:
        _noted.reset(token)


def read_table(
    path: TableSource,
    *,
    expect: Sequence[str] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_line: int | None = None,
    sheet: str | int | None = None,
    date_order: str | None = None,
    last_line: int | None = None,
    text: Sequence[str] | None = None,
    isel: Mapping[str, int] | None = None,
    **unknown: Any,
) -> Table:
    r"""Read a table as people save it. What is ambiguous is refused, not guessed.

    The options from `encoding` to `isel` are those of a config's `read:`. Each is found from the file
    when it is None.

    Args:
        path: delimited text, an xlsx workbook, Parquet, NetCDF, or the output of OpenFAST or HAWC2. Any but the
            last may be gzip. Or a DataFrame or an array.
        expect: names of columns, which help to find the header and the sheet. They need not all be there.
        encoding: such as cp1252.
        delimiter: one sign, or comma, semicolon, tab, space, aligned or none.
        decimal: the decimal mark, "." or ",".
        header_line: the line of the column names, from 1. With 0 there is none, and columns go by their numbers.
        sheet: a workbook's sheet, by its name or its number from 1.
        date_order: dmy, mdy or ymd.
        last_line: the line at which the table ends, if what follows is not recognized as text.
        text: columns that hold labels exactly as written, such as 101, true or NA.
        isel: for NetCDF, the place from 0 to read along each further dimension, as in {"station": 2}.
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
    name = source_name(path)
    if unknown:
        raise FileError(
            f"{name}: read has no option {listed(list(unknown))}. Its options are {', '.join(READ_OPTIONS)}."
        )
    options = Options(
        expect=list(map(str, expect)),
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header_line=header_line,
        last_line=last_line,
        sheet=sheet,
        date_order=date_order,
        text=[text] if isinstance(text, str) else text,
        isel=isel,
    )
    options.check(name)
    if isinstance(path, np.ndarray) or is_frame(path):
        _refuse_isel(name, options)
        table = frame_table(name, Content(path), options)
    else:
        table = _file_table(name, options)
    if (noted := _noted.get()) is not None:
        noted.append(table)
    return table


def _refuse_isel(name: str, options: Options) -> None:
    if options.isel:
        raise FileError(
            f"{name} is not a NetCDF file, so it has no dimensions to choose from. Leave isel out."
        )


def _file_table(name: str, options: Options) -> Table:
    notes: list[str] = []
    data = read_bytes(name)
    if not data.startswith(NETCDF_STARTS):
        _refuse_isel(name, options)
    if (content := binary_content(name, data, options)) is not None:
        return frame_table(name, content, options)
    parts = [part for one in options.expect for part in named_in(one)]
    expect = [*options.expect, *parts]
    header_line, delimiter, last_line = options.header_line, options.delimiter, options.last_line
    if data.startswith(XLSX_START):
        sheets = {title: lines[:last_line] for title, lines in sheet_lines(name, data, options.sheet).items()}
        splitters = [_sheet(name, sheets, expect, header_line, notes)]
    elif options.sheet is not None:
        raise FileError(
            f"{name} is not an xlsx workbook, so it has no sheet {options.sheet!r}. Leave sheet out."
        )
    else:
        splitters = _splitters(name, text_lines(name, data, options.encoding, notes)[:last_line], delimiter)
    del data  # a large file must not be held twice

    layout = None if header_line == 0 else best_layout(splitters, expect, header_line)
    by_number = bool(parts) and all(one.isdecimal() for one in parts) and header_line is None
    if header_line == 0 or (by_number and _lacks_a_header(layout, parts)):
        layout = headless_layout(splitters) or layout
    if layout is None:
        raise FileError(_why_no_header(name, splitters[0].lines, header_line))
    if by_number and layout.has_header and not layout.above and any(map(is_number, layout.names)):
        notes.append(
            f"{name}: line {layout.header.start + 1} was taken for the header, though it holds numbers. "
            f"If it is data, {option('header_line', '0')}."
        )
    if delimiter is None and layout.has_header and layout.splitter.delimiter == ALIGNED:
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
        header_line=layout.header.start + 1 if layout.has_header else 0,
        subheaders=[row.cells for row in layout.under],
        spelling=Spelling(options.decimal, _usual_decimal(layout), options.date_order, options.text or ()),
        notes=notes,
    )


def _lacks_a_header(layout: Layout | None, numbers: Sequence[str]) -> bool:
    """Whether what passed for one is a title or data, in a file whose columns are asked for by their `numbers`."""
    if layout is None or not layout.score.is_sound:
        return True
    is_data = all(is_number(word) for name in layout.names for word in name.split())
    return not layout.score.hits and (is_data or len(layout.names) < max(map(int, numbers)))


def _spaced_if_all_numbers(aligned: Layout, expect: Sequence[str]) -> Layout:
    """In fields of fixed width, a minus sign fills one of the two spaces between numbers, on any line."""
    spaced = best_layout([Splitter(aligned.splitter.lines, SPACES)], expect, aligned.header.start + 1)
    if spaced is None or not spaced.score.is_sound or spaced.names != aligned.names:
        return aligned
    are_whole = [all(len(row.cells) == len(one.names) for row in one.data) for one in (aligned, spaced)]
    is_better = len(spaced.value_columns) == spaced.width or are_whole == [False, True]
    return replace(spaced, above=aligned.above) if is_better else aligned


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
        f"{path} starts with values, and has no header above them. Add a line of column names, or ask for "
        f"columns by their numbers, from 1. If the names are numbers, {option('header_line', 'NUMBER')}."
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
    if not layout.has_header:
        notes.append(f"{path} has no header. Its data start on line {layout.data[0].start + 1}.")
    elif layout.above:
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
