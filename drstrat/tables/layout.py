"""Find the delimiter, the header and the first row of data, from the top of a file."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from drstrat.tables.cells import (
    COMMENT_SIGNS,
    JOIN,
    SUMMARY,
    column_key,
    is_missing,
    is_unit,
    is_value,
    plain,
)
from drstrat.tables.splitting import ALIGNED, SPACES, Row, Splitter

MAX_ROWS_UNDER_HEADER = 3
NAMESAKE = re.compile(r":\d+$")  # as in speed:2
WHOLE = re.compile(r"[-+]?\d+")
TYPICAL_ROWS = 30  # from the end of the sample: they show what the data look like
WIDTH_VOTES = 5  # the last of those, whose commonest count of cells is the table's width
DELIMITER_HEAD_START = 0.25  # spaces also occur inside cells, so a true delimiter wins a close call


class Score(NamedTuple):
    """How well a layout reads a file. Scores compare field by field, in this order."""

    several_hits: int  # the expected names in the header, if more than one: a single one may be chance
    is_sound: bool  # the header fits the rows under it
    hits: int
    share_of_values: float  # of the cells


@dataclass(frozen=True)
class Layout:
    """One way to read a file. `value_columns` hold numbers or dates; `width` is the usual count of cells."""

    splitter: Splitter
    above: list[Row]
    header: Row
    under: list[Row]
    data: list[Row]
    names: list[str]
    width: int
    value_columns: list[int]
    score: Score
    has_header: bool = True  # if not, `header` is an empty row just above the data


def best_layout(
    splitters: Sequence[Splitter], expect: Sequence[str], header_line: int | None
) -> Layout | None:
    """The best reading under any of `splitters`, or None if none finds a header."""
    keys = {column_key(one) for name in expect for one in (name, NAMESAKE.sub("", name))} - {""}
    layouts = [found for splitter in splitters if (found := _layout(splitter, keys, header_line))]
    if len(splitters) > 1:
        layouts = [one for one in layouts if len(one.header.cells) > 1 or one.splitter.delimiter == JOIN]
    return max(layouts, key=lambda layout: layout.score, default=None)


def headless_layout(splitters: Sequence[Splitter]) -> Layout | None:
    """The reading that finds the most columns of values, numbered from 1."""
    layouts = [found for splitter in splitters if (found := _headless(splitter))]
    # Single spaces part numbers too, so aligned columns win only where they find as many values.
    return max(layouts, key=lambda layout: (layout.score, len(layout.value_columns)), default=None)


def _headless(splitter: Splitter) -> Layout | None:
    rows = splitter.sample()
    typical = _typical_rows(rows)
    shares = [_share_of_values(column) for column in zip(*typical, strict=True)]
    value_columns = [j for j, share in enumerate(shares) if share > 0.5]
    width = len(shares)
    first = next((i for i, row in enumerate(rows) if _is_clean(row, width, value_columns)), None)
    if first is None:
        return None
    # A row of the data's shape above the first clean one may be damaged data, and is left to be refused.
    while first and not rows[first - 1].commented and _could_be_data(rows[first - 1], width, value_columns):
        first -= 1
    start = rows[first].start
    head_start = DELIMITER_HEAD_START * (splitter.delimiter not in (SPACES, ALIGNED, JOIN))
    return Layout(
        splitter,
        above=rows[:first],
        header=Row(start - 1, start, [""] * width, commented=False),
        under=[],
        data=rows[first:],
        names=[str(number) for number in range(1, max(map(_filled_width, typical)) + 1)],
        width=width,
        value_columns=value_columns,
        score=Score(0, True, 0, round(sum(shares) / width + head_start, 2)),
        has_header=False,
    )


def _could_be_data(row: Row, width: int, value_columns: list[int]) -> bool:
    return len(row.cells) == width and 2 * sum(is_value(row.cells[j]) for j in value_columns) >= len(
        value_columns
    )


def _layout(splitter: Splitter, keys: set[str], header_line: int | None) -> Layout | None:
    rows = splitter.sample(header_line - 1 if header_line else 0)
    if not rows or (header_line and rows[0].start != header_line - 1):
        return None
    spaced = splitter.delimiter in (SPACES, ALIGNED)
    names = [_names(row, spaced) for row in rows]
    typical = _typical_rows(rows[1:])
    width = len(typical[0]) if typical else len(names[0])
    shares = [_share_of_values(column) for column in zip(*typical, strict=True)]
    value_columns = [j for j, share in enumerate(shares) if share > 0.5]
    filled = max((_filled_width(cells) for cells in typical), default=0)

    fits = [len(row) >= filled and _filled_width(row) <= width for row in names]  # as the header
    at = 0 if header_line else _header_row(rows, names, keys, fits, width, value_columns)
    if at is None:
        return None

    under = _rows_under_header(rows[at + 1 :], names[at], value_columns, at)
    hits = _hits(names[at], keys)
    share = sum(shares) / width
    if not spaced and width > 1:
        share += DELIMITER_HEAD_START
    next_row = next((row for row in rows[at + 1 :] if not row.commented), rows[at])
    next_row_splits = len(next_row.cells) > 1 or width == 1
    is_sound = (
        fits[at] and next_row_splits and _suits_delimiter(splitter, rows[at], bool(value_columns), hits)
    )
    return Layout(
        splitter,
        above=rows[:at],
        header=rows[at],
        under=under,
        data=rows[at + 1 + len(under) :],
        names=names[at][: max(_filled_width(names[at]), filled)],
        width=width if fits[at] else len(names[at]),
        value_columns=value_columns,
        score=Score(hits if hits > 1 else 0, is_sound, hits, round(share, 2)),
    )


def _suits_delimiter(splitter: Splitter, header: Row, has_values: bool, hits: int) -> bool:
    """Spaces split any prose, and no delimiter at all reads any file, so those need more evidence."""
    if splitter.delimiter in (SPACES, ALIGNED):
        return has_values or hits > 0
    if splitter.delimiter == JOIN and splitter.quoting:
        line = splitter.lines[header.start].strip()
        other_delimiters = r"[,;|\t]" if has_values else r"[,;|\s]"
        return line.startswith('"') or not re.search(other_delimiters, line)
    return True


def _names(row: Row, spaced: bool) -> list[str]:
    """The row as a header. A leading # or % marks a comment, unless it is a column's whole name."""
    first, *rest = row.cells
    if row.commented and (spaced or first.strip(COMMENT_SIGNS)):
        first = first.lstrip(COMMENT_SIGNS + " ")
        if spaced and not first and rest:
            first, *rest = rest
    return [plain(cell) for cell in (first, *rest)]


