"""Submitting a sweep's jobs through submitit, and watching them until they end.

Hydra's submitit launcher starts every local job at once, gives up at the first death while the others still
run, and leaves them running after Ctrl-C. So it serves here only as the function that each job calls, and
submitit's own executor is driven from its settings.
"""

import os
import shutil
import time
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra.core.singleton import Singleton
from hydra.plugins.launcher import Launcher
from omegaconf import DictConfig, OmegaConf

from drstrat.cli.threads import cores, worker_environment
from drstrat.errors import DrstratError

PLUGIN = "hydra_plugins.hydra_submitit_launcher.submitit_launcher"
CLUSTERS = {
    f"{PLUGIN}.LocalLauncher": "local",
    f"{PLUGIN}.SlurmLauncher": "slurm",
}  # by the launcher's target
POLL_SECONDS = {"local": 0.1, "slurm": 2.0}  # a shared file system should not be asked too often
# submitit takes these as they are, and any other setting only after the cluster's name.
COMMON_SETTINGS = {
    "name",
    "timeout_min",
    "nodes",
    "tasks_per_node",
    "cpus_per_task",
    "gpus_per_node",
    "mem_gb",
    "stderr_to_stdout",
}


class SubmititJobs:
    """Stands between a sweep and a `launcher` whose target is one of `CLUSTERS`."""

    def __init__(self, launcher: Launcher, config: DictConfig) -> None:
        self._launcher = launcher
        self._config = config
        self._cluster = CLUSTERS[config.hydra.launcher._target_]
        if self._cluster == "slurm" and not shutil.which("sbatch"):
            raise DrstratError(
                "Slurm's sbatch is not on the PATH. Start the sweep on the cluster's login node, or try it on "
                "this machine with hydra/launcher=submitit_local."
            )

    def run(self, overrides: Sequence[Sequence[str]]) -> Generator[tuple[int, Any], None, None]:
        """Yield each job's place in `overrides`, and submitit's `Job`, as it ends. Closing cancels the rest."""
        executor = self._make_executor()
        sweep = self._config.hydra.sweep
        if "mode" in sweep:  # the folder's permissions, as Hydra's launcher sets them
            Path(sweep.dir).chmod(int(str(sweep.mode), 8))
        at_once = cores() if self._cluster == "local" else len(overrides)
        active: dict[int, Any] = {}
        submitted = 0
        try:
            while active or submitted < len(overrides):
                wave = overrides[submitted : submitted + at_once - len(active)]
                if wave:
                    active.update(enumerate(self._submit(executor, wave, submitted), submitted))
                    submitted += len(wave)
                time.sleep(POLL_SECONDS[self._cluster])
                for place in [place for place, job in active.items() if job.done()]:
                    yield place, active.pop(place)
        finally:
            for job in active.values():
                job.cancel(check=False)

    def _make_executor(self) -> Any:
        import submitit

        settings: Any = OmegaConf.to_container(self._config.hydra.launcher, resolve=True)
        del settings["_target_"]
        folder = settings.pop("submitit_folder")
        parameters = {
            key if key in COMMON_SETTINGS else f"{self._cluster}_{key}": value
            for key, value in settings.items()
        }
        requeues = f"{self._cluster}_max_num_timeout"  # only the constructor takes it
        fixed = {requeues: parameters.pop(requeues)} if requeues in parameters else {}
        executor = submitit.AutoExecutor(folder, cluster=self._cluster, **fixed)
        executor.update_parameters(**parameters)
        return executor

    def _submit(self, executor: Any, wave: Sequence[Sequence[str]], first: int) -> list[Any]:
        """One array. Each job calls the launcher, with the arguments that the launcher's own `launch` gives."""
        calls = [
            (list(overrides), "hydra.sweep.dir", number, f"job_id_for_{number}", Singleton.get_state())
            for number, overrides in enumerate(wave, first)
        ]
        with _environment(worker_environment() if self._cluster == "local" else {}):
            return executor.map_array(self._launcher, *zip(*calls, strict=True))


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    """submitit's local jobs inherit this process's environment, and take no other."""
    added = {name: value for name, value in variables.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]
