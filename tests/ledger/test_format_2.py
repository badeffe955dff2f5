"""Stored choices, vouching, automatic folders and locks."""

import errno
import fcntl
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import drstrat
from drstrat import DrstratError
from drstrat.errors import PluginError
from drstrat.helpers.notes import Kind, Note, kind_of
from drstrat.memory import settle
from drstrat.problems import problem18, toy, tree_example1
from drstrat.results.files.codec import decode, encode
from drstrat.runs import Runs, draw_seeds
from tests.ledger.test_ledger import FIXED, calls, study


def test_every_kind_of_answer_comes_back_exactly():
    runs = Runs(
        np.array([[0.1, -0.0], [np.inf, 1e-310]]), np.array([1, 2**31 - 1]), {"s": np.array(["a", "é"])}
    )
    back = decode(
        encode({"$": (1, 2**100, None), "n": Note("x", Kind.WARNING), "r": runs, "b": np.ones(2, bool)})
    )
    assert back["$"] == (1, 2**100, None)
    assert kind_of(back["n"]) is Kind.WARNING
    assert back["r"].inputs.tobytes() == runs.inputs.tobytes()
    assert back["r"].tags["s"].tolist() == ["a", "é"]
    assert back["b"].dtype == bool
    with pytest.raises(PluginError, match="cannot store a object"):
        encode([object()])


class Drifting(drstrat.Backend):
    """Its arithmetic depends on the machine, which the environment stands for."""

    name = "drifting"

    def plan(self, problem, budget, rng, progress):
        def batch(rng):
            count = 5 + int(os.environ["MACHINE"])
            return Runs(rng.spawn(1)[0].normal(size=(count, 3)), draw_seeds(rng, count))

        def steps(rng):
            for _ in range(3):
                outputs = yield settle(os.environ.get("CHOICE", "batch"), lambda: batch(rng), rng)
            estimate = drstrat.Estimate(
                name="m", value=outputs.sum(), standard_error=rng.random(), interval=(0, 1)
            )
            return drstrat.Outcome(estimates=[estimate], cost=15)

        return drstrat.Plan(steps=steps)


def test_choices_are_read_and_not_worked_out_again(tmp_path, monkeypatch):
    monkeypatch.setenv("MACHINE", "0")
    first = study(tmp_path, tree_example1(), Drifting(), failing=[15])
    unbroken = drstrat.run(tree_example1(), Drifting())
    monkeypatch.setenv("MACHINE", "1")
    assert study(tmp_path, tree_example1(), Drifting()).estimates == unbroken.estimates != first.estimates
    assert calls(tmp_path)[15:] == [15]
    monkeypatch.setenv("CHOICE", "other")
    with pytest.raises(DrstratError, match="now settles 'other'"):
        study(tmp_path, tree_example1(), Drifting())


@pytest.mark.parametrize("table", ["choices SET answer", "batches SET runs"])
def test_a_damaged_choice_is_refused(tmp_path, monkeypatch, table):
    monkeypatch.setenv("MACHINE", "0")
    study(tmp_path, tree_example1(), Drifting())
    with closing(sqlite3.connect(tmp_path / "study/ledger.sqlite")) as db, db:
        db.execute(f"UPDATE {table} = x'00ff'")
    with pytest.raises(DrstratError, match="damaged"):
        study(tmp_path, tree_example1(), Drifting())


def test_a_plug_in_that_overspends_is_stopped_before_that_batch(tmp_path, monkeypatch):
    monkeypatch.setenv("MACHINE", "0")
    with pytest.raises(PluginError, match=r"drifting asked for runs that cost 15 .* budget of 12"):
        study(tmp_path, tree_example1(), Drifting(), budget=12)
    assert len(calls(tmp_path)) == 10
    with pytest.raises(PluginError, match=r"drifting asked for a batch that is not"):
        drstrat.run(toy(), Drifting())


def test_a_harmless_change_is_vouched_for_on_the_record(command):
    script = Path("sim.sh")
    script.write_text("echo $2 >> log; echo $1\n")
    words = ["backend=proportional", "ambiguity=none", "report=false", "study_dir=study", "simulator=command"]
    words += ['simulator.command="sh sim.sh {x} {run}"']
    assert command(*words, "budget=14").error is None
    script.write_text(script.read_text() + "# a comment\n")
    assert "vouch=" in command(*words, "budget=28").error
    assert "covers only" in command(*words, "budget=28", "seed=1", "vouch=harmless").error
    assert "Say why" in command(*words, "budget=28", "vouch=true").error
    for more in (["vouch='added a comment'"], []):
        notes = command(*words, "budget=28", *more).result["notes"]
        assert any("After 14 runs" in note and note.endswith("added a comment") for note in notes)
    assert sorted(map(int, Path("log").read_text().split())) == list(range(1, 29))
    script.write_text("echo 0\n")
    assert "another study" in command(*words, "budget=28").error


def logged(x, run):
    with Path("log").open("a") as log:
        log.write(f"{run}\n")
    return x


def test_python_keeps_an_external_simulators_runs_unasked(tmp_path, caplog):
    simulator = drstrat.PythonSimulator(logged)
    first, second = (drstrat.run(toy(), FIXED, budget=14, simulator=simulator) for _ in range(2))
    assert first.estimates == second.estimates
    assert len(calls(tmp_path)) == 14
    assert (first.study_dir / "ledger.sqlite").exists()
    assert "read 14 runs back" in caplog.text
    assert drstrat.run(toy(), FIXED, budget=14, seed=1, simulator=simulator).study_dir != first.study_dir


def test_a_formula_leaves_no_file(tmp_path):
    assert drstrat.run(toy(), FIXED).study_dir is None
    assert drstrat.allocate(tree_example1()).study_dir is None
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_is_named(tmp_path, monkeypatch, code):
    def no_locks(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "lockf", no_locks)
    with pytest.raises(DrstratError, match=r"has no file locks.*DRSTRAT_NO_LOCKS=1"):
        study(tmp_path)
    monkeypatch.setenv("DRSTRAT_NO_LOCKS", "1")
    assert study(tmp_path).estimates == study(tmp_path).estimates
    assert len(calls(tmp_path)) == 100


def test_a_folder_may_have_any_name(tmp_path):
    assert drstrat.run(toy(), FIXED, study_dir="a b?c#d%20é").estimates
    assert (tmp_path / "a b?c#d%20é/ledger.sqlite").exists()


@pytest.mark.parametrize(
    ("make", "name"), [(tree_example1, "dr_adaptive"), (problem18, "mlmc")], ids=["continuous", "levels"]
)
def test_each_kind_of_problem_has_a_default_backend(make, name):
    assert drstrat.run(make(), budget=100).backend == name


def test_endless_replications_are_refused():
    with pytest.raises(DrstratError, match="replications must be a whole number from 1 to 100,000"):
        drstrat.run(toy(), replications=100_000_000_000)
