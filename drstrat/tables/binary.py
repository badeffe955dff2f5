"""Parquet, NetCDF, OpenFAST's .outb and HAWC2's results, each through its own library."""

import io
import struct
import tempfile
import warnings
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from drstrat.errors import DrstratError, FileError
from drstrat.helpers.extras import import_extra
from drstrat.tables import files
from drstrat.tables.files import NUMBER_BYTES, check_size
from drstrat.tables.frames import Content
from drstrat.tables.netcdf import NETCDF_STARTS, read_netcdf
from drstrat.tables.options import Options

PARQUET_START = b"PAR1"
# The file ids of .outb. Id 2 has none of these differences.
OUTB_WITH_TIMES = 1
OUTB_UNCOMPRESSED = 3
OUTB_WITH_NAME_LENGTH = 4
OUTB_NAME_LENGTH = 10
INVALID = "INVALID"  # the unit of a channel that OpenFAST cannot compute

Reader = Callable[[str, bytes, Options], Content]


def binary_content(path: str, data: bytes, options: Options) -> Content | None:
    """None if the file is of none of these kinds."""
    if (found := _kind(path, data)) is None:
        return None
    kind, reader = found
    try:
        with warnings.catch_warnings(), redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore")
            return reader(path, data, options)
    except DrstratError:
        raise
    except Exception as error:  # each library has errors of its own, and some raise plain ones
        raise FileError(
            f"{path} cannot be read as {kind} ({' '.join(str(error).split())[:200]}). "
            "It may be cut short or damaged: write it again."
        ) from None


def is_simulator_output(path: str | Path) -> bool:
    """Whether its name makes it OpenFAST's binary output, or HAWC2's."""
    file = Path(path).expanduser()
    suffix = file.suffix.lower()
    return suffix in (".outb", ".sel") or (suffix == ".dat" and file.with_suffix(".sel").is_file())


def _kind(path: str, data: bytes) -> tuple[str, Reader] | None:
    if data.startswith(PARQUET_START) and (data.endswith(PARQUET_START) or b"\0" in data[:4096]):
        return "Parquet", _parquet
    if data.startswith(NETCDF_STARTS):
        return "NetCDF", read_netcdf
    if path.lower().removesuffix(".gz").endswith(".outb"):
        return "OpenFAST's binary output", _outb
    return ("HAWC2's results", _hawc2) if is_simulator_output(path) else None


def _parquet(path: str, data: bytes, options: Options) -> Content:
    parquet = import_extra("pyarrow.parquet", "parquet", f"Reading {path}")
    sizes = parquet.read_metadata(io.BytesIO(data))
    check_size(path, sizes.num_rows, sizes.num_columns)
    groups = [sizes.row_group(number) for number in range(sizes.num_row_groups)]
    values = sum(group.column(j).num_values for group in groups for j in range(group.num_columns))
    if max(sum(group.total_byte_size for group in groups), NUMBER_BYTES * values) > files.MAX_BYTES:
        raise files.too_large(path)
    # Text stays a dictionary, so that one long cell that is repeated is held once.
    texts = [column.path for column in sizes.schema if column.physical_type == "BYTE_ARRAY"]
    table = parquet.ParquetFile(io.BytesIO(data), read_dictionary=texts).read(use_threads=False)
    return Content(table.to_pandas(use_threads=False, integer_object_nulls=True))


def _outb(path: str, data: bytes, options: Options) -> Content:
    outputs = import_extra("weio.fast_output_file", "wind", f"Reading {path}")
    kind, channels, steps = _whole_outb(data)
    check_size(path, steps, channels)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "copy.outb")  # it may have been gzip
        copy.write_bytes(data)
        # Only weio's buffered way reads the uncompressed layout. But it turns a packed channel of NaN into zeros.
        values, about = outputs.load_binary_output(str(copy), use_buffer=kind == OUTB_UNCOMPRESSED)
    # weio takes the first and last letter of every unit for brackets.
    units = [INVALID if unit == INVALID[1:-1] else unit for unit in about["attribute_units"]]
    return _channels(values, about["attribute_names"], [units])


def _whole_outb(data: bytes) -> tuple[int, int, int]:
    """Its file id, channels and steps. Raises `ValueError` if it is shorter than they need."""
    kind, name_length = struct.unpack_from("<hh", data)
    if not OUTB_WITH_TIMES <= kind <= OUTB_WITH_NAME_LENGTH:
        raise ValueError(f"its file id is {kind}, and not 1, 2, 3 or 4")
    at, name_length = (4, name_length) if kind == OUTB_WITH_NAME_LENGTH else (2, OUTB_NAME_LENGTH)
    channels, steps, *_ = struct.unpack_from("<IIdd", data, at)
    scale_bytes, value_bytes = (0, 8) if kind == OUTB_UNCOMPRESSED else (8, 2)  # for each channel
    at += struct.calcsize("<IIdd") + scale_bytes * channels
    (description_length,) = struct.unpack_from("<I", data, at)
    at += 4 + description_length + 2 * name_length * (channels + 1)  # with the names and units
    length = at + steps * (4 * (kind == OUTB_WITH_TIMES) + value_bytes * channels)
    if not channels * steps or length > len(data):
        raise ValueError(f"it states {steps:,} steps of {channels:,} channels, and has {len(data):,} bytes")
    return kind, channels, steps


def _hawc2(path: str, data: bytes, options: Options) -> Content:
    """Names repeat there, so a channel is best asked for by its number."""
    hawc2 = import_extra("weio.wetb.hawc2.Hawc2io", "wind", f"Reading {path}")
    listing, scans = (Path(path).expanduser().with_suffix(suffix) for suffix in (".sel", ".dat"))
    results = hawc2.ReadHawc2(str(listing))
    check_size(path, results.NrSc, results.NrCh)
    size = scans.stat().st_size
    is_binary = results.FileFormat == "HAWC2_BINARY"
    if is_binary and size != 2 * results.NrSc * results.NrCh:
        raise ValueError(f"its .sel states {results.NrSc:,} scans, and its .dat has {size:,} bytes")
    ends_in_a_number = listing if is_binary else scans  # the last scale factor, or the last value
    if not files.ends_its_last_line(ends_in_a_number):
        raise ValueError(f"the last line of its {ends_in_a_number.suffix} has no line end")
    values = results.ReadAll()
    if values.shape != (results.NrSc, results.NrCh):
        raise ValueError(f"its .sel states {results.NrSc:,} scans, and its .dat has {len(values):,}")
    names, units, descriptions = results.ChInfo
    return _channels(values, names, [units, descriptions])


def _channels(values: Any, names: Sequence[str], subheaders: Sequence[Sequence[str]]) -> Content:
    import pandas as pd

    return Content(pd.DataFrame(values, columns=[name.strip() for name in names]), subheaders)
