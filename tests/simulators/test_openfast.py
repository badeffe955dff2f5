from pathlib import Path

import numpy as np
import pytest

from drstrat import CommandSimulator, DrstratError
from drstrat.simulators.execution.attempts import RunFailed
from drstrat.simulators.openfast import Channel
from drstrat.tables import read_table
from tests.simulators.cases import ended

DELIMITERS = pytest.mark.parametrize("delimiter", ["\t", " "])


def write(names, units, rows, delimiter):
    lines = [[f"{name:10}" for name in names], [f"{unit:10}" for unit in units]]
    lines += [[one if isinstance(one, str) else f"{one:10.3E}" for one in row] for row in rows]
    Path("a.out").write_text(
        "\nTime series, made up\n\n" + "".join(delimiter.join(one) + "\n" for one in lines)
    )


def read(channel, statistic="min"):
    return Channel(file="a.out", channel=channel, statistic=statistic).read(Path("a.out"))


@pytest.mark.parametrize("negative_row", [0, 7, 1150])
def test_spaces_with_one_negative_value(negative_row):
    rows = [[t, 8, -3 if t == negative_row else 5] for t in range(1200)]
    write(["Time", "Wind", "Load"], ["(s)", "(m/s)", "(kN)"], rows, " ")
    assert read("Load") == read_table("a.out").numbers("Load").min() == -3


@DELIMITERS
def test_a_channel_listed_twice(delimiter):
    names = ["Time", "Load", "Load", "Time", "Pitch", "Pitch"]
    write(names, ["(s)", *["(-)"] * 5], [[t, t + 4, t + 4, t, 1, 2] for t in range(3)], delimiter)
    assert (read("Load"), read("Pitch:2")) == (4, 2)
    with pytest.raises(DrstratError, match="Pitch:2"):
        read("Pitch")


@DELIMITERS
@pytest.mark.parametrize("unit", ["INVALID", "Invalid", "(INVALID)"])
def test_an_invalid_channel_is_refused_by_name(delimiter, unit):
    write(["Time", "Load", "Wave"], ["(s)", "(kN m)", unit], [[t, 2, 0] for t in range(3)], delimiter)
    assert read("Load") == 2
    with pytest.raises(DrstratError, match="wave has the unit INVALID"):
        read("wave")


@DELIMITERS
def test_fortran_numbers_in_a_channel(delimiter):
    rows = [[0, " 1.000-120", "*" * 10, "  Infinity"], [1, " 2.000D+00", 1, 1], [2, " 3.000+120", 1, 1]]
    write(["Time", "Load", "Wide", "Huge"], ["(s)", "(-)", "(-)", "(-)"], rows, delimiter)
    assert (read("Load"), read("Load", "max")) == (1e-120, 3e120)
    for channel, words in (("Wide", "too wide"), ("Huge", "not finite")):
        with pytest.raises(RunFailed, match=words):
            read(channel)


@pytest.mark.parametrize("ten", ["1.0D1", "1.d+01", "+10", ".1Q2", "1+1", "10,"])
def test_the_run_time_in_any_spelling(ten):
    Path("a.fst").write_text(f"Short TMax here\n  {ten}   TMax  - Total run time (s)\n")
    write(["Time", "Load"], ["(s)", "(kN)"], [[t, 1] for t in range(6)], "\t")
    with pytest.raises(RunFailed, match="time 5 of 10"):
        read("Load")


def test_fortran_numbers_from_a_command():
    printed = ["1.0-120", "-.25+120", "1.5Q+02", "********", "+Infinity", "NaN", "10-12"]
    Path("printed").write_text("".join(f"   {one}\n" for one in printed))
    ends = ended(CommandSimulator("sed -n {x:.0f}p printed", retries=0), *range(1, 8))
    np.testing.assert_array_equal([end.output for end in ends], [1e-120, -0.25e120, 150, *[np.nan] * 4])
    assert "too wide" in ends[3].errors[0]


def test_a_format_has_a_limit():
    with pytest.raises(DrstratError, match="1,000 or less"):
        ended(CommandSimulator("echo {x:9999999999}"), 1)


ABORTED = """ Running ServoDyn.

 FAST_InitializeAll:SrvD_Init:BladedInterface_Init:The dynamic library
 lib/libdiscon.so could not be loaded. Check that the file exists in the
 specified location and that it is compiled for 64-bit applications.

\a OpenFAST encountered an error during module initialization.
  Simulation error level: FATAL ERROR

  Aborting OpenFAST.

"""


@pytest.mark.parametrize("stderr", ["", "echo STOP 1 >&2;"])
@pytest.mark.parametrize("output", [{}, {"output": {"file": "a.out", "channel": "Load", "statistic": "max"}}])
def test_a_failure_quotes_the_cause_above_the_generic_lines(stderr, output):
    Path("log").write_text(ABORTED)
    simulator = CommandSimulator(f"sh -c 'cat log; {stderr} exit 1' {{x}}", retries=0, **output)
    (failure,) = ended(simulator, [1.0])
    assert "The dynamic library lib/libdiscon.so could not be loaded" in failure.errors[0]
    assert "Running ServoDyn" not in failure.errors[0]
