"""Binary formats, on files that their own libraries wrote, and tables that are in memory."""

import gzip
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import drstrat
from drstrat.errors import DrstratError, FileError
from drstrat.simulators.openfast import Channel, channels_of
from drstrat.tables import read_table

WRITERS = {
    "runs.csv": lambda frame, name: frame.to_csv(name, index=False),
    "runs.csv.gz": lambda frame, name: frame.to_csv(name, index=False),
    "runs.parquet": lambda frame, name: frame.to_parquet(name),
    "runs.nc": lambda frame, name: frame.to_xarray().to_netcdf(name),
}


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    speed, shear = 9 * rng.weibull(2, 300), rng.normal(0.2, 0.1, 300)
    columns = {"time": pd.date_range("2020-01-01", periods=300, freq="D"), "speed": speed, "shear": shear}
    found = pd.DataFrame(columns | {"site": rng.choice(["hill", "coast"], 300), "load": speed * (1 + shear)})
    found.loc[7, "speed"] = np.nan
    return found


def studied(source):
    problem = drstrat.problems.study(
        input={"name": "speed", "low": 2, "high": 14, "step": 3},
        models={"mast": {"path": source, "split": "season", "radius": 0.02}},
        other_inputs={"path": source, "columns": ["shear", "site"]},
        pilot={"path": source, "output": "load"},
    )
    return drstrat.run(
        problem, drstrat.Proportional(), budget=40, simulator=drstrat.Replay(), study_dir=str(id(source))
    )


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_dataframes_result(frame, name):
    WRITERS[name](frame, name)
    ours, theirs = studied(name), studied(frame)
    assert ours.estimates == theirs.estimates and len(ours.estimates) == 4
    assert ours.problem.findings.sources[0].series.dropped == 1


def test_an_array_goes_by_numbers(frame):
    rows = frame[["shear", "load"]].to_numpy()
    assert np.array_equal(read_table(rows).numbers("2"), rows[:, 1])
    assert drstrat.ContinuousProblem(inputs=rows).sample_size == 300


@pytest.mark.parametrize("name", [*list(WRITERS)[1:]])
def test_a_file_that_is_cut_short(frame, name, tmp_path):
    WRITERS[name](frame, name)
    (tmp_path / "cut").write_bytes(Path(name).read_bytes()[:3000])
    with pytest.raises(FileError, match="damaged"):
        read_table(tmp_path / "cut")


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [("runs.parquet", "pyarrow.parquet", "parquet"), ("runs.nc", "netCDF4", "netcdf")],
)
def test_a_missing_library_names_its_extra(frame, monkeypatch, name, module, extra):
    WRITERS[name](frame, name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(DrstratError, match=rf"pip install 'drstrat\[{extra}\]'"):
        read_table(name)


def test_netcdf_is_unpacked_and_a_grid_is_refused():
    import xarray

    variables = {
        "u": (("time", "lat"), [[1.25], [np.nan], [3.5]], {"units": "m/s"}),
        "v": (("time", "z"), np.ones((3, 2))),
    }
    packing = {"u": {"dtype": "int16", "scale_factor": 0.25, "_FillValue": -99}}
    xarray.Dataset(variables).to_netcdf("site.nc", encoding=packing)
    found = read_table("site.nc", expect=["u"])
    assert np.array_equal(found.numbers("u", allow_missing=True), [1.25, np.nan, 3.5], equal_nan=True)
    assert found.subheaders == [["m/s"]]
    with pytest.raises(FileError, match="v varies over time, z"):
        read_table("site.nc", expect=["v"])


TIMES = np.arange(2001) / 100
SERIES = np.column_stack([TIMES, 5 + 3 * np.cos(2 * np.pi * TIMES), TIMES / 2])


def write_outb(name, kind=4):
    from weio.fast_output_file import writeBinary

    writeBinary(name, SERIES, ["Time", "RootMyb1", "Surge"], ["s", "kN-m", "m"], fileID=kind)


def write_hawc2(name):
    from weio.hawc2_dat_file import HAWC2DatFile

    results = HAWC2DatFile()
    results.data = SERIES
    results.info = {
        "attribute_names": ["Time", "RootMyb1", "Surge"],
        "attribute_units": ["s", "kNm", "m"],
        "attribute_descr": ["", "root", "top"],
    }
    results.write(name)


@pytest.mark.parametrize(
    ("write", "name"),
    [(write_outb, "a.outb"), (lambda name: write_outb(name, 2), "a.outb"), (write_hawc2, "a.sel")],
)
def test_a_simulators_output(write, name, tmp_path):
    write(str(file := tmp_path / name))
    wanted = {
        "top": {"channel": 3, "statistic": "max"},
        "flap": {"channel": "RootMyb1", "statistic": "del", "wohler": 10},
    }
    # One cycle of range 6 in each second.
    assert channels_of({"file": name, "channels": wanted}).read(file) == pytest.approx(
        {"top": 10, "flap": 6}, rel=1e-4
    )
    data = file.with_suffix(".dat") if name.endswith(".sel") else file
    data.write_bytes(data.read_bytes()[:-510])
    with pytest.raises(Exception, match="cut short"):
        Channel(file=name, channel="Surge", statistic="max").read(file)


def test_hawc2s_binary_results(tmp_path):
    """No library writes these, so the .sel that one wrote is given scale factors, as HAWC2's manual lays them out."""
    write_hawc2(str(file := tmp_path / "a.sel"))
    file.write_text(
        file.read_text().replace("ASCII", "BINARY").rstrip("\n_") + "\n___\nScale factors:\n" + "0.001\n" * 3
    )
    np.rint(1000 * SERIES.T).astype("<i2").tofile(file.with_suffix(".dat"))
    assert read_table(file.with_suffix(".dat")).numbers("RootMyb1") == pytest.approx(SERIES[:, 1], abs=1e-3)


def write_gzip_bomb(name):
    Path(name).write_bytes(gzip.compress(b"1\n" * 2**23) * 256)  # 4 GiB


def write_parquet_bomb(name):
    import pyarrow.parquet

    zeros = pyarrow.array(np.zeros(2**20, dtype=np.int8))
    pyarrow.parquet.write_table(pyarrow.table({f"c{j}": zeros for j in range(70)}), name)


def write_netcdf_bomb(name):
    import netCDF4

    with netCDF4.Dataset(name, "w") as dataset:
        dataset.createDimension("time", 10**10)
        dataset.createVariable("time", "f8", ("time",), zlib=True, chunksizes=(1000,))


@pytest.mark.parametrize("write", [write_gzip_bomb, write_parquet_bomb, write_netcdf_bomb])
def test_a_small_file_that_unpacks_past_the_limit(write):
    write("small")
    done = subprocess.run(
        [sys.executable, "-c", "import drstrat.tables as t; t.read_table('small')"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 * 2**30, 2 * 2**30)),
        capture_output=True,
        text=True,
        check=False,
    )
    assert "unpacks to more than 512 MiB" in done.stderr
