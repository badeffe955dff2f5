"""What a user asks of Slurm for each task, under submitit's names, and the batch script that says it."""

import shlex
import sys
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.simulators.execution.slurm import worker
from drstrat.simulators.execution.slurm.submissions import Submission

# Options of sbatch, which writes them with hyphens.
SBATCH_KEYS = (
    *("job_name", "comment", "wckey", "mail_type", "mail_user"),
    *("partition", "account", "qos", "time", "dependency"),
    *("nodes", "ntasks_per_node", "constraint", "exclude", "nodelist", "exclusive"),
    *("cpus_per_task", "cpus_per_gpu", "gpus_per_node", "gpus_per_task", "gres"),
    *("mem", "mem_per_cpu", "mem_per_gpu"),
)
ALIASES = {
    "name": "job_name",
    "timeout_min": "time",
    "tasks_per_node": "ntasks_per_node",
    "num_gpus": "gpus_per_node",
}
OTHER_KEYS = (
    *("mem_gb", "array_parallelism", "additional_parameters", "stderr_to_stdout"),
    *("setup", "teardown", "use_srun", "srun_args"),
    "signal_delay_s",  # has no effect: no signal comes before the time limit
)
KEYS = (*SBATCH_KEYS, *ALIASES, *OTHER_KEYS)
ONE_TASK = ("--nodes=1", "--ntasks=1", "--ntasks-per-node=1")  # any others are for the simulator to use
FOR_SUBMITIT = "export SUBMITIT_EXECUTOR=slurm"  # Hydra's launcher asks submitit for the job's id
# Slurm kills what is left of a job once its script ends, so the script must wait while the work tidies up.
OUTLAST_SIGTERM = "trap : TERM"
MEGABYTES = 1024  # in Slurm's gigabyte


class Options:
    """Checked settings. A key may begin with `slurm_`, and None leaves it out.

    Attributes:
        where: the name of the settings, for messages.
        flags: the options of sbatch that every submission gets.
        parallelism: the most tasks that run at once, or None for any number.
    """

    def __init__(self, where: str, settings: Mapping[str, Any]) -> None:
        self.where = where
        given = {str(key).removeprefix("slurm_"): value for key, value in settings.items()}
        self._refuse_unknown(given)
        given = {key: value for key, value in given.items() if value is not None}
        self.flags = self._read_flags(given)
        self.parallelism: int | None = None
        if "array_parallelism" in given:
            self.parallelism = checks.whole(f"{where}.array_parallelism", given["array_parallelism"], least=1)
        self._setup = self._read_texts(given, "setup")
        self._teardown = self._read_texts(given, "teardown")
        srun_args = self._read_texts(given, "srun_args")
        uses_srun = checks.flag(f"{where}.use_srun", given.get("use_srun", bool(srun_args)))
        self._srun = ["srun", "--unbuffered", *srun_args, *ONE_TASK] if uses_srun else []
        self.joins_logs = checks.flag(f"{where}.stderr_to_stdout", given.get("stderr_to_stdout", False))

    def describe(self) -> list[Any]:
        """All that a queued task has taken from these settings."""
        return [self.flags, self._setup, self._teardown, self._srun]

    def script(self, submission: Submission) -> str:
        count = len(submission.keys)
        folder = str(submission.folder).replace("%", "%%")
        index = "%a" if count > 1 else "0"  # a single task needs no array, which some clusters forbid
        flags = {"comment": submission.name, "open-mode": "append", "output": f"{folder}/{index}.out"}
        if not self.joins_logs:
            flags["error"] = f"{folder}/{index}.err"
        if count > 1:
            flags["array"] = f"0-{count - 1}%{submission.throttle}"
        directives = [_directive(name, value) for name, value in sorted((flags | self.flags).items())]
        command = shlex.join([*self._srun, *worker_command(submission)])
        command += ' "$SLURM_ARRAY_TASK_ID"' if count > 1 else " 0"
        ending = ["status=$?", *self._teardown, "exit $status"] if self._teardown else []
        body = [*self._setup, FOR_SUBMITIT, OUTLAST_SIGTERM, command, *ending]
        return "\n".join(["#!/bin/bash", *directives, "", *body, ""])

    def _refuse_unknown(self, keys: Iterable[str]) -> None:
        for key in keys:
            if key not in KEYS:
                near = get_close_matches(key, KEYS, n=1)
                hint = f"Did you mean {near[0]}? " if near else ""
                raise DrstratError(
                    f"{self.where} has no key {key}. {hint}"
                    "Any other option of sbatch goes in additional_parameters."
                )

    def _read_flags(self, given: Mapping[str, Any]) -> dict[str, Any]:
        flags = {flag: given[key] for key, flag in ALIASES.items() if key in given}
        if "mem_gb" in given:
            gigabytes = checks.number(f"{self.where}.mem_gb", given["mem_gb"])
            flags["mem"] = f"{int(gigabytes)}GB" if gigabytes % 1 == 0 else f"{int(gigabytes * MEGABYTES)}MB"
        flags |= {key: given[key] for key in SBATCH_KEYS if key in given}
        more = given.get("additional_parameters", {})
        if not isinstance(more, Mapping) or {"array", "wait", "wrap"} & set(more):
            raise DrstratError(
                f"{self.where}.additional_parameters is {more!r}. Give options of sbatch other than array, "
                "wait and wrap, as in {mail-type: END}."
            )
        flags = {str(name).replace("_", "-"): value for name, value in (*flags.items(), *more.items())}
        return {name: value for name, value in flags.items() if value is not None and value is not False}

    def _read_texts(self, given: Mapping[str, Any], key: str) -> list[str]:
        texts = given.get(key, [])
        if isinstance(texts, str | Mapping) or not isinstance(texts, Iterable):
            raise DrstratError(f"{self.where}.{key} is {texts!r}. Give a list, in square brackets.")
        return [str(text) for text in texts]


def worker_command(submission: Submission) -> list[str]:
    """It lacks only the task's index."""
    return [sys.executable, "-u", "-m", worker.__name__, str(submission.folder)]


def _directive(name: str, value: Any) -> str:
    return f"#SBATCH --{name}" if value is True else f"#SBATCH --{name}={shlex.quote(str(value))}"
