"""A sweep's jobs meet the same fates as a simulator's runs."""

import signal
import time
from pathlib import Path

import pytest

from drstrat.bench.records import load_sweep
from tests.slurm.cluster import STUDY, finished, outputs, require_slurm, started, until

require_slurm()
RUNS = 4  # of each job
ONE_AT_A_TIME = "hydra.launcher.array_parallelism=1"


def statuses():
    return [job.status for job in load_sweep("sweep").jobs]


def held_sweep(cluster, seeds, running, *arguments):
    Path("hold").touch()
    driver = cluster.sweep(seeds, RUNS, *arguments)
    until(lambda: len(started()) == running)
    return driver


@pytest.mark.parametrize("cluster", ["accounting"], indirect=True)
def test_a_cancelled_pending_job_fails_alone(cluster):
    driver = held_sweep(cluster, "0,1,2", 1, ONE_AT_A_TIME)
    cluster.ask("scancel", "1_1")
    Path("hold").unlink()
    driver.wait(code=1)
    assert statuses() == ["done", "failed", "done"]
    assert "never started (its job was cancelled" in driver.said and "sacct" not in driver.said


def test_ctrl_c_stops_every_job(cluster):
    driver = held_sweep(cluster, "0,1,2", 2, "hydra.launcher.array_parallelism=2")
    assert driver.kill(signal.SIGINT) == 130
    assert cluster.queue() == [] and "done" not in statuses()
    Path("hold").unlink()
    time.sleep(3)
    assert not finished()
    cluster.sweep("0,1,2", RUNS).wait()
    assert finished().total() == 3 * RUNS


def test_a_killed_sweep_takes_over_its_suspended_requeued_and_pending_jobs(cluster):
    settings = ("hydra.launcher.array_parallelism=2", "hydra.launcher.tasks_per_node=2")
    held_sweep(cluster, "0,1,2", 2, *settings).kill()
    cluster.ask("scontrol", "suspend", "1_0")
    cluster.ask("scontrol", "requeue", "1_1")
    driver = cluster.sweep("0,1,2,3", RUNS, *settings)
    until(lambda: "4 to run (3 in the queue already)" in driver.said)
    Path("hold").unlink()
    until(lambda: statuses()[1] == "done")
    cluster.ask("scontrol", "resume", "1_0")
    driver.wait()
    assert finished().total() == 4 * RUNS and len(cluster.queue("all")) == 4
    cluster.assert_as_local(RUNS, "seed=1", folder="sweep/1")


def test_a_job_that_is_out_of_time_goes_on_as_often_as_allowed(cluster):
    driver = held_sweep(cluster, "0", 1, "hydra.launcher.timeout_min=1", "hydra.launcher.max_num_timeout=1")
    until(lambda: cluster.queue("timeout"))
    Path("hold").unlink()
    driver.wait()
    assert statuses() == ["done"] and finished().total() == RUNS


@pytest.mark.parametrize("launcher", ["slurm", "basic"])
def test_jobs_that_no_longer_fit_the_sweep_are_cancelled_first(cluster, launcher):
    held_sweep(cluster, "0,1", 2).kill(signal.SIGHUP)
    driver = cluster.sweep("5,1", RUNS, f"hydra/launcher={launcher}")
    until(lambda: "to run" in driver.said)
    assert sorted(cluster.queue("cancelled")) == (["1_0"] if launcher == "slurm" else ["1_0", "1_1"])
    Path("hold").unlink()
    driver.wait()
    cluster.assert_as_local(RUNS, "seed=5", folder="sweep/0")


@pytest.mark.parametrize("cluster", ["MaxArraySize=2"], indirect=True)
def test_a_sweep_in_a_job_outlasts_a_drain_and_splits_its_array(cluster, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "99")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "500")
    Path("do.1").write_text('echo "$SLURM_MEM_PER_NODE/$SLURM_MEM_PER_CPU" > given')
    cluster.set_partition("drain")
    driver = cluster.sweep("0,1,2", RUNS)
    until(lambda: "inactive or drain" in driver.said)
    cluster.set_partition("up")
    driver.wait()
    assert statuses() == ["done"] * 3 and Path("given").read_text() == "4096/\n"


def test_ctrl_c_reaches_the_runs_that_a_job_has_submitted(cluster):
    driver = held_sweep(cluster, "0", RUNS, "simulator.slurm={timeout_min: 5}")
    driver.kill(signal.SIGINT)
    assert cluster.queue() == []
    Path("hold").unlink()
    cluster.sweep("0", RUNS, "simulator.slurm={timeout_min: 5}").wait()
    cluster.drive(*STUDY, f"budget={RUNS}", "study_dir=local").wait()
    assert outputs("sweep/0") == outputs("local") and finished().total() == RUNS


def test_the_full_verdict_runs_and_resumes(cluster):
    small = ["acquisition=log_ei", "suite.problems=[problem18]", "suite.length=0.2"]
    words = ["-m", "+experiment=verdict_full", "hydra/launcher=slurm", "hydra.sweep.dir=sweep", *small]
    words.append("hydra.launcher.mem_gb=null")
    cluster.drive(*words, "seed=0").wait()
    driver = cluster.drive(*words, "seed=0,1")
    driver.wait()
    assert "4 jobs, 2 to run" in driver.said and "Tier" in driver.said and statuses() == ["done"] * 4
