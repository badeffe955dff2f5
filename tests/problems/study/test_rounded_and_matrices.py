"""Rounded measurements, and joint frequency tables that are laid out as matrices."""

import numpy as np
import pytest
from scipy import stats

import drstrat
from drstrat.errors import FileError

SPEEDS = stats.weibull_min(2, scale=7)


def modelled(source, step=1, **settings):
    model = {"path": source, "column": 1, **settings}
    return drstrat.problems.study(
        input={"name": "u", "low": 0, "high": 30, "step": step}, models={"m": model}, pilot={"runs": 20}
    )


def mean(problem, j=0):
    return problem.nominal[0] @ problem.support[:, j]


@pytest.mark.parametrize(
    ("rounded", "step", "scale"),
    [
        (np.round, 1, 1),
        (np.round, 0.5, 1),
        (lambda u: u.round(1), 0.5, 1),
        (lambda u: np.round(u / 0.5144), 1, 0.5144),
        (lambda u: np.round(np.round(u / 0.5144) * 0.5144, 1), 0.5, 1),
    ],
)
def test_a_rounded_record_keeps_its_mean_and_its_tail(rounded, step, scale):
    problem = modelled(rounded(SPEEDS.ppf((np.arange(20_000) + 0.5) / 20_000)), step, scale=scale)
    assert mean(problem) == pytest.approx(SPEEDS.mean(), abs=0.01)
    assert problem.nominal[0] @ (problem.support[:, 0] > 10) == pytest.approx(SPEEDS.sf(10), rel=0.02)
    assert any("is rounded to steps of" in note for note in problem.notes)


def test_exact_values_say_how_the_bins_move_them():
    values = np.array([3.0, 4, 4, 5, 5, 5, 9])
    assert mean(modelled(values)) == pytest.approx(5)
    exact = modelled(values, rounding=0)
    assert mean(exact) == pytest.approx(5.5) and any("from 5 to 5.5" in note for note in exact.notes)


def test_two_inputs_of_which_one_is_rounded():
    rows = np.column_stack([np.tile([2.0, 3, 4], 10), np.linspace(0.01, 0.99, 30)])
    grid = [{"name": "u", "low": 0, "high": 6, "step": 1}, {"name": "v", "low": 0, "high": 1, "step": 0.5}]
    problem = drstrat.problems.study(input=grid, models={"m": {"path": rows, "column": [1, 2]}})
    assert problem.nominal[0].reshape(6, 2) == pytest.approx(np.outer([0, 1, 2, 2, 1, 0], [1, 1]) / 12)


def test_a_study_that_began_with_whole_values_goes_on_with_them():
    values = np.array([3.0, 4, 4, 5, 5, 5, 9])
    settings = {"budget": 40, "simulator": drstrat.Formula(lambda x, u: x[:, 0] + u), "study_dir": "study"}
    first = drstrat.run(modelled(values, rounding=0), drstrat.Proportional(drstrat.Nominal()), **settings)
    again = drstrat.run(modelled(values), drstrat.Proportional(drstrat.Nominal()), **settings)
    assert again.estimates == first.estimates and any("began before" in note for note in again.notes)


@pytest.mark.parametrize(
    "text",
    ["Hs\\Tp,4,6\n0.5,6,2\n1.5,,2\n", "Hs,3-5,5-7,Total\n0-1,6,2,8\n1-2,0,2,2\n2-3,0,0,0\nTotal,6,4,10\n"],
)
def test_a_matrix(tmp_path, text):
    (file := tmp_path / "sea.csv").write_text(text)
    with pytest.raises(FileError, match="frequency: matrix"):
        modelled(file)
    assert mean(modelled(file, frequency="matrix")) == pytest.approx(0.7)
    assert mean(modelled(file, frequency="matrix", transposed=True)) == pytest.approx(4.8)
    grid = [{"name": "hs", "low": 0, "high": 2, "step": 1}, {"name": "tp", "low": 3, "high": 7, "step": 2}]
    joint = drstrat.problems.study(input=grid, models={"sea": {"path": file, "frequency": "matrix"}})
    assert joint.nominal[0] == pytest.approx([0.6, 0.2, 0, 0.2])
