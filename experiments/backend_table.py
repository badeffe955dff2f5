"""Write the tables of docs/reference/backends.md from what each shipped backend declares.

python -m experiments.backend_table
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from hydra import compose, initialize_config_dir
from omegaconf import DictConfig, OmegaConf, open_dict

import drstrat
from drstrat.cli.build import build
from drstrat.cli.choices import PACKAGED, with_default_ambiguity
from drstrat.driver.serving import lack_of
from drstrat.problems.base import Problem

PAGE = Path(__file__).parents[1] / "docs/reference/backends.md"
FIRST_TABLE, AFTER_THE_TABLES = "## Binned inputs", "## Choosing"
YES, NO, FINEST, NOTED = "yes", "no", "finest", "noted"

NAMES = [path.stem for path in sorted((PACKAGED / "backend").glob("*.yaml")) if "default" not in path.stem]
QUANTILE, QUANTITIES, COSTS = {"quantile": 0.8}, {"mean": {}, "chance": {"above": 1.5}}, [0.1, 1]
SIMULATOR = drstrat.Formula(lambda x, noise, level=2: x.sum(axis=1) + noise * (1 + 0.1 / level))
TABLE = pd.DataFrame({"a": np.linspace(0, 2, 120), "b": np.arange(120) * 0.618 % 1})
UNIFORM = {"family": "uniform", "low": 0, "high": 2}


def binned(**settings: Any) -> Problem:
    models = {"even": UNIFORM | {"radius": 0.02}, "low": {"family": "expon", "radius": 0.02}}
    return drstrat.problems.study({"name": "a", "low": 0, "high": 2, "step": 1}, models, **settings)


def with_moments(**settings: Any) -> Problem:
    return drstrat.DiscreteProblem(
        support=[0.5, 1.5],
        strata=[1, 2],
        mean=[1, 2],
        variance=[0.1, 0.1],
        models={"even": [1, 1], "low": [2, 1]},
        **settings,
    )


def continuous(**settings: Any) -> Problem:
    return drstrat.ContinuousProblem(inputs={"a": UNIFORM, "b": {"family": "uniform"}}, **settings)


def design() -> Problem:
    chance = {"statistic": "probability", "output": {"above": 3}, "offset": 0.5}
    return drstrat.DesignProblem(
        inputs=continuous(), bounds={"load": [0, 1]}, objective={"exact": "-load"}, constraints=[chance]
    )


SITES = {"even": {}, "low": {"inputs": {"a": {"family": "triang", "c": 0.2, "scale": 2}}}}


@dataclass(frozen=True)
class Column:
    problem: Callable[[], Problem]
    names_a_set: bool = False


TABLES: Mapping[str, Mapping[str, Column]] = {
    "Binned inputs": {
        "Known moments": Column(with_moments),
        "No pilot": Column(binned),
        "`other_inputs`": Column(partial(binned, other_inputs={"b": {"family": "uniform"}})),
        "A quantile": Column(partial(binned, output=QUANTILE)),
        "`quantities`": Column(partial(binned, quantities=QUANTITIES)),
        "`costs`": Column(partial(with_moments, costs=COSTS)),
    },
    "Continuous inputs": {
        "One law": Column(continuous),
        "A set": Column(continuous, names_a_set=True),
        "`models`": Column(partial(continuous, models=SITES)),
        "A record": Column(partial(continuous, models={"mast": {"path": TABLE}})),
        "`rows`": Column(partial(continuous, models=SITES, rows={"path": TABLE, "density": 1})),
        "A quantile": Column(partial(continuous, output=QUANTILE)),
        "`quantities`": Column(partial(continuous, quantities=QUANTITIES)),
        "`costs`": Column(partial(continuous, costs=COSTS)),
    },
    "Levels and designs": {
        "`problem=multilevel`": Column(partial(drstrat.problems.sde, levels=2)),
        "`problem=design`, on one law": Column(design),
    },
}


@cache
def _config(overrides: tuple[str, ...]) -> DictConfig:
    with initialize_config_dir(str(PACKAGED), version_base="1.3"):
        return compose("config", list(overrides))


def backend(name: str, *overrides: str, **settings: Any) -> drstrat.Backend:
    """As `drstrat backend=NAME` builds it. Of `settings`, it takes those that it has."""
    config = _config(overrides).copy()
    own = OmegaConf.load(PACKAGED / "backend" / f"{name}.yaml")
    with open_dict(config):
        config.backend = OmegaConf.merge(own, {key: one for key, one in settings.items() if key in own})
    config = with_default_ambiguity(config, {"ambiguity": "l2"}, overrides)
    built: drstrat.Backend = build("backend", OmegaConf.to_container(config.backend, resolve=True))
    return built


def declared(method: drstrat.Backend, column: Column, problem: Problem) -> str:
    if isinstance(problem, drstrat.DesignProblem):  # each design is a study of its random inputs
        problem = problem.inputs
    if not method.can_serve(problem) or lack_of(method, problem):
        return NO
    if column.names_a_set and "ambiguity" not in inspect.signature(type(method)).parameters:
        return NOTED
    return FINEST if problem.level_costs is not None and not method.uses_levels else YES


def tables() -> str:
    """Backends whose cells are all alike share a row."""
    methods = {name: backend(name) for name in NAMES}
    parts = []
    for title, columns in TABLES.items():
        problems = [(column, column.problem()) for column in columns.values()]
        rows: dict[tuple[str, ...], list[str]] = {}
        for name, method in methods.items():
            rows.setdefault(tuple(declared(method, *each) for each in problems), []).append(f"`{name}`")
        ordered = sorted(rows, key=lambda cells: (cells.count(NO), -cells.count(YES)))
        lines = [_line(["`backend=`", *columns]), "|---" * (len(columns) + 1) + "|"]
        lines += [_line([", ".join(rows[cells]), *cells]) for cells in ordered]
        parts.append(f"## {title}\n\n" + "\n".join(lines) + "\n\n")
    return "".join(parts)


def _line(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"


def page() -> str:
    text = PAGE.read_text(encoding="utf-8")
    return text[: text.index(FIRST_TABLE)] + tables() + text[text.index(AFTER_THE_TABLES) :]


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
