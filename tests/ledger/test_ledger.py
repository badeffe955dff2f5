import os
import resource
import signal
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import drstrat
from drstrat import DrstratError
from drstrat.ledger.store import FORMAT_VERSION, Store
from drstrat.problems import toy, tree_example1
from drstrat.results.files.results import record
from drstrat.simulators.base import Finished, Simulator

FIXED = drstrat.Proportional(drstrat.Nominal())


class Logged(Simulator):
    """The problem's own simulator, a run at a time, with a line in `log` for each."""

    external = True

    def __init__(self, problem, log, failing=()):
        self.inner, self.log, self.failing = problem.simulator, log, failing

    def identity(self):
        return {"kind": "Logged"}  # `failing` stands for an outage, and is no setting

    def __call__(self, runs):
        return self.inner(runs)

    def each(self, runs):
        for row, (run, output) in enumerate(zip(runs.tags["run"], self(runs), strict=True)):
            with self.log.open("a") as log:
                log.write(f"{run}\n")
            failed = run in self.failing
            yield Finished(row=row, output=np.nan if failed else output, errors=["no licence"] * failed)


def calls(folder):
    return list(map(int, (folder / "log").read_text().split())) if (folder / "log").exists() else []


def study(folder, problem=None, backend=FIXED, failing=(), **settings):
    problem = problem or toy()
    simulator = Logged(problem, folder / "log", failing)
    return drstrat.run(problem, backend, simulator=simulator, study_dir=folder / "study", **settings)


def forked(work):
    if not (child := os.fork()):
        try:
            work()
        except DrstratError as error:
            os._exit(3 if "cannot be written" in str(error) or "in use" in str(error) else 1)
        finally:
            os._exit(0)
    return child


@pytest.mark.parametrize(
    ("make", "backend", "signals"),
    [
        (toy, FIXED, [signal.SIGKILL] * 20 + [signal.SIGINT, signal.SIGTERM] * 2),
        (tree_example1, drstrat.OptiTreeStrat(), [signal.SIGKILL] * 4),
    ],
)
def test_killed_at_random_moments(tmp_path, make, backend, signals):
    problem, rng, cut_short = make(), np.random.default_rng(0), 0
    unbroken = drstrat.run(problem, backend, budget=1500)
    for sent in signals:
        before = len(calls(tmp_path))
        child = forked(lambda: study(tmp_path, problem, backend, budget=1500))
        target, deadline = before + rng.integers(700 // len(signals)), time.monotonic() + 20
        while len(calls(tmp_path)) < min(target, 1500) and time.monotonic() < deadline:
            time.sleep(0.0005)
        time.sleep(rng.uniform(0, 0.001))
        os.kill(child, sent) if len(calls(tmp_path)) > before else os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        cut_short += len(set(calls(tmp_path))) < 1500
        made = calls(tmp_path)[before:]
        # Only the run in flight at the last kill may be made again.
        assert not set(made[1:]) & set(calls(tmp_path)[: max(before - 1, 0)]) - _in_flight(tmp_path)
        with (tmp_path / "flight").open("a") as flight:
            flight.write(f"{made[-1]}\n" if made else "")
    assert cut_short >= min(20, len(signals))
    assert record(study(tmp_path, problem, backend, budget=1500)) == record(unbroken)
    numbers, counts = np.unique(calls(tmp_path), return_counts=True)
    assert len(numbers) == 1500 and set(numbers[counts > 1]) <= _in_flight(tmp_path)


def _in_flight(folder):
    return set(map(int, (folder / "flight").read_text().split())) if (folder / "flight").exists() else set()


def test_a_full_disk_repeats_no_run(tmp_path):
    def cramped():
        resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000))
        study(tmp_path)

    assert os.waitstatus_to_exitcode(os.waitpid(forked(cramped), 0)[1]) == 3
    assert 0 < len(calls(tmp_path)) < 100
    assert record(study(tmp_path)) == record(drstrat.run(toy(), FIXED))
    assert sorted(calls(tmp_path)) == list(range(1, 101))


def test_failed_runs_are_logged_and_tried_again(tmp_path):
    assert "no licence" in study(tmp_path, failing=[4]).notes[-1]
    assert record(study(tmp_path)) == record(drstrat.run(toy(), FIXED))
    assert calls(tmp_path)[100:] == [4]


def test_a_broken_simulator_stops_early_and_binds_nothing(tmp_path):
    with pytest.raises(DrstratError, match=r"first 8 runs all failed.*no licence"):
        study(tmp_path, failing=range(101))
    assert len(calls(tmp_path)) == 8
    assert study(tmp_path, seed=1).estimates


