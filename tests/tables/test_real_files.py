"""Published files that cannot be shipped."""

import numpy as np
import pytest

from drstrat.tables import read_table
from tests.paths import REAL_DATA

DATA = REAL_DATA
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the real data are absent")


@pytest.mark.parametrize(
    ("file", "column", "rows", "mean", "tolerance", "first"),
    [
        ("USDOE_fergus_electric.csv", "Average Speed", 61_031, 7.2802 / 0.44704, 2e-4, "2001-04-23T14"),
        ("ndbc_tplm2h2020.txt", "WSPD", 8770, 5.46, 5e-3, "2020-01-01"),
        ("windpowerlib_weather.csv", "wind_speed 10", 8760, 3.74, 5e-3, "2010-01-01"),
        ("windpowerlib_weather.csv", "wind_speed 80", 8760, 6.38, 5e-3, "2010-01-01"),
    ],
)
def test_wind_series(file, column, rows, mean, tolerance, first):
    table = read_table(DATA / file, expect=[column])
    assert len(table) == rows
    assert table.numbers(column).mean() == pytest.approx(mean, abs=tolerance)
    assert table.dates(table.date_column)[0] == np.datetime64(first)


def test_load_cases():
    table = read_table(DATA / "aeroelastic_runs.csv")
    assert (len(table), (table.numbers("RootMyb1_[kN-m] max") > 46_000).sum()) == (7462, 274)


def test_openfast_output():
    table = read_table(DATA / "pcrunch_AOC_WSt.out")
    deflection = table.numbers("TipDxb3").round(3)
    assert (len(table), len(table.columns), deflection.min(), deflection.max()) == (601, 28, -0.061, 0.008)
