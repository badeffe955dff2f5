"""What can happen to a run's task while its driver lives."""

import re
import shlex
import signal
import time
from pathlib import Path

import pytest

from drstrat.simulators.execution.slurm.schedulers import SlurmScheduler
from tests.slurm.cluster import (
    STUDY,
    failures,
    finished,
    job_of,
    lines,
    once_each,
    require_slurm,
    started,
    until,
)

require_slurm()
BEYOND_GRACE = SlurmScheduler.grace + 3 * SlurmScheduler.least_interval


def test_a_run_has_its_whole_time_limit_and_no_more(cluster):
    Path("do.1").write_text("sleep 40")
    Path("hold.2").touch()
    cluster.study(4, "simulator.retries=0", "simulator.slurm.timeout_min=1").wait()
    assert sorted(finished()) == [1, 3, 4]
    assert "TIMEOUT" in failures() and cluster.queue() == []


@pytest.mark.parametrize("cluster", ["accounting"], indirect=True)
def test_a_cancelled_pending_task_is_a_failed_attempt(cluster):
    cluster.set_partition("down")  # it takes jobs, and starts none
    driver = cluster.study(4)
    cluster.ask("scancel", until(cluster.queue)[2])
    cluster.set_partition("up")
    driver.wait()
    assert failures().count("was cancelled") == 1
    assert finished() == once_each(4)
    cluster.assert_as_local(4)


def test_suspended_and_requeued_tasks_are_waited_for(cluster):
    Path("hold").touch()
    driver = cluster.study(4, "simulator.retries=0")
    cluster.ask("scontrol", "suspend", job_of(1))
    cluster.ask("scontrol", "requeue", job_of(2))
    cluster.ask("scontrol", "requeuehold", job_of(3))
    time.sleep(BEYOND_GRACE)
    until(lambda: "held" in driver.said.lower())
    Path("hold").unlink()
    cluster.ask("scontrol", "resume", job_of(1))
    cluster.ask("scontrol", "release", job_of(3))
    driver.wait()
    assert sorted(run for run, _ in started()) == [1, 2, 2, 3, 3, 4]
    assert finished() == once_each(4) and not failures()
    cluster.assert_as_local(4)


def test_a_suspension_takes_nothing_from_the_timeout(cluster):
    Path("hold.1").touch()
    driver = cluster.study(4, "simulator.retries=0", "simulator.timeout=20")
    cluster.ask("scontrol", "suspend", job_of(1))
    time.sleep(25)
    cluster.ask("scontrol", "resume", job_of(1))
    time.sleep(2)
    Path("hold.1").unlink()
    driver.wait()
    assert finished() == once_each(4) and not failures()


def test_a_failure_just_before_a_requeue_does_not_count(cluster):
    """As when Slurm's SIGTERM reaches the simulator before it reaches the task."""
    Path("do.1").write_text("rm do.1; exit 143")
    teardown = (
        "teardown: ['if grep -qs with.code.143 study/slurm/*/*.answer; then touch failed; sleep 99; fi']"
    )
    driver = cluster.study(4, "simulator.retries=0", "simulator.workers=1", slurm=teardown)
    until(Path("failed").exists)
    time.sleep(2 * SlurmScheduler.least_interval)
    cluster.ask("scontrol", "requeue", job_of(1))
    driver.wait()
    assert finished() == once_each(4) and not failures()


def test_tasks_that_end_with_no_result_share_one_wait(cluster):
    Path("hold").touch()
    driver = cluster.study(7, "simulator.retries=0")
    cluster.ask("scancel", *[job_of(run) for run in range(1, 7)])
    until(lambda: len(cluster.queue()) == 1)
    Path("hold").unlink()
    since = time.monotonic()
    until(lambda: failures().count("ended as CANCELLED") == 6)
    assert time.monotonic() - since < 4 * SlurmScheduler.grace
    driver.wait()


def test_running_jobs_finish_while_the_partition_drains(cluster):
    Path("hold").touch()
    driver = cluster.study(6, "simulator.retries=0", "simulator.workers=3")
    until(lambda: len(started()) == 3)
    cluster.set_partition("drain")
    Path("hold").unlink()
    until(lambda: "inactive or drain" in driver.said and finished().total() == 3)
    cluster.set_partition("up")
    driver.wait()
    assert len(started()) == 6 and driver.said.count("refused") == 1
    cluster.assert_as_local(6)


