import json
import shutil

import numpy as np
import pytest
from scipy.special import ndtr

import drstrat
from drstrat import DrstratError
from drstrat.report import pilot as report
from drstrat.report.blocks import render_svg
from drstrat.tables import write_csv

X = np.arange(0.5, 10)
CHANCES = ndtr((X - 9) / 2)


def study(pilot, **changes):
    settings = {
        "input": {"name": "v", "low": 0, "high": 10, "step": 1, "strata": 5},
        "models": {"calm": {"family": "rayleigh", "mean": 4}},
        "output": {"above": 9},
    }
    return drstrat.problems.study(**settings | changes, pilot=pilot)


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    rng = np.random.default_rng(0)
    v = rng.choice(X, 3000)
    path = tmp_path_factory.mktemp("pilot") / "runs.csv"
    write_csv(path, {"knots": [*(2 * v), 50, 3], "load": [*(v + 2 * rng.normal(size=3000)), 1, -999]})
    return {"path": str(path), "input": "knots", "output": "load", "scale": 0.5, "missing": [-999]}


def test_a_table_gives_the_chances_and_says_what_it_left_out(table):
    problem = study(table)
    np.testing.assert_allclose(problem.mean, CHANCES, atol=0.04)
    assert problem.pilot_runs == 0
    assert problem.findings.pilot.runs == 3000
    notes = " ".join(problem.notes)
    assert "1 of 3,002 runs lack" in notes
    assert "1 of 3,001 runs lie outside" in notes


def test_a_ledger_knows_a_pilot_table_by_its_runs_and_not_by_its_path(table, tmp_path):
    def resumed(pilot):
        simulator = drstrat.Formula(lambda x, noise: x[:, 0] + noise)
        backend = drstrat.Proportional(drstrat.Nominal())
        return drstrat.run(
            study(pilot), backend, budget=20, simulator=simulator, study_dir=tmp_path / "study"
        )

    moved = {**table, "path": shutil.copy(table["path"], str(tmp_path / "moved.csv"))}
    assert resumed(table).estimates == resumed(moved).estimates
    with pytest.raises(DrstratError, match=r"another study: problem\.pilot_"):
        resumed({**moved, "output_scale": 1.1})


def test_a_table_gives_both_moments_of_y(table):
    problem = study(table, output=None)
    assert not problem.is_indicator
    np.testing.assert_allclose(problem.mean, X, atol=0.35)
    np.testing.assert_allclose(problem.second_moment - problem.mean**2, 4, rtol=0.2)


@pytest.mark.parametrize("output", [{"below": 1}, None])
def test_replay_defaults_to_the_pilots_table_and_the_report_shows_the_fit(table, output):
    problem = study(table, output=output)
    result = drstrat.run(problem, drstrat.StrM(drstrat.Nominal()), budget=2000, simulator=drstrat.Replay())
    truth = problem.nominal[0] @ (ndtr((1 - X) / 2) if output else X)
    assert result.estimates[0].value == pytest.approx(truth, rel=0.15)
    json.dumps(problem.findings.as_entry(), allow_nan=False)
    [section] = report.pilot(result)
    assert "3,000 runs from runs.csv" in section.text[0]
    assert "band" in render_svg(section.figures[0])


def test_a_pilot_of_runs_covers_the_grid_and_survives_failures():
    problem = study({"runs": 200})
    runs = problem.pilot(np.random.default_rng(0))
    assert np.unique(runs.inputs, return_counts=True)[1].min() >= 9
    outputs = runs.inputs[:, 0] + 2 * np.random.default_rng(1).normal(size=200)
    outputs[::10] = np.nan
    informed = problem.informed(runs, outputs)
    assert (problem.pilot_runs, informed.pilot_runs) == (200, 0)
    assert np.abs(informed.mean - CHANCES).mean() < 0.06
    assert any("20 of the pilot's runs failed" in note for note in informed.notes)
    with pytest.raises(DrstratError, match="Only 0 of the pilot's 200"):
        problem.informed(runs, outputs * np.nan)


def test_the_pilot_counts_in_the_budget_and_one_seed_gives_one_result():
    simulator = drstrat.Formula(lambda x, noise: x[:, 0] + 4 * noise)
    first, again, other = (
        drstrat.run(
            study({"runs": 30}), drstrat.StrM(drstrat.Nominal()), budget=200, seed=s, simulator=simulator
        )
        for s in (1, 1, 2)
    )
    assert first.allocation.runs.sum() == 170
    assert (first.problem.mean == again.problem.mean).all()
    assert first.estimates == again.estimates != other.estimates


def test_a_threshold_that_no_run_crossed_is_pointed_out(table):
    problem = study(table, output={"above": 9000})
    assert problem.mean.min() > 0
    assert any("No pilot run crossed" in note for note in problem.notes)


def test_a_classical_allocation_of_one_input_needs_a_pilot():
    with pytest.raises(DrstratError, match=r"needs a pilot.*dr_adaptive needs none"):
        drstrat.allocate(study(None), drstrat.StrM(), budget=50)


def test_mistakes_are_named(table):
    for pilot, message in [
        ("runs.csv", "pilot: {path"),
        ({"runs": 2}, "problem.pilot.runs"),
        ({"run": 50}, "no setting 'run'"),
        (table | {"runs": 50}, "both path and runs"),
        (table | {"output": None}, "problem.pilot.output"),
        (table | {"scale": 100}, "convert its units"),
    ]:
        with pytest.raises(DrstratError, match=message):
            study(pilot)