def test_another_study_is_refused(tmp_path):
    study(tmp_path)
    for change, message in [
        ({"seed": 1}, "seed was 0 and is now 1"),
        ({"problem": toy(5)}, r"output\.above was 5\.2"),
        ({"backend": drstrat.Neyman(drstrat.Nominal())}, "backend was Proportional"),
        ({"budget": 50}, "cannot shrink"),
        ({"budget": 103}, "further stage"),
    ]:
        with pytest.raises(DrstratError, match=message):
            study(tmp_path, **change)
    with pytest.raises(DrstratError, match="another study"):
        drstrat.allocate(toy(), FIXED, seed=1, study_dir=tmp_path / "study")
    with closing(Store(tmp_path / "study")), pytest.raises(DrstratError, match="in use"):
        study(tmp_path)
    assert len(calls(tmp_path)) == 100


def test_a_backend_that_stores_no_choice_and_then_diverges_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("drstrat.dr_strat.estimator.settle", lambda name, work_out, rng: work_out())
    study(tmp_path)
    monkeypatch.setattr("drstrat.driver.conductor.SAMPLING", 7)
    with pytest.raises(DrstratError, match="asks for other runs"):
        study(tmp_path)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda data: b"notes", "not a drstrat ledger"),
        (lambda data: data[:63] + bytes([FORMAT_VERSION + 1]) + data[64:], "Upgrade"),
        (lambda data: data[:9000], "damaged"),
        (lambda data: data.replace(b'"stratum": "3"', b'"stratum": "4"'), "damaged"),
    ],
)
def test_a_bad_file_is_left_untouched(tmp_path, edit, message):
    study(tmp_path)
    file = tmp_path / "study" / "ledger.sqlite"
    file.write_bytes(bad := edit(file.read_bytes()))
    with pytest.raises(DrstratError, match=message):
        study(tmp_path)
    assert file.read_bytes() == bad


def test_format_1_keeps_opening(tmp_path):
    (tmp_path / "study").mkdir()
    with closing(sqlite3.connect(tmp_path / "study" / "ledger.sqlite")) as db:
        db.executescript(Path(__file__).with_name("format_1.sql").read_text())
    assert study(tmp_path, budget=14).replicates[0].cost == 14
    assert not calls(tmp_path)


def test_a_top_up_keeps_its_runs_and_is_unbiased(tmp_path):
    study(tmp_path)
    assert record(study(tmp_path, budget=150)) == record(study(tmp_path, budget=150))
    assert sorted(calls(tmp_path)) == list(range(1, 151))
    problem, values = toy(1.0), []
    for seed in range(30):
        for budget in (100, 300):
            result = drstrat.run(problem, FIXED, budget=budget, seed=seed, study_dir=tmp_path / str(seed))
        values.append(result.estimates[0].value)
    assert abs(np.mean(values) - problem.nominal[0] @ problem.mean) < 3.5 * np.std(values) / np.sqrt(30)


def test_the_command_keeps_an_external_simulators_runs(command, tmp_path):
    (tmp_path / "sim.sh").write_text("echo $2 >> log; echo $1\n")
    words = ["backend=proportional", "ambiguity=none", "report=false", "budget=14", "simulator=command"]
    words.append('simulator.command="sh sim.sh {x} {run}"')
    assert command(*words).result["estimates"] == command(*words, "simulator.workers=2").result["estimates"]
    assert sorted(calls(tmp_path)) == list(range(1, 15))
    assert command("-m", *words, "simulator.workers=1,2", folder="sweep").error is None
    assert len(list(tmp_path.glob("outputs/studies/*/ledger.sqlite"))) == 3


def test_an_optimization_resumes(command):
    words = ["task=optimize", "problem=problem18", "backend=mlmc", "max_evaluations=6", "budget=30"]
    first, second = (command(*words, "report=false", "study_dir=s").result for _ in range(2))
    assert first == second


def test_a_pilot_is_made_once_and_counts(tmp_path):
    problem = toy()
    problem.pilot_runs, problem.informed = 10, lambda runs, outputs: toy()
    problem.pilot = lambda rng: drstrat.Runs(np.zeros((10, 1)), rng.integers(1, 1000, 10))
    simulator = Logged(problem, tmp_path / "log")
    planned = drstrat.allocate(problem, FIXED, simulator=simulator, study_dir=tmp_path / "study")
    assert len(calls(tmp_path)) == 10 and planned.runs.tags["run"].tolist() == list(range(11, 101))
    assert study(tmp_path, problem, budget=150).replicates[0].cost == 150
    assert study(tmp_path, problem, budget=200).replicates[0].cost == 200
    assert sorted(calls(tmp_path)) == list(range(1, 201))


def test_an_adaptive_backend_keeps_a_failure_that_it_learnt_from(tmp_path):
    settings = {"problem": tree_example1(), "backend": drstrat.OptiTreeStrat(), "budget": 500}
    first = study(tmp_path, failing=[4], **settings)
    assert record(study(tmp_path, **settings)) == record(first)
    assert len(calls(tmp_path)) == 500
