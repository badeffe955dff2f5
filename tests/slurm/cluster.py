"""A real Slurm, the drstrat command as a process that can be killed, and a simulator that can be held up."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pytest

from tests.paths import ROOT

SCRIPT = ROOT / ".ci/slurm-cluster"
PATIENCE = 240  # seconds, on a busy machine
# A run logs its start and its end. On Slurm it waits while `hold` or `hold.RUN` exists, and obeys `do.RUN`.
SIMULATOR = """
if [ -n "$SLURM_JOB_ID" ]; then
    echo "$3 ${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_}$SLURM_ARRAY_TASK_ID" >> started
    [ -e do.$3 ] && . ./do.$3
    while [ -e hold ] || [ -e hold.$3 ]; do sleep 0.3; done
    echo "$3" >> finished
else
    echo "$3" >> made_here
fi
awk "BEGIN { print $1 + $2 % 1000 / 1000 + ${4:-0} }"
"""
STUDY = ("backend=crude", "ambiguity=none", "report=false", "simulator=command")
STUDY += ('simulator.command="sh sim.sh {x} {seed} {run}"',)


def require_slurm():
    """Skips a whole file, so that the summary has one line for all of them."""
    if os.environ.get("DRSTRAT_TEST_SLURM") != "1":
        pytest.skip(
            "The tests on a real Slurm were not run: they start a cluster of their own. As root: "
            ".ci/slurm-cluster install && DRSTRAT_TEST_SLURM=1 pytest tests/slurm",
            allow_module_level=True,
        )


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(0.3)
    return value


def lines(name):
    return Path(name).read_text().splitlines() if Path(name).exists() else []


def started():
    """Each start, as its run and its job."""
    return [(int(run), job) for run, job in map(str.split, lines("started"))]


def job_of(run):
    return until(lambda: dict(started()).get(run))


def finished():
    return Counter(map(int, lines("finished")))


def once_each(count):
    return Counter(range(1, count + 1))


def outputs(folder):
    with Path(folder, "design.csv").open() as file:
        return [row["output"] for row in csv.DictReader(file)]


def estimates(folder):
    return json.loads(Path(folder, "result.json").read_text())["estimates"]


def failures(folder="study"):
    """The line of each failed attempt."""
    return "\n".join(lines(f"{folder}/failures.log"))


class Driver:
    def __init__(self, words, log):
        self._log = log
        words = ["env", "--default-signal", *words]  # pytest in the background passes on an ignored SIGINT
        words = ["setpriv", "--pdeathsig=KILL", *words]  # it must not outlive a test that is killed
        with log.open("w") as stream:
            self.process = subprocess.Popen(words, stdout=stream, stderr=stream, start_new_session=True)

    @property
    def said(self):
        return self._log.read_text()

    def wait(self, code=0):
        assert self.process.wait(PATIENCE) == code, self.said
        return self

    def kill(self, number=signal.SIGKILL):
        """Its whole group, as a terminal does."""
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, number)
        return self.process.wait(PATIENCE)


class Cluster:
    def __init__(self, folder, settings, run_here):
        self.folder = folder
        self._run_here = run_here
        self._settings = settings
        self._drivers = []
        Path("sim.sh").write_text(SIMULATOR)

    def start(self):
        """The keeper stops the cluster when its pipe closes, and so even if this process is killed."""
        words = ["sh", "-c", 'read -r line; exec "$0" stop "$1"', SCRIPT, self.folder]
        self._keeper = subprocess.Popen(words, stdin=subprocess.PIPE, start_new_session=True)
        subprocess.run([SCRIPT, "start", self.folder, *self._settings], check=True)

    def stop(self):
        for driver in self._drivers:
            if driver.process.poll() is None:
                driver.kill()
            print(driver.said)  # shown if the test fails
        self._keeper.communicate()
        assert self._keeper.returncode == 0

    def ask(self, command, *words):
        program = self.folder / "bin" / command
        return subprocess.run([program, *words], check=True, capture_output=True, text=True).stdout

    def queue(self, states="pending,running,suspended,completing", field="%i"):
        return self.ask("squeue", "--noheader", "--array", f"--states={states}", f"--format={field}").split()

    def set_partition(self, state):
        self.ask("scontrol", "update", "PartitionName=short", f"State={state}")

    def wrap(self, command, script):
        """Put shell lines before a command, in which `real` is the command itself."""
        program = self.folder / "bin" / command
        real = program.rename(program.with_suffix(".real"))
        program.write_text(f'#!/bin/bash\nreal() {{ {real} "$@"; }}\n{script}\nreal "$@"\n')
        program.chmod(0o755)

    def command(self, *arguments):
        return [sys.executable, "-m", "drstrat", *arguments]

    def drive(self, *arguments):
        self._drivers.append(Driver(self.command(*arguments), Path(f"driver{len(self._drivers)}.log")))
        return self._drivers[-1]

    def study(self, runs, *arguments, slurm="", folder="study"):
        settings = f"simulator.slurm={{timeout_min: 5{slurm and ', '}{slurm}}}"
        return self.drive(*STUDY, f"budget={runs}", f"study_dir={folder}", settings, *arguments)

    def sweep(self, seeds, runs, *arguments):
        return self.drive(
            "-m",
            *STUDY,
            f"budget={runs}",
            f"seed={seeds}",
            "hydra.sweep.dir=sweep",
            "hydra/launcher=slurm",
            *arguments,
        )

    def assert_as_local(self, runs, *arguments, folder="study"):
        """The same study, made on this machine, has the same outputs and estimates; and the queue is empty."""
        assert self.queue() == []
        local = f"local_{Path(folder).name}"
        assert self._run_here(*STUDY, f"budget={runs}", f"study_dir={local}", *arguments).error is None
        assert len(outputs(local)) == runs
        assert outputs(folder) == outputs(local)
        assert estimates(folder) == estimates(local)
