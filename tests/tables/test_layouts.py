"""Layouts of public files: heights, titles, comment marks, no header, and dates over several columns."""

import numpy as np
import pytest

from drstrat.errors import FileError
from drstrat.tables import read_table


def table(tmp_path, text, *expect, **options):
    (file := tmp_path / "file.txt").write_text(text)
    return read_table(file, expect=expect, **options)


TITLES = "hill,XX,2019\nMade up\n"


@pytest.mark.parametrize(
    ("text", "column", "values"),
    [
        (
            TITLES + "pres,speed,speed\natm,m/s,m/s\n2,40,80\n0.9,3.5,4.5\n0.9,5.5,6.5\n",
            "speed:2",
            [4.5, 6.5],
        ),
        (
            TITLES + "pres,speed,speed\natm,m/s,m/s\n2,40,80\n0.9,3.5,4.5\n0.9,5.5,6.5\n",
            "speed 40",
            [3.5, 5.5],
        ),
        (TITLES + "pres,speed,dir\natm,m/s,deg\n80,80,80\n0.9,3.5,10\n0.9,5.5,20\n", "speed", [3.5, 5.5]),
        (
            "a,b,c,d\nMade up,,,\nT,U,T,U\nC,m/s,C,m/s\n30,30,60,60\n1.5,2.5,3.5,4.5\n1.5,2.5,3.5,5.5\n",
            "U:2",
            [4.5, 5.5],
        ),
        ("time,load\ns,kN\n0,0\n0.5,1.5\n1.5,2.5\n", "load", [0, 1.5, 2.5]),  # a first row of zeros is data
        (
            "Largest. Made: 03/04/2020 10:00:00.\n  Case   7   31\n a.dat  1.5e0  2.5e3\n b.dat  2.5e0 -3.5e3\n",
            "31",
            [2500, -3500],
        ),
        *(
            (f"{mark} a remark\n{mark}  u   v\n 1.5  2\n{mark} another\n 2.5  4\n", "u", [1.5, 2.5])
            for mark in ("%", "!", "//", "#")
        ),
        ("%,load\n5,1.5\n6,2.5\n", "%", [5, 6]),
        (" 1.0e-1 -4.5e0  3.0\n 2.0e-1  5.5e0 -4.0\n", "2", [-4.5, 5.5]),
        ("0.5;1,5\n0.7;2,5\n", "2", [1.5, 2.5]),
        ("A title of some words\n0.5,1.5\n0.7,2.5\n0.9,3.5\n", "2", [1.5, 2.5, 3.5]),
        ("u,v\n1,2\n3,4\n", "2", [2, 4]),
        ("3.5\n4.5\n", "1", [3.5, 4.5]),
    ],
)
def test_the_right_values(tmp_path, text, column, values):
    assert table(tmp_path, text, column).numbers(column).tolist() == values


def test_a_header_of_numbers_is_pointed_out(tmp_path):
    text = "1,2\n3,4\n5,6\n"
    assert "header_line: 0" in table(tmp_path, text, "2").notes[0]
    assert table(tmp_path, text, header_line=0).numbers("2").tolist() == [2, 4, 6]


def test_a_damaged_first_row_is_no_title(tmp_path):
    with pytest.raises(FileError, match="line 1"):
        table(tmp_path, "0.5,oops\n0.7,2.5\n0.9,3.5\n", header_line=0).numbers("2")


@pytest.mark.parametrize(
    "text",
    [
        "when; h\n2011-03-04-05; 1.5\n2011-03-04-23; 1.5\n",
        "# STN,YYYYMMDD,  HH,  h\n\n  1,20110304,   5,  15\n  1,20110304,  23,  15\n",
        "Date,Time,h\n2011-03-04,05:00,1.5\n2011-03-04,23:00,1.5\n",
        "date,hhmm,h\n20110304,500,1.5\n20110304,2300,1.5\n",
    ],
)
def test_dates_with_their_hours(tmp_path, text):
    found = table(tmp_path, text, "h")
    assert np.array_equal(
        found.dates(found.date_column), np.array(["2011-03-04T05", "2011-03-04T23"], "datetime64[ms]")
    )
