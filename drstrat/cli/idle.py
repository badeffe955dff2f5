"""Which of the user's settings a job never read, whether they were typed or lie in a config."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import yaml
from omegaconf import DictConfig, OmegaConf

from drstrat.cli.choices import (
    EVALUATION_KEYS,
    PACKAGED,
    top_key,
    with_default_backend,
    with_default_forecaster,
)
from drstrat.problems.discrete import DiscreteProblem
from drstrat.result import Result

INTERPOLATED_KEY = re.compile(r"\$\{(\w+)")  # finds `ambiguity` in ${ambiguity.scale}
READ_BY_EVERY_TASK = {"task", "seed", "report", "experiment"}
OF_THE_LEDGER = {"study_dir", "vouch", "failures", "precision"}
OF_OUTPUTS = {"runs", "output_column", "failure_values", "read"}
# The keys that each task reads itself. Any other key counts only if one of these refers to it.
READ_BY_TASK = {
    "run": {"problem", "strata", "backend", "simulator", "budget", "replications", "truth"} | OF_THE_LEDGER,
    "compare_sets": {"problem", "strata", "backend", "simulator", "budget", "face", "blocks", "outer"}
    | OF_THE_LEDGER,
    "sampling_bench": {"suite", "backend"},
    "allocate": {"problem", "strata", "backend", "simulator", "budget"} | OF_THE_LEDGER | OF_OUTPUTS,
    "optimize": {"problem", "backend", "simulator", "budget", "replications"}
    | {"optimizer", "max_evaluations", "match_goals", "truth"}
    | OF_THE_LEDGER,
    "estimate": {
        "problem",
        "strata",
        "backend",
        "budget",
        "simulator",
        "study_dir",
        "threshold",
        "failures",
        "truth",
    }
    | OF_OUTPUTS,
    "evaluate": {"problem", "strata", "ambiguity", "allocation", *EVALUATION_KEYS},
}
READ_BY_A_VERDICT = {"suite", "outer", "acquisition", "surrogate"}
SET_BY_THE_SUITE = ("outer.patience=", "outer.initial_points=")
FOR_BINNED_INPUTS = ("ambiguity", "outer", "face")  # keys of a backend; the study itself names the plain ones
OF_SCORE_STRATA = ("_target_", "metamodel", "pilot", "pool", "batches", "defensive")
CONTINUOUS_DEFAULT = "drstrat.driver.defaults.ContinuousDefault"


def idle_settings(
    config: DictConfig, chosen: Mapping[str, str | None], overrides: Iterable[str], result: Result
) -> list[str]:
    """A note on the settings that this task, problem and backend never read. A sweep may hold some on purpose."""
    raw: Any = OmegaConf.to_container(config, resolve=False)
    unread = _unread_by_backend(raw, result)
    if unread:
        raw["backend"] = {key: value for key, value in raw["backend"].items() if key not in unread}
    of_backend = tuple(f"backend.{key}{ending}" for key in unread for ending in "=.")
    idle = _idle(raw, chosen, overrides, _read_by_task(raw, result), of_backend)
    return [f"With this task, backend and search, these have no effect: {', '.join(idle)}."] if idle else []


def idle_in_any_case(config: DictConfig, overrides: Iterable[str]) -> list[str]:
    """The settings of a sweep's job that its config alone shows to be unread."""
    chosen = config.hydra.runtime.choices
    raw: Any = OmegaConf.to_container(
        with_default_forecaster(with_default_backend(config, chosen, [])), resolve=False
    )
    if raw.get("task") == "bench":
        return _idle(raw, chosen, overrides, READ_BY_A_VERDICT, SET_BY_THE_SUITE)
    read = READ_BY_TASK.get(raw.get("task"), set(raw)) | OF_OUTPUTS
    return _idle(raw, chosen, overrides, read, ())


def _idle(
    raw: Mapping[str, Any],
    chosen: Mapping[str, str | None],
    overrides: Iterable[str],
    keys: set[str],
    unread: tuple[str, ...],
) -> list[str]:
    """The user's settings that `keys` do not lead to, and those that begin as one of `unread` does."""
    read = _with_those_referred_to(keys, raw) | READ_BY_EVERY_TASK
    read |= chosen.keys() - raw.keys()  # a group whose configs only set other keys
    typed = {top_key(override) for override in overrides}
    given = [*overrides, *(each for each in _changed_by_configs(raw, chosen) if top_key(each) not in typed)]
    return [each for each in given if top_key(each) not in read or each.lstrip("+").startswith(unread)]


def _read_by_task(raw: Mapping[str, Any], result: Result) -> set[str]:
    keys = set(READ_BY_TASK[raw["task"]])
    if raw.get("simulator") == {"offline": True}:
        return (keys | OF_OUTPUTS) - {"replications"}
    if raw["task"] == "allocate" and not result.study_dir and not _had_a_pilot(result):
        keys.remove("simulator")
    return keys


def _had_a_pilot(result: Result) -> bool:
    return result.runs is not None and "run" in result.runs.tags


def _unread_by_backend(raw: Mapping[str, Any], result: Result) -> list[str]:
    """The keys of the backend's config that this problem, or the default's choice of a method, leaves unread."""
    backend = raw.get("backend")
    if not isinstance(backend, Mapping) or not str(backend.get("_target_")).startswith("drstrat."):
        return []
    if backend["_target_"] == CONTINUOUS_DEFAULT and result.backend == "score_strata":
        return [key for key in backend if key not in OF_SCORE_STRATA]
    is_planned = raw["task"] in ("run", "allocate", "compare_sets")
    if not is_planned or isinstance(result.problem, DiscreteProblem):
        return []
    is_usual = isinstance(backend.get("ambiguity"), Mapping) and not result.problem.population
    return [key for key in FOR_BINNED_INPUTS if key != "ambiguity" or is_usual]


def _with_those_referred_to(keys: set[str], raw: Mapping[str, Any]) -> set[str]:
    read: set[str] = set()
    unvisited = set(keys)
    while unvisited:
        key = unvisited.pop()
        read.add(key)
        unvisited |= set(INTERPOLATED_KEY.findall(str(raw.get(key)))) - read
    return read


def _changed_by_configs(raw: Mapping[str, Any], chosen: Mapping[str, str | None]) -> list[str]:
    """The choices and the plain top-level keys that differ from their defaults, written as overrides."""
    packaged = yaml.safe_load((PACKAGED / "config.yaml").read_text(encoding="utf-8"))
    groups = {
        group: name
        for entry in packaged.pop("defaults")
        if isinstance(entry, dict)
        for group, name in entry.items()
    }
    del groups["backend"]  # a problem brings its own
    changed = [
        f"{group}={chosen[group]}" for group, name in groups.items() if chosen.get(group, name) != name
    ]
    plain = {key: value for key, value in packaged.items() if not isinstance(value, dict)}
    return changed + [
        f"{key}={raw[key]}" for key, value in plain.items() if raw.get(key) not in (value, None)
    ]
