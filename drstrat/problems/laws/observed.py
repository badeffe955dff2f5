"""Inputs that are the rows of a table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.helpers.input_types import InputTypes, unless_all_real
from drstrat.problems.laws.base import InputLaw
from drstrat.problems.laws.cells import Cells, PoolCells
from drstrat.simulators.outputs import NotNumbers, as_numbers
from drstrat.simulators.stored import named_columns, typed_columns
from drstrat.tables import read_table
from drstrat.tables.frames import TableSource, as_source, is_frame
from inner_solvers.arrays import Array

MOST_ROWS = 2_000_000


class Observed(InputLaw):
    """Inputs that were observed: each row is equally likely, and no other input is ever run.

    Args:
        rows: (rows, inputs), or (rows,) for one input. A DataFrame's text and booleans keep their types.
        names: one for each input.
        population: whether the rows are all the real inputs, and so add no error. If not, they are taken as
            an independent sample of the real inputs, whose own error enters each interval.

    Examples:
        >>> import drstrat
        >>> drstrat.Observed([4.2, 7.9, 11.3], ["speed"]).sample_size
        3
    """

    is_finite = True
    _types: InputTypes = ()

    @property
    def types(self) -> InputTypes:
        """Those of the columns that were read, if any is an integer or a category."""
        return self._types

    def __init__(self, rows: ArrayLike, names: Sequence[str], *, population: bool = False) -> None:
        super().__init__(names)
        self.notes = []
        try:
            table = as_numbers(self._typed(rows) if is_frame(rows) else rows)
        except NotNumbers:
            raise DrstratError(
                "The observed inputs are not all numbers. Read a table that has text with Observed.from_file."
            ) from None
        table = table[:, None] if table.ndim == 1 else table
        if table.shape[1:] != (len(names),) or not 2 <= len(table) <= MOST_ROWS:
            raise DrstratError(
                f"The observed inputs have shape {table.shape}. Give from 2 to {MOST_ROWS:,} rows "
                f"of {len(names)} finite numbers."
            )
        if gaps := int((~np.isfinite(table).all(axis=1)).sum()):
            raise DrstratError(
                f"{gaps:,} rows of the observed inputs have a value that is masked, NaN or infinite. Give finite "
                "numbers, or use Observed.from_file, which drops the rows that lack a value."
            )
        self.rows = table[np.lexsort(table.T[::-1])]
        self.sample_size = None if checks.flag("population", population) else len(table)

    def _typed(self, frame: Any) -> Array:
        """A DataFrame's rows as drstrat keeps inputs. It takes on the columns' types, and any notes on them."""
        table = read_table(frame.reset_index(drop=True))
        columns = [one for name in dict.fromkeys(table.columns) for one in table.namesakes(name)]
        rows, types = typed_columns(table, named_columns(sorted(columns, key=table.position)), (), ())
        self.notes = list(table.notes)
        if unless_all_real(types):
            self._types = types
        return rows

    @classmethod
    def from_file(
        cls,
        path: TableSource,
        columns: Sequence[str] | Mapping[str, str] | None = None,
        *,
        missing: Sequence[float | str] = (),
        population: bool = False,
        read: Mapping[str, Any] | None = None,
        integers: Sequence[str] = (),
    ) -> "Observed":
        """Read the rows from a table. Those with a missing value are dropped, and a note says how many.

        Args:
            path: whatever `read_table` takes.
            columns: those that hold the inputs, or under each input's name its column or a formula of columns.
                None means all. One of text or booleans is a categorical input.
            missing: numbers or words that stand for no value, beside the usual marks.
            population: whether the rows are all the real inputs, and not a sample of them.
            read: the options of `read_table`.
            integers: the columns that reach the simulator as integers.

        Returns:
            The law, with its inputs named as the columns.
        """
        named = named_columns(columns or ())
        source = as_source("problem.inputs.path", path)
        table = read_table(source, expect=[column for _, column in named], **(read or {}))
        named = named or named_columns(table.columns)
        names = [name for name, _ in named]
        rows, types = typed_columns(table, named, missing, integers)
        whole = np.isfinite(rows).all(axis=1)
        law = cls(rows[whole], names, population=population)
        law.notes = list(table.notes)
        if unless_all_real(types):
            law._types = types
        if not whole.all():
            law.notes.append(f"{(~whole).sum():,} rows of {table.path} lack a value, and were dropped.")
        return law

    def from_unit(self, unit: Array) -> Array:
        """Pick rows by the first coordinate of `unit`.

        Args:
            unit: points of the unit cube, (runs, inputs).

        Returns:
            Observed rows, each equally likely if `unit` is uniform.
        """
        picks = (unit[:, 0] * len(self.rows)).astype(np.int64)
        return self.rows[np.minimum(picks, len(self.rows) - 1)]

    def evenly(self, unit: Array) -> Array:
        """Spread inputs over their ranges, whatever their probability. For pilots only.

        Args:
            unit: points of the unit cube, (runs, inputs).

        Returns:
            The observed row nearest to each point, with each input's range taken as 0 to 1.
        """
        spans = np.maximum(np.ptp(self.rows, axis=0), np.finfo(float).tiny)
        return self._nearest((self.rows - self.rows.min(axis=0)) / spans, unit)

    def at_scores(self, scores: Array) -> Array:
        """Turn normal scores into inputs.

        Args:
            scores: (runs, inputs). Scores wider than N(0, 1) reach into the tails.

        Returns:
            The observed row whose own scores are nearest to each.
        """
        return self._nearest(self.scores(self.rows), scores)

    def pool(self, rng: np.random.Generator, count: int) -> Array:
        """Stand for the law by equally likely inputs.

        Args:
            rng: not needed for this law.
            count: not needed either.

        Returns:
            Every row.
        """
        return self.rows

    def cells(self, lows: Array, highs: Array, rng: np.random.Generator) -> Cells:
        """Cut the law into boxes, lows < x ≤ highs, which must tile the whole space.

        Args:
            lows: (boxes, inputs), with −inf for an open side.
            highs: (boxes, inputs), with inf for an open side.
            rng: not needed for this law.

        Returns:
            The boxes' shares of the rows, and a way to draw from each.
        """
        return PoolCells.of_boxes(self.rows, lows, highs, exact=True)

    def _nearest(self, places: Array, targets: Array) -> Array:
        """Only observed rows are run, since other combinations may make no sense to the simulator."""
        from scipy.spatial import KDTree

        return self.rows[KDTree(places).query(targets)[1]]
