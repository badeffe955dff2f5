"""One Hydra job: perform the task, and leave its files in the job's folder."""

import contextlib
import sys
import time
import traceback
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, read_write

from drstrat.backend import Progress
from drstrat.bench.records import Record, read_record, write_record
from drstrat.cli import choices
from drstrat.cli.build import build, build_a
from drstrat.cli.idle import idle_settings
from drstrat.cli.mistakes import describe
from drstrat.cli.tasks import VERDICT_OF, Settings, bench, perform, sampling_bench
from drstrat.cli.threads import one_thread
from drstrat.errors import DrstratError
from drstrat.ledger.offline import EXPORT_FILE, export
from drstrat.problems.base import Problem
from drstrat.report.blocks import printable, render_page
from drstrat.report.inspection import inspection
from drstrat.report.output import save, show
from drstrat.report.progress import progress_line
from drstrat.report.terminal import print_sections
from drstrat.result import Result
from drstrat.results.files.results import write_result
from drstrat.simulators.nrel5mw.simulator import NREL5MW
from drstrat.tables import atomic_write
from drstrat.tables.reading import noting_tables

# Problems that a user's file extends. The problem is then named after that file.
TEMPLATES = ("study", "continuous", "multilevel")
# What a top-level key means if a config leaves it empty. Any other is then null, or is refused.
WHEN_EMPTY = {"threshold": {}, "read": {}, "failure_values": [], "output_column": "output", "simulator": {}}


def run_job(config: DictConfig) -> None:
    """A job on its own, which shows its progress and its result."""
    folder = Path(HydraConfig.get().runtime.output_dir)
    with progress_line() as progress:
        result = _compute_and_save(config, folder, progress)
    show(result)
    print(f"Report: {folder / 'report.html'}" if config.get("report", True) else f"Results: {folder}")


def export_runs(config: DictConfig) -> None:
    if config.get("study_dir") is None:
        raise DrstratError("task=export needs the folder of a ledger. Add study_dir=DIR.")
    runtime = HydraConfig.get().runtime
    with _in_users_folder(runtime.cwd):
        print(f"Runs: {export(str(config.study_dir), Path(runtime.output_dir) / EXPORT_FILE)}")


def inspect_problem(config: DictConfig) -> None:
    """Show what the problem read. No simulator is started."""
    hydra = HydraConfig.get()
    with _in_users_folder(hydra.runtime.cwd), noting_tables() as read:
        settings = Settings(_plain_settings(config))
        problem = build_a(Problem, "problem", settings["problem"])
        if (settings["simulator"] or {}).get("_target_") == "drstrat.Replay":
            build("simulator", settings["simulator"]).serving(problem)
    sections = inspection(problem, read)
    subtitle = "what was read; no run was made"
    print_sections(problem.name, [each for each in sections if each.text or each.tables], subtitle=subtitle)
    report = Path(hydra.runtime.output_dir) / "inspection.html"
    atomic_write(report, render_page(problem.name, sections, subtitle=subtitle, footer=""))
    print(f"Report: {report}")


def set_up_simulator(config: DictConfig) -> None:
    with _in_users_folder(HydraConfig.get().runtime.cwd):
        simulator = build("simulator", _plain_settings(config)["simulator"])
        if not isinstance(simulator, NREL5MW):
            raise DrstratError(
                "task=setup installs the turbine's programs, and this simulator needs none. "
                "Use drstrat problem=nrel5mw task=setup."
            )
        simulator.set_up()


def _plain_settings(config: DictConfig) -> dict[str, Any]:
    settings: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    hydra = HydraConfig.get()
    for key, default in WHEN_EMPTY.items():
        if key in settings and settings[key] is None:
            settings[key] = default
    if isinstance(problem := settings.get("problem"), dict) and problem.get("name", "") in (*TEMPLATES, None):
        problem["name"] = hydra.runtime.choices["problem"]
    if isinstance(simulator := settings.get("simulator"), dict):
        _settle_version(simulator, hydra.overrides.task)
    return settings


def _settle_version(simulator: dict[str, Any], overrides: Iterable[str]) -> None:
    """Drop an empty one, which a user's own class may not take. Hydra reads 1.10 as 1.1, so take it as typed."""
    typed = [
        each.partition("=")[2] for each in overrides if each.lstrip("+").startswith("simulator.version=")
    ]
    if simulator.get("version") is None:
        simulator.pop("version", None)
    elif typed and isinstance(simulator["version"], int | float):
        simulator["version"] = typed[-1]


