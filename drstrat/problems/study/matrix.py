"""A joint frequency table that is laid out as a matrix, such as a scatter diagram of wave heights and periods."""

import re
from collections.abc import Sequence

import numpy as np

from drstrat.errors import FileError
from drstrat.tables import Table
from drstrat.tables.cells import TOTAL
from inner_solvers.arrays import Array

MATRIX = "matrix"
_NUMBER = r"[-+]?\d+(?:[.,]\d+)?"
LABEL = re.compile(rf"({_NUMBER})(?:\s*(?:-|–|to|\.\.)\s*({_NUMBER}))?")  # a bin's center, or its two ends


def _center(label: str) -> float | None:
    match = LABEL.fullmatch(label.strip())
    return match and float(np.mean([float(end.replace(",", ".")) for end in match.groups() if end]))


def _counted(labels: Sequence[str]) -> list[int]:
    return [place for place, label in enumerate(labels) if not TOTAL.fullmatch(label)]


def refuse_a_matrix(what: str, table: Table, columns: Sequence[str]) -> None:
    """Its row labels would pass for a series."""
    if table.made_of(columns[0]) not in ([], [columns[0]]):  # a formula
        return
    heads = [table.columns[1 + place] for place in _counted(table.columns[1:])]
    if (
        table.position(columns[0])
        or len(heads) < 2
        or None in map(_center, heads)
        or table.columns[0].isdecimal()
    ):
        return
    labels = [_center(label) for label in table.labels(columns[0]) if not TOTAL.fullmatch(label)]
    if None in labels:
        return
    steps = np.diff(np.array(labels, dtype=np.float64))
    if re.search(r"[/\\]", table.columns[0]) or (
        len(steps) > 1 and steps[0] and np.allclose(steps, steps[0])
    ):
        raise FileError(
            f"{table.path} looks like a joint frequency table, with labels down its first column and along its "
            f"header. To read it so, give {what} frequency: {MATRIX}. If it is a series, rename its other columns."
        )


def matrix_rows(table: Table, inputs: int, *, transposed: bool) -> tuple[list[Array], Array]:
    """A row for each cell: its label for each input, and its count. An empty cell counts 0.

    The first input goes down the rows, unless `transposed`. With one input, the other is summed over.
    """
    if inputs > 2:
        raise FileError(
            f"{table.path} is a matrix, which holds two inputs. For more, list a row for each bin."
        )
    names = [f"{name}:{table.columns[: j + 1].count(name)}" for j, name in enumerate(table.columns)]
    labels = table.labels(names[0])
    rows, places = _counted(labels), _counted(table.columns[1:])
    sides = [[labels[row] for row in rows], [table.columns[1 + place] for place in places]]
    if odd := [label for side in sides for label in side if _center(label) is None]:
        raise FileError(
            f"{table.path} has the label {odd[0]!r}. Label each bin by a number, or as in 0.5-1.0."
        )
    if not places:
        raise FileError(
            f"{table.path} has labels but no counts. Add a column for each bin of the second input."
        )
    counts = np.column_stack([table.numbers(names[1 + place], allow_missing=True)[rows] for place in places])
    centers = np.meshgrid(*(np.array(list(map(_center, side))) for side in sides), indexing="ij")
    ordered = centers[::-1] if transposed else centers
    if inputs == 1:
        across = 0 if transposed else 1
        return [ordered[0].mean(axis=across)], np.nansum(counts, axis=across)
    return [each.ravel() for each in ordered], np.nan_to_num(counts).ravel()
