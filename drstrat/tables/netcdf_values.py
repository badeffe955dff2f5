"""One NetCDF variable as a column, by the CF conventions. netCDF4 masks and unpacks it, and xarray decodes times."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from drstrat.errors import describe_failure

TIME_UNITS = re.compile(r"\s*\w+\s+since\s", re.IGNORECASE)
# What each attribute hides, given the stored values and its own.
HIDDEN_BY: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "missing_value": np.isin,
    "valid_min": lambda stored, stated: stored < stated[0],
    "valid_max": lambda stored, stated: stored > stated[0],
    "valid_range": lambda stored, stated: (stored < stated[0]) | (stored > stated[-1]),
}
# These differ from the standard calendar by leap seconds alone.
LIKE_THE_STANDARD = ("utc", "tai")

Index = tuple[int | slice, ...]
Note = Callable[[str], None]


def attribute(variable: Any, name: str) -> str:
    """As text, which is empty if the variable does not have it."""
    return str(variable.getncattr(name)).strip() if name in variable.ncattrs() else ""


def counts_time(variable: Any) -> bool:
    return TIME_UNITS.match(attribute(variable, "units")) is not None


def holds_characters(variable: Any) -> bool:
    return variable.dtype == "S1"


def column_of(variable: Any, index: Index, note: Note) -> Any:
    """A pandas Series of the values at `index`, in their own type, with a gap for each that is missing."""
    import pandas as pd

    if variable.dtype is str or holds_characters(variable):
        return pd.Series(_texts(variable, index), dtype=object)
    read = variable[index]
    values = np.ma.getdata(read)
    values = values.astype(values.dtype.newbyteorder("="))
    hidden = np.ma.getmaskarray(read) | np.isnan(values) | _hidden_by_other_types(variable, index, note)
    if attribute(variable, "dtype") == "bool":  # as xarray stores booleans
        return pd.Series(values.astype(bool), dtype="boolean").mask(hidden)
    if counts_time(variable) and not hidden.all():
        try:
            return pd.Series(_times(variable, values, hidden)).mask(hidden)
        except (ValueError, OverflowError) as error:
            note(
                f"its times cannot be decoded, and stay numbers ({describe_failure(error).partition('. ')[0]})"
            )
    if values.dtype.kind == "f":
        return pd.Series(values).mask(hidden)
    return pd.Series(pd.arrays.IntegerArray(values, hidden))


def _texts(variable: Any, index: Index) -> list[str | None]:
    variable.set_auto_mask(False)
    variable.set_auto_chartostring(False)
    stated = [
        variable.getncattr(name) for name in ("_FillValue", "missing_value") if name in variable.ncattrs()
    ]
    marks = [one.decode() if isinstance(one, bytes) else str(one) for one in stated]
    texts = variable[index]
    if holds_characters(variable):
        encoding = attribute(variable, "_Encoding") or "utf-8"
        padding = "".join(["\0", *(mark for mark in marks if len(mark) == 1)])
        texts = [
            row.tobytes().decode(encoding, "replace").rstrip(padding) for row in texts.reshape(len(texts), -1)
        ]
    return [None if text in marks else text for text in texts]


def _hidden_by_other_types(variable: Any, index: Index, note: Note) -> np.ndarray | bool:
    """Apply the marks and limits that netCDF4 passes over, since they do not fit the variable's own type.

    A double -999.9 on a float is the usual case.
    """
    hidden: np.ndarray | bool = False
    own = variable.dtype.newbyteorder("=")
    is_packed = bool({"scale_factor", "add_offset"} & set(variable.ncattrs()))
    for name in (name for name in HIDDEN_BY if name in variable.ncattrs()):
        stated = np.atleast_1d(variable.getncattr(name))
        if stated.dtype == own:
            continue
        if is_packed and name != "missing_value":
            note(
                f"its {name} is not of the packed values' type. It counts as a limit on those, as the CF "
                "conventions say, or not at all if their type cannot hold it"
            )
            continue
        try:
            numbers = np.array(
                " ".join(map(str, stated.tolist())).replace(",", " ").split(), dtype=np.float64
            )
        except ValueError:
            numbers = np.empty(0)
        if numbers.size:
            hidden |= HIDDEN_BY[name](
                _stored(variable, index), numbers.astype(own) if own.kind == "f" else numbers
            )
        else:
            note(f"its {name} is no number, and was not applied")
    return hidden


def _stored(variable: Any, index: Index) -> np.ndarray:
    """The values as the file holds them, before any mask or unpacking."""
    variable.set_auto_maskandscale(False)
    stored = variable[index]
    if stored.dtype.kind == "i" and attribute(variable, "_Unsigned").lower() == "true":
        return stored.view(stored.dtype.str.replace("i", "u"))
    return stored


def _times(variable: Any, counts: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """datetime64 where that can hold them, and otherwise cftime's dates."""
    import xarray

    calendar = attribute(variable, "calendar").lower() or "standard"
    stated = {
        "units": attribute(variable, "units"),
        "calendar": "standard" if calendar in LIKE_THE_STANDARD else calendar,
    }
    filled = np.where(hidden, counts[~hidden][0], counts)  # a fill value is beyond any date
    return xarray.decode_cf(xarray.Dataset({"times": ("row", filled, stated)}))["times"].to_numpy()
