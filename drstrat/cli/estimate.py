"""task=estimate: find the plan, the outputs and the question in the settings."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig

from drstrat.cli.choices import top_key
from drstrat.errors import DrstratError, FileError
from drstrat.ledger.store import LEDGER_FILE
from drstrat.problems.base import Problem
from drstrat.problems.output import Output
from drstrat.result import Result
from drstrat.results.files.design import DESIGN_FILE
from drstrat.results.files.loading import RESULT_FILE, load_result
from drstrat.reuse.estimate import estimate

# The keys that a stored plan has already settled.
PLANNED = ("backend", "ambiguity", "outer", "strata", "budget", "seed", "reference", "estimator")


def estimate_from_settings(
    settings: Mapping[str, Any], problem: Callable[[], Problem], plan: Callable[[], Result]
) -> Result:
    """`problem` and `plan` build those that the settings describe, and are called only if needed."""
    folder = _path(settings["study_dir"])
    simulator = settings["simulator"] or {}
    threshold = Output(**settings["threshold"])
    options = {
        "output": None if threshold == Output() else threshold,
        "output_column": settings["output_column"],
        "failure_values": settings["failure_values"] or simulator.get("failure_values") or [],
        "read": settings["read"],
        "failures": settings.get("failures") or "unknown",
    }
    if folder and settings["runs"] is None and (folder / LEDGER_FILE).is_file():
        result = estimate(folder, problem=problem() if _names_a_problem() else None, **options)
        return replace(result, notes=[*result.notes, *_fixed_by_the_plan()])
    runs = _find_runs(_path(settings["runs"]) or folder)
    file = (folder or runs.parent) / RESULT_FILE
    if file.exists():
        result = estimate(file, runs, problem=problem() if _names_a_problem() else None, **options)
        return replace(result, notes=[*result.notes, *_fixed_by_the_plan()])
    if not _names_a_problem() and not _fixed_by_the_plan():
        raise FileError(
            f"There is no {file}, which holds the plan of these runs. Give the folder that task=allocate wrote "
            "as study_dir=DIR, or repeat that command's problem= and settings."
        )
    try:
        return estimate(plan(), runs, **options)
    except DrstratError as error:
        raise type(error)(
            f"{error}\nThere is no {file}, so the runs were planned again from this command. Give the folder "
            "that task=allocate wrote as study_dir=DIR, or repeat that command's problem and settings."
        ) from error


def continues_a_study(settings: Mapping[str, Any]) -> bool:
    """Whether runs=FILE is one batch of several. Reading it back then needs the backend, to choose the next."""
    runs = _path(settings["runs"])
    if runs is None:
        return False
    file = (_path(settings["study_dir"]) or runs.parent) / RESULT_FILE
    return _names_a_problem() and file.is_file() and load_result(file).get("awaits_outputs", False)


def _path(setting: object) -> Path | None:
    return None if setting is None else Path(str(setting)).expanduser()


def _find_runs(given: Path | None) -> Path:
    if given is None:
        raise DrstratError(
            f"task=estimate needs finished runs. Add runs=FILE, the {DESIGN_FILE} of task=allocate with an "
            "output column, or study_dir=DIR."
        )
    file = given / DESIGN_FILE if given.is_dir() else given
    if not file.exists():
        raise FileError(f"There is no {file}. Give the filled-in {DESIGN_FILE} as runs=FILE.")
    return file


def _fixed_by_the_plan() -> list[str]:
    """A note on the overrides that only planning reads, if there are any."""
    overrides = HydraConfig.get().overrides.task
    idle = [override for override in overrides if top_key(override) in PLANNED]
    return [f"The stored plan is used as it was made, whatever these say: {', '.join(idle)}."] if idle else []


def _names_a_problem() -> bool:
    """The default problem is no question of the user's."""
    hydra = HydraConfig.get()
    overridden = any(top_key(override) == "problem" for override in hydra.overrides.task)
    return overridden or hydra.runtime.choices.get("problem") != "toy"
