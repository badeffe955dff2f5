"""Running jobs through any Hydra launcher, so that a worker's death costs only its own job."""

import os
import shutil
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.plugins.launcher import Launcher
from hydra.types import HydraContext
from omegaconf import DictConfig

from drstrat.bench.records import read_record, write_record
from drstrat.cli.job import announce, run_sweep_job
from drstrat.cli.sweep.plan import PlannedJob
from drstrat.cli.threads import cores, worker_environment
from drstrat.errors import DrstratError

POLL_SECONDS = {"local": 0.1, "slurm": 2.0}


def make_launcher(context: HydraContext, config: DictConfig) -> Launcher:
    launcher = Plugins.instance().instantiate_launcher(context, run_sweep_job, config)
    if _submitit_kind(launcher) == "slurm" and not shutil.which("sbatch"):
        raise DrstratError(
            "Slurm's sbatch is not on the PATH. Start the sweep on the cluster's login node, or try it on "
            "this machine with hydra/launcher=submitit_local."
        )
    return launcher


def launch(launcher: Launcher, folder: Path, jobs: Sequence[PlannedJob], batch_size: int | None) -> None:
    size = batch_size if batch_size and batch_size > 0 else max(len(jobs), 1)
    batches = deque(jobs[start : start + size] for start in range(0, len(jobs), size))
    while batches:
        batch = batches.popleft()
        cause = "The launcher gave no cause."
        try:
            _launch_batch(launcher, folder, batch)
        except Exception as error:
            cause = f"{type(error).__name__}: {' '.join(str(error).split())}"
        states = [(job, read_record(job.folder).state) for job in batch]
        waiting = [job for job, state in states if state == "waiting"]
        running = [job for job, state in states if state == "running"]
        if len(waiting) == len(batch):
            for job in waiting:
                _fail(job, f"It never started. {cause}")
        elif running and len(batch) == 1:
            _fail(running[0], f"Its worker died. {cause}")
        else:
            # When one of joblib's workers dies, it ends them all. Alone, each job shows whether it was the cause.
            for job in running:
                write_record(job.folder, job.record)
            batches += [rest for rest in (waiting, *([job] for job in running)) if rest]


def _launch_batch(launcher: Launcher, folder: Path, batch: Sequence[PlannedJob]) -> None:
    overrides = [
        [
            *job.overrides,
            f"hydra.sweep.dir={_quoted(folder)}",
            f"hydra.sweep.subdir={_quoted(job.folder.relative_to(folder))}",
        ]
        for job in batch
    ]
    kind = _submitit_kind(launcher)
    if kind is None:
        launcher.launch(overrides, initial_job_idx=0)
        return

    import submitit

    # Hydra's launcher starts every local job at once, gives up at the first death while the others still
    # run, and leaves them running after Ctrl-C. It offers no hook, so this stands in for its last step.
    submit_array = submitit.AutoExecutor.map_array

    def supervise(executor: Any, function: Any, *columns: Sequence[Any]) -> list[Any]:
        def submit(start: int, stop: int) -> list[Any]:
            return submit_array(executor, function, *(column[start:stop] for column in columns))

        _supervise(submit, batch, cores() if kind == "local" else len(batch), POLL_SECONDS[kind])
        return []

    environment = worker_environment() if kind == "local" else {}
    with patch.object(submitit.AutoExecutor, "map_array", supervise), patch.dict(os.environ, environment):
        launcher.launch(overrides, initial_job_idx=0)


def _supervise(
    submit: Callable[[int, int], list[Any]], batch: Sequence[PlannedJob], at_once: int, pause: float
) -> None:
    active: dict[int, Any] = {}
    submitted = 0
    try:
        while active or submitted < len(batch):
            if (stop := min(submitted + at_once - len(active), len(batch))) > submitted:
                active.update(enumerate(submit(submitted, stop), submitted))
                submitted = stop
            time.sleep(pause)
            for place in [place for place, task in active.items() if task.done()]:
                task, job = active.pop(place), batch[place]
                record = read_record(job.folder)
                if record.state in ("done", "failed"):
                    announce(record)  # the worker's own line went to its log
                else:
                    what = "It never started" if record.state == "waiting" else "Its worker died"
                    _fail(job, f"{what} (state {task.state}). See its log, {task.paths.stderr}.")
    finally:
        for task in active.values():
            task.cancel(check=False)


def _submitit_kind(launcher: Launcher) -> str | None:
    return getattr(launcher, "_EXECUTOR", None)


def _fail(job: PlannedJob, error: str) -> None:
    record = replace(job.record, state="failed", error=error)
    write_record(job.folder, record)
    announce(record)


def _quoted(path: Path) -> str:
    return QuotedString(str(path), Quote.single).with_quotes()