def test_a_mistaken_partition_is_refused_at_once(cluster):
    driver = cluster.study(4, slurm="partition: shrot").wait(code=1)
    assert "invalid partition" in driver.said and "Traceback" not in driver.said
    assert list(Path("study/slurm").iterdir()) == []


def test_jobs_whose_sbatch_timed_out_are_not_submitted_again(cluster):
    cluster.wrap("sbatch", 'real "$@"; echo "Socket timed out on send/recv operation" >&2; exit 1')
    cluster.study(4).wait()
    assert len(cluster.queue("all")) == len(started()) == 4


def test_a_silent_controller_fails_no_run(cluster):
    cluster.wrap("squeue", "[ -e outage ] && { echo 'Unable to contact slurm controller' >&2; exit 1; }")
    Path("hold").touch()
    driver = cluster.study(4, "simulator.retries=0")
    job_of(1)
    Path("outage").touch()
    until(lambda: "does not answer" in driver.said)
    time.sleep(BEYOND_GRACE)
    Path("outage").unlink()
    Path("hold").unlink()
    driver.wait()
    assert driver.said.count("does not answer") == 1
    assert finished() == once_each(4) and not failures()


@pytest.mark.parametrize("cluster", ["MaxArraySize=4", "MaxArraySize=0"], indirect=True)
def test_arrays_are_split_quietly_and_keep_their_parallelism(cluster, monkeypatch):
    monkeypatch.setenv("SQUEUE_PARTITION", "another")  # a user's own filter
    for run in range(1, 11):
        Path(f"do.{run}").write_text(
            f"touch busy.{run}; sleep 1; ls busy.* | wc -l >> at_once; rm busy.{run}"
        )
    driver = cluster.study(10, slurm="array_parallelism: 4").wait()
    assert finished() == once_each(10) and not failures()
    assert max(map(int, lines("at_once"))) <= 4
    assert not re.search("Slurm|sbatch|squeue|sacct|accounting", driver.said)
    assert list(Path("study/slurm").iterdir()) == []


@pytest.mark.parametrize("srun", ["false", "true"])
def test_a_driver_inside_a_job_gives_each_run_its_own_resources(cluster, srun):
    Path("do.1").write_text('echo "$SLURM_MEM_PER_NODE/$SLURM_MEM_PER_CPU/$SLURM_CPUS_PER_TASK" > given')
    settings = f"simulator.slurm={{timeout_min: 5, mem_gb: 1, use_srun: {srun}}}"
    command = shlex.join(cluster.command(*STUDY, "budget=4", "study_dir=study", settings))
    cluster.ask("sbatch", "--mem-per-cpu=500", "--cpus-per-task=2", "--array=7", f"--wrap={command}")
    until(lambda: not cluster.queue())
    assert lines("given") == ["1024//"] and not failures()
    cluster.assert_as_local(4)


@pytest.mark.parametrize("slurm", ["ntasks_per_node: 2", "tasks_per_node: 2, srun_args: [--label]"])
def test_several_tasks_make_one_run(cluster, slurm):
    Path("do.1").write_text("echo $SLURM_JOB_CPUS_PER_NODE > given")
    cluster.study(4, slurm=slurm).wait()
    assert finished() == once_each(4) and lines("given") == ["2"]


def test_settings_reach_the_job_from_an_awkward_folder(cluster):
    Path("do.1").write_text('echo "$SLURM_JOB_NAME $LOADED" > given')
    slurm = "name: mine, comment: 'a | b', folder: 'my 5%a jobs', setup: ['export LOADED=yes'], "
    slurm += "teardown: ['sleep 2; echo >> torn_down'], additional_parameters: {nice: 5}"
    cluster.study(4, slurm=slurm).wait()
    assert lines("given") == ["mine yes"] and len(lines("torn_down")) == 4
    assert cluster.queue("all", "%y") == ["5"] * 4
    assert list(Path("my 5%a jobs").iterdir()) == list(Path("study/slurm").iterdir()) == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=lambda number: number.name)
def test_an_interrupt_cancels_the_jobs_and_costs_no_attempt(cluster, number):
    Path("hold").touch()
    driver = cluster.study(10, "simulator.retries=0")
    until(lambda: len(started()) == 8)
    driver.kill(number)
    assert cluster.queue() == [] and len(started()) == 8
    Path("hold").unlink()
    cluster.study(10, "simulator.retries=0").wait()
    assert finished() == once_each(10) and not failures()
