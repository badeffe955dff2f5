"""Questions about the config itself: which choices fit, and which of the user's were ignored."""

import copy
import re
from collections.abc import Iterable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf, open_dict

from drstrat.cli.build import target
from drstrat.errors import DrstratError
from drstrat.problems.base import Problem

PACKAGED = Path(str(files("drstrat_conf")))
EVALUATION_KEYS = ("effort", "reference", "defensive", "estimator", "certify", "certify_seconds")
NEED_ADAPTIVE = (
    "problem.other_inputs",
    "problem.quantities",
    "problem.output.quantile",
    "problem.output.return_period",
)
INTERPOLATED_KEY = re.compile(r"\$\{(\w+)")  # finds `ambiguity` in ${ambiguity.scale}
READ_BY_EVERY_TASK = {"task", "seed", "report", "experiment"}
OF_THE_LEDGER = {"study_dir", "vouch"}
OF_OUTPUTS = {"runs", "output_column", "failure_values", "read"}
# The keys that each task reads itself. Any other key counts only if one of these refers to it.
READ_BY_TASK = {
    "run": {"problem", "strata", "backend", "simulator", "budget", "replications"} | OF_THE_LEDGER,
    "allocate": {"problem", "strata", "backend", "simulator", "budget"} | OF_THE_LEDGER | OF_OUTPUTS,
    "optimize": {"problem", "backend", "simulator", "budget", "replications"}
    | {"optimizer", "max_evaluations", "match_goals"}
    | OF_THE_LEDGER,
    "estimate": {"problem", "strata", "backend", "budget", "simulator", "study_dir", "threshold"}
    | OF_OUTPUTS,
    "evaluate": {"problem", "strata", "ambiguity", "allocation", *EVALUATION_KEYS},
}


def backends_for(problem: Problem) -> list[str]:
    """The packaged backends that serve `problem`, judged by their classes, so that none need be built."""
    names = []
    for path in sorted((PACKAGED / "backend").glob("*.yaml")):
        if path.stem.startswith("default"):
            continue
        backend: Any = target("backend", OmegaConf.load(path))  # type: ignore[arg-type]
        if isinstance(problem, backend.serves):
            names.append(path.stem)
    return names


def with_default_backend(
    config: DictConfig, chosen: Mapping[str, str | None], overrides: Iterable[str]
) -> DictConfig:
    """Hydra picks a backend before it knows the problem's settings, so one that needs dr_adaptive gets it here."""
    is_adaptive = any(OmegaConf.select(config, key, default=None) for key in NEED_ADAPTIVE)
    if chosen.get("backend") != "default" or not is_adaptive:
        return config
    if own := [override for override in overrides if top_key(override) == "backend"]:
        raise DrstratError(f"{own[0]} needs a backend to belong to. Name it, as in backend=dr_adaptive.")
    changed = copy.deepcopy(config)
    with open_dict(changed):
        changed.backend = OmegaConf.load(PACKAGED / "backend" / "dr_adaptive.yaml")
    return changed


def top_key(override: str) -> str:
    """Such as "problem" for "+problem.read.sheet=2"."""
    return re.split(r"[.=@/]", override.lstrip("+~"))[0]


def idle_overrides(config: DictConfig, overrides: Iterable[str]) -> list[str]:
    """A note on the overrides that this task and backend never read. A sweep may hold some on purpose."""
    raw: Any = OmegaConf.to_container(config, resolve=False)
    read = set(READ_BY_EVERY_TASK)
    unvisited = set(READ_BY_TASK[config.task])
    if raw.get("simulator") == {"offline": True}:
        unvisited |= OF_OUTPUTS
    while unvisited:
        key = unvisited.pop()
        read.add(key)
        referred_to = INTERPOLATED_KEY.findall(str(raw.get(key)))
        unvisited |= set(referred_to) - read
    idle = [override for override in overrides if top_key(override) not in read]
    return [f"With this task, backend and search, these have no effect: {', '.join(idle)}."] if idle else []


def shadowed_configs(choices: Mapping[str, str | None], folders: Iterable[Path]) -> list[str]:
    """Hydra prefers a packaged config to the user's of the same name, and says nothing."""
    names = ["config.yaml", *(f"{group}/{choice}.yaml" for group, choice in choices.items())]
    return [
        f"{folder / name} was ignored, because drstrat has a {name} of its own. Give yours another name."
        for folder in folders
        for name in names
        if (folder / name).is_file() and (PACKAGED / name).is_file() and not folder.samefile(PACKAGED)
    ]
