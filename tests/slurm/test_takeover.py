"""What a driver makes of the jobs that another left."""

import shutil
import signal
from pathlib import Path

import pytest

from tests.slurm.cluster import STUDY, failures, finished, lines, once_each, require_slurm, started, until

require_slurm()


def abandon(cluster, runs, *arguments, number=signal.SIGKILL, **settings):
    """Kill a driver whose first runs are held up."""
    Path("hold").touch()
    driver = cluster.study(runs, *arguments, **settings)
    until(lambda: len(started()) == min(runs, 8))
    driver.kill(number)


def let_finish(cluster):
    Path("hold").unlink()
    until(lambda: not cluster.queue())


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGKILL], ids=lambda number: number.name)
def test_queued_jobs_are_taken_over(cluster, number):
    abandon(cluster, 10, number=number)
    cluster.wrap("squeue", "touch asked")
    driver = cluster.study(10)
    until(Path("asked").exists)
    Path("hold").unlink()
    driver.wait()
    assert len(cluster.queue("all")) == len(started()) == 10
    cluster.assert_as_local(10)


@pytest.mark.parametrize("queued", [True, False])
def test_a_kill_during_sbatch(cluster, queued):
    submit = 'real "$@"' if queued else 'cp "$1" late.sh'
    cluster.wrap("sbatch", f"[ -e killed ] || {{ touch killed; {submit}; kill -9 $PPID; exit; }}")
    cluster.study(4, "simulator.retries=0").wait(code=-signal.SIGKILL)
    cluster.study(4, "simulator.retries=0").wait()
    if not queued:  # the first request reaches the controller after all
        cluster.ask("sbatch", "late.sh")
        until(lambda: not cluster.queue())
    assert len(started()) == 4 and not failures()
    cluster.assert_as_local(4)


def test_results_that_came_with_no_driver_are_collected_even_from_a_moved_folder(cluster):
    abandon(cluster, 4, folder="before")
    let_finish(cluster)
    Path("before").rename("study")
    cluster.study(4).wait()
    assert len(started()) == 4
    cluster.assert_as_local(4)


def test_two_studies_with_the_same_job_ids_stay_apart(cluster):
    abandon(cluster, 4, "seed=1", slurm="folder: jobs", folder="first")
    let_finish(cluster)
    ids = cluster.queue("all")
    cluster.stop()
    shutil.rmtree(cluster.folder)
    cluster.start()
    cluster.study(4, "seed=2", slurm="folder: jobs", folder="second").wait()
    assert sorted(cluster.queue("all")) == sorted(ids)
    cluster.study(4, "seed=1", slurm="folder: jobs", folder="first").wait()
    assert len(started()) == 8
    cluster.assert_as_local(4, "seed=1", folder="first")
    cluster.assert_as_local(4, "seed=2", folder="second")


def test_a_result_in_the_wrong_place_is_not_believed(cluster):
    abandon(cluster, 4)
    let_finish(cluster)
    first, second, *_ = Path("study/slurm").glob("*/*.answer")
    shutil.copy(first, second)
    cluster.study(4).wait()
    assert len(started()) == 5
    cluster.assert_as_local(4)


@pytest.mark.parametrize(
    "change", ["seed=1", 'simulator.command="sh sim.sh {x} {seed} {run} 100"'], ids=["runs", "simulator"]
)
def test_jobs_of_other_settings_are_cancelled_and_their_results_unused(cluster, change):
    abandon(cluster, 4)
    earlier = cluster.queue()
    driver = cluster.study(4, change)
    until(lambda: len(started()) == 8)
    assert sorted(cluster.queue("cancelled")) == sorted(earlier)
    driver.kill()
    let_finish(cluster)
    cluster.study(4).wait()
    cluster.assert_as_local(4)


def test_a_change_that_is_vouched_for_costs_no_job(cluster):
    Path("hold.1").touch()
    Path("hold.2").touch()
    driver = cluster.study(4)
    until(lambda: finished().total() == 2 and len(started()) == 4)
    until(lambda: len(list(Path("study/slurm").glob("*/*.call"))) == 2)
    until(lambda: not list(Path("study/slurm").glob("*/*.answer")))  # two runs are in the ledger
    driver.kill()
    Path("hold.1").unlink()
    Path("edited").write_text(f"{Path('sim.sh').read_text()}# a comment\n")
    Path("edited").replace("sim.sh")
    cluster.wrap("squeue", "touch asked")
    driver = cluster.study(4, "vouch=comment")
    until(Path("asked").exists)
    Path("hold.2").unlink()
    driver.wait()
    assert len(started()) == 4 and "vouched" in driver.said


def test_a_study_that_goes_on_without_slurm_keeps_its_results_and_cancels_the_rest(cluster):
    Path("hold.1").touch()
    abandon(cluster, 4)
    Path("hold").unlink()
    until(lambda: len(cluster.queue()) == 1)
    cluster.drive(*STUDY, "budget=4", "study_dir=study").wait()
    assert lines("made_here") == ["1"] and list(Path("study/slurm").glob("*/tasks.json")) == []
    cluster.assert_as_local(4)


def test_new_slurm_settings_replace_only_the_pending_jobs(cluster):
    abandon(cluster, 10)
    driver = cluster.study(10, "simulator.retries=0", slurm="name: mended")
    until(lambda: cluster.queue("pending", "%j") == ["mended"] * 2)
    Path("hold").unlink()
    driver.wait()
    assert len(started()) == 10 and finished() == once_each(10) and not failures()


@pytest.mark.parametrize("slurm", ["", "folder: jobs"])
def test_a_copy_of_a_study_leaves_the_originals_jobs_alone(cluster, slurm):
    abandon(cluster, 4, slurm=slurm)
    originals = cluster.queue()
    shutil.copytree("study", "copy", symlinks=True)
    driver = cluster.study(4, slurm=slurm, folder="copy")
    until(lambda: len(started()) == 8)
    driver.kill(signal.SIGINT)
    assert cluster.queue() == originals
    let_finish(cluster)
    cluster.study(4, slurm=slurm).wait()
    assert len(started()) == 8
