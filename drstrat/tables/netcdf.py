"""From a NetCDF file to the variables that lie along one of its dimensions."""

import tempfile
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from drstrat.errors import FileError
from drstrat.helpers.extras import import_extra
from drstrat.tables.cells import column_key, listed, option
from drstrat.tables.derived import named_in
from drstrat.tables.files import check_size
from drstrat.tables.frames import Content
from drstrat.tables.netcdf_length import stated_length
from drstrat.tables.netcdf_values import Index, attribute, column_of, counts_time, holds_characters
from drstrat.tables.options import Options

CLASSIC_STARTS = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
NETCDF_STARTS = (*CLASSIC_STARTS, b"\x89HDF\r\n")


def read_netcdf(path: str, data: bytes, options: Options) -> Content:
    """Every other dimension must have a single place, or one that `options.isel` chooses."""
    netcdf = import_extra("netCDF4", "netcdf", f"Reading {path}")
    import_extra("xarray", "netcdf", f"Reading {path}")
    # HDF5 checks the length of a NetCDF-4 file by itself.
    if data.startswith(CLASSIC_STARTS) and (length := stated_length(data)) > len(data):
        raise ValueError(f"its header states {length:,} bytes, and it has {len(data):,}")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(
            folder, "copy.nc"
        )  # never the path itself, which the library would also take for an address
        copy.write_bytes(data)
        with netcdf.Dataset(copy) as dataset:
            return _Variables(path, dataset, options.isel or {}).content(options.expect)


class _Variables:
    """A file's variables of numbers or text, and the dimensions over which each still varies."""

    def __init__(self, path: str, dataset: Any, chosen: Mapping[str, int]) -> None:
        self._path = path
        self._dimensions = dataset.dimensions
        self._chosen = dict(chosen)
        self._check_chosen()
        self._variables = {name: one for name, one in dataset.variables.items() if _is_plain(one)}
        self._places = {name: 0 for name, one in self._dimensions.items() if len(one) == 1} | self._chosen
        # A dimension that only ends arrays of characters is the length of their texts.
        self._of_records = {
            dimension
            for one in self._variables.values()
            for dimension in (one.dimensions[:-1] if holds_characters(one) else one.dimensions)
        }
        self._notes: list[str] = []

    def content(self, expect: Sequence[str]) -> Content:
        import pandas as pd

        dimension = self._dimension_for(self._asked(expect))
        names = [name for name in self._variables if self._varies_over(name) == [dimension]]
        check_size(self._path, len(self._dimensions[dimension]), len(names))
        columns = {
            name: column_of(self._variables[name], self._index(name), partial(self._note, name))
            for name in names
        }
        units = [attribute(self._variables[name], "units") for name in names]
        return Content(pd.DataFrame(columns), [units], self._time_of(dimension), self._notes)

    def _check_chosen(self) -> None:
        sizes = {name: len(one) for name, one in self._dimensions.items()}
        for name, place in self._chosen.items():
            if not 0 <= place < sizes.get(name, 0):
                ranges = [f"{one} (0 to {size - 1})" for one, size in sizes.items()]
                raise FileError(
                    f"{self._path} has no place {place} along {name}. Give read.isel one of {listed(ranges, 20)}."
                )

    def _asked(self, expect: Sequence[str]) -> list[str]:
        """The variables that are expected, by themselves or in a formula."""
        known = set(map(column_key, self._variables))
        wanted = [
            part for name in expect for part in ([name] if column_key(name) in known else named_in(name))
        ]
        keys = set(map(column_key, wanted))
        exact = {column_key(name) for name in wanted if name in self._variables}  # t is not T
        return [name for name in self._variables if name in wanted or column_key(name) in keys - exact]

    def _varies_over(self, name: str) -> list[str]:
        dimensions = self._variables[name].dimensions
        return [one for one in dimensions if one in self._of_records and one not in self._places]

    def _index(self, name: str) -> Index:
        return tuple(self._places.get(one, slice(None)) for one in self._variables[name].dimensions)

    def _dimension_for(self, asked: Sequence[str]) -> str:
        """That of the variables that were `asked` for, or else the time, or else the longest."""
        for name in asked:
            if len(self._varies_over(name)) > 1:
                raise self._too_many_dimensions(name)
        along = {self._varies_over(name)[0]: name for name in asked if self._varies_over(name)}
        if len(along) > 1:
            apart = " and ".join(f"{name} along {dimension}" for dimension, name in along.items())
            raise FileError(
                f"{self._path} has {apart}, so they make no rows. Use variables of one dimension."
            )
        lines = [over[0] for over in map(self._varies_over, self._variables) if len(over) == 1]
        grids = [name for name in self._variables if len(self._varies_over(name)) > 1]
        if not lines and grids:
            raise self._too_many_dimensions(grids[0])
        if not lines:
            raise FileError(
                f"{self._path} has no variable along one dimension, outside any group. "
                "Save the series that you need by itself."
            )
        return self._likeliest_record(list(along) or lines)

    def _too_many_dimensions(self, name: str) -> FileError:
        over = self._varies_over(name)
        record = self._likeliest_record(over)
        places = self._chosen | {one: 0 for one in over if one != record}
        choice = "{" + ", ".join(f"{one}: {place}" for one, place in places.items()) + "}"
        return FileError(
            f"{self._path}: {name} varies over {listed(over)}, and a table has one dimension. To keep {record}, "
            f"choose a place along the rest, counted from 0: {option('isel', choice)}."
        )

    def _likeliest_record(self, dimensions: Sequence[str]) -> str:
        def merit(name: str) -> tuple[bool, bool, int]:
            is_named_so = "time" in name.lower()
            return is_named_so or self._time_of(name) is not None, is_named_so, len(self._dimensions[name])

        return max(dimensions, key=merit)

    def _time_of(self, dimension: str) -> str | None:
        """Its time coordinate: the variable of its own name, or else one that the attributes single out."""
        auxiliary = {
            name for one in self._variables.values() for name in attribute(one, "coordinates").split()
        }

        def merit(name: str) -> tuple[bool, ...]:
            meaning = attribute(self._variables[name], "standard_name")
            return (
                meaning in ("", "time"),  # and not, say, forecast_reference_time
                name == dimension,
                meaning == "time" or attribute(self._variables[name], "axis") == "T",
                name.lower() == "time",
                name in auxiliary,
            )

        along = [name for name in self._variables if self._varies_over(name) == [dimension]]
        coordinates = [name for name in along if counts_time(self._variables[name]) and any(merit(name)[1:])]
        return max(coordinates, key=merit, default=None)

    def _note(self, name: str, text: str) -> None:
        self._notes.append(f"{self._path}, column {name}: {text}.")


def _is_plain(variable: Any) -> bool:
    """Whether each of its values is one number or one text, and no list or record."""
    import netCDF4

    return variable.dtype is str or not isinstance(variable.datatype, netCDF4.CompoundType | netCDF4.VLType)
