"""Settings, refusals and the local stand-in. Nothing here reaches a scheduler."""

import errno
import hashlib
import inspect
import json
import math
import os
import signal
from pathlib import Path

import pytest

from drstrat import PythonSimulator
from drstrat.cli.sweep.folders import sole_use
from drstrat.errors import DrstratError
from drstrat.simulators.execution.slurm import refusals
from drstrat.simulators.execution.slurm.options import KEYS, Options
from drstrat.simulators.execution.slurm.schedulers import SlurmScheduler
from drstrat.simulators.execution.slurm.submissions import Submission
from tests.simulators.cases import ended, problem, runs, soon

LOCAL = {"cluster": "local", "timeout_min": 2}


def directives(script):
    return {line for line in script.splitlines() if line.startswith("#SBATCH")}


def test_every_key_of_submitit_is_known():
    from submitit.slurm.slurm import _make_sbatch_string

    theirs = set(inspect.signature(_make_sbatch_string).parameters) - {"command", "folder", "map_count"}
    assert theirs <= set(KEYS)


def test_the_script_asks_what_submitit_would_but_for_its_early_signal():
    from submitit.slurm.slurm import _make_sbatch_string

    shared = {"partition": "short", "nodes": 2, "exclusive": True, "comment": "a b", "wckey": "w"}
    shared["additional_parameters"] = {"mail_type": "END", "output": "o", "error": "e", "partition": "long"}
    ours = Options("here", {"name": "n", "timeout_min": 9, "mem_gb": 1.5, "slurm_qos": "q", **shared})
    theirs = _make_sbatch_string(
        "", "", job_name="n", time=9, mem="1536MB", qos="q", map_count=3, array_parallelism=2, **shared
    )
    submission = Submission(Path(), Path(), ["a", "b", "c"], 2, {}, Path())
    assert directives(ours.script(submission)) == directives(theirs) - {"#SBATCH --signal=USR2@90"}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"partitoin": "a"}, "Did you mean partition"),
        ({"setup": "module load x"}, "Give a list"),
        ({"array_parallelism": 0}, "array_parallelism"),
        ({"mem_gb": "4G"}, "mem_gb"),
        ({"additional_parameters": {"array": "0-9"}}, "other than array"),
    ],
)
def test_mistaken_settings_are_named(settings, words):
    with pytest.raises(DrstratError, match=words):
        PythonSimulator(lambda x: x, slurm=LOCAL | settings)


@pytest.mark.parametrize(
    ("said", "has_accepted", "patience"),
    [
        ("Invalid account", False, 0),
        ("Memory specification can not be satisfied", False, refusals.SHORT_PATIENCE),
        ("Required partition not available (inactive or drain)", False, refusals.LONG_PATIENCE),
        ("Invalid account", True, refusals.LONG_PATIENCE),
    ],
)
def test_refusals_stop_a_study_only_once_nothing_is_queued(monkeypatch, said, has_accepted, patience):
    scheduler = SlurmScheduler(Options("here", {}))
    scheduler.has_accepted = has_accepted
    record = refusals.Refusals(scheduler)

    def refuse(when, others_queued):
        monkeypatch.setattr(refusals.time, "monotonic", lambda: when)
        record.note_refusal(said, 5, others_queued=others_queued)

    refuse(0, True)
    refuse(1e6, True)
    if patience:
        refuse(1e6 + patience - 1, False)
    with pytest.raises(DrstratError, match=said[:15]):
        refuse(1e6 + patience, False)


def test_a_long_drain_is_not_held_against_another_refusal(monkeypatch):
    record = refusals.Refusals(SlurmScheduler(Options("here", {})))
    for when, said in [(0, "inactive or drain"), (600, "a hiccup")]:
        monkeypatch.setattr(refusals.time, "monotonic", lambda when=when: when)
        record.note_refusal(said, 5, others_queued=False)
    assert not record.may_try


def test_a_limit_on_queued_jobs_halves_only_an_array_that_could_never_fit():
    scheduler = SlurmScheduler(Options("here", {}))
    record = refusals.Refusals(scheduler)
    record.note_refusal("QOSMaxSubmitJobPerUserLimit", 1000, others_queued=False)
    record.note_refusal("QOSMaxSubmitJobPerUserLimit", 500, others_queued=True)
    assert scheduler.largest_array == 500 and not record.may_try


def test_a_crash_is_a_failed_attempt_that_quotes_its_log():
    def function(x):
        if x == 1:
            print("last words")
            os.kill(os.getpid(), signal.SIGKILL)
        return x

    crashed, fine = ended(PythonSimulator(function, slurm=LOCAL, retries=0), 1, 2)
    assert "FAILED" in crashed.errors[0] and "last words" in crashed.errors[0] and fine.output == 2


def test_an_earlier_batch_leaves_a_later_ones_results_and_equal_runs_are_both_answered():
    def function(x):
        with Path("calls").open("a") as calls:
            calls.write(f"{x}\n")
        return x

    simulator = (
        PythonSimulator(function, slurm=LOCAL, workers=2).serving(problem()).keeping_in(Path("study"), "")
    )
    later = runs(5, 6).numbered(11)
    stopped = simulator.each(later)
    next(stopped)
    assert soon(lambda: len(list(Path("study").rglob("*.answer"))) == 2)
    stopped.close()
    assert simulator(runs(1).numbered(1).take([0, 0])).tolist() == [1, 1]
    assert simulator(later).tolist() == [5, 6]
    assert sorted(Path("calls").read_text().split()) == ["1.0", "5.0", "6.0"]
    assert list(Path("study/slurm").iterdir()) == []


def test_a_receipt_of_the_first_release_is_collected():
    simulator = PythonSimulator(lambda x: x, slurm=LOCAL).serving(problem())
    batch = runs(5).numbered(1)
    values = {"speed": 5.0, "x": 5.0, "seed": int(batch.seeds[0]), "run": 1}
    key = json.dumps([simulator.identity(), values], sort_keys=True, default=str)
    receipt = Path("outputs/slurm/receipts", hashlib.sha256(key.encode()).hexdigest()[:32])
    receipt.parent.mkdir(parents=True)
    receipt.write_text("[7.5, 0.1]")
    assert simulator(batch).tolist() == [7.5] and not receipt.exists()


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK], ids=errno.errorcode.get)
def test_a_sweep_names_a_file_system_without_locks(monkeypatch, capsys, number):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", flock)
    with sole_use(Path("sweep")):
        said = capsys.readouterr().err
    assert os.strerror(number) in said and "no file lock" in said and "-o flock" in said
    monkeypatch.setenv("DRSTRAT_NO_LOCKS", "1")
    with sole_use(Path("sweep")):
        assert capsys.readouterr().err == ""


def test_several_outputs_come_back_from_a_task():
    (end,) = ended(PythonSimulator(lambda x: {"twice": 2 * x, "none": None}, slurm=LOCAL), 3)
    assert end.named["twice"] == 6 and math.isnan(end.named["none"])
