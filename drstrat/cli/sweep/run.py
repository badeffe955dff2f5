"""A sweep from start to end: plan the jobs, keep the finished ones, launch the rest, summarize."""

import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf

from drstrat.bench.records import Sweep
from drstrat.bench.summary import show_summary, summarize
from drstrat.cli.sweep.folders import arrange, sole_use
from drstrat.cli.sweep.launch import launch, make_launcher, taking_over
from drstrat.cli.sweep.plan import plan_sweep
from drstrat.errors import DrstratError
from drstrat.report.blocks import plural


def run_sweep(
    context: HydraContext, config: DictConfig, grid: Sequence[Sequence[str]], batch_size: int | None
) -> None:
    launcher = make_launcher(context, config)
    plan = plan_sweep(context, config, grid)
    with sole_use(plan.folder), ExitStack() as queue:
        if "mode" in config.hydra.sweep:  # the folder's permissions, as Hydra's submitit launcher sets them
            plan.folder.chmod(int(str(config.hydra.sweep.mode), 8))
        in_use = queue.enter_context(taking_over(launcher, plan))
        pending = arrange(plan, in_use)
        OmegaConf.save(config, plan.folder / "multirun.yaml")
        queued = f" ({len(in_use)} in the queue already)" if in_use else ""
        for warning in plan.warnings:
            print(warning)
        print(f"{plural(len(plan.jobs), 'job')}, {len(pending)} to run{queued}, in {plan.folder}", flush=True)
        try:
            with _terminate_as_interrupt(), queue:  # the jobs are cancelled before the summary is written
                launch(launcher, plan.folder, pending, batch_size)
        finally:
            sweep = report_sweep(plan.folder)
    if undone := [job for job in sweep.jobs if job.status != "done"]:
        raise DrstratError(
            f"{len(undone)} of {plural(len(sweep.jobs), 'job')} did not finish. "
            f"Job {undone[0].number}: {undone[0].error}"
        )


def summarize_sweep(config: DictConfig) -> None:
    """task=summarize: write the summary of an earlier sweep again."""
    if config.get("sweep_dir") is None:
        raise DrstratError("task=summarize needs the folder of a sweep. Add sweep_dir=DIR.")
    report_sweep(Path(HydraConfig.get().runtime.cwd) / Path(str(config.sweep_dir)).expanduser())


def report_sweep(folder: str | Path) -> Sweep:
    sweep = summarize(folder)
    show_summary(sweep)
    print(f"Summary: {sweep.folder / 'summary.html'}")
    if any(job.status != "done" for job in sweep.jobs):
        print(f"To run only the jobs that are not done, repeat the sweep with hydra.sweep.dir={sweep.folder}")
    return sweep


@contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    """`kill` and a scheduler's time limit leave a summary too."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
