"""Types, gaps and formulas, by each route along which a table or an array reaches a study."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import drstrat
from drstrat.errors import DrstratError, FileError
from drstrat.results.files.design import outputs_in_order
from drstrat.runs import Runs
from drstrat.tables import read_table

GRID = {"name": "speed", "low": 2.5, "high": 17.5, "step": 5}
MODELS = {"site": {"family": "rayleigh", "mean": 10, "radius": 0.02}}
SAVERS = {
    "a.csv": lambda frame, name: frame.to_csv(name, index=False),
    "a.xlsx": lambda frame, name: frame.to_excel(name, index=False),
    "a.parquet": lambda frame, name: frame.to_parquet(name),
    "a.nc": lambda frame, name: frame.to_xarray().drop_vars("index").to_netcdf(name),
}


def saved(frame, name):
    if name is None:
        return frame
    SAVERS[name](frame, name)
    return name


def advised(text):
    """The options that a message or a note tells the user to add."""
    return yaml.safe_load(re.search(r"add (read: \{.*?\}) beside", text)[1])["read"]


def values_of(law):
    runs = Runs(law.rows, np.ones(len(law.rows), dtype=int), types=law.types)
    return dict(zip(law.names, (column.tolist() for column in runs.columns()), strict=True))


@pytest.mark.parametrize("name", [None, *SAVERS])
def test_booleans_and_codes_reach_the_simulator_as_they_are(name):
    frame = pd.DataFrame(
        {"speed": [5.0, 10, 15] * 2, "iced": [True, False] * 3, "code": ["007", "070", "7"] * 2}
    )
    source = saved(frame, name)
    for problem in (
        drstrat.ContinuousProblem(inputs={"path": source}),
        drstrat.problems.study(
            input=GRID, models=MODELS, other_inputs={"path": source, "columns": ["iced", "code"]}
        ),
    ):
        seen = set()
        simulator = drstrat.PythonSimulator(
            lambda speed, iced, code, seen=seen: seen.add(repr((iced, code))) or speed
        )
        backend = (
            drstrat.Crude() if isinstance(problem, drstrat.ContinuousProblem) else drstrat.Proportional()
        )
        drstrat.run(problem, backend, simulator=simulator, budget=90)
        assert seen == {repr((iced, code)) for iced in (True, False) for code in ("007", "070", "7")}


def test_a_dataframe_given_to_observed_itself_keeps_its_types():
    columns = {"a": [1.5, 2.5], "b": [True, False], "c": ["007", "7"]}
    found = values_of(drstrat.Observed(pd.DataFrame(columns), ["a", "b", "c"]))
    assert repr(found) == repr(columns)


def test_replay_knows_a_boolean_however_it_is_spelt_and_takes_one_for_an_output():
    Path("runs.csv").write_text("iced,broke\nTRUE,true\n0,false\n")
    problem = drstrat.ContinuousProblem(inputs=pd.DataFrame({"iced": [True, False]}))
    replay = drstrat.Replay("runs.csv", output="broke", neighbours=1).serving(problem)
    assert replay(Runs(np.array([[0.0], [1.0]]), np.array([1, 2]))).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("name", "cells", "values"),
    [
        ("a", ["101", "12"], ["101", "12"]),
        ("a", ["1.1", "1.10"], ["1.1", "1.10"]),
        ("a", ["False", "True"], ["False", "True"]),
        ("a", ["EU", "NA"], ["EU", "NA"]),
        ("a", ["1.5", "MM", "2.5"], [1.5, 2.5]),
        ("month", ["01", "12"], [1, 12]),
    ],
)
def test_text_in_a_dataframe(name, cells, values):
    assert values_of(drstrat.Observed.from_file(pd.DataFrame({name: cells}))) == {name: values}


def test_each_note_on_labels_has_advice_that_works():
    Path("a.csv").write_text("bearing,region,damper\n005,EU,none\n090,NA,tuned\n180,EU,tuned\n270,EU,tuned\n")
    law = drstrat.Observed.from_file("a.csv")
    assert values_of(law) == {
        "bearing": ["005", "180", "270"],
        "region": ["EU"] * 3,
        "damper": ["none", *["tuned"] * 2],
    }
    codes, dropped, kept, _ = law.notes
    assert "under integers" in codes and "under missing" in kept
    law = drstrat.Observed.from_file("a.csv", integers=["bearing"], missing=["none"], read=advised(dropped))
    assert values_of(law) == {
        "bearing": [90, 180, 270],
        "region": ["NA", "EU", "EU"],
        "damper": ["tuned"] * 3,
    }


def test_the_advice_on_codes_that_are_mostly_numbers_works():
    Path("a.csv").write_text("pile,depth\n101,5\n102,6\n102,7\nA7,8\n")
    with pytest.raises(FileError) as refusal:
        drstrat.Observed.from_file("a.csv")
    law = drstrat.Observed.from_file("a.csv", read=advised(str(refusal.value)))
    assert values_of(law)["pile"] == ["101", "102", "102", "A7"]


def test_a_split_keeps_the_label_none_and_drops_the_marks():
    Path("a.csv").write_text("speed,ice\n5,none\n10,rime\n15,NA\n15,unknown\n")
    model = {"path": "a.csv", "split": {"column": "ice"}, "missing": ["unknown"], "radius": 0.1}
    assert list(drstrat.problems.study(input=GRID, models={"m": model}).models) == ["m_none", "m_rime"]


def test_a_mark_is_found_in_single_precision():
    speeds = np.float32([*range(12), 999.9])
    table = read_table(pd.DataFrame({"speed": speeds}))
    table.numbers("speed")
    assert "999.9 on line 13 lies far beyond" in table.notes[0]
    assert np.isnan(table.numbers("speed", [999.9], allow_missing=True)[-1])
    assert np.isnan(outputs_in_order(speeds, 13, [999.9])[-1])


def test_the_advice_on_decimals_works_for_a_dataframe():
    frame = pd.DataFrame({"speed": ["1,234", "2,500"]})
    with pytest.raises(FileError) as refusal:
        read_table(frame).numbers("speed")
    assert read_table(frame, **advised(str(refusal.value))).numbers("speed").tolist() == [1.234, 2.5]


def test_a_single_date_is_not_taken_for_the_time():
    Path("a.csv").write_text("start,time,speed\n2021-01-01,2021-01-05,5\n2021-01-01,2021-07-05,10\n")
    models = {"m": {"path": "a.csv", "split": "season", "radius": 0.1}}
    assert list(drstrat.problems.study(input=GRID, models=models).models) == ["m_DJF", "m_JJA"]


@pytest.mark.parametrize("kind", ["f4", "i2", "U5", "O", [("a", "f8")], [("a", "i4")]])
def test_a_mask_is_a_gap_in_a_table(kind):
    table = read_table(np.ma.array(np.array([5, -9999, 10]).astype(kind), mask=[0, 1, 0]))
    np.testing.assert_equal(table.numbers("1", allow_missing=True), [5, np.nan, 10])


MASKED = np.ma.masked_values([1.0, 3, -9999, 2], -9999)


def discrete(**changed):
    columns = {"support": np.arange(4.0), "strata": [1, 1, 2, 2], "mean": np.full(4, 0.5)}
    return drstrat.DiscreteProblem(**columns | changed, models={"a": np.ones(4)})


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: drstrat.equivalent_load(MASKED, 4, 2), "masked"),
        (lambda: drstrat.equivalent_load(list(MASKED), 4, 2), "masked"),
        (lambda: drstrat.Observed(MASKED, ["x"]), "1 rows .* masked"),
        (lambda: discrete(support=MASKED), "x is nan"),
        (lambda: discrete(mean=MASKED / 10), "mean is nan"),
        (lambda: discrete(strata=MASKED), "stratum is missing"),
    ],
)
def test_a_mask_is_refused_where_nan_is(use, message):
    with pytest.raises(DrstratError, match=message):
        use()


WIND = pd.DataFrame(
    {"u10": [3.0, -6, 9, -999] * 3, "v10": [4.0, 8, -12, 1] * 3, "flap": [3.0] * 12, "edge": [4.0] * 12}
)
SPEED = "hypot(u10, v10)"


@pytest.mark.parametrize("name", [None, "a.csv", "a.nc"])
def test_a_speed_from_u_and_v_serves_wherever_a_column_is_named(name):
    table = {"path": saved(WIND, name), "missing": [-999]}
    problem = drstrat.problems.study(
        input=GRID,
        models={"era5": table | {"column": SPEED, "radius": 0.1}},
        other_inputs=table | {"input": SPEED, "columns": {"east": "u10 / sqrt(u10**2 + v10**2)"}},
        pilot=table | {"input": SPEED, "output": "hypot(flap, edge)"},
    )
    assert problem.nominal[0] == pytest.approx([1 / 3] * 3)
    assert problem.pilot_results[0].tolist() == [[5, 0.6], [10, -0.6], [15, 0.6]] * 3
    result = drstrat.run(problem, drstrat.Proportional(), simulator=drstrat.Replay(), budget=12)
    assert result.estimates[0].value == pytest.approx(5)
    columns = {"speed": SPEED, "bearing": "degrees(arctan2(-u10, -v10)) % 360"}
    found = values_of(drstrat.ContinuousProblem(inputs=table | {"columns": columns}).law)
    assert found["speed"][::3] == [5, 10, 15]
    assert found["bearing"][::3] == pytest.approx([216.8699, 143.1301, 323.1301])


def test_a_real_column_wins_and_any_name_can_be_quoted(read):
    table = read("Title\na,b,a-b,Wind (m/s),pi\n5,3,7,2,3\n", expect=["a + b"])
    found = [table.numbers(name)[0] for name in ("a-b", "a - b", "`Wind (m/s)` * `2`", "A * pi")]
    assert found == [7, 2, 6, 15]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("hypot(a, c)", "needs the columns c"),
        ("a ^ 2", r"cannot be worked out \(a \^ 2\)"),
        ("a.real", "cannot be worked out"),
        ("sqrt(a - b)", "line 3: sqrt.* is nan where a = 1, b = 3"),
        ("2 * pi", "has no column"),
    ],
)
def test_a_bad_formula_is_refused(read, formula, message):
    with pytest.raises(FileError, match=message):
        read("a,b\n5,3\n1,3\n").numbers(formula, allow_missing=True)


FOOTERS = [
    "\ntemp: of the air (C)\nspeed: at the mast (m/s)\nbearing: north is 0, east is 90\n\nMade by a test, 2020",
    "Source: a mast",
    "\nLatitude{0}52.1\nLongitude{0}4.3",
    "\n" + "speed: at 10 m\n" * 6,
    "\n" + "This long remark speaks of the speed\n" * 40,
    "1) measured at the top",
]


@pytest.mark.parametrize("footer", FOOTERS)
@pytest.mark.parametrize("delimiter", ",\t ")
def test_text_under_a_table_is_skipped_with_a_note(read, footer, delimiter):
    rows = "hour,temp,speed\n1,7.5,3.5\n2,8.5,4.5\n3,6.5,5.5\n".replace(",", delimiter)
    table = read(f"Site: made up\n{rows}{footer.format(delimiter)}\n", expect=["speed"])
    assert table.numbers("speed").tolist() == [3.5, 4.5, 5.5]
    assert "the text under the table" in table.notes[-1]


@pytest.mark.parametrize("last", ["4,6.5", "\n4,6.5", "4,6.5,calm", "\n4,6.5,calm", "4,6.5,1,2"])
def test_a_damaged_last_row_is_no_footer(read, last):
    with pytest.raises(FileError, match=r"line [56]"):
        read(f"hour,temp,speed\n1,7.5,3.5\n2,8.5,4.5\n3,6.5,5.5\n{last}\n").numbers("speed")


@pytest.mark.parametrize(
    "second", ["month,mean\n1,3.5\n2,4.5\n", "month,least,most\n1,2,9\n", "Notes:\n1,2,9\n"]
)
def test_the_advice_on_a_second_table_gives_the_first(read, second):
    text = "hour,temp,speed\n" + "1,7.5,3.5\n" * 6 + "\n" + second
    with pytest.raises(FileError) as refusal:
        read(text, expect=["speed"])
    assert read(text, **advised(str(refusal.value))).numbers("speed").tolist() == [3.5] * 6


@pytest.mark.parametrize("names", ["site day flow stage a b c d e", "site flow a b c d"])
def test_empty_last_columns_do_not_hide_the_delimiter(read, names):
    cells = {"site": "AB", "day": "2003-03-02", "flow": "300", "stage": "1.9"}
    rows = [names.split(), ["8s"] * len(names.split()), *[[cells.get(one, "") for one in names.split()]] * 3]
    text = "# flow Highest seen\n# a b\n#\n" + "".join("\t".join(row) + "\n" for row in rows)
    assert read(text).numbers("flow").tolist() == [300] * 3
