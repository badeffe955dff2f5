"""The entry point."""

import gc
import os

import hydra
from hydra.core.config_store import ConfigStore
from omegaconf import DictConfig

from drstrat.cli.mistakes import one_message
from drstrat.cli.sweep.sweeper import register_sweeper


@hydra.main(version_base="1.3", config_path="pkg://drstrat_conf", config_name="config")
def _launch(config: DictConfig) -> None:
    with one_message():  # here too, or Hydra would put a line of its own before the message
        if config.get("task") == "summarize":
            from drstrat.cli.sweep.run import summarize_sweep

            summarize_sweep(config)
        else:
            from drstrat.cli.job import run_job

            run_job(config)


def main() -> None:
    gc.set_threshold(100_000)  # importing PyTorch would otherwise spend a second on needless collections
    os.environ["HYDRA_FULL_ERROR"] = "1"  # makes Hydra raise, rather than print a traceback and exit
    # Hydra copies its whole store at every look-up, which is most of the time of --help. It need not: the
    # store is a singleton, and hands out copies of its configs.
    ConfigStore.__deepcopy__ = lambda store, memo: store  # type: ignore[attr-defined]
    register_sweeper()
    with one_message():
        _launch()
