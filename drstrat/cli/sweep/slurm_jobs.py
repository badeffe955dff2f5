"""A sweep's jobs as Slurm array tasks. Hydra's submitit launcher serves only as the function that each calls."""

import pickle
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

from hydra.core.singleton import Singleton
from hydra.plugins.launcher import Launcher
from omegaconf import DictConfig, OmegaConf

from drstrat.bench.records import read_record
from drstrat.cli.sweep.plan import PlannedJob, SweepPlan
from drstrat.helpers import checks
from drstrat.simulators.execution.slurm.jobs import Jobs, withdraw_all
from drstrat.simulators.execution.slurm.options import Options
from drstrat.simulators.execution.slurm.schedulers import SlurmScheduler
from drstrat.simulators.execution.slurm.submissions import submissions_in
from drstrat.simulators.execution.slurm.worker import Answer

WHERE = "hydra.launcher"
HOME = ".submitit"  # in the sweep's folder: the launcher's default for its logs


class SlurmJobs:
    """Stands between a sweep and Hydra's Slurm `launcher`."""

    def __init__(self, launcher: Launcher, config: DictConfig) -> None:
        import cloudpickle

        SlurmScheduler.require_sbatch(
            "Start the sweep on the cluster's login node, or try it on this machine with "
            "hydra/launcher=submitit_local."
        )
        settings: Any = OmegaConf.to_container(config.hydra.launcher, resolve=True)
        del settings["_target_"]
        shared = _without_patterns(Path(settings.pop("submitit_folder")))
        self._most_timeouts = checks.whole(f"{WHERE}.max_num_timeout", settings.pop("max_num_timeout"))
        scheduler = SlurmScheduler(Options(WHERE, settings))
        self._jobs = Jobs(scheduler, Path(config.hydra.sweep.dir) / HOME, shared)
        self._function = cache(lambda: cloudpickle.dumps(partial(_answer, launcher, Singleton.get_state())))

    @contextmanager
    def taking_over(self, plan: SweepPlan) -> Iterator[set[Path]]:
        """Give the folders of the jobs that an earlier sweep left in the queue. Leaving cancels every job."""
        folders = {_key(job): job.folder for job in plan.jobs}
        queued = self._jobs.take_over(folders, only_active=True)
        with closing(self._jobs):
            yield {folders[key] for key in queued}

    def run(
        self, batch: Sequence[PlannedJob], overrides: Sequence[Sequence[str]]
    ) -> Generator[tuple[int, str], None, None]:
        """Yield each job's place in `batch` as it ends, with what is known in case it left no record."""
        places = {_key(job): place for place, job in enumerate(batch)}
        calls = {key: pickle.dumps((batch[place], overrides[place])) for key, place in places.items()}
        timeouts: Counter[str] = Counter()
        self._jobs.add(self._function, calls)
        while places:
            for ended in self._jobs.wait():
                key = ended.task.key
                ended.task.erase()  # job.json is the record
                is_out_of_time = not ended.answer and ended.status and ended.status.state == "TIMEOUT"
                if is_out_of_time and timeouts[key] < self._most_timeouts:
                    timeouts[key] += 1
                    self._jobs.add(self._function, {key: calls[key]})
                elif key in places:
                    log = f" See its log, {ended.task.log}." if ended.task.log.exists() else ""
                    yield places.pop(key), f"({ended.fate}).{log}"


def cancel_earlier_jobs(folder: Path) -> None:
    """For a sweep that goes on under another launcher, whose jobs would meet Slurm's in the same folders."""
    if submissions_in(folder / HOME):
        SlurmScheduler.require_sbatch(
            f"The sweep in {folder} may still have jobs in the queue. Go on with it on the cluster, "
            f"or see that they have ended and delete {folder / HOME}."
        )
        withdraw_all(SlurmScheduler(Options(WHERE, {})), folder / HOME, keep_successes=False)


def _answer(launcher: Any, singletons: Any, call: tuple[PlannedJob, Sequence[str]]) -> Answer:
    """On the node, with the arguments that the launcher's own `launch` gives."""
    job, overrides = call
    number = job.record.number
    launcher(list(overrides), "hydra.sweep.dir", number, f"job_id_for_{number}", singletons)
    return Answer(_key(job), is_success=read_record(job.folder).state == "done")


def _key(job: PlannedJob) -> str:
    """A queued job writes to the folder that it was given, so one that must move is another piece of work."""
    return f"{job.record.fingerprint} {job.record.number} {job.folder.resolve()}"


def _without_patterns(folder: Path) -> Path:
    """The part before submitit's %j."""
    return next(place for place in (folder, *folder.parents) if "%j" not in str(place))
