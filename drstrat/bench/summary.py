"""A sweep's summary: summary.csv, summary.html, figures/ and tables/. An experiment adds a function to EXPERIMENTS."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from drstrat.bench import jobs as sweep_jobs
from drstrat.bench.experiments import EXPERIMENTS
from drstrat.bench.experiments.ablation import recommendations
from drstrat.bench.groups import over_seeds
from drstrat.bench.records import FIGURES, TABLES, Sweep, load_sweep, summary_columns
from drstrat.bench.verdict.samplers import sampling_verdict
from drstrat.bench.verdict.verdict import verdict
from drstrat.report.blocks import Section, render_page
from drstrat.report.paper import COLUMN_WIDTHS, CREATOR, render_latex, render_pdf
from drstrat.report.terminal import print_sections
from drstrat.tables import atomic_write, write_csv

LONGEST_NAME = 60  # characters of a section's title that name its files

Part = TypeVar("Part")


def summarize(folder: str | Path) -> Sweep:
    """Write the summary of the sweep in `folder`, from what is on disk."""
    sweep = load_sweep(folder)
    write_csv(sweep.folder / "summary.csv", summary_columns(sweep))
    (sweep.folder / "summary.html").unlink(missing_ok=True)  # if drawing fails, it must not pass for this one
    parts: list[Callable[[Sweep], list[Section]]] = [
        sweep_jobs.cautions,
        verdict,
        sampling_verdict,
        *EXPERIMENTS,
        over_seeds,
        sweep_jobs.failures,
        sweep_jobs.jobs,
        sweep_jobs.notes,
    ]
    sections = [section for part in parts for section in part(sweep)]
    page = render_page(
        sweep.experiment or "Sweep",
        sections,
        subtitle=sweep_jobs.setting(sweep),
        footer="summary.csv has every number.",
    )
    atomic_write(sweep.folder / "summary.html", page)
    _save_figures(sections, sweep.folder / FIGURES)
    _save_tables(sections, sweep.folder / TABLES)
    return sweep


def show_summary(sweep: Sweep) -> None:
    """Print a short form of it."""
    results = (
        verdict(sweep, brief=True) or sampling_verdict(sweep, brief=True) or over_seeds(sweep, brief=True)
    )
    results += recommendations(sweep)
    sections = [*sweep_jobs.cautions(sweep), *results, *sweep_jobs.failures(sweep)]
    print_sections(sweep.experiment or "Sweep", sections, subtitle=sweep_jobs.setting(sweep))


def _save_figures(sections: Sequence[Section], folder: Path) -> None:
    for earlier in folder.glob("*.pdf"):
        if f"/Creator ({CREATOR})".encode() in earlier.read_bytes():
            earlier.unlink()
    for name, chart in _named(sections, lambda section: section.figures):
        folder.mkdir(exist_ok=True)
        for ending, width in COLUMN_WIDTHS.items():
            (folder / f"{name}{ending}.pdf").write_bytes(render_pdf(chart, width))


def _save_tables(sections: Sequence[Section], folder: Path) -> None:
    for earlier in folder.glob("*.tex"):
        if earlier.read_bytes().startswith(f"% {CREATOR}".encode()):
            earlier.unlink()
            earlier.with_suffix(".csv").unlink(missing_ok=True)
    for name, table in _named(sections, lambda section: section.tables):
        atomic_write(folder / f"{name}.tex", render_latex(table))
        titles = _numbered(table.header)
        write_csv(
            folder / f"{name}.csv",
            {title: [row[at] for row in table.rows] for at, title in enumerate(titles)},
        )


def _named(sections: Sequence[Section], parts: Callable[[Section], Sequence[Part]]) -> list[tuple[str, Part]]:
    """Each after its section."""
    found = [(section.title, part) for section in sections for part in parts(section)]
    names = [re.sub(r"\W+", "_", title.lower())[:LONGEST_NAME].strip("_") or "figure" for title, _ in found]
    return list(zip(_numbered(names), (part for _, part in found), strict=True))


def _numbered(names: Sequence[str]) -> list[str]:
    """A name that repeats gets _2, _3 and so on."""
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(name if seen[name] == 1 else f"{name}_{seen[name]}")
    return numbered
