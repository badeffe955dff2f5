"""What the CF conventions say of a NetCDF file's missing values, times and dimensions."""

import re

import cftime
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray
import yaml

import drstrat
from drstrat.errors import FileError
from drstrat.tables import read_table

GRID = {"name": "speed", "low": 0, "high": 20, "step": 1}


def write(**variables):
    """Each variable is its stored values and its attributes, along the dimension `row`."""
    with netCDF4.Dataset("a.nc", "w") as file:
        file.createDimension("row", None)
        for name, (values, attributes) in variables.items():
            variable = file.createVariable(name, np.asarray(values).dtype, ("row",))
            variable[:] = values
            variable.setncatts(attributes)
    return "a.nc"


@pytest.mark.parametrize(
    "attributes",
    [{"missing_value": -999.9}, {"missing_value": "-999.9"}, {"valid_min": -0.1}, {"valid_range": "0, 60.1"}],
)
def test_a_mark_of_another_type_than_its_variable_still_counts(attributes):
    found = read_table(write(speed=(np.float32([4, -999.9, 60.1]), attributes)))
    assert np.isnan(found.numbers("speed", allow_missing=True)).tolist() == [False, True, False]


def test_a_limit_in_unpacked_units_is_pointed_out():
    found = read_table(write(speed=(np.int16([40, 900]), {"scale_factor": 0.01, "valid_max": 60.0})))
    assert "valid_max is not of the packed values' type" in found.notes[0]


CALENDARS = [
    "standard",
    "proleptic_gregorian",
    "julian",
    "noleap",
    "365_day",
    "all_leap",
    "366_day",
    "360_day",
]


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize("year", ["0001", "2100"])
def test_every_calendar_keeps_its_months_and_its_order(calendar, year):
    days = np.ma.masked_equal(np.arange(0, 400, 0.5), 3)
    units = f"days since {year}-01-01"
    table = read_table(write(row=(days, {"units": units, "calendar": calendar})))
    ours = table.dates(table.date_column, allow_missing=True)
    theirs = cftime.num2date(days.compressed(), units, calendar)
    assert np.array_equal(np.isnat(ours), days.mask)
    ours = ours[~days.mask]
    assert (np.diff(ours) > np.timedelta64(0, "s")).all()
    for our, their in zip(ours.tolist(), theirs, strict=True):
        assert (our.year, our.month) == (their.year, their.month)
        assert (our.day, our.hour) == (their.day, their.hour) or (our.month == 2 and our.day == 28)


def test_a_climate_models_record_splits_by_month_from_a_file_and_from_a_dataframe():
    days = np.arange(360) + 0.5
    write(row=(days, {"units": "days since 2051-01-01", "calendar": "360_day"}), speed=(1 + days // 30, {}))
    for source in ("a.nc", xarray.load_dataset("a.nc").to_dataframe()):
        problem = drstrat.problems.study(
            input=GRID, models={"m": {"path": source, "split": "month", "radius": 0.1}}
        )
        found = [(one.series.rows, one.mean) for one in problem.findings.sources]
        assert found == [(30, [month]) for month in range(1, 13)]


@pytest.mark.parametrize(
    ("name", "own", "of_speed"),
    [
        ("row", {}, {}),
        ("t", {"standard_name": "time"}, {"coordinates": "issued t"}),
        ("t", {"axis": "T"}, {}),
        ("t", {}, {"coordinates": "t"}),
    ],
)
def test_the_time_is_the_coordinate_and_not_the_first_dates(name, own, of_speed):
    units = {"units": "days since 2021-01-01"}
    issued = ([0, 1], units | {"standard_name": "forecast_reference_time"})
    table = read_table(write(issued=issued, **{name: ([100, 200], units | own)}, speed=([4, 5], of_speed)))
    assert table.dates(table.date_column)[0] == np.datetime64("2021-04-11")


def test_times_that_no_library_decodes_do_not_spoil_the_other_variables():
    table = read_table(write(row=([0, 1], {"units": "months since 1960-01-01"}), speed=([4.0, 5.0], {})))
    assert table.numbers("speed").tolist() == [4, 5] and "cannot be decoded" in table.notes[0]


@pytest.mark.parametrize("order", [("station", "time", "height"), ("time", "height", "station")])
def test_the_advice_on_a_grid_gives_one_stations_record(order):
    values = np.arange(24.0).reshape(4, 3, 2)
    speed = xarray.Variable(("station", "time", "height"), values, {"valid_max": 3.0}).transpose(*order)
    xarray.Dataset({"speed": speed}, {"time": pd.date_range("2023-01-01", periods=3)}).to_netcdf("a.nc")
    with pytest.raises(FileError) as refusal:
        read_table("a.nc", expect=["speed"])
    read = yaml.safe_load(re.search(r"add (read: .*) beside", str(refusal.value))[1])["read"]
    problem = drstrat.problems.study(input=GRID, models={"m": {"path": "a.nc", "read": read, "radius": 0.1}})
    assert problem.findings.sources[0].measured.ravel().tolist() == [0, 2]  # 4 is beyond valid_max
    assert read_table("a.nc", isel={"station": 0, "height": 1}).numbers("speed", allow_missing=True)[1] == 3
    with pytest.raises(FileError, match=r"no place 4 along station.*station \(0 to 3\)"):
        read_table("a.nc", isel={"station": 4})


def test_variables_of_two_dimensions_make_no_rows():
    xarray.Dataset({"u": ("a", [1, 2]), "v": ("b", [3, 4])}).to_netcdf("a.nc")
    with pytest.raises(FileError, match="u along a and v along b"):
        read_table("a.nc", expect=["hypot(u, v)"])


@pytest.mark.parametrize("layout", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_text_and_booleans_keep_their_types(layout):
    columns = {"code": ["101", "", "12"], "site": ["Zürich", "a", "NA"], "iced": [True, False, False]}
    xarray.Dataset({name: ("row", one) for name, one in columns.items()}).to_netcdf("a.nc", format=layout)
    table = read_table("a.nc")
    assert all(map(table.holds_text, columns))
    assert {name: table.categories(name) for name in columns} == columns | {"code": ["101", None, "12"]}
