"""The entry point."""

import gc
import os
import sys

import hydra
from omegaconf import DictConfig

from drstrat.cli.help import asks_plain_help, render_help
from drstrat.cli.mistakes import one_message
from drstrat.cli.sweep.sweeper import register_sweeper

CONFIG_MODULE = "drstrat_conf"  # conf/, as it is installed
CONFIG_NAME = "config"
GC_THRESHOLD = 100_000  # importing PyTorch would otherwise spend a second on needless collections


@hydra.main(version_base="1.3", config_path=f"pkg://{CONFIG_MODULE}", config_name=CONFIG_NAME)
def _launch(config: DictConfig) -> None:
    """A single job. Hydra hands a sweep to the sweeper instead."""
    with one_message():  # here too, or Hydra would put a line of its own before the message
        if config.get("task") == "summarize":
            from drstrat.cli.sweep.run import summarize_sweep

            summarize_sweep(config)
        elif config.get("task") == "export":
            from drstrat.cli.job import export_runs

            export_runs(config)
        elif config.get("task") == "inspect":
            from drstrat.cli.job import inspect_problem

            inspect_problem(config)
        elif config.get("task") == "setup":
            from drstrat.cli.job import set_up_simulator

            set_up_simulator(config)
        else:
            from drstrat.cli.job import run_job

            run_job(config)


def main() -> None:
    """Run the `drstrat` command on `sys.argv`.

    Raises:
        SystemExit: with one message on a user's mistake, and with code 130 on Ctrl-C.
    """
    gc.set_threshold(GC_THRESHOLD)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # makes Hydra raise, rather than print a traceback and exit
    register_sweeper()
    arguments = sys.argv[1:]
    with one_message():
        if asks_plain_help(arguments):
            print(render_help(arguments, CONFIG_MODULE, CONFIG_NAME))
        else:
            _launch()
