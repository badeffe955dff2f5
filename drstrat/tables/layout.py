"""Choose among the ways to split a file: by how well each gives a header over columns of values."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from drstrat.tables.cells import (
    JOIN,
    SUMMARY,
    column_key,
    is_missing,
    is_value,
)
from drstrat.tables.header import (
    TYPICAL_ROWS,
    count_hits,
    filled_width,
    header_names,
    header_row,
    is_clean,
    rows_under_header,
)
from drstrat.tables.splitting import ALIGNED, SAMPLE_ROWS, SPACES, Row, Splitter

NAMESAKE = re.compile(r":\d+$")  # as in speed:2
ANY_DELIMITER = re.compile(rf'[\s,;|"{JOIN}]+')
WIDTH_VOTES = 5  # the last of those, whose commonest count of cells is the table's width
TOKEN_REACH = 200  # characters of a line, which are enough to tell data from text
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
    return _past_any_footer(splitters, lambda some: _best(some, keys, header_line))


def _best(splitters: Sequence[Splitter], keys: set[str], header_line: int | None) -> Layout | None:
    layouts = [found for splitter in splitters if (found := _layout(splitter, keys, header_line))]
    if len(splitters) > 1:
        layouts = [one for one in layouts if len(one.header.cells) > 1 or one.splitter.delimiter == JOIN]
    return max(layouts, key=lambda layout: layout.score, default=None)


def headless_layout(splitters: Sequence[Splitter]) -> Layout | None:
    """The reading that finds the most columns of values, numbered from 1."""
    return _past_any_footer(splitters, _best_headless)


def _best_headless(splitters: Sequence[Splitter]) -> Layout | None:
    layouts = [found for splitter in splitters if (found := _headless(splitter))]
    # Single spaces part numbers too, so aligned columns win only where they find as many values.
    return max(layouts, key=lambda layout: (layout.score, len(layout.value_columns)), default=None)


def _past_any_footer(
    splitters: Sequence[Splitter], choose: Callable[[Sequence[Splitter]], Layout | None]
) -> Layout | None:
    """A layout is judged by its last rows, so text under a short table misleads. Try again without that text."""
    whole = choose(splitters)
    if whole is not None and _ends_in_data(whole):
        return whole
    lines = splitters[0].lines
    end = _end_of_values(lines)
    if end is None or not any(map(_tokens, lines[end : end + SAMPLE_ROWS])):
        return whole
    above = choose([replace(splitter, lines=lines[:end]) for splitter in splitters])
    if above is None or not (above.score.is_sound and above.value_columns and len(above.data) > 1):
        return whole
    if whole is not None and whole.score.hits > max(above.score.hits, 1):
        return whole
    if whole is not None and whole.score.is_sound and _support(whole) >= _support(above):
        return whole
    return replace(above, splitter=replace(above.splitter, lines=lines))


def _ends_in_data(layout: Layout) -> bool:
    """Whether the rows under the header outnumber those above it, and the first and the last are data."""
    if not layout.score.is_sound or len(layout.data) <= len(layout.above):
        return False
    return all(is_clean(layout.data[i], layout.width, layout.value_columns) for i in (0, -1))


def _support(layout: Layout) -> tuple[int, int]:
    """The expected names that it finds, and then the values."""
    cells = (row.cells[j] for row in layout.data for j in layout.value_columns if j < len(row.cells))
    return layout.score.hits, sum(map(is_value, cells))


def _end_of_values(lines: list[str]) -> int | None:
    """The line after the last row of the paragraph that is richest in values, unless that lies beyond the sample."""
    split = [_tokens(line) for line in lines[: 2 * SAMPLE_ROWS]]
    # Squared, so that a number in a sentence counts for next to nothing.
    weights = [(sum(map(is_value, tokens)) / len(tokens)) ** 2 if tokens else 0.0 for tokens in split]
    paragraphs = [list(places) for _, places in groupby(range(len(split)), lambda i: bool(split[i]))]
    richest = max(paragraphs, key=lambda places: sum(weights[i] for i in places), default=[])
    usual = (
        np.average([weights[i] for i in richest], weights=[weights[i] for i in richest])
        if any(weights)
        else 0
    )
    last = next((i for i in reversed(richest) if 2 * weights[i] > usual), None)
    return None if last is None or last >= SAMPLE_ROWS + TYPICAL_ROWS else last + 1


def _tokens(line: str) -> list[str]:
    """Its first cells or words, under any delimiter."""
    return [token for token in ANY_DELIMITER.split(line[:TOKEN_REACH]) if token]


def _headless(splitter: Splitter) -> Layout | None:
    rows = splitter.sample()
    typical = _typical_rows(rows)
    shares = [_share_of_values(column) for column in zip(*typical, strict=True)]
    value_columns = [j for j, share in enumerate(shares) if share > 0.5]
    width = len(shares)
    first = next((i for i, row in enumerate(rows) if is_clean(row, width, value_columns)), None)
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
        names=[str(number) for number in range(1, max(map(filled_width, typical)) + 1)],
        width=width,
        value_columns=value_columns,
        score=Score(0, True, 0, round(sum(shares) / _columns_in_use(typical) + head_start, 2)),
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
    names = [header_names(row, spaced) for row in rows]
    typical = _typical_rows(rows[1:])
    width = len(typical[0]) if typical else len(names[0])
    shares = [_share_of_values(column) for column in zip(*typical, strict=True)]
    value_columns = [j for j, share in enumerate(shares) if share > 0.5]
    filled = max((filled_width(cells) for cells in typical), default=0)

    fits = [len(row) >= filled and filled_width(row) <= width for row in names]  # as the header
    at = 0 if header_line else header_row(rows, names, keys, fits, width, value_columns)
    if at is None:
        return None

    under = rows_under_header(rows[at + 1 :], names[at], value_columns, at)
    hits = count_hits(names[at], keys)
    share = sum(shares) / _columns_in_use(typical)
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
        names=names[at][: max(filled_width(names[at]), filled)],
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


def _columns_in_use(rows: list[list[str]]) -> int:
    """Empty columns do not count against a delimiter, or splitting at spaces would win by losing them."""
    return max(sum(map(any, zip(*rows, strict=True))), 1)


def _share_of_values(column: Sequence[str]) -> float:
    present = [cell for cell in column if not is_missing(cell) and not SUMMARY.fullmatch(cell)]
    return sum(map(is_value, present)) / len(present) if present else 0.0
