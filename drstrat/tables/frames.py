"""Tables that are in memory already: a DataFrame, an array, or what a binary format's library has read."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from drstrat.errors import FileError
from drstrat.tables.splitting import Body
from drstrat.tables.table import Spelling, Table

if TYPE_CHECKING:
    import pandas as pd

TableSource: TypeAlias = "str | Path | pd.DataFrame | np.ndarray"


def is_frame(given: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(given, pandas.DataFrame | pandas.Series)


def is_source(given: object) -> bool:
    """Whether `read_table` takes it."""
    return isinstance(given, str | Path | np.ndarray) or is_frame(given)


def as_source(key: str, given: Any) -> TableSource:
    """A config reads the file name 2024 as a number."""
    if not is_source(given) and type(given) is not int:
        raise FileError(f"{key} must be the path of a table, a DataFrame or an array, not {str(given)[:60]}.")
    return str(given) if type(given) is int else given


def source_name(source: Any, *, short: bool = False) -> str:
    """As messages name it. `short` leaves out a file's folders."""
    if isinstance(source, np.ndarray) or is_frame(source):
        return "the DataFrame" if is_frame(source) else "the array"
    return Path(source).name if short else str(source)


class _Columns(Body):
    """Cells become text only when their column is asked for, and every digit of a number survives that."""

    def __init__(self, frame: "pd.DataFrame") -> None:
        super().__init__([], list(range(1, len(frame) + 1)), None)
        self._frame = frame

    def column(self, j: int, rows: slice = slice(None)) -> list[str]:
        values = self._frame.iloc[rows, j]
        return [
            "" if absent else _text(one) for one, absent in zip(values.tolist(), values.isna(), strict=True)
        ]

    def cells(self, i: int) -> list[str]:
        return [self.column(j, slice(i, i + 1))[0] for j in range(self._frame.shape[1])]


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def frame_table(
    name: str, given: Any, date_order: str | None = None, subheaders: Sequence[Sequence[str]] = ()
) -> Table:
    """An index that has a name, or holds dates, becomes the first column. An array's columns are numbered from 1."""
    import pandas as pd

    if isinstance(given, np.ndarray) and given.ndim not in (1, 2):
        raise FileError(f"{name} has the shape {given.shape}. Give a row for each record: (rows, columns).")
    frame = pd.DataFrame(given)
    if frame.empty:
        raise FileError(f"{name} has no rows or no columns. Add the data.")
    if isinstance(frame.columns, pd.RangeIndex):
        frame = frame.set_axis(range(1, frame.shape[1] + 1), axis="columns")
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    if any(frame.index.names) and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    names = [" ".join(map(str, one)).strip() if isinstance(one, tuple) else str(one) for one in frame.columns]
    return Table(
        name,
        names,
        _Columns(frame),
        header_line=0,
        subheaders=[list(row) for row in subheaders],
        spelling=Spelling(None, ".", date_order),
        notes=[],
    )
