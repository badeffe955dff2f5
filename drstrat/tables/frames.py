"""Tables that are in memory already: a DataFrame, an array, or what a binary format's library has read."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from drstrat.errors import FileError
from drstrat.tables.options import Options
from drstrat.tables.splitting import Body
from drstrat.tables.table import Spelling, Table

if TYPE_CHECKING:
    import pandas as pd

TableSource: TypeAlias = "str | Path | pd.DataFrame | np.ndarray"


class Content(NamedTuple):
    """A DataFrame or an array, and what its file says beside it."""

    frame: Any
    subheaders: Sequence[Sequence[str]] = ()  # the units first
    time_column: str | None = None
    notes: Sequence[str] = ()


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


def is_same_source(first: Any, second: Any) -> bool:
    are_paths = isinstance(first, str | Path) and isinstance(second, str | Path)
    return Path(first) == Path(second) if are_paths else first is second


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

    def stores_text(self, j: int) -> bool:
        return all(isinstance(one, str | bytes) for one in self._frame.iloc[:, j].dropna())

    def calendar_dates(self, j: int) -> list[Any] | None:
        cftime = sys.modules.get("cftime")
        values = self._frame.iloc[:, j]
        if cftime is None or not all(isinstance(one, cftime.datetime) for one in values.dropna()):
            return None
        return [one if isinstance(one, cftime.datetime) else None for one in values]


def _text(value: object) -> str:
    if value is np.ma.masked:
        return ""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def frame_table(name: str, content: Content, options: Options) -> Table:
    """An index that has a name, or holds dates, becomes the first column. An array's columns are numbered from 1."""
    import pandas as pd

    given = content.frame
    if isinstance(given, np.ndarray) and given.ndim not in (1, 2):
        raise FileError(f"{name} has the shape {given.shape}. Give a row for each record: (rows, columns).")
    frame = pd.DataFrame(_with_gaps(given) if isinstance(given, np.ma.MaskedArray) else given)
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
        subheaders=[list(row) for row in content.subheaders],
        spelling=Spelling(options.decimal, ".", options.date_order, options.text or ()),
        notes=[*content.notes, *options.unused_without_lines(name)],
        time_column=content.time_column,
    )


def _with_gaps(masked: np.ma.MaskedArray) -> Any:
    """None in place of each masked value. pandas would change the type of the rest, or drop a record's mask."""
    if masked.dtype.names:
        return {name: _with_gaps(masked[name]) for name in masked.dtype.names}
    if masked.dtype.kind in "fmM":
        return masked.filled(np.nan if masked.dtype.kind == "f" else masked.dtype.type("NaT"))
    return np.where(np.ma.getmaskarray(masked), np.array(None), masked.data.astype(object))
