"""Random tables, written by each format's own library: we read what it reads, and refuse a file that is cut."""

import gzip
import struct
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest

from drstrat.errors import FileError
from drstrat.tables import read_table
from tests.tables.writers import write_hawc2, write_outb

CLASSIC = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]
LAYOUTS = [*CLASSIC, "NETCDF4_CLASSIC", "NETCDF4"]
CODES = ["007", "010", "12", "clay", "Zürich"]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def add_numbers(file, name, rng, rows):
    """Random stored values under a random mix of the CF attributes. Some of the rows are never written."""
    has_more_types = file.data_model in ("NETCDF4", "NETCDF3_64BIT_DATA")
    kind = np.dtype(pick(rng, ["i1", "i2", "i4", "f4", "f8", *["u1", "u2", "u4", "i8"] * has_more_types]))
    is_unsigned = kind.kind == "i" and rng.random() < 0.3
    stored = rng.uniform(0 if kind.kind == "u" else -100, 100, rows).astype(kind)
    fill = pick(rng, [None, None, stored[0]])
    variable = file.createVariable(name, kind, ("time", *["level"] * rng.integers(2)), fill_value=fill)
    limits = np.sort(rng.choice(np.abs(stored), 2))
    attributes = {
        "missing_value": rng.choice(stored, pick(rng, [1, 2])),
        **pick(rng, [{"valid_range": limits}, {"valid_min": limits[0], "valid_max": limits[1]}]),
        "scale_factor": pick(rng, [np.float32, np.float64])(rng.uniform(0.01, 2)),
        "add_offset": rng.normal(),
    }
    variable.setncatts({key: value for key, value in attributes.items() if rng.random() < 0.4})
    if is_unsigned and (fill is not None or kind.itemsize > 1):
        variable._Unsigned = "true"
    variable.set_auto_maskandscale(False)
    written = rows - pick(rng, [0, 3])
    variable[:written] = stored[:written]


def write_netcdf(path, rng, layout):
    rows = int(rng.integers(5, 40))
    with netCDF4.Dataset(path, "w", format=layout) as file:
        file.title = "x" * int(rng.integers(1, 9))
        file.createDimension("time", pick(rng, [rows, None]))
        file.createDimension("level", 1)
        for number in range(rng.integers(1, 5)):
            add_numbers(file, f"v{number}", rng, rows)


def numbers_in(path):
    table = read_table(path)
    return {name: table.numbers(name, allow_missing=True) for name in table.columns}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_netcdf_gives_what_netcdf4_gives(layout):
    rng = np.random.default_rng(LAYOUTS.index(layout))
    masked = 0
    for _ in range(12):
        write_netcdf("a.nc", rng, layout)
        with netCDF4.Dataset("a.nc") as file:
            theirs = {
                name: one[:].astype(float).filled(np.nan).ravel() for name, one in file.variables.items()
            }
        np.testing.assert_equal(numbers_in("a.nc"), theirs)
        masked += sum(np.isnan(one).any() for one in theirs.values())
    assert masked > 10


def random_frame(rng):
    rows = int(rng.integers(6, 30))
    columns = {
        "real": pd.Series(rng.normal(size=rows) * 10.0 ** rng.integers(-30, 10)).astype(
            pick(rng, ["f4", "f8"])
        ),
        "count": pd.Series(rng.integers(100, size=rows), dtype=pick(rng, ["Int8", "UInt16", "Int64"])),
        "iced": pd.Series(rng.random(rows) < 0.5, dtype=pick(rng, ["boolean", object])),
        "code": pd.Series(
            ["007", *rng.choice(CODES[: pick(rng, [3, 5])], rows - 1)],
            dtype=pick(rng, ["string", "category", object]),
        ),
        "when": pd.Series(pd.to_datetime(rng.integers(2 * 10**9, size=rows), unit="s")),
    }
    gaps = rng.random((rows, len(columns))) < pick(rng, [0, 0.2])
    gaps[0] = gaps[:, 0] = False  # so that no column, and no row of a text file, is empty
    frame = pd.DataFrame(columns).mask(gaps)
    return frame[rng.permutation(frame.columns)]


