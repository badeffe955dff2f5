"""A simulator's runs as array tasks."""

import hashlib
import json
import pickle
import signal
import sys
import threading
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, Self

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.simulators.execution.attempts import Attempt, Run
from drstrat.simulators.execution.pools import Pool, Try
from drstrat.simulators.execution.processes import with_stderr
from drstrat.simulators.execution.slurm.jobs import Ended, Jobs
from drstrat.simulators.execution.slurm.options import Options
from drstrat.simulators.execution.slurm.schedulers import LocalScheduler, Scheduler, SlurmScheduler
from drstrat.simulators.execution.slurm.submissions import ArrayTask
from drstrat.simulators.execution.slurm.worker import Answer

WHERE = "simulator.slurm"
IN_LEDGER = "slurm"  # the folder of submissions
WITHOUT_LEDGER = "outputs/slurm"
MAX_JOBS = 1000  # by default: it fits in Slurm's default MaxArraySize
WAVES = 10  # that fill the queue: a scheduler prefers a few arrays to many single jobs
KEY_DIGITS = 32  # hexadecimal, so that no two runs share them


class Slurm:
    """The settings of `simulator.slurm`: `folder`, `cluster`, `max_jobs`, and those of `Options`."""

    def __init__(self, settings: Mapping[str, Any], workers: int | None) -> None:
        if not isinstance(settings, Mapping) or "timeout_min" not in settings:
            raise DrstratError(
                f"{WHERE} is {settings!r}. Give at least the minutes that one run may take, "
                "as in {timeout_min: 60, partition: short}."
            )
        rest = dict(settings)
        folder = rest.pop("folder", None)
        self.folder = None if folder is None else Path(str(folder)).expanduser().absolute()
        self.cluster = checks.choice(f"{WHERE}.cluster", rest.pop("cluster", "slurm"), ("slurm", "local"))
        self.has_stated_capacity = "max_jobs" in rest
        most = checks.whole(f"{WHERE}.max_jobs", rest.pop("max_jobs", MAX_JOBS), least=1)
        self.capacity = min(workers or (most if self.cluster == "slurm" else 1), most)
        self._minutes = checks.whole(f"{WHERE}.timeout_min", rest["timeout_min"], least=1)
        self.parameters = {f"slurm_{str(key).removeprefix('slurm_')}": value for key, value in rest.items()}
        self._options = Options(WHERE, {"name": "drstrat", **rest})

    def scheduler(self) -> Scheduler:
        if self.cluster == "local":
            return LocalScheduler(self._options, seconds=60 * self._minutes)
        SlurmScheduler.require_sbatch(
            f"Start drstrat on a login node, or add cluster: local to {WHERE} for a trial on this machine."
        )
        return SlurmScheduler(self._options)


@dataclass(frozen=True)
class Study:
    """Whose runs they are."""

    lineage: str  # stands for all that decides an output, beside the run itself
    ledger: Path | None

    @classmethod
    def without_a_ledger(cls, identity: Mapping[str, Any]) -> Self:
        return cls(long_digest(identity), None)

    def key(self, run: Run) -> str:
        """Covers the run's number, seed and inputs, to the last bit."""
        return long_digest([self.lineage, run.values])


class JobArrays(Pool):
    """The pool for one `batch`. It takes over what an earlier driver submitted for the same runs."""

    def __init__(
        self,
        attempt: Try,
        batch: Sequence[Run],
        *,
        study: Study,
        slurm: Slurm,
        scheduler: Scheduler,
    ) -> None:
        import cloudpickle

        self.capacity = slurm.capacity
        self.least_wave = max(slurm.capacity // WAVES, 1)
        self._study = study
        self._function = cache(partial(cloudpickle.dumps, partial(_answer, attempt, study)))
        self._runs: dict[str, list[Run]] = defaultdict(list)  # under way, by key
        self._ended: deque[Ended] = deque()
        self._handed_over: ArrayTask | None = None

        keys = {study.key(run) for run in batch}
        numbers = [run.values["run"] for run in batch]
        note = {"lineage": study.lineage, "first_run": min(numbers)}
        if study.ledger:
            self._jobs = Jobs(scheduler, study.ledger / IN_LEDGER, slurm.folder, note)
        else:  # the same call finds the same folder again
            home = (slurm.folder or Path(WITHOUT_LEDGER)) / long_digest(sorted(keys))
            self._jobs = Jobs(scheduler, home, None, note)

        def is_for_later(note: Mapping[str, Any]) -> bool:
            """A resumed study may try an earlier batch's failures again before it reaches the queued one."""
            return note["lineage"] == study.lineage and note["first_run"] > max(numbers)

        self._jobs.take_over(keys, is_for_later=is_for_later)
        # By default SIGTERM skips `close`, and the jobs would stay in the queue.
        self._catches_sigterm = _is_main_thread() and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
        if self._catches_sigterm:
            signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))

    def start(self, runs: Sequence[Run]) -> None:
        calls = {}
        for run in runs:
            key = self._study.key(run)
            if key not in self._runs:
                calls[key] = pickle.dumps(run)
            self._runs[key].append(run)
        self._jobs.add(self._function, calls)

    def next_ended(self) -> Attempt:
        self.note_kept()
        if not self._ended:
            self._ended.extend(self._jobs.wait())
        ended = self._ended[0]
        runs = self._runs[ended.task.key]
        run = runs.pop()
        if not runs:
            del self._runs[ended.task.key]
            self._handed_over = self._ended.popleft().task
        return _read_attempt(ended, run)

    def note_kept(self) -> None:
        if self._handed_over:
            self._handed_over.erase()
            self._handed_over = None

    def close(self) -> None:
        try:
            self._jobs.close()
        finally:
            if self._catches_sigterm and _is_main_thread():
                signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _answer(attempt: Try, study: Study, run: Run) -> Answer:
    """On the node."""
    key = study.key(run)
    try:
        ended = attempt(run)
    except DrstratError as error:
        return Answer(key, False, {"stop": str(error)})
    content = {
        "output": float(ended.output),
        "error": ended.error,
        "seconds": ended.seconds,
        "named": dict(ended.named),
    }
    return Answer(key, ended.error is None, content)


def _read_attempt(ended: Ended, run: Run) -> Attempt:
    if ended.answer is None:  # out of time or memory, crashed, cancelled, or its node lost
        try:
            with ended.task.log.open("rb") as log:
                return Attempt(run, error=str(with_stderr(f"{ended.fate} (see {ended.task.log})", log)))
        except OSError:
            return Attempt(run, error=f"{ended.fate}, and left no log in {ended.task.submission.folder}")
    if "stop" in ended.answer.content:
        raise DrstratError(ended.answer.content["stop"])
    return Attempt(run, **ended.answer.content)


def long_digest(content: Any) -> str:
    text = json.dumps(content, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:KEY_DIGITS]


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
