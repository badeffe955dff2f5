"""Questions about the config itself: which choices fit, and which of the user's files were ignored."""

import copy
import re
from collections.abc import Iterable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf, open_dict

from drstrat.cli.build import target
from drstrat.driver.serving import lack_of
from drstrat.errors import DrstratError
from drstrat.problems.base import Problem

PACKAGED = Path(str(files("drstrat_conf")))
EVALUATION_KEYS = ("effort", "reference", "defensive", "estimator", "certify", "certify_seconds")
UNSIZED_L2 = {"_target_": "drstrat.L2", "radius": None, "scale": 1}
USUAL_AMBIGUITY = "drstrat.dr_strat.ambiguity.standard.usual"
NEED_ADAPTIVE = (
    "problem.other_inputs",
    "problem.quantities",
    "problem.costs",
    "problem.output.quantile",
    "problem.output.return_period",
)


def backends_for(problem: Problem) -> list[str]:
    """The packaged backends that serve `problem`, judged by their classes, so that none need be built."""
    names = []
    for path in sorted((PACKAGED / "backend").glob("*.yaml")):
        if path.stem.startswith("default"):
            continue
        backend: Any = target("backend", OmegaConf.load(path))  # type: ignore[arg-type]
        if isinstance(problem, backend.serves) and not lack_of(backend, problem):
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


def with_default_forecaster(config: DictConfig) -> DictConfig:
    """The group `forecaster` serves a backend that takes one, unless `backend.forecaster` is given."""
    raw: Any = OmegaConf.to_container(config, resolve=False)
    backend = raw.get("backend")
    if (
        not isinstance(backend, Mapping)
        or backend.get("forecaster", ...) is not None
        or "forecaster" not in raw
    ):
        return config
    changed = copy.deepcopy(config)
    changed.backend.forecaster = "${forecaster}"
    return changed


def with_default_ambiguity(
    config: DictConfig, chosen: Mapping[str, str | None], overrides: Iterable[str]
) -> DictConfig:
    """l2 is the default on a support. Continuous inputs have their own, unless the user named l2 or gave its radius."""
    raw: Any = OmegaConf.to_container(config, resolve=False)
    backend, ambiguity = raw.get("backend"), raw.get("ambiguity")
    is_named = chosen.get("ambiguity") != "l2" or any(
        each.lstrip("+").startswith("ambiguity=") for each in overrides
    )
    if is_named or not isinstance(backend, Mapping) or backend.get("ambiguity") != "${ambiguity}":
        return config
    if not isinstance(ambiguity, Mapping) or {**ambiguity, "scale": 1} != UNSIZED_L2:
        return config
    changed = copy.deepcopy(config)
    with open_dict(changed):
        changed.backend.ambiguity = {"_target_": USUAL_AMBIGUITY, "scale": "${ambiguity.scale}"}
    return changed


def top_key(override: str) -> str:
    """Such as "problem" for "+problem.read.sheet=2"."""
    return re.split(r"[.=@/]", override.lstrip("+~"))[0]


def shadowed_configs(choices: Mapping[str, str | None], folders: Iterable[Path]) -> list[str]:
    """Hydra prefers a packaged config to the user's of the same name, and says nothing."""
    names = ["config.yaml", *(f"{group}/{choice}.yaml" for group, choice in choices.items())]
    return [
        f"{folder / name} was ignored, because drstrat has a {name} of its own. Give yours another name."
        for folder in folders
        for name in names
        if (folder / name).is_file() and (PACKAGED / name).is_file() and not folder.samefile(PACKAGED)
    ]
