"""An adaptive study's batches overlap on Slurm too."""

from pathlib import Path

from tests.slurm.cluster import estimates, finished, once_each, require_slurm, started, until

require_slurm()

RUNS, WORKERS = 36, 6
ADAPTIVE = ("backend=dr_adaptive", "problem=continuous", "problem.inputs={x: {family: norm}}")


def test_a_killed_driver_takes_over_both_batches_under_other_workers(cluster):
    Path("hold.1").touch()
    Path(f"hold.{WORKERS + 1}").touch()
    driver = cluster.study(RUNS, *ADAPTIVE, f"simulator.workers={WORKERS}")
    until(lambda: len(started()) == 2 * WORKERS)  # so the second batch began before the first had ended
    driver.kill()
    cluster.wrap("squeue", "touch asked")
    driver = cluster.study(RUNS, *ADAPTIVE, "simulator.workers=8")
    until(Path("asked").exists)
    for hold in Path().glob("hold.*"):
        hold.unlink()
    driver.wait()
    assert finished() == once_each(RUNS) and len(started()) == RUNS
    cluster.assert_as_local(RUNS, *ADAPTIVE, f"simulator.workers={WORKERS}")
    assert estimates("study")[0]["standard_error"] > 0
