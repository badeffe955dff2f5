"""From files and families to pmfs, against counts and closed forms."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from drstrat import DrstratError
from drstrat.problems.study.assembly import binned
from drstrat.problems.study.grid import grid_from

X = {"name": "x", "low": 0, "high": 4, "step": 1}
Y = {"name": "y", "low": 0, "high": 360, "step": 180}
TAB = "Site\n55 14 100\n2 1.0 0.0\n75 25\n2 800 400\n4 200 600\n"
SERIES = """time,x,site,y
2020-12-31 00:00,0.5,a,10
2021-01-01 00:00,1,a,200
2021-01-02 00:00,99,b,99
2021-06-01 00:00,4,b,99
2021-06-02 00:00,7,,10
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.csv").write_text(SERIES)
    Path("f.csv").write_text("x,n\n2,3\n4,1\n")
    Path("w.tab").write_text(TAB)


def model(given, grid=X):
    return binned(grid, {"m": given})


def test_cells_follow_the_sorted_support():
    problem = model({"path": "s.csv"}, [X | {"strata": [1]}, Y | {"strata": 2}])
    assert problem.grid.cell_of(problem.support).tolist() == list(range(8))
    assert problem.grid.cell_of([[4, 360], [4.01, 0], [1, -1], [np.nan, 0]]).tolist() == [7, -1, -1, -1]
    assert problem.strata.tolist() == [0, 1, 2, 3, 2, 3, 2, 3]


def test_a_decimal_on_an_edge_goes_to_the_bin_above():
    grid = grid_from({"name": "x", "low": 0, "high": 1, "step": 0.1})
    assert grid.cell_of(np.arange(10) / 10).tolist() == list(range(10))
    assert grid.support[1, 0] == 0.15


def test_a_series_says_what_was_dropped_and_cut():
    problem = model({"path": "s.csv", "missing": [99]})
    assert_allclose(problem.models["m"], np.array([1, 1, 0, 1]) / 3)
    [found] = problem.findings["sources"]
    assert (found["rows"], found["dropped"], found["share_cut"], found["mean"]) == (5, 1, 0.25, [3.125])
    assert "conditional on 0 ≤ x ≤ 4" in problem.notes[0]
    assert "1 dropped as missing; 25% lies outside" in problem.notes[1]


def test_missing_marks_and_scales_by_input():
    problem = model({"path": "s.csv", "missing": {"x": 99}, "scale": {"x": 0.5}}, [X, Y])
    assert_allclose(problem.models["m"], np.array([1, 1, 0, 0, 1, 0, 1, 0]) / 4)


@pytest.mark.parametrize(
    ("split", "expected"),
    [
        ("season", {"m_DJF": [0.5, 0.5, 0, 0], "m_JJA": [0, 0, 0, 1]}),
        ("month", {"m_Jan": [0, 1, 0, 0], "m_Jun": [0, 0, 0, 1], "m_Dec": [1, 0, 0, 0]}),
        ("site", {"m_a": [0.5, 0.5, 0, 0], "m_b": [0, 0, 0, 1]}),
    ],
)
def test_splits(split, expected):
    problem = model({"path": "s.csv", "split": split})
    assert {name: pmf.tolist() for name, pmf in problem.models.items()} == expected
    assert any("no value to split by" in note for note in problem.notes) == (split == "site")


@pytest.mark.parametrize(
    ("labels", "counts"), [("upper", [3, 3, 1, 1]), ("centre", [0, 3, 3, 1]), ("lower", [0, 0, 3, 3])]
)
def test_a_frequency_table_is_rebinned(labels, counts):
    problem = model({"path": "f.csv", "frequency": "n", "labels": labels})
    assert_allclose(problem.models["m"], np.array(counts) / sum(counts))
    assert problem.findings.sources[0].share_cut == pytest.approx(1 - sum(counts) / 8)


@pytest.mark.parametrize(
    "text",
    [TAB, TAB.replace(" ", "\t").replace(".", ","), TAB.replace(" ", ","), TAB.replace("\n", "\r\n\r\n")],
)
def test_a_wasp_table_weighs_its_sectors(text):
    Path("w.tab").write_bytes(text.encode("utf-16"))
    assert_allclose(model({"path": "w.tab"}).models["m"], [0.35, 0.35, 0.15, 0.15])


def test_a_wasp_sector_wraps_around_north():
    pmf = model({"path": "w.tab"}, [X | {"step": 2}, Y | {"step": 90}]).models["m"]
    assert_allclose(pmf.reshape(2, 4), [[0.3, 0.05, 0.05, 0.3], [0.075] * 4])


def test_a_shortened_wasp_table_is_noted():
    Path("w.tab").write_text(TAB.removesuffix("4 200 600\n"))
    assert "check that the file is whole" in model({"path": "w.tab"}).notes[-1]


def test_families_get_exact_masses():
    masses = -np.diff(np.exp(-np.pi / 4 * (np.arange(5) / 2) ** 2))
    rayleigh = {"family": "rayleigh", "mean": 2}
    assert_allclose(model(rayleigh).models["m"], masses / masses.sum())
    both = model({"independent": {"x": rayleigh, "y": {"family": "uniform", "scale": 240}}}, [X, Y])
    assert_allclose(both.models["m"], np.outer(masses / masses.sum(), [0.75, 0.25]).ravel())
    assert_allclose(model({"family": "binom", "n": 4, "p": 0.5}).models["m"], np.array([1, 4, 6, 4, 1]) / 16)


@pytest.mark.parametrize(
    ("grid", "given", "words"),
    [
        (None, {}, "needs problem.input"),
        (X | {"step": 0.3}, {}, "does not fit between 0 and 4"),
        (X | {"step": 1e-300}, {}, "Use a larger step"),
        (X | {"low": 5}, {}, "Put low below high"),
        (X | {"strata": 5}, {}, "from 1 to 4"),
        (X | {"strata": [1.5]}, {}, "inside a bin"),
        (X | {"stratas": 2}, {}, "Did you mean strata"),
        ([X, X], {}, "Make them differ"),
        (X, None, "needs a name for each input model"),
        (X, {}, "no path and no family"),
        (X, {"path": "s.csv", "colum": "x"}, "Did you mean column"),
        (X, {"path": "s.csv", "column": "speed"}, "has no column speed"),
        (X, {"path": "s.csv", "scale": 100}, "m is empty"),
        (X, {"path": "s.csv", "read": {"expect": 1}}, "read has no key expect"),
        (X, {"path": "s.csv", "radius": -1}, "radius must be"),
        (X, {"path": "f.csv", "missing": [2, 4]}, "every value of f.csv"),
        (X, {"path": "f.csv", "split": "month"}, "shows no dates"),
        (X, {"path": "f.csv", "frequency": "n", "width": 3}, "width must be"),
        (X, {"path": "s.csv", "frequency": "y"}, "how wide the bins are"),
        (X, {"path": "s.csv", "format": "wasp"}, "not a WAsP table"),
        (X, {"family": "norm", "loc": 100}, "m is empty"),
        ([X, Y], {"family": "norm"}, "one family for several inputs"),
        ([X, Y], {"path": "s.csv", "column": "x"}, "one for each input"),
    ],
)
def test_mistakes(grid, given, words):
    with pytest.raises(DrstratError, match=words):
        model(given, grid)
