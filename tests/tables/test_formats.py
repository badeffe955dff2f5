"""Binary formats, on files that their own libraries wrote, and tables that are in memory."""

import gzip
import resource
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import drstrat
from drstrat.errors import DrstratError, FileError
from drstrat.simulators.openfast import Channel, channels_of
from drstrat.tables import read_table
from tests.tables.writers import write_hawc2, write_outb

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


def write_by_weio(name):
    from weio.fast_output_file import writeBinary

    writeBinary(name, SERIES, ["Time", "RootMyb1", "Surge"], ["s", "kN-m", "m"])


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (write_by_weio, "a.outb"),
        *((partial(write_outb, series=SERIES, kind=kind), "a.outb") for kind in (1, 2, 3, 4)),
        *((partial(write_hawc2, series=SERIES, binary=binary), "a.sel") for binary in (False, True)),
    ],
)
def test_a_simulators_output(write, name, tmp_path):
    write(str(file := tmp_path / name))
    wanted = {
        "top": {"channel": 3, "statistic": "max"},
        "flap": {"channel": "RootMyb1", "statistic": "del", "wohler": 10},
        "both": {"channel": "hypot(RootMyb1, Surge)", "statistic": "max"},
    }
    # One cycle of range 6 in each second.
    assert channels_of({"file": name, "channels": wanted}).read(file) == pytest.approx(
        {"top": 10, "flap": 6, "both": np.hypot(8, 10)}, rel=1e-4
    )
    data = file.with_suffix(".dat") if name.endswith(".sel") else file
    data.write_bytes(data.read_bytes()[:-510])
    with pytest.raises(Exception, match="cut short"):
        Channel(file=name, channel="Surge", statistic="max").read(file)


@pytest.mark.parametrize("channel", ["Surge", "2 * Surge"])
def test_a_channel_that_openfast_cannot_compute_is_refused_in_an_outb(channel):
    write_outb("a.outb", SERIES, 4, units=("(s)", "(kN-m)", "INVALID"))
    with pytest.raises(DrstratError, match="Surge has the unit INVALID"):
        Channel(file="a.outb", channel=channel, statistic="max").read(Path("a.outb"))


def test_hawc2s_results_go_by_either_file():
    write_hawc2("a.sel", SERIES, binary=True)
    assert read_table("a.dat").numbers("RootMyb1") == pytest.approx(SERIES[:, 1], abs=1e-3)


def test_an_option_that_cannot_act_is_not_passed_over(frame):
    assert "header_line under read had no effect" in read_table(frame, header_line=3).notes[0]
    with pytest.raises(FileError, match="Leave isel out"):
        read_table(frame, isel={"station": 1})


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
