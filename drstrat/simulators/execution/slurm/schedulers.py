"""Slurm's three commands, and a stand-in that runs the same tasks on this machine.

Only squeue is asked about jobs. sacct needs accounting, lags, and never lists a task cancelled while pending.
"""

import os
import shutil
import subprocess
import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from drstrat.errors import DrstratError
from drstrat.simulators.execution.processes import Child
from drstrat.simulators.execution.slurm.options import Options, worker_command
from drstrat.simulators.execution.slurm.submissions import NAME, SCRIPT_FILE, ArrayTask, Submission
from drstrat.tables import atomic_write

# A task in any other state, such as SUSPENDED, REQUEUED or one that a later Slurm adds, may still run.
FINAL_STATES = {"COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "DEADLINE", "OUT_OF_MEMORY"}
FINAL_STATES |= {"NODE_FAIL", "BOOT_FAIL", "PREEMPTED"}
# A submission's name is in its script's path, and in the comment unless the user has set one.
SQUEUE_FORMAT = "%i|%F|%K|%T|%r|%o %k"
# These would filter what squeue and scancel see, or overrule the lines of the script that the driver relies on.
INTERFERING = ("SQUEUE_", "SCANCEL_", "SBATCH_ARRAY_INX", "SBATCH_OUTPUT", "SBATCH_ERROR", "SBATCH_WAIT")
# Inside a job, these describe that job, and its children would take them for their own,
INHERITED = ("SLURM_", "SLURMD_", "SRUN_", "PMI_", "PMIX_")
# but for these, which say how to reach the cluster.
OF_THE_CLUSTER = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT")
COMMAND_SECONDS = 300  # sbatch itself tries for two minutes when the queue is full


class CommandFailed(Exception):
    """What the scheduler said."""


@dataclass(frozen=True)
class Status:
    job: str
    array: str  # the id of all the tasks of its submission
    state: str
    reason: str = ""

    @property
    def is_active(self) -> bool:
        return self.state not in FINAL_STATES


class Scheduler(ABC):
    """It remembers what it has learned of the cluster from batch to batch."""

    pause: float  # seconds between looks at the tasks' folders
    least_interval: float  # seconds between questions to the scheduler
    grace: float  # seconds that a task must stay ended, since its answer may be late or it may be requeued
    has_accepted = False
    largest_array = 10_000  # halved until the cluster accepts it

    def __init__(self, options: Options) -> None:
        self.options = options

    @abstractmethod
    def submit(self, submission: Submission) -> None:
        """Queue its tasks. After `CommandFailed` they may be queued all the same."""

    @abstractmethod
    def look(self, submissions: Collection[Submission]) -> dict[ArrayTask, Status]:
        """The tasks that are still known."""

    @abstractmethod
    def cancel(self, jobs: Iterable[str], *, only_pending: bool = False) -> None:
        """Ask that these end. Only a later look tells whether they have."""


class SlurmScheduler(Scheduler):
    pause = 0.5
    least_interval = 2.0
    grace = 10.0

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self._cluster = [f"--clusters={options.flags['clusters']}"] if "clusters" in options.flags else []

    @staticmethod
    def require_sbatch(way_out: str) -> None:
        if not shutil.which("sbatch"):
            raise DrstratError(f"Slurm's sbatch is not on the PATH. {way_out}")

    def submit(self, submission: Submission) -> None:
        script = submission.folder / SCRIPT_FILE
        atomic_write(script, self.options.script(submission))
        _ask("sbatch", str(script))

    def look(self, submissions: Collection[Submission]) -> dict[ArrayTask, Status]:
        by_name = {submission.name: submission for submission in submissions}
        every_task = ("--all", "--array", "--states=all", f"--user={os.getuid()}")
        listing = _ask("squeue", *self._cluster, *every_task, "--noheader", f"--format={SQUEUE_FORMAT}")
        statuses = {}
        for line in listing.splitlines():
            fields = line.split("|", SQUEUE_FORMAT.count("|"))
            names = by_name.keys() & NAME.findall(fields[-1])
            if not names or len(fields) <= SQUEUE_FORMAT.count("|"):
                continue
            job, array, index, state, reason, _ = fields
            submission = by_name[names.pop()]
            status = Status(job, array, state, reason)
            if index.isdigit():
                statuses[ArrayTask(submission, int(index))] = status
            else:  # a single job, or the rest of an array on one line
                statuses = dict.fromkeys(submission.tasks(), status) | statuses
        return statuses

    def cancel(self, jobs: Iterable[str], *, only_pending: bool = False) -> None:
        _ask("scancel", *self._cluster, "--quiet", *(["--state=PENDING"] if only_pending else []), *jobs)


class LocalScheduler(Scheduler):
    """Starts every task at once, as a child that ends with this process. Of the options it keeps only the time."""

    pause = 0.05
    least_interval = 0.05
    grace = 0.0

    def __init__(self, options: Options, seconds: float) -> None:
        super().__init__(options)
        self._seconds = seconds
        self._children: dict[ArrayTask, tuple[Child, float]] = {}  # each with its deadline

    def submit(self, submission: Submission) -> None:
        for task in submission.tasks():
            with task.log.open("ab") as log:
                child = Child([*worker_command(submission), str(task.index)], stdout=log, stderr=log)
            self._children[task] = child, time.monotonic() + self._seconds

    def look(self, submissions: Collection[Submission]) -> dict[ArrayTask, Status]:
        statuses = {}
        for task, (child, deadline) in list(self._children.items()):
            if task.submission not in submissions:
                continue
            code = child.process.poll()
            if code is None:
                state = "RUNNING" if time.monotonic() < deadline else "TIMEOUT"
            else:
                state = "FAILED" if code else "COMPLETED"
            if state != "RUNNING":
                child.end()
                del self._children[task]
            statuses[task] = Status(str(child.process.pid), task.submission.name, state)
        return statuses

    def cancel(self, jobs: Iterable[str], *, only_pending: bool = False) -> None:
        chosen = set() if only_pending else set(jobs)
        for task, (child, _) in list(self._children.items()):
            if chosen & {str(child.process.pid), task.submission.name}:
                child.end()


def _ask(*words: str) -> str:
    try:
        done = subprocess.run(
            words,
            env=_environment(),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=COMMAND_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise CommandFailed(str(error)) from error
    if done.returncode:
        said = " ".join((done.stderr or done.stdout).split())
        raise CommandFailed(said or f"{words[0]} exited with code {done.returncode}")
    return done.stdout


def _environment() -> dict[str, str]:
    dropped = INTERFERING + INHERITED if "SLURM_JOB_ID" in os.environ else INTERFERING
    kept = [name for name in os.environ if name in OF_THE_CLUSTER or not name.startswith(dropped)]
    return {name: os.environ[name] for name in kept}