def write_parquet(frame, rng):
    table = pyarrow.Table.from_pandas(frame)
    pyarrow.parquet.write_table(
        pick(rng, [table, table.replace_schema_metadata()]),
        "a.parquet",
        compression=pick(rng, ["none", "snappy", "zstd"]),
        use_dictionary=bool(rng.integers(2)),
        row_group_size=pick(rng, [4, 100]),
    )
    return "a.parquet", pyarrow.parquet.read_table("a.parquet").to_pandas()


def write_csv(frame, rng):
    name = pick(rng, ["a.csv", "a.csv.gz"])
    frame.to_csv(name, index=False, na_rep=pick(rng, ["", "NA", "NaN"]))
    return name, pd.read_csv(name, dtype={"code": str}, parse_dates=["when"])


def write_xlsx(frame, rng):
    frame.to_excel("a.xlsx", index=False)
    return "a.xlsx", pd.read_excel("a.xlsx", dtype=object)


def typed_cells(column):
    """Integers and floats are both numbers, but True is not 1."""
    cells = [None if pd.isna(one) else one for one in column.astype(object)]
    cells = [
        float(f"{one:.12g}") if isinstance(one, float) else one for one in cells
    ]  # pandas 2 parses roughly
    return [(isinstance(one, bool | np.bool_), one) for one in cells]


@pytest.mark.parametrize("write", [write_parquet, write_csv, write_xlsx, lambda frame, rng: (frame, frame)])
def test_a_table_gives_what_pandas_and_pyarrow_give(write):
    rng = np.random.default_rng(0)
    for _ in range(10):
        source, theirs = write(random_frame(rng), rng)
        ours = read_table(source).to_frame()
        assert list(ours) == list(theirs)
        for name in theirs:
            assert typed_cells(ours[name]) == typed_cells(theirs[name]), name


def write_any(kind, rng):
    """The path to read, and the file to cut."""
    series = np.column_stack([np.arange(6) / 2, rng.normal(size=(6, 2))])
    frame = pd.DataFrame(series, columns=["Time", "a", "b"])
    if kind in LAYOUTS:
        write_netcdf("a.nc", rng, kind)
        return "a.nc", "a.nc"
    if kind.startswith("outb"):
        write_outb("a.outb", series, int(kind[-1]))
        return "a.outb", "a.outb"
    if kind.startswith("hawc2"):
        write_hawc2("a.sel", series, binary="binary" in kind)
        return "a.sel", f"a{Path(kind).suffix}"
    if kind == "parquet":
        frame.to_parquet("a")
    elif kind == "xlsx":
        frame.to_excel("a", index=False, engine="openpyxl")
    else:
        Path("a").write_bytes(gzip.compress(frame.to_csv(index=False).encode()))
    return "a", "a"


@pytest.mark.parametrize(
    "kind",
    [
        *LAYOUTS,
        *("parquet", "xlsx", "gzip", "outb1", "outb2", "outb3", "outb4"),
        *("hawc2 text.dat", "hawc2 text.sel", "hawc2 binary.dat", "hawc2 binary.sel"),
    ],
)
def test_a_file_cut_at_any_byte_is_refused_or_read_whole(kind):
    rng = np.random.default_rng(struct.unpack("<I", kind[-4:].encode())[0])
    for _ in range(3 if kind in CLASSIC else 1):
        path, victim = write_any(kind, rng)
        whole = numbers_in(path)
        data = Path(victim).read_bytes()
        one_row_left = len(data) - 5 * 16  # of the uncompressed .outb, which weio would repeat for every step
        refused = 0
        for size in [
            *range(6),
            *rng.integers(len(data), size=20),
            one_row_left,
            *range(len(data) - 8, len(data)),
        ]:
            Path(victim).write_bytes(data[:size])
            try:
                found = numbers_in(path)
            except FileError:
                refused += 1
            else:
                np.testing.assert_equal(found, whole, err_msg=f"cut at {size} of {len(data)}")
        assert refused > 20
