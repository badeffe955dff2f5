"""Runs as Slurm job arrays, through submitit."""

import hashlib
import json
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from drstrat import checks
from drstrat.errors import DrstratError
from drstrat.simulators.execution.attempts import Attempt, Run
from drstrat.simulators.execution.pools import Pool, Try

SHARED_KEYS = ("name", "timeout_min", "mem_gb", "nodes", "cpus_per_task", "gpus_per_node", "stderr_to_stdout")


class Slurm:
    """The settings. All but `folder`, `cluster` and `max_jobs` are submitit's, without their `slurm_`."""

    def __init__(self, settings: Mapping[str, Any], workers: int | None) -> None:
        if not isinstance(settings, Mapping) or "timeout_min" not in settings:
            raise DrstratError(
                f"simulator.slurm is {settings!r}. Give at least the minutes that one run may take, "
                "as in {timeout_min: 60, partition: short}."
            )
        rest = dict(settings)
        self.folder = Path(str(rest.pop("folder", "outputs/slurm"))).expanduser().absolute()
        self.cluster = checks.choice(
            "simulator.slurm.cluster", rest.pop("cluster", "slurm"), ("slurm", "local")
        )
        most = checks.whole("simulator.slurm.max_jobs", rest.pop("max_jobs", 1000), least=1)
        self.capacity = workers or (most if self.cluster == "slurm" else 1)
        self.capacity = min(self.capacity, most)
        checks.whole("simulator.slurm.timeout_min", rest["timeout_min"], least=1)
        rest = {"name": "drstrat", "array_parallelism": self.capacity, **rest}
        self.parameters = {
            key if key in SHARED_KEYS or key.startswith("slurm_") else f"slurm_{key}": value
            for key, value in rest.items()
        }

    def executor(self) -> Any:
        try:
            import submitit
        except ImportError:
            raise DrstratError(
                "simulator.slurm needs drstrat's extra [slurm]. Install it with: pip install submitit"
            ) from None
        try:
            executor = submitit.AutoExecutor(self.folder, cluster=self.cluster)
            executor.update_parameters(**self.parameters)
        except RuntimeError as error:
            raise DrstratError(
                f"Slurm cannot be reached ({error}). Start drstrat on a login node, "
                "or add cluster: local to simulator.slurm for a trial on this machine."
            ) from error
        except (NameError, AssertionError, ValueError) as error:
            raise DrstratError(f"simulator.slurm does not fit: {str(error).splitlines()[0]}") from error
        return executor


class JobArrays(Pool):
    """Each job leaves a receipt until its output is handed over, in case drstrat is killed meanwhile."""

    def __init__(self, attempt: Try, slurm: Slurm, identity: Mapping[str, Any]) -> None:
        self._attempt, self._executor, self._identity = attempt, slurm.executor(), identity
        self.capacity = slurm.capacity
        self.least_wave = max(slurm.capacity // 10, 1)  # a scheduler prefers a few arrays to many single jobs
        self._receipts, self._pause = slurm.folder / "receipts", 1.0 if slurm.cluster == "slurm" else 0.05
        self._receipts.mkdir(parents=True, exist_ok=True)
        self._jobs: dict[Any, Run] = {}
        self._ended: deque[Attempt] = deque()
        self._handed_over: Path | None = None
        # By default SIGTERM skips `close`, and the jobs would stay in the queue.
        self._catches_sigterm = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
        )
        if self._catches_sigterm:
            signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))

    def start(self, runs: Sequence[Run]) -> None:
        from submitit.core.utils import FailedJobError, FailedSubmissionError

        new = []
        for run in runs:
            try:
                output, seconds = json.loads(self._receipt(run).read_text(encoding="utf-8"))
                self._ended.append(Attempt(run, output, None, seconds))
            except (FileNotFoundError, ValueError):
                new.append(run)
        if not new:
            return
        try:
            jobs = self._executor.map_array(
                _job, [self._attempt] * len(new), new, list(map(self._receipt, new))
            )
        except (FailedJobError, FailedSubmissionError) as error:
            raise DrstratError(f"Slurm refused the jobs. Check simulator.slurm. It said: {error}") from error
        self._jobs.update(zip(jobs, new, strict=True))

    def next_ended(self) -> Attempt:
        self._drop_receipt()
        while not self._ended:
            for job in [job for job in self._jobs if job.done()]:
                self._ended.append(_outcome(job, self._jobs.pop(job)))
            time.sleep(0 if self._ended else self._pause)
        ended = self._ended.popleft()
        self._handed_over = self._receipt(ended.run)
        return ended

    def close(self) -> None:
        for job in self._jobs:
            job.cancel(check=False)
        if not self._jobs and not self._ended:
            self._drop_receipt()
        if self._catches_sigterm and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def _receipt(self, run: Run) -> Path:
        key = json.dumps([self._identity, run.values], sort_keys=True, default=str)
        return self._receipts / hashlib.sha256(key.encode()).hexdigest()[:32]

    def _drop_receipt(self) -> None:
        if self._handed_over:
            self._handed_over.unlink(missing_ok=True)


def _job(attempt: Try, run: Run, receipt: Path) -> Attempt | DrstratError:
    try:
        ended = attempt(run)
    except DrstratError as error:  # raised, it would come back as mere text
        return error
    if ended.error is None:
        receipt.write_text(json.dumps([ended.output, ended.seconds]), encoding="utf-8")
    return ended


def _outcome(job: Any, run: Run) -> Attempt:
    if error := job.exception():  # out of time or memory, cancelled, or its node lost
        return Attempt(run, error=f"job {job.job_id} ended as {job.state}: {str(error)[-1000:]}")
    if isinstance(ended := job.result(), DrstratError):
        raise ended
    return replace(ended, run=run)
