"""TurbSim and OpenFAST themselves. `.ci/run` sets them up and runs these."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest

import drstrat
from drstrat.problems.builtin.nrel5mw import SHIPPED_RUNS
from drstrat.runs import Runs
from drstrat.simulators.nrel5mw.installation import FOLDER_VARIABLE, Installation
from drstrat.simulators.nrel5mw.simulator import INPUTS, OUTPUTS

pytestmark = pytest.mark.skipif(
    not os.environ.get("DRSTRAT_TEST_OPENFAST"),
    reason=f"needs OpenFAST: drstrat problem=nrel5mw task=setup, then {FOLDER_VARIABLE} and DRSTRAT_TEST_OPENFAST=1",
)
RATED = Runs(np.array([[12.0, 0.15, 0.2]]), np.array([1]))


def outputs(runs, problem=None, **settings):
    simulator = drstrat.NREL5MW(**settings)
    return simulator.serving(problem or drstrat.problems.nrel5mw(simulator))(runs)


def test_the_shipped_table_holds_what_the_programs_give():
    rows = pd.read_csv(SHIPPED_RUNS).head(3)
    found = outputs(Runs(rows[list(INPUTS)].to_numpy(), rows.seed.to_numpy()))
    for name in OUTPUTS:  # OpenFAST is in single precision, and another processor rounds differently
        assert found[name] == pytest.approx(rows[name].to_numpy(), rel=0.02)


def test_the_cheap_deck_stays_near_the_stock_one_in_the_same_wind():
    """The traps that exit 0 lose a third. One run's tower moment can differ by a fifth, so three are averaged."""
    pairs = Runs(RATED.inputs.repeat(6, axis=0), np.repeat([1, 2, 3], 2), {"level": np.tile([1, 2], 3)})
    found = outputs(pairs, fidelity=["cheap", "stock"], seconds=20)
    for name in ("tip_1", "root_1", "tower", "power"):
        cheap, stock = found[name].reshape(3, 2).mean(axis=0)
        assert cheap != stock
        assert cheap == pytest.approx(stock, rel=0.08)


def test_steady_wind_gives_the_published_power_and_deflection():
    """Jonkman et al. (2009): 5 MW above rated speed, where the tip has come back to about 2 m at 20 m/s."""
    found = outputs(Runs(np.array([[20.0, 0.001, 0.0]]), np.array([1])), seconds=10)
    assert found["power"] == pytest.approx(5000, rel=0.01)
    assert 0.8 < found["tip_1"] < 2.5


def test_a_study_runs_from_the_command_line_and_is_read_back(command):
    settings = ["problem=nrel5mw", "budget=12", "simulator.seconds=5", "simulator.grid=5", "study_dir=study"]
    first = command(*settings).result
    assert [each["name"] for each in first["estimates"]] == ["tip:site", "root:site", "fatigue:site"]
    assert not any("stand-in" in note for note in first["notes"])
    assert command(*settings).result["estimates"] == first["estimates"]
    assert "seconds" in command(*settings[:2], "simulator.seconds=6", *settings[3:]).error


def test_an_inflow_angle_reaches_the_wind():
    angle = {"inflow_angle": {"family": "norm", "scale": 3}}
    tilted = Runs(np.array([[12.0, 0.15, 0.2, 0.0], [12.0, 0.15, 0.2, 10.0]]), np.array([1, 1]))
    level, upward = outputs(tilted, drstrat.problems.nrel5mw(inputs=angle), seconds=5)["tip_1"]
    assert level == outputs(RATED, seconds=5)["tip_1"][0] != upward


def test_the_set_up_links_to_programs_on_the_path_and_keeps_an_edited_deck(tmp_path, monkeypatch):
    ready, own = Installation.at(None), Installation.at(tmp_path / "my turbine")
    shutil.copytree(ready.wheel, own.wheel)
    monkeypatch.setenv("PATH", f"{ready.programs / 'bin'}{os.pathsep}{os.environ['PATH']}")
    drstrat.NREL5MW(own.folder).set_up()
    assert own.program("openfast").is_symlink()
    edited = own.templates("cheap")["wind.inp"]
    edited.write_text(edited.read_text().replace("{shear}", "0.0"))
    drstrat.NREL5MW(own.folder).set_up()
    assert outputs(RATED, folder=own.folder, seconds=5)["tip_1"] != outputs(RATED, seconds=5)["tip_1"]
