"""Running a sweep's jobs on this machine through submitit, and watching them until they end.

Hydra's submitit launcher starts every local job at once, gives up at the first death while the others still
run, and leaves them running after Ctrl-C. So it serves here only as the function that each job calls, and
submitit's own executor is driven from its settings.
"""

import os
import time
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from hydra.core.singleton import Singleton
from hydra.plugins.launcher import Launcher
from omegaconf import DictConfig, OmegaConf

from drstrat.cli.threads import cores, worker_environment

POLL_SECONDS = 0.1


class SubmititJobs:
    """Stands between a sweep and Hydra's local submitit `launcher`."""

    def __init__(self, launcher: Launcher, config: DictConfig) -> None:
        self._launcher = launcher
        self._config = config

    def run(self, overrides: Sequence[Sequence[str]]) -> Generator[tuple[int, str], None, None]:
        """Yield each job's place in `overrides` as it ends, with its state and log. Closing cancels the rest."""
        executor = self._make_executor()
        at_once = cores()
        active: dict[int, Any] = {}
        submitted = 0
        try:
            while active or submitted < len(overrides):
                wave = overrides[submitted : submitted + at_once - len(active)]
                if wave:
                    active.update(enumerate(self._submit(executor, wave, submitted), submitted))
                    submitted += len(wave)
                time.sleep(POLL_SECONDS)
                for place in [place for place, job in active.items() if job.done()]:
                    job = active.pop(place)
                    yield place, f"(state {job.state}). See its log, {job.paths.stderr}."
        finally:
            for job in active.values():
                job.cancel(check=False)

    def _make_executor(self) -> Any:
        import submitit

        settings: Any = OmegaConf.to_container(self._config.hydra.launcher, resolve=True)
        del settings["_target_"]
        folder = settings.pop("submitit_folder")
        executor = submitit.AutoExecutor(folder, cluster="local")
        executor.update_parameters(**settings | {"tasks_per_node": 1})  # each task would do the whole job
        return executor

    def _submit(self, executor: Any, wave: Sequence[Sequence[str]], first: int) -> list[Any]:
        """One array. Each job calls the launcher, with the arguments that the launcher's own `launch` gives."""
        calls = [
            (list(overrides), "hydra.sweep.dir", number, f"job_id_for_{number}", Singleton.get_state())
            for number, overrides in enumerate(wave, first)
        ]
        with _environment(worker_environment()):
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
