"""Parquet, NetCDF, OpenFAST's .outb and HAWC2's results, each through its own library."""

import io
import struct
import tempfile
import warnings
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

from drstrat.errors import DrstratError, FileError
from drstrat.helpers.extras import import_extra
from drstrat.tables import files
from drstrat.tables.cells import column_key, listed
from drstrat.tables.decoding import MAX_ROWS
from drstrat.tables.frames import frame_table
from drstrat.tables.table import Table

PARQUET_START = b"PAR1"
NETCDF_STARTS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n")
NUMBER_BYTES = 8
OUTB_WITH_NAME_LENGTH = 4  # this kind of .outb has one more field before its sizes


class Content(NamedTuple):
    frame: Any
    subheaders: Sequence[Sequence[str]] = ()  # the units first


Reader = Callable[[str, bytes, Sequence[str]], Content]


def binary_table(path: str, data: bytes, expect: Sequence[str], date_order: str | None) -> Table | None:
    """None if the file is of none of these kinds."""
    if (found := _kind(path, data)) is None:
        return None
    kind, reader = found
    try:
        with warnings.catch_warnings(), redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore")
            content = reader(path, data, expect)
    except DrstratError:
        raise
    except Exception as error:  # each library has errors of its own, and some raise plain ones
        raise FileError(
            f"{path} cannot be read as {kind} ({' '.join(str(error).split())[:200]}). "
            "It may be cut short or damaged: write it again."
        ) from None
    return frame_table(path, content.frame, date_order, content.subheaders)


def is_simulator_output(path: str | Path) -> bool:
    """Whether its name makes it OpenFAST's binary output, or HAWC2's."""
    file = Path(path).expanduser()
    suffix = file.suffix.lower()
    return suffix in (".outb", ".sel") or (suffix == ".dat" and file.with_suffix(".sel").is_file())


def _kind(path: str, data: bytes) -> tuple[str, Reader] | None:
    if data.startswith(PARQUET_START) and (data.endswith(PARQUET_START) or b"\0" in data[:4096]):
        return "Parquet", _parquet
    if data.startswith(NETCDF_STARTS):
        return "NetCDF", _netcdf
    if path.lower().removesuffix(".gz").endswith(".outb"):
        return "OpenFAST's binary output", _outb
    return ("HAWC2's results", _hawc2) if is_simulator_output(path) else None


def _check_size(path: str, rows: int, columns: int) -> None:
    if rows * columns * NUMBER_BYTES > files.MAX_BYTES:
        raise files.too_large(path)
    if rows > MAX_ROWS:
        raise FileError(f"{path} has more than {MAX_ROWS:,} rows, which is the limit. Thin it or split it.")


def _parquet(path: str, data: bytes, expect: Sequence[str]) -> Content:
    parquet = import_extra("pyarrow.parquet", "parquet", f"Reading {path}")
    sizes = parquet.read_metadata(io.BytesIO(data))
    _check_size(path, sizes.num_rows, sizes.num_columns)
    groups = [sizes.row_group(number) for number in range(sizes.num_row_groups)]
    values = sum(group.column(j).num_values for group in groups for j in range(group.num_columns))
    if max(sum(group.total_byte_size for group in groups), NUMBER_BYTES * values) > files.MAX_BYTES:
        raise files.too_large(path)
    # Text stays a dictionary, so that one long cell that is repeated is held once.
    texts = [column.path for column in sizes.schema if column.physical_type == "BYTE_ARRAY"]
    table = parquet.ParquetFile(io.BytesIO(data), read_dictionary=texts).read(use_threads=False)
    return Content(table.to_pandas(use_threads=False))


def _netcdf(path: str, data: bytes, expect: Sequence[str]) -> Content:
    """The variables that lie along one dimension. Other dimensions must have a single place."""
    import pandas as pd

    import_extra("netCDF4", "netcdf", f"Reading {path}")
    xarray = import_extra("xarray", "netcdf", f"Reading {path}")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(
            folder, "copy.nc"
        )  # never the path itself, which the library would also take for an address
        copy.write_bytes(data)
        options = {"engine": "netcdf4", "decode_timedelta": False, "create_default_indexes": False}
        with xarray.open_dataset(copy, decode_times=False, **options) as stored:
            variables = stored.squeeze().variables
            names = _along_one_dimension(path, variables, expect)
            _check_size(path, variables[names[0]].size, len(names))
            chosen = xarray.Dataset({name: variables[name] for name in names})
            decoded = xarray.decode_cf(chosen, decode_timedelta=False).variables
            frame = pd.DataFrame({name: decoded[name].values for name in names})
            return Content(frame, [[str(decoded[name].attrs.get("units", "")) for name in names]])


def _along_one_dimension(path: str, variables: Any, expect: Sequence[str]) -> list[str]:
    keys = set(map(column_key, expect))
    asked = [name for name in variables if column_key(name) in keys]
    for name in asked:
        if variables[name].ndim > 1:
            dimensions = variables[name].dims
            raise FileError(
                f"{path}: {name} varies over {listed(dimensions)}, and a table has one dimension. Choose one "
                f"first, as in xarray.open_dataset(path).isel({dimensions[-1]}=0).to_dataframe(), and use that."
            )
    lines = [name for name in [*asked, *variables] if variables[name].ndim == 1]
    if not lines:
        raise FileError(
            f"{path} has no variable along one dimension. Save the series that you need by itself."
        )
    leader = lines[0] if lines[0] in asked else max(lines, key=lambda name: variables[name].size)
    return [name for name in variables if variables[name].dims == variables[leader].dims]


def _outb(path: str, data: bytes, expect: Sequence[str]) -> Content:
    outputs = import_extra("weio.fast_output_file", "wind", f"Reading {path}")
    (kind,) = struct.unpack_from("<h", data)
    channels, steps = struct.unpack_from("<ii", data, 4 if kind == OUTB_WITH_NAME_LENGTH else 2)
    if not 0 < 2 * channels * steps <= len(data):  # each value takes two bytes or more
        raise ValueError(f"it states {steps:,} steps of {channels:,} channels, and has {len(data):,} bytes")
    _check_size(path, steps, channels)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "copy.outb")  # it may have been gzip
        copy.write_bytes(data)
        values, about = outputs.load_binary_output(str(copy))
    return _channels(values, about["attribute_names"], [about["attribute_units"]])


def _hawc2(path: str, data: bytes, expect: Sequence[str]) -> Content:
    """Names repeat there, so a channel is best asked for by its number."""
    hawc2 = import_extra("weio.wetb.hawc2.Hawc2io", "wind", f"Reading {path}")
    file = Path(path).expanduser()
    results = hawc2.ReadHawc2(str(file.with_suffix(".sel")))
    _check_size(path, results.NrSc, results.NrCh)
    size = file.with_suffix(".dat").stat().st_size
    if results.FileFormat == "HAWC2_BINARY" and size != 2 * results.NrSc * results.NrCh:
        raise ValueError(f"its .sel states {results.NrSc:,} scans, and its .dat has {size:,} bytes")
    values = results.ReadAll()
    if values.shape != (results.NrSc, results.NrCh):
        raise ValueError(f"its .sel states {results.NrSc:,} scans, and its .dat has {len(values):,}")
    names, units, descriptions = results.ChInfo
    return _channels(values, names, [units, descriptions])


def _channels(values: Any, names: Sequence[str], subheaders: Sequence[Sequence[str]]) -> Content:
    import pandas as pd

    return Content(pd.DataFrame(values, columns=[name.strip() for name in names]), subheaders)
