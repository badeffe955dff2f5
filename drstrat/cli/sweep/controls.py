"""The jobs that a verdict adds to those asked for, and whether it has enough of them to find any difference."""

from collections.abc import Sequence

from omegaconf import DictConfig, OmegaConf

from drstrat.bench.suite.contenders import CONTROLS
from drstrat.bench.verdict.ranking import least_blocks
from drstrat.bench.verdict.trials import DEFAULT
from drstrat.cli.choices import top_key
from drstrat.errors import DrstratError
from drstrat.helpers import checks

Grid = Sequence[Sequence[str]]

VERDICTS = ("bench", "sampling_bench")  # their tasks
ALWAYS_COMPARED = ("log_ei", "greedy")
ALWAYS_SAMPLED = (f"backend={DEFAULT}", "backend=crude")
OF_THE_INSTANCES = ("seed", "suite", "experiment", "task", "hydra")  # the keys that a control shares


def with_controls(config: DictConfig, grid: Grid) -> Grid:
    """The jobs that were asked for come first."""
    chosen = config.hydra.runtime.choices
    if config.get("task") == "bench":
        others = [[word for word in row if top_key(word) != "acquisition"] for row in grid]
        added = [[f"acquisition={name}", *row] for name in ALWAYS_COMPARED for row in others]
        return _distinct([*_naming(grid, "acquisition", chosen["acquisition"]), *added])
    if config.get("task") == "sampling_bench":
        shared = [[word for word in row if top_key(word) in OF_THE_INSTANCES] for row in grid]
        added = [[*control.split(), *row] for control in _controls(config) for row in shared]
        return _distinct([*_naming(grid, "backend", chosen["backend"]), *_naming(added, "backend", DEFAULT)])
    return grid


def too_few_pairs(config: DictConfig, grid: Grid) -> list[str]:
    """A warning if even a contender that wins every instance could not be shown to be better."""
    if config.get("task") not in VERDICTS:
        return []
    seeds = {word for row in grid for word in row if top_key(word) == "seed"}
    instances = max(len(seeds), 1) * len(checks.listed(_suite(config, "problems")))
    contenders = len(
        {frozenset(word for word in row if top_key(word) not in OF_THE_INSTANCES) for row in grid}
    )
    contenders += len(set(CONTROLS) - set(ALWAYS_COMPARED)) if config.task == "bench" else 0
    if instances >= (least := least_blocks(contenders)):
        return []
    return [
        f"This verdict cannot find any difference: it has {instances} instances, and {contenders} contenders need at "
        f"least {least}. Add seeds or problems, as in 'seed=range({least})'."
    ]


def _controls(config: DictConfig) -> list[str]:
    given = checks.listed(_suite(config, "controls") or [])
    if not all(isinstance(each, str) and all("=" in word for word in each.split()) for each in given):
        raise DrstratError(f"suite.controls is {given}. Write it as in ['backend=tree','density=even'].")
    return [*ALWAYS_SAMPLED, *given]


def _suite(config: DictConfig, key: str) -> object:
    suite = OmegaConf.to_container(config.suite) if config.get("suite") else {}
    return suite.get(key) if isinstance(suite, dict) else None


def _naming(grid: Grid, group: str, default: str) -> Grid:
    """Each row names its choice of that group, so that two rows for one job look alike."""
    return [
        row if any(word.startswith(f"{group}=") for word in row) else [f"{group}={default}", *row]
        for row in grid
    ]


def _distinct(grid: Grid) -> Grid:
    rows: dict[frozenset[str], Sequence[str]] = {}
    for row in grid:
        rows.setdefault(frozenset(row), row)
    return list(rows.values())
