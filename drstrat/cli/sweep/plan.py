"""What each job of a sweep is to do, worked out before any of them runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf, open_dict, read_write

from drstrat.bench.records import FIGURES, TABLES, Record
from drstrat.cli.idle import idle_in_any_case
from drstrat.cli.job import ignored_configs
from drstrat.cli.mistakes import describe
from drstrat.cli.sweep.controls import too_few_pairs, with_controls
from drstrat.cli.sweep.fingerprint import Fingerprints
from drstrat.errors import DrstratError

EARLIER = "earlier"  # the folder for the jobs that are no longer part of the sweep


@dataclass(frozen=True)
class PlannedJob:
    folder: Path
    overrides: Sequence[str]
    keys: dict[str, str]  # each key that varies, with its value as typed
    record: Record  # waiting, or failed if its config cannot be composed


@dataclass(frozen=True)
class SweepPlan:
    folder: Path
    jobs: list[PlannedJob]
    varied: list[str]
    fixed: list[str]
    experiment: str | None
    notes: list[str]
    warnings: list[str]  # those of the notes that the user should have before any job runs


def plan_sweep(context: HydraContext, config: DictConfig, grid: Sequence[Sequence[str]]) -> SweepPlan:
    folder = Path(config.hydra.sweep.dir).absolute()
    if not grid:
        raise DrstratError("This sweep has no jobs: one of its ranges is empty. Give each key a value.")
    asked, grid = len(grid), with_controls(config, grid)
    typed = [_values_by_key(overrides) for overrides in grid]
    all_keys = dict.fromkeys(key for values in typed for key in values)
    varied = [key for key in all_keys if len({values.get(key) for values in typed}) > 1]
    fingerprints = Fingerprints(Path(config.hydra.runtime.cwd))
    jobs = []
    notes = []
    idle = []
    for number, (overrides, values) in enumerate(zip(grid, typed, strict=True)):
        keys = {key: values.get(key, "") for key in varied}
        label = " ".join(f"{key}={value}" for key, value in keys.items() if key in values)
        try:
            composed = context.config_loader.load_sweep_config(config, list(overrides))
            notes += ignored_configs(composed.hydra.runtime)
            subfolder, settings = _resolve(composed, number)
            idle.append(list(_values_by_key(idle_in_any_case(composed, overrides))))
            record = Record(number, label, fingerprints.of(settings))
        except Exception as error:
            if (message := describe(error)) is None:
                raise
            subfolder = str(number)
            record = Record(number, label, "invalid", "failed", message)
        jobs.append(PlannedJob(folder / subfolder, overrides, keys, record))
    if all(
        job.record.error for job in jobs[:asked]
    ):  # a slip of the keyboard must not disturb an earlier sweep
        raise DrstratError(jobs[0].record.error)
    _check_folders(folder, [job.folder for job in jobs])
    fixed = [word for word, key in zip(grid[0], typed[0], strict=False) if key not in varied]
    experiment = config.hydra.runtime.choices.get("experiment")
    unread = [key for key in idle[0] if all(key in keys for keys in idle[:asked])]
    if unread and config.get("task") == "sampling_bench":
        raise DrstratError(
            f"A sampling verdict would ignore {', '.join(unread)}: it has its own problems and budgets, under suite, "
            "and reads only the backend's settings. Leave that out. For a problem of your own, sweep it with "
            "truth=VALUE."
        )
    if unread and config.get("task") == "bench":
        raise DrstratError(
            f"A verdict ranks acquisitions on its own problems, and would ignore {', '.join(unread)}. Leave that out. "
            "To compare densities use +experiment=sampling_verdict, and to compare acquisitions on a problem of "
            "your choice use +experiment=acquisition_benchmark."
        )
    if experiment:
        notes += [f"No job of this experiment reads {', '.join(unread)}."] if unread else []
        notes += _notes_on_twins(jobs)
    warnings = too_few_pairs(config, grid)
    return SweepPlan(
        folder, jobs, varied, fixed, experiment, list(dict.fromkeys([*warnings, *notes])), warnings
    )


def _notes_on_twins(jobs: Sequence[PlannedJob]) -> list[str]:
    """A key on the command line wins over a swept choice that sets it too, which then changes nothing."""
    first: dict[str, Record] = {}
    for record in (job.record for job in jobs if not job.record.error):
        if (twin := first.setdefault(record.fingerprint, record)).label != record.label:
            return [
                f"Some jobs differ only in name, such as {twin.label} and {record.label}. "
                "Leave out any key on the command line that overrides what is swept."
            ]
    return []


def _values_by_key(overrides: Sequence[str]) -> dict[str, str]:
    """As they were typed."""
    parts = (word.partition("=") for word in overrides)
    return {key.lstrip("+"): value for key, _, value in parts}


def _resolve(composed: DictConfig, number: int) -> tuple[str, dict[str, Any]]:
    """The job's subfolder and its settings, as the job itself will see them."""
    with read_write(composed.hydra), open_dict(composed.hydra):
        composed.hydra.job.id = composed.hydra.job.num = number
        composed.hydra.runtime.output_dir = "JOB"  # a job that is moved is still the same job
    before = HydraConfig.instance().cfg
    HydraConfig.instance().set_config(composed)
    try:
        task = OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])
        settings: Any = OmegaConf.to_container(task, resolve=True, throw_on_missing=True)
        subfolder = str(composed.hydra.sweep.subdir)
    finally:
        HydraConfig.instance().cfg = before
    if settings.get("task") in ("summarize", "export", "inspect", "setup"):
        raise DrstratError(f"task={settings['task']} reads one folder. Run it without -m.")
    return subfolder, settings


def _check_folders(sweep: Path, folders: Sequence[Path]) -> None:
    distinct = set(folders)
    for folder in folders:
        parts = folder.relative_to(sweep).parts if folder.is_relative_to(sweep) else ()
        apart = len(distinct) == len(folders) and distinct.isdisjoint(folder.parents)
        inside = bool(parts) and ".." not in parts
        if not apart or not inside or parts[0] in (EARLIER, FIGURES, TABLES):
            raise DrstratError(
                f"hydra.sweep.subdir must give each job a folder of its own inside the sweep's, and it gives "
                f"{folder}. Leave it out, or put ${{hydra.job.num}} in it."
            )
