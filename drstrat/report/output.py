"""Save a result, or print it. To report something new, add a function to one of the two lists."""

from collections.abc import Callable
from pathlib import Path

from drstrat.errors import FileError
from drstrat.report import (
    adaptive,
    allocation,
    answers,
    caveats,
    convergence,
    general,
    importance,
    levels,
    over_sets,
    path,
    pilot,
    responses,
    sources,
    trees,
)
from drstrat.report.blocks import Section, render_page
from drstrat.report.terminal import print_sections
from drstrat.result import Result
from drstrat.results.files.results import write_result
from drstrat.results.files.versions import versions
from drstrat.tables import atomic_write

Part = Callable[[Result], list[Section]]  # returns [] for a result that it has nothing to say about

PAGE: list[Part] = [
    general.warnings,
    path.answer,
    answers.answers,
    general.estimates,
    caveats.with_inputs,
    caveats.if_random,
    caveats.failing_region,
    over_sets.governing,
    adaptive.tails,
    responses.responses,
    importance.importance,
    over_sets.ranges,
    over_sets.boxes,
    allocation.headline,
    levels.levels,
    adaptive.learning,
    adaptive.runs,
    allocation.runs,
    sources.sources,
    pilot.pilot,
    allocation.worst_cases,
    over_sets.cells,
    convergence.convergence,
    trees.batches,
    trees.tree,
    trees.plane,
    path.path,
    general.replications,
    general.against_the_truth,
    general.notes,
]
TERMINAL: list[Part] = [
    general.warnings,
    path.answer,
    answers.answers,
    general.estimates,
    caveats.with_inputs,
    caveats.if_random,
    caveats.failing_region,
    over_sets.governing,
    importance.in_brief,
    over_sets.ranges,
    over_sets.boxes,
    allocation.runs_in_brief,
    allocation.headline,
    levels.levels,
    general.replications,
    general.against_the_truth,
    general.notes,
]


def save(result: Result, folder: str | Path) -> Path:
    """Write a result's data files, and then its report.

    The data files are result.json and whichever of design.csv, trace.csv, replicates.csv and exceedance.csv
    apply. A design.csv that the user has filled in is never overwritten.

    Args:
        result: what `run`, `allocate`, `evaluate` or `estimate` returned.
        folder: where to write. It is made if need be.

    Returns:
        The path of report.html, one page that needs no other file.
    """
    folder = Path(folder).expanduser()
    report = folder / "report.html"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        write_result(result, folder)
        report.unlink(missing_ok=True)  # if drawing fails, an earlier report must not pass for this one
    except OSError as error:
        raise FileError(f"Cannot save to {folder}: {error.strerror}. Choose another folder.") from error
    try:
        page = report_page(result)
    except Exception as error:
        error.add_note(f"Only report.html is missing. The results are saved in {folder}.")
        raise
    atomic_write(report, page)
    return report


def show(result: Result) -> None:
    """Print a result: its warnings, answers, estimates, allocation, worst case and notes.

    Args:
        result: what `run`, `allocate`, `evaluate` or `estimate` returned.
    """
    sections = [section for part in TERMINAL for section in part(result)]
    print_sections(result.problem.name, sections, subtitle=general.setting(result))


def report_page(result: Result) -> str:
    return render_page(
        result.problem.name,
        [section for part in PAGE for section in part(result)],
        subtitle=general.setting(result),
        footer=", ".join(f"{package} {version}" for package, version in versions().items() if version),
    )
