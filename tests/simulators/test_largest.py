"""An output that is the largest of several, from every source of outputs."""

import numpy as np
import pandas as pd
import pytest

import drstrat
from drstrat import DrstratError, Output

LARGEST = Output(of=["up", "down"])
NAME = "max(up, down)"


def problem(output=LARGEST, **settings):
    return drstrat.ContinuousProblem(inputs={"x": {"family": "norm"}}, output=output, **settings)


def sides(x):
    return {"up": x, "down": -x}


def is_the_size(result):
    return np.allclose(result.outputs, np.abs(result.runs.inputs[:, 0]))


def test_its_name_is_read_back():
    assert LARGEST.of == NAME
    assert Output(**LARGEST.as_settings()) == LARGEST
    assert Output(of=["up", "up"]) == Output(of="up")
    for bad in ([], ["up", 3]):
        with pytest.raises(DrstratError, match="a list to take their largest"):
            Output(of=bad)


def test_from_a_simulator_and_then_from_its_ledger(tmp_path):
    simulator = drstrat.PythonSimulator(sides, isolate=False)
    study = {"budget": 40, "simulator": simulator}
    assert is_the_size(drstrat.run(problem(), drstrat.LHS(), study_dir=tmp_path / "both", **study))
    drstrat.run(problem(Output(of="up")), drstrat.LHS(), study_dir=tmp_path / "one", **study)
    assert is_the_size(drstrat.estimate(tmp_path / "one", output=LARGEST))
    with pytest.raises(DrstratError, match="asks for up, left"):
        drstrat.run(problem(Output(of=["up", "left"])), drstrat.LHS(), **study)


def test_a_run_fails_if_any_of_the_parts_does():
    simulator = drstrat.PythonSimulator(
        lambda x: {"up": x, "down": np.nan if x > 1 else -x}, isolate=False, retries=0
    )
    result = drstrat.run(problem(), drstrat.LHS(), budget=40, simulator=simulator)
    np.testing.assert_array_equal(np.isnan(result.outputs), result.runs.inputs[:, 0] > 1)


def test_from_a_replayed_table():
    x = np.random.default_rng(0).normal(size=300)
    rows = {"path": pd.DataFrame({"x": x, **sides(x)}), "density": 1}
    assert is_the_size(
        drstrat.run(problem(rows=rows), drstrat.Crude(), budget=40, simulator=drstrat.Replay())
    )


def test_from_runs_that_were_made_elsewhere(tmp_path):
    planned = drstrat.allocate(problem(), drstrat.LHS(), budget=40)
    assert is_the_size(drstrat.estimate(planned, sides(planned.runs.inputs[:, 0])))
    drstrat.save(planned, tmp_path)
    design = pd.read_csv(tmp_path / "design.csv")
    assert is_the_size(drstrat.estimate(planned, design.assign(output_up=design.x, down=-design.x)))


def test_from_a_multilevel_problem():
    levels = drstrat.MultilevelProblem(
        inputs={"x": {"family": "norm"}}, levels=[lambda x: sides(x[:, 0])], costs=[1], output=LARGEST
    )
    (mean, *_) = drstrat.run(levels, budget=2000).estimates
    assert mean.value == pytest.approx(np.sqrt(2 / np.pi), abs=0.05)
