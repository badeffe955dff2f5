"""A Hydra sweeper over the usual grid, which resumes, outlives a failed job and ends with a summary."""

import sys
from collections.abc import Mapping
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins
from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig

ALIAS = "hydra_plugins.drstrat"  # Hydra accepts a plug-in only under this prefix


class ResumableSweeper(Sweeper):
    __module__ = ALIAS

    def __init__(self, max_batch_size: int | None, params: Mapping[str, Any] | None) -> None:
        self._batch_size, self._params = max_batch_size, params or {}

    def setup(self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> None:
        self._context, self._config = hydra_context, config

    def sweep(self, arguments: list[str]) -> None:
        from drstrat.cli.sweep.run import run_sweep  # here, so that --help does not wait for it

        words = [*(f"{key}={values}" for key, values in self._params.items()), *arguments]
        overrides = OverridesParser.create(config_loader=self._context.config_loader).parse_overrides(words)
        (grid,) = BasicSweeper.split_arguments(overrides, None)
        run_sweep(self._context, self._config, grid, self._batch_size)


def register_sweeper() -> None:
    """For this process alone. Installed under hydra_plugins, it would be loaded by every Hydra program."""
    Plugins.instance().register(ResumableSweeper)
    if "hydra_plugins" not in sys.modules and find_spec("hydra_plugins") is None:  # no launcher is installed
        sys.modules["hydra_plugins"] = ModuleType("hydra_plugins")
    sys.modules[ALIAS] = sys.modules[__name__]
