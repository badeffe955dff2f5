"""A sweep's summary: summary.csv, summary.html and figures/. An experiment adds a function to EXPERIMENTS."""

import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from drstrat.bench import jobs as sweep_jobs
from drstrat.bench.experiments import EXPERIMENTS
from drstrat.bench.groups import over_seeds
from drstrat.bench.records import FIGURES, Sweep, load_sweep, summary_columns
from drstrat.results.report.blocks import PLOT_STYLE, WIDTH, Chart, Section, render_page
from drstrat.results.report.terminal import print_sections
from drstrat.tables import atomic_write, write_csv

CREATOR = "drstrat summary"  # marks the PDFs that a later summary may remove
LONGEST_NAME = 60  # characters of a section's title that name its PDF


def summarize(folder: str | Path) -> Sweep:
    """Write the summary of the sweep in `folder`, from what is on disk."""
    sweep = load_sweep(folder)
    write_csv(sweep.folder / "summary.csv", summary_columns(sweep))
    (sweep.folder / "summary.html").unlink(missing_ok=True)  # if drawing fails, it must not pass for this one
    parts: list[Callable[[Sweep], list[Section]]] = [
        sweep_jobs.cautions,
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
    return sweep


def show_summary(sweep: Sweep) -> None:
    """Print a short form of it."""
    sections = [*sweep_jobs.cautions(sweep), *over_seeds(sweep, brief=True), *sweep_jobs.failures(sweep)]
    print_sections(sweep.experiment or "Sweep", sections, subtitle=sweep_jobs.setting(sweep))


def _save_figures(sections: Sequence[Section], folder: Path) -> None:
    for earlier in folder.glob("*.pdf"):
        if f"/Creator ({CREATOR})".encode() in earlier.read_bytes():
            earlier.unlink()
    seen: Counter[str] = Counter()
    for section in sections:
        name = re.sub(r"\W+", "_", section.title.lower())[:LONGEST_NAME].strip("_") or "figure"
        for chart in section.figures:
            seen[name] += 1
            folder.mkdir(exist_ok=True)
            suffix = f"_{seen[name]}" if seen[name] > 1 else ""
            (folder / f"{name}{suffix}.pdf").write_bytes(_pdf(chart))


def _pdf(chart: Chart) -> bytes:
    from matplotlib import style
    from matplotlib.figure import Figure

    # Journals refuse Type 3 fonts, and the larger type stays legible when shrunk to a page's width.
    paper = {"pdf.fonttype": 42, "font.size": 10, "axes.titlesize": 10.5}
    drawing = io.BytesIO()
    with style.context(["default", PLOT_STYLE, paper]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(WIDTH, chart.height), layout="constrained")
        chart.paint(figure)
        figure.savefig(drawing, format="pdf", dpi=300, metadata={"Creator": CREATOR, "CreationDate": None})
    return drawing.getvalue()
