"""Text under a table, such as a legend or a credit."""

import re

import numpy as np

from drstrat.tables.cells import is_missing, is_value
from drstrat.tables.layout import Layout
from drstrat.tables.splitting import Body

WORD = re.compile(r"[^\W\d_]{2,}")
# A name with a colon, a footnote, a copyright, a remark in brackets, or a ruled line.
REMARK = re.compile(r"[^\W\d_][^:]*:(?:\s|$)|(?:[*©(]+|\d\))\s*\w|[-=_]{4}")
SENTENCE_WORDS = 4  # fewer may be the label of a row that was cut


def footer_rows(body: Body, layout: Layout) -> set[int]:
    """The last rows, from the first that is plainly text. A row that may be damaged data stays, to be refused."""
    if not layout.value_columns:
        return set()
    end = start = len(body.rows)
    while start > 1 and not _could_be_data(body.cells(start - 1), layout):
        start -= 1
    above = (
        {row.cells[0] for row in layout.data if row.start < body.lines[start - 1]} if start < end else set()
    )
    opening = (
        i for i in range(start, end) if body.cells(i)[0] not in above and _opens_a_footer(body, i, layout)
    )
    return set(range(next(opening, end), end))


def second_header(body: Body, layout: Layout) -> int | None:
    """The first row under a blank line that has different words, two or more, in place of all its values."""
    for i in (np.flatnonzero(np.diff(body.lines) > 1) + 1).tolist():
        cells = body.cells(i)
        names = [cells[j] for j in layout.value_columns if j < len(cells) and cells[j]]
        if len(set(names)) > 1 and all(map(_is_a_word, names)) and follows_a_gap(body, i, layout):
            return i
    return None


def _could_be_data(cells: list[str], layout: Layout) -> bool:
    """Whether it has values where the table has them, if only up to where it was cut."""
    present = [cells[j] for j in layout.value_columns if j < len(cells) and not is_missing(cells[j])]
    if cells[0].endswith(":") and not present[1:]:
        return False
    if not present:
        return _filled(cells) > 1 and len(cells) >= len(layout.names)
    values = sum(map(is_value, present))
    if is_value(present[0]):
        return 2 * values >= len(present)
    return 2 * values > len(present) and _filled(cells) >= len(layout.names)


def _opens_a_footer(body: Body, i: int, layout: Layout) -> bool:
    """Whether a row that is no data is text beyond doubt."""
    cells = body.cells(i)
    text = " ".join(cells).strip()
    has_words = any(_is_a_word(cells[j]) for j in layout.value_columns if j < len(cells))
    is_odd = len(cells) != layout.width or _filled(cells) == 1
    if follows_a_gap(body, i, layout) and (i < 2 or not follows_a_gap(body, i - 1, layout)):
        return has_words or (is_odd and _is_a_word(text)) or REMARK.match(text) is not None
    if REMARK.match(text):
        return is_odd or cells[0].endswith(":") or 0 in layout.value_columns
    if 0 in layout.value_columns and len(layout.names) > 1:
        return _is_a_word(cells[0]) and not cells[0][0].isdigit()
    return is_odd and not is_value(cells[0]) and len(WORD.findall(text)) >= SENTENCE_WORDS


def follows_a_gap(body: Body, i: int, layout: Layout) -> bool:
    above = layout.splitter.lines[body.lines[i] - 2]
    return not above.strip(f" \t{layout.splitter.delimiter}")


def _is_a_word(cell: str) -> bool:
    return WORD.search(cell) is not None and not is_value(cell) and not is_missing(cell)


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))
