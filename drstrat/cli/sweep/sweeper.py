"""A Hydra sweeper over the usual grid, which resumes, outlives a failed job and ends with a summary."""

import itertools
import sys
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.plugins import Plugins
from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig

from drstrat.errors import DrstratError

ALIAS = "hydra_plugins.drstrat"  # Hydra accepts a plug-in only under this prefix


class ResumableSweeper(Sweeper):
    __module__ = ALIAS

    def __init__(self, max_batch_size: int | None, params: Mapping[str, Any] | None) -> None:
        self._batch_size = max_batch_size
        self._params = params or {}

    def setup(self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> None:
        self._context = hydra_context
        self._config = config

    def sweep(self, arguments: list[str]) -> None:
        from drstrat.cli.sweep.run import run_sweep  # here, so that --help does not wait for it

        words = [*(f"{key}={values}" for key, values in self._params.items()), *arguments]
        overrides = OverridesParser.create(config_loader=self._context.config_loader).parse_overrides(words)
        run_sweep(self._context, self._config, expand_grid(overrides), self._batch_size)


def expand_grid(overrides: Sequence[Override]) -> list[list[str]]:
    """The overrides of each job: every combination, with the last key varying fastest, as in Hydra's grid."""
    choices = {override.get_key_element(): _values(override) for override in overrides}  # a later one wins
    words = [[f"{key}={value}" for value in values] for key, values in choices.items()]
    return [list(job) for job in itertools.product(*words)]


def _values(override: Override) -> list[str]:
    if not override.is_sweep_override():
        return [override.get_value_element_as_str()]
    if not override.is_discrete_sweep():
        raise DrstratError(
            f"A sweep needs a list of values, and {override.input_line} gives none. "
            "Write them as in 0.5,1,2 or range(1,5)."
        )
    return list(override.sweep_string_iterator())


def register_sweeper() -> None:
    """For this process alone. Installed under hydra_plugins, it would be loaded by every Hydra program."""
    Plugins.instance().register(ResumableSweeper)
    if "hydra_plugins" not in sys.modules and find_spec("hydra_plugins") is None:  # no launcher is installed
        sys.modules["hydra_plugins"] = ModuleType("hydra_plugins")
    sys.modules[ALIAS] = sys.modules[__name__]
