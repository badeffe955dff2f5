"""Which row of a file is its header, and which rows under it are units or heights and not data."""

import re

from drstrat.tables.cells import (
    COMMENT_SIGNS,
    column_key,
    is_missing,
    is_unit,
    is_value,
    plain,
)
from drstrat.tables.splitting import Row

MAX_ROWS_UNDER_HEADER = 3
WHOLE = re.compile(r"[-+]?\d+")
RDB_FORMAT = re.compile(r"\d+[sdn]")  # a column's width and type, under the header of a USGS file
TYPICAL_ROWS = 30  # from the end of the sample: they show what the data look like


def header_names(row: Row, spaced: bool) -> list[str]:
    """The row as a header. A leading # or % marks a comment, unless it is a column's whole name."""
    first, *rest = row.cells
    if row.commented and (spaced or first.strip(COMMENT_SIGNS)):
        first = first.lstrip(COMMENT_SIGNS + " ")
        if spaced and not first and rest:
            first, *rest = rest
    return [plain(cell) for cell in (first, *rest)]


def count_hits(names: list[str], keys: set[str]) -> int:
    """How many of the expected names are there."""
    return len(keys.intersection(map(column_key, names))) if keys else 0


def header_row(
    rows: list[Row],
    names: list[list[str]],
    keys: set[str],
    fits: list[bool],
    width: int,
    value_columns: list[int],
) -> int | None:
    if not value_columns:
        # Text alone: any row may hold an expected name, so the header is the first row that fills the width.
        fewest_names = width // 2 + 1 if width > 2 else 1
        full = (i for i, row in enumerate(names) if fits[i] and sum(map(bool, row)) >= fewest_names)
        first_full = next(full, 0)
        return next((i for i in range(first_full) if count_hits(names[i], keys) > 1), first_full)
    clean = [is_clean(row, width, value_columns) for row in rows]
    first = clean.index(True) if any(clean) else len(rows)
    if 0 < first < len(rows) and _is_numbered_header(rows[first:], names[first], keys, value_columns):
        return first
    hits = [0 if clean[i] and i else count_hits(row, keys) for i, row in enumerate(names)]

    def merit(i: int) -> tuple[bool, int, int, int]:
        words = sum(not (is_missing(name) or is_value(name) or is_unit(name)) for name in names[i])
        nearness = i if i < first else -i  # to the data, from above
        return fits[i], hits[i], words, nearness

    if any(hits):
        return max((i for i, count in enumerate(hits) if count), key=merit)
    return _likeliest_header(rows[:first], names, fits, value_columns)


def _is_numbered_header(rows: list[Row], names: list[str], keys: set[str], value_columns: list[int]) -> bool:
    """Whether the first of `rows` names its columns by numbers, such as channels, that were asked for."""
    is_asked_for = bool(keys) and count_hits(names, keys) == len(keys)
    return is_asked_for and _is_whole_over_decimals(rows[0], rows[1:], value_columns, len(value_columns))


def filled_width(cells: list[str]) -> int:
    """The count of cells, without the empty ones at the end."""
    return next((j for j in range(len(cells), 0, -1) if cells[j - 1]), 0)


def is_clean(row: Row, width: int, value_columns: list[int]) -> bool:
    """Whether the row is data beyond doubt."""
    if len(row.cells) != width or row.commented:
        return False
    present = [row.cells[j] for j in value_columns if not is_missing(row.cells[j])]
    return bool(present) and all(map(is_value, present))


def _likeliest_header(
    rows: list[Row], names: list[list[str]], fits: list[bool], value_columns: list[int]
) -> int | None:
    """Of the rows just above the data: no row of units, then the most distinct names.

    A tie goes to the lowest row, or to the top one of rows that start with #.
    """

    def merit(i: int) -> tuple[bool, bool, int, int]:
        words = [name for name in names[i] if name and not is_value(name)]
        over_values = {names[i][j] for j in value_columns if j < len(names[i])}.intersection(words)
        named = any(not (is_missing(name) or is_unit(name) or name[0].isdigit()) for name in over_values)
        place = -i if rows[i].commented else i
        mostly_units = 2 * sum(map(is_unit, words)) > len(words)
        return fits[i], named and not mostly_units, len(set(words)), place

    # A header cannot lie above a line of another shape, comments aside.
    near: list[int] = []
    for i in reversed(range(len(rows))):
        if near and not rows[i].commented and fits[i] != fits[near[0]] and any(merit(k)[1] for k in near):
            break
        near.append(i)
    return max(near, key=merit, default=None)


def rows_under_header(rows: list[Row], names: list[str], value_columns: list[int], titles: int) -> list[Row]:
    """Units and the like. A row that could be damaged data is left among the data, to be refused there."""
    under: list[Row] = []
    for i, row in enumerate(rows[: min(MAX_ROWS_UNDER_HEADER, len(rows) - 1)]):
        cells = [row.cells[j] for j in value_columns if j < len(row.cells)]
        words = [cell for cell in cells if not is_missing(cell)]
        if any(map(is_value, words)):
            # A wind resource file (.srw) has two titles, names, units and heights.
            follows_units = len(under) == 1 and _are_heights(
                row, rows[i + 1 :], names, value_columns, titles == 2
            )
            belongs = follows_units or _tells_twins_apart(row, names, value_columns)
        elif len(value_columns) == 1 and words:
            belongs = is_unit(words[0]) or row.commented or _are_formats(row.cells)
        else:
            belongs = bool(words) or (bool(cells) and all(is_unit(cell) for cell in row.cells if cell))
        if not belongs:
            break
        under.append(row)
    return under


def _are_formats(cells: list[str]) -> bool:
    return len(cells) > 1 and all(map(RDB_FORMAT.fullmatch, cells))


def _tells_twins_apart(row: Row, names: list[str], value_columns: list[int]) -> bool:
    """A second header row of numbers, such as heights, under names that occur more than once."""
    label = row.cells[0]
    titled = 0 in value_columns and not is_missing(label) and not re.search(r"\d", label)
    return titled and len(set(names)) < len(set(zip(names, row.cells, strict=False)))


def _are_heights(
    row: Row, below: list[Row], names: list[str], value_columns: list[int], is_like_srw: bool
) -> bool:
    """Whole numbers that repeat or tell namesakes apart, over columns that are written with decimals."""
    if not _is_whole_over_decimals(row, below, value_columns, len(value_columns) // 2):
        return False
    cells = [row.cells[j] for j in value_columns]
    tells_apart = len(set(names)) < len(set(zip(names, row.cells, strict=False)))
    return all(int(cell) > 0 for cell in cells) and (
        tells_apart or (is_like_srw and len(set(cells)) < len(cells))
    )


def _is_whole_over_decimals(row: Row, below: list[Row], value_columns: list[int], least: int) -> bool:
    """Whether its values are all whole numbers, while at least `least` columns never have one below it."""
    width = len(row.cells)
    if not below or not all(j < width and WHOLE.fullmatch(row.cells[j]) for j in value_columns):
        return False
    rows = [one.cells for one in below[:TYPICAL_ROWS] if len(one.cells) == width]
    return sum(not any(WHOLE.fullmatch(cells[j]) for cells in rows) for j in value_columns) >= max(least, 1)