def run_sweep_job(config: DictConfig) -> None:
    """Record the outcome in job.json, and raise nothing but an interrupt, so that the other jobs go on."""
    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    record = replace(read_record(folder), state="running", error=None, seconds=None)
    with read_write(hydra.job):  # type: ignore[arg-type]
        hydra.job.num = record.number  # a launcher counts only the jobs that it is given
    write_record(folder, record)
    (folder / "error.txt").unlink(missing_ok=True)
    start = time.perf_counter()
    try:
        if config.get("task") in VERDICT_OF:
            _run_suite(config, folder)
        else:
            _compute_and_save(config, folder, lambda message: None, record.label)
        record = replace(record, state="done")
    except (Exception, SystemExit) as error:  # a plug-in may call sys.exit
        record = replace(record, state="failed", error=describe(error) or f"{type(error).__name__}: {error}")
        atomic_write(folder / "error.txt", traceback.format_exc())
    record = replace(record, seconds=round(time.perf_counter() - start, 3))
    write_record(folder, record)
    announce(record)


def _run_suite(config: DictConfig, folder: Path) -> None:
    with _in_users_folder(HydraConfig.get().runtime.cwd), one_thread():
        is_sampling = config.task == "sampling_bench"
        chosen = _with_defaults(config) if is_sampling else config
        settings: Any = OmegaConf.to_container(chosen, resolve=True, throw_on_missing=True)
        (sampling_bench if is_sampling else bench)(Settings(settings), folder.absolute())


def announce(record: Record) -> None:
    """Print one line on how a sweep's job ended."""
    ending = f"failed: {record.error}" if record.error else f"done in {record.seconds:.1f} s"
    line = " ".join(printable(f"#{record.number} {record.label} {ending}").split())
    print(f"{line}\n", end="", file=sys.stderr, flush=True)  # one write, so that workers' lines do not mix


def ignored_configs(runtime: Any) -> list[str]:
    """A note on each config of the user's that a packaged one hides. `runtime` is `hydra.runtime`."""
    folders = [Path(source.path) for source in runtime.config_sources if source.schema == "file"]
    return choices.shadowed_configs(runtime.choices, folders)


def _compute_and_save(config: DictConfig, folder: Path, progress: Progress, sweep_job: str = "") -> Result:
    report = config.get("report", True)
    if not isinstance(report, bool):
        raise DrstratError(f"report must be true or false, not {report!r}.")
    result = compute(config, progress, sweep_job)
    if report:
        progress("Writing the report")
        save(result, folder)
    else:
        write_result(result, folder)
        (folder / "report.html").unlink(missing_ok=True)  # an earlier one would pass for this result's
    return result


def compute(config: DictConfig, progress: Progress, sweep_job: str = "") -> Result:
    hydra = HydraConfig.get()
    with _in_users_folder(hydra.runtime.cwd), one_thread():
        config = _with_defaults(config)
        result = perform(Settings(_plain_settings(config), sweep_job=sweep_job), progress)
    notes = [
        *ignored_configs(hydra.runtime),
        *_unswept(hydra),
        *idle_settings(config, hydra.runtime.choices, hydra.overrides.task, result),
    ]
    return replace(result, notes=[*result.notes, *notes])


def _with_defaults(config: DictConfig) -> DictConfig:
    """Make the choices that depend on other settings, which Hydra's own defaults cannot."""
    hydra = HydraConfig.get()
    config = choices.with_default_backend(config, hydra.runtime.choices, hydra.overrides.task)
    typed: Any = OmegaConf.to_container(hydra.overrides.task, resolve=False)  # a mistake is named later
    return choices.with_default_ambiguity(
        choices.with_default_forecaster(config), hydra.runtime.choices, typed
    )


def _unswept(hydra: Any) -> list[str]:
    """A note if an experiment lists values to sweep, and only one job was asked for."""
    swept = hydra.sweeper.get("params")
    if not swept or hydra.mode != RunMode.RUN:
        return []
    return [f"Without -m this is one job, and nothing was swept. Add -m to sweep {', '.join(swept)}."]


@contextlib.contextmanager
def _in_users_folder(folder: str) -> Iterator[None]:
    """Relative paths and plug-ins are found where the command was typed, under every launcher."""
    if folder not in sys.path:
        sys.path.append(folder)
    with contextlib.chdir(folder):
        yield
