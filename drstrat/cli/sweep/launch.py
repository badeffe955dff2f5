"""Running jobs through any Hydra launcher, so that a worker's death costs only its own job."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.plugins.launcher import Launcher
from hydra.types import HydraContext
from omegaconf import DictConfig

from drstrat.bench.records import read_record, write_record
from drstrat.cli.job import announce, run_sweep_job
from drstrat.cli.sweep.plan import PlannedJob, SweepPlan
from drstrat.cli.sweep.slurm_jobs import SlurmJobs, cancel_earlier_jobs
from drstrat.cli.sweep.submitit_jobs import SubmititJobs

PLUGIN = "hydra_plugins.hydra_submitit_launcher.submitit_launcher"
AnyLauncher = Launcher | SubmititJobs | SlurmJobs
# By the launcher's target, what drives it instead of its own `launch`.
DRIVERS: dict[str, type[SubmititJobs | SlurmJobs]] = {
    f"{PLUGIN}.LocalLauncher": SubmititJobs,
    f"{PLUGIN}.SlurmLauncher": SlurmJobs,
}


def make_launcher(context: HydraContext, config: DictConfig) -> AnyLauncher:
    launcher = Plugins.instance().instantiate_launcher(context, run_sweep_job, config)
    driver = DRIVERS.get(config.hydra.launcher._target_)
    return driver(launcher, config) if driver else launcher


@contextmanager
def taking_over(launcher: AnyLauncher, plan: SweepPlan) -> Iterator[set[Path]]:
    """Give the folders in which jobs of an earlier sweep go on. Its other jobs have been cancelled."""
    if isinstance(launcher, SlurmJobs):
        with launcher.taking_over(plan) as in_use:
            yield in_use
    else:
        cancel_earlier_jobs(plan.folder)
        yield set()


def launch(launcher: AnyLauncher, folder: Path, jobs: Sequence[PlannedJob], batch_size: int | None) -> None:
    """Run `jobs` in batches, until each is recorded as done or failed."""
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
            if waiting:
                batches.append(waiting)
            batches.extend([job] for job in running)


def _launch_batch(launcher: AnyLauncher, folder: Path, batch: Sequence[PlannedJob]) -> None:
    overrides = [
        [
            *job.overrides,
            f"hydra.sweep.dir={_quote(folder)}",
            f"hydra.sweep.subdir={_quote(job.folder.relative_to(folder))}",
        ]
        for job in batch
    ]
    if isinstance(launcher, Launcher):
        launcher.launch(overrides, initial_job_idx=0)
        return
    ended = launcher.run(batch, overrides) if isinstance(launcher, SlurmJobs) else launcher.run(overrides)
    with closing(ended):
        for place, account in ended:
            record = read_record(batch[place].folder)
            if record.state in ("done", "failed"):
                announce(record)  # the worker's own line went to its log
            else:
                what = "It never started" if record.state == "waiting" else "Its worker died"
                _fail(batch[place], f"{what} {account}")


def _fail(job: PlannedJob, error: str) -> None:
    record = replace(job.record, state="failed", error=error)
    write_record(job.folder, record)
    announce(record)


def _quote(path: Path) -> str:
    return QuotedString(str(path), Quote.single).with_quotes()
