"""What was read for a problem, before any run: each file's layout, and each input model against its measurements."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from drstrat import tables
from drstrat.problems.base import Problem
from drstrat.problems.laws.base import InputLaw
from drstrat.problems.laws.guard import draw_pool
from drstrat.problems.provenance import ModelOrigin
from drstrat.report import sources
from drstrat.report.blocks import BLUE, PALE, Chart, Section, Table, count, number, shortened
from drstrat.report.models import models
from drstrat.report.panels import MOST_PANELS, legend_above, panel_height, panels
from drstrat.result import Result
from drstrat.runs import Runs
from drstrat.tables.cells import listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_UNUSED = 24  # columns that are named
POOL = 2**14
BARS = 60
FINER = 4  # the measurements are drawn in bins this many times as fine as the grid's


def inspection(problem: Problem, read: Sequence[tables.Table]) -> list[Section]:
    result = Result(problem=problem, backend="", seed=0, budget=None)
    remarks = list(dict.fromkeys([*problem.notes, *(note for table in read for note in table.notes)]))
    notes = [Section("Notes", text=remarks)] if remarks else []
    inputs = [*sources.sources(result), *_models(problem), *_law(problem), *models(problem.population)]
    return [*map(_file, _merged(read)), *inputs, *notes]


def _merged(read: Sequence[tables.Table]) -> list[tables.Table]:
    """A file that was read several times is shown once, with all the columns that were used."""
    found: dict[tuple[str, int, tuple[str, ...]], tables.Table] = {}
    for table in read:
        first = found.setdefault((table.path, len(table), tuple(table.columns)), table)
        first.gaps |= table.gaps
    return list(found.values())


def _file(table: tables.Table) -> Section:
    dropped = int(np.any(list(table.gaps.values()), axis=0).sum())
    header = f"The header is on line {table.header_line}. " if table.header_line else ""
    text = [
        f"{header}Of {len(table):,} rows, {len(table) - dropped:,} have every value used, and {dropped:,} lack one."
    ]
    rows = [
        [
            str(j + 1),
            table.columns[j],
            " ".join(row[j] for row in table.subheaders if j < len(row)),
            count(int(gaps.sum())),
        ]
        for j, gaps in sorted(table.gaps.items())
    ]
    if others := [name for j, name in enumerate(table.columns) if name and j not in table.gaps]:
        text.append(f"Its other columns: {listed(others, MOST_UNUSED)}.")
    used = Table(["Column", "Name", "Unit, or what stands under it", "Missing"], rows, labels=3)
    return Section(table.path, text=text, tables=[used] if rows else [])


def _models(problem: Problem) -> list[Section]:
    inputs = problem.finite_inputs
    measured = [source for source in problem.findings.sources if source.measured is not None]
    if inputs is None or not measured:
        return []
    pairs = [(source, j) for source in measured for j in range(inputs.dimensions)]
    pages = [pairs[start : start + MOST_PANELS] for start in range(0, len(pairs), MOST_PANELS)]

    def paint(page: Sequence[tuple[ModelOrigin, int]], figure: "Figure") -> None:
        for axes, (source, j) in zip(panels(figure, len(page)), page, strict=True):
            axis = problem.findings.inputs[j]
            masses = np.bincount(
                np.unique(inputs.support[:, j], return_inverse=True)[1], inputs.models[source.model]
            )
            edges = np.linspace(axis.low, axis.high, len(masses) + 1)
            values = source.measured[:, j]
            bars = int(np.clip(np.ptp(values) / axis.step * FINER, 1, FINER * BARS))
            axes.hist(values, bars, density=True, color=PALE, label="measurements")
            axes.stairs(
                masses * (1 - source.share_cut) / axis.step,
                edges,
                color=BLUE,
                linewidth=1.4,
                label="input model",
            )
            axes.set(title=shortened(source.model), xlabel=shortened(axis.name), ylabel="density")
        legend_above(figure)

    caption = (
        "Each model, scaled by the share of its measurements that lie on the grid. Spikes show a rounding."
    )
    charts = [Chart(partial(paint, page), caption, panel_height(len(page))) for page in pages]
    return [Section("Models against measurements", figures=charts)]


def _law(problem: Problem) -> list[Section]:
    law: InputLaw | None = getattr(problem, "law", None)
    if law is None:
        return []
    pool = draw_pool(law, np.random.default_rng(0), POOL)
    columns = dict(
        zip(law.names, Runs(pool, np.ones(len(pool), dtype=np.int64), types=law.types).columns(), strict=True)
    )
    rows = [
        [name, "category", "", ""]
        if values.dtype == object
        else [
            name,
            "integer" if values.dtype.kind == "i" else "real",
            number(values.mean()),
            number(values.std()),
        ]
        for name, values in columns.items()
    ]
    drawn = dict(list(columns.items())[:MOST_PANELS])
    what = "the observed rows" if law.is_finite else f"{len(pool):,} draws"
    chart = Chart(partial(_paint_inputs, drawn), f"Each input, from {what}.", panel_height(len(drawn)))
    return [
        Section(
            "Inputs", figures=[chart], tables=[Table(["Input", "Type", "Mean", "Deviation"], rows, labels=2)]
        )
    ]


def _paint_inputs(columns: dict[str, np.ndarray], figure: "Figure") -> None:
    for axes, (name, values) in zip(panels(figure, len(columns)), columns.items(), strict=True):
        is_text = values.dtype == object
        distinct, counts = np.unique(values.astype(str) if is_text else values, return_counts=True)
        if is_text or len(distinct) <= BARS / 2:
            labels = [shortened(one if is_text else f"{one:g}") for one in distinct[:BARS]]
            axes.bar(range(len(labels)), counts[:BARS] / len(values), color=BLUE, tick_label=labels)
            axes.set(xlabel=shortened(name), ylabel="probability")
        else:
            axes.hist(values, BARS, density=True, color=BLUE)
            axes.set(xlabel=shortened(name), ylabel="density")
