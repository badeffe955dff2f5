"""Everything at once."""

import signal
from collections import Counter
from pathlib import Path

import pytest

from tests.slurm.cluster import failures, finished, lines, once_each, require_slurm, started, until

require_slurm()
RUNS = 200
KILLS = 10
AT_ONCE = 15  # so few that every kill comes before the end
SBATCH = """
echo >> submitted
(($(wc -l < submitted) % 5)) || { echo >> refused; exit 1; }
real "$@" && touch accepted
exit
"""
VICTIMS = dict(zip(range(7, RUNS, 13), ["cancel", "suspend", "requeue"] * 5, strict=True))


@pytest.mark.parametrize("cluster", ["accounting MaxArraySize=8"], indirect=True)
def test_200_runs_outlive_their_tasks_their_submissions_and_their_driver(cluster):
    def drive():
        Path("accepted").unlink(missing_ok=True)
        return cluster.study(RUNS, "simulator.retries=5", slurm=f"max_jobs: {AT_ONCE}")

    cluster.wrap("sbatch", SBATCH)
    for run in VICTIMS:
        Path(f"hold.{run}").touch()
    victims = dict(VICTIMS)
    struck = {}
    done = Counter()
    driver = drive()

    def strike():
        nonlocal driver
        count = finished().total()
        for run, job in started():
            if fate := victims.pop(run, None):
                cluster.ask(*(["scancel"] if fate == "cancel" else ["scontrol", fate]), job)
                done[fate] += 1
                struck[run] = fate, job, count
        for run, (fate, job, since) in list(struck.items()):
            if fate == "suspend" and count < min(since + 10, RUNS - len(VICTIMS)):
                continue
            if fate == "suspend":
                cluster.ask("scontrol", "resume", job)
            elif started().count((run, job)) == 1 and job in cluster.queue("running,completing"):
                continue
            Path(f"hold.{run}").unlink()
            del struck[run]
        is_at_work = Path("accepted").exists()
        if is_at_work and done["kill"] < KILLS and count >= 12 * (done["kill"] + 1):
            number = signal.SIGHUP if done["kill"] % 2 else signal.SIGKILL
            assert driver.kill(number) == -number
            done["kill"] += 1
            for job in cluster.queue("pending")[-1:]:
                cluster.ask("scancel", "--state=pending", job)
                done["cancel pending"] += 1
            driver = drive()
            if done["kill"] in (3, 7):
                cluster.set_partition("drain")
                until(lambda: "inactive or drain" in driver.said)
                cluster.set_partition("up")
            return True
        return driver.process.poll() is not None

    while driver.process.poll() is None:
        until(strike)
    driver.wait()
    print(dict(done), len(lines("refused")), "refused;", len(started()), "starts;", failures())
    assert done["kill"] == KILLS and done["cancel"] == done["suspend"] == done["requeue"] == 5
    assert done["cancel pending"] and lines("refused")
    assert finished() == once_each(RUNS)
    cut_short = [run for run, fate in VICTIMS.items() if fate != "suspend"]
    assert Counter(run for run, _ in started()) == once_each(RUNS) + Counter(cut_short)
    cluster.assert_as_local(RUNS)
