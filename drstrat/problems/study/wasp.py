"""WAsP's observed wind climate, the .tab file.

a title
latitude, longitude, height
sectors, speed factor, direction offset
each sector's share of the time, in percent
a speed bin's upper edge, and its share within each sector, per mille    (a line for each bin)
"""

import re

import numpy as np

from drstrat.errors import FileError
from drstrat.tables.decoding import text_lines
from drstrat.tables.files import read_bytes
from inner_solvers.arrays import Array

NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,2})?")
MOST_LINES = 2000
MOST_TITLE_LINES = 20
IF_SERIES = "If it is a plain table, name its column."


def read_tab(path: str, encoding: str | None, notes: list[str]) -> tuple[Array, Array, Array]:
    """The mass of each (speed bin, sector), and the two ends of each speed bin and of each sector."""
    lines = text_lines(path, read_bytes(path), encoding, notes)
    if len(lines) > MOST_LINES:
        raise FileError(f"{path} has more than {MOST_LINES:,} lines, too many for a WAsP table. {IF_SERIES}")
    rows = [(number, cells) for number, line in enumerate(lines, 1) if (cells := _cells(line))]
    start = _start(path, rows)
    count, factor, offset, *kind = _numbers(path, *rows[start])
    if factor <= 0 or any(kind):
        raise FileError(
            f"{path}, line {rows[start][0]}: expected the sectors, a speed factor above 0, the direction offset, "
            "and at most a 0 after them. Export the table in WAsP's standard form."
        )
    sectors = int(count)
    shares = _frequencies(path, *rows[start + 1], sectors)
    body = np.array([_frequencies(path, *row, sectors + 1) for row in rows[start + 2 :]])
    edges = np.r_[0.0, body[:, 0]]
    within = body[:, 1:]
    if (unordered := np.diff(edges) <= 0).any():
        line, _ = rows[start + 2 + int(unordered.argmax())]
        raise FileError(
            f"{path}, line {line}: the speeds are the bins' upper edges, "
            "so they must be above 0 and rise from line to line. Correct this one."
        )
    sums = within.sum(axis=0)
    _check_totals(path, shares, sums, notes)
    masses = within / np.where(sums > 0, sums, 1) * shares
    middles = offset + 360 / sectors * np.arange(sectors)
    speed_bins = factor * np.column_stack([edges[:-1], edges[1:]])
    sector_bins = middles[:, None] + np.array([-180, 180]) / sectors
    return masses, speed_bins, sector_bins


def _check_totals(path: str, shares: Array, sums: Array, notes: list[str]) -> None:
    """The sectors' shares are in percent and their columns per mille, each rounded for print."""
    if not shares.any() or ((sums == 0) & (shares > 0)).any():
        raise FileError(f"{path} has a sector with no speeds, or no sector with any time. Export it again.")
    if not (np.allclose(sums[shares > 0], 1000, rtol=0.005) and np.isclose(shares.sum(), 100, rtol=0.01)):
        notes.append(
            f"{path}: the sectors add up to {shares.sum():.4g} (100 is usual), and their columns to between "
            f"{sums[shares > 0].min():.4g} and {sums.max():.4g} (1000 is usual). They were rescaled; "
            "check that the file is whole."
        )


def _cells(line: str) -> list[str]:
    """Commas are decimal marks where something else parts the cells."""
    line = line.replace('"', " ").strip(" \t,;\xa0")
    if line.startswith("#"):
        return []
    cells = re.split(r",?[\s;][\s;]*", line) if line else []
    return line.split(",") if len(cells) == 1 else cells


def _start(path: str, rows: list[tuple[int, list[str]]]) -> int:
    """The row that gives the number of sectors. The last that fits, since the position may look like it."""
    for start in reversed(range(min(len(rows) - 2, MOST_TITLE_LINES))):
        head, shares, first = (cells for _, cells in rows[start : start + 3])
        numeric = len(head) in (3, 4) and all(map(NUMBER.fullmatch, head))
        if numeric and float(head[0].replace(",", ".")) == len(shares) == len(first) - 1:
            return start
    raise FileError(
        f"{path} is not a WAsP table: under the title and position it needs a line such as '12 1.0 0.0', then "
        f"the 12 sectors' shares, then lines of a speed and 12 frequencies. {IF_SERIES}"
    )


def _numbers(path: str, line: int, cells: list[str]) -> list[float]:
    for cell in cells:
        if not NUMBER.fullmatch(cell):
            raise FileError(
                f"{path}, line {line}: {cell[:40]!r} is not a number. Correct it, or remove the line."
            )
    return [float(cell.replace(",", ".")) for cell in cells]


def _frequencies(path: str, line: int, cells: list[str], count: int) -> Array:
    values = np.array(_numbers(path, line, cells))
    if len(values) != count:
        raise FileError(
            f"{path}, line {line} has {len(values)} numbers, and needs {count}. Export the file again."
        )
    if (values < 0).any():
        raise FileError(f"{path}, line {line} has a negative number. Give 0 or more.")
    return values
