"""Take out the lines among the data that are not data, and refuse rows of the wrong shape."""

import math
from collections import Counter

from drstrat.errors import FileError
from drstrat.tables.cells import (
    COMMENT_SIGNS,
    SUMMARY,
    TOTAL,
    is_comment,
    is_missing,
    is_number,
    listed,
    option,
    shown,
)
from drstrat.tables.footers import follows_a_gap, footer_rows, second_header
from drstrat.tables.layout import Layout
from drstrat.tables.splitting import ALIGNED, SPACES, Body

# This many short rows of one length are a program's habit.
HABIT = 3
TOTAL_ROUNDING = 1e-3  # relative: a total and its parts are each rounded for print


def tidy(path: str, body: Body, layout: Layout, notes: list[str]) -> None:
    for what, find in (
        ("comments", _comments),
        ("repeats of the header", _repeats),
        ("totals", _totals),
        ("the text under the table", footer_rows),
        ("totals", _totals),  # those that stood above such text
    ):
        if rows := find(body, layout):
            lines = [body.lines[i] for i in sorted(rows)]
            notes.append(f"{path}: skipped {what} on line {listed(lines)}: {shown(body.rows[min(rows)])}.")
            body.drop(rows)
    if (i := second_header(body, layout)) is not None:
        raise FileError(
            f"{path}, line {body.lines[i]} seems to start another table: {shown(body.rows[i])}. To read the one "
            f"above it, {option('last_line', str(body.lines[i] - 1))}. If the two are one, delete the line."
        )
    widths = body.widths()
    _pad_short_rows(path, body, widths, layout, notes)
    _check_widths(path, body, widths, layout)


def _comments(body: Body, layout: Layout) -> set[int]:
    def is_skipped(i: int) -> bool:
        if not is_comment(layout.splitter.lines[body.lines[i] - 1]):
            return False
        cells = body.cells(i)
        # A whole row may start with the label #3, or with #N/A.
        is_data = len(cells) == layout.width and 0 not in layout.value_columns
        return not is_data and not is_missing(cells[0])

    return {i for i, row in enumerate(body.rows) if row.lstrip()[:1] in COMMENT_SIGNS and is_skipped(i)}


def _repeats(body: Body, layout: Layout) -> set[int]:
    if not layout.value_columns or not layout.has_header:
        return set()
    lines = layout.splitter.lines
    headers = {lines[row.start] for row in (layout.header, *layout.under)}
    return {i for i, number in enumerate(body.lines) if lines[number - 1] in headers}


def _totals(body: Body, layout: Layout) -> set[int]:
    """Last rows with a word such as Total where a value belongs, or that add up the rows above."""
    found = set()
    for i in range(len(body.rows) - 1, 0, -1):
        cells = body.cells(i)
        j = next((j for j, cell in enumerate(cells) if SUMMARY.fullmatch(cell)), None)
        if j is None:
            break
        if j not in layout.value_columns and not (TOTAL.fullmatch(cells[j]) and _adds_up(body, i)):
            break
        found.add(i)
    return found


def _adds_up(body: Body, i: int) -> bool:
    """Whether some cell of row `i` is the sum of the cells above it."""
    for j, total in enumerate(body.cells(i)):
        try:
            *parts, whole = (float(cell.replace(",", ".")) for cell in body.column(j, slice(i + 1)) if cell)
        except (ValueError, IndexError):
            continue
        is_sum = len(parts) > 1 and math.isclose(sum(parts), whole, rel_tol=TOTAL_ROUNDING)
        if is_number(total) and whole and is_sum:
            return True
    return False


def _pad_short_rows(path: str, body: Body, widths: list[int], layout: Layout, notes: list[str]) -> None:
    """Some programs leave out the empty cells that end a row. A rare short row is damage, and stays so."""
    named = len(layout.names)
    habits = {width for width, count in Counter(widths).items() if width < named and count >= HABIT}
    if not habits or layout.splitter.delimiter in (SPACES, ALIGNED):
        return
    short = [i for i, width in enumerate(widths) if width in habits]
    for i in short:
        body.rows[i] += (body.separator or "") * (named - widths[i])
        widths[i] = named
    lines = listed([body.lines[i] for i in short], 3)
    notes.append(f"{path}: the rows on lines {lines} are short; their last cells were taken to be empty.")


def _check_widths(path: str, body: Body, widths: list[int], layout: Layout) -> None:
    named = len(layout.names)
    if set(widths) == {named}:
        return
    model = f"the header on line {layout.header.start + 1}" if layout.has_header else "the usual row"
    for i, width in enumerate(widths):
        is_usual = width in (layout.width, len(layout.header.cells))
        if width == named or (is_usual and _ends_empty(body, i, named)):
            continue
        if width > named:
            way_out = "Quote any cell that holds the delimiter, such as a number with a decimal comma"
        elif i == len(body.rows) - 1:
            way_out = "If the file was cut short, copy it again or delete the line"
        else:
            way_out = "Give the row all its cells (NA for a missing value), or delete it"
        if i and (follows_a_gap(body, i, layout) or layout.width not in widths[i:]):
            way_out += f". If the table ends above it, {option('last_line', str(body.lines[i] - 1))}"
        raise FileError(
            f"{path}, line {body.lines[i]} has {width} cells, but {model} "
            f"has {named}: {shown(body.rows[i])}. {way_out}. If the table was "
            f"split wrongly, {option('delimiter', '..., header_line: ...')}."
        )


def _ends_empty(body: Body, i: int, named: int) -> bool:
    cells = body.rows[i].split(body.separator, named)
    return len(cells) > named and not cells[named].strip(f" {body.separator or ''}")