def _hits(names: list[str], keys: set[str]) -> int:
    """How many of the expected names are there."""
    return len(keys.intersection(map(column_key, names))) if keys else 0


def _header_row(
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
        return next((i for i in range(first_full) if _hits(names[i], keys) > 1), first_full)
    clean = [_is_clean(row, width, value_columns) for row in rows]
    first = clean.index(True) if any(clean) else len(rows)
    if 0 < first < len(rows) and _is_numbered_header(rows[first:], names[first], keys, value_columns):
        return first
    hits = [0 if clean[i] and i else _hits(row, keys) for i, row in enumerate(names)]

    def merit(i: int) -> tuple[bool, int, int, int]:
        words = sum(not (is_missing(name) or is_value(name) or is_unit(name)) for name in names[i])
        nearness = i if i < first else -i  # to the data, from above
        return fits[i], hits[i], words, nearness

    if any(hits):
        return max((i for i, count in enumerate(hits) if count), key=merit)
    return _likeliest_header(rows[:first], names, fits, value_columns)


def _is_numbered_header(rows: list[Row], names: list[str], keys: set[str], value_columns: list[int]) -> bool:
    """Whether the first of `rows` names its columns by numbers, such as channels, that were asked for."""
    is_asked_for = bool(keys) and _hits(names, keys) == len(keys)
    return is_asked_for and _is_whole_over_decimals(rows[0], rows[1:], value_columns, len(value_columns))


def _typical_rows(rows: list[Row]) -> list[list[str]]:
    """Rows of one width from the end of the sample, which is past any preamble."""
    late = [row.cells for row in rows if not row.commented][-TYPICAL_ROWS:]
    late = late or [row.cells for row in rows[-TYPICAL_ROWS:]]
    valued = [cells for cells in late if any(map(is_value, cells))] or late
    if not valued:
        return []
    votes = Counter(map(len, reversed(valued[-WIDTH_VOTES:])))  # a tie goes to the last row
    [(width, _)] = votes.most_common(1)
    start = late.index(next(cells for cells in valued if len(cells) == width))
    return [cells for cells in late[start:] if len(cells) == width]


def _share_of_values(column: Sequence[str]) -> float:
    present = [cell for cell in column if not is_missing(cell) and not SUMMARY.fullmatch(cell)]
    return sum(map(is_value, present)) / len(present) if present else 0.0


def _filled_width(cells: list[str]) -> int:
    """The count of cells, without the empty ones at the end."""
    return next((j for j in range(len(cells), 0, -1) if cells[j - 1]), 0)


def _is_clean(row: Row, width: int, value_columns: list[int]) -> bool:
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


def _rows_under_header(rows: list[Row], names: list[str], value_columns: list[int], titles: int) -> list[Row]:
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
            belongs = is_unit(words[0]) or row.commented
        else:
            belongs = bool(words) or (bool(cells) and all(is_unit(cell) for cell in row.cells if cell))
        if not belongs:
            break
        under.append(row)
    return under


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
