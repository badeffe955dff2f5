"""The section for a multilevel estimate: runs and cost by level, and the accuracy reached."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from drstrat.mlmc.findings import Level, Levels
from drstrat.mlmc.sizes import is_held
from drstrat.report.blocks import (
    BLUE,
    GREEN,
    ORANGE,
    Chart,
    Section,
    Table,
    Tile,
    number,
    percent,
    scientific,
)
from drstrat.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_LABELLED = 8


def levels(result: Result) -> list[Section]:
    if (found := result.found(Levels)) is None:
        return _spent_by_level(result)
    rows = found.levels
    target = found.target_variance
    finest_runs = result.replicates[0].cost / found.finest_cost
    label, accuracy = "Variance", found.achieved_variance
    if not is_held(accuracy):
        label = "Standard error"
        accuracy = next(each.standard_error for each in result.estimates if each.name == found.target)
    tiles = [
        Tile(
            f"{label} of the {found.target} estimate",
            scientific(accuracy, 3),
            f"the target{'' if label == 'Variance' else ' variance'} is {scientific(target, 3)}"
            if target
            else "no target was set",
        ),
        Tile(
            "Runs",
            f"{sum(row.runs for row in rows):,}",
            f"as dear as {finest_runs:,.0f} of the finest",
        ),
        Tile("Batches", str(found.rounds + 1)),
    ]
    text = f"The scalarization is mean + {found.alpha:g} sigma. Both it and sigma are slightly biased, "
    text += "because sigma is the root of an estimate."
    if found.rounds:
        text += " The samples that chose the numbers of runs, the pilot among them, are reused in the "
        text += "estimates, which biases all four slightly."
    if len(rows) > 1:
        text += " A large difference between two levels, too rare to show in any sample, is not allowed for."
    if found.weighted:
        text += " Each sample's weights were fitted on other samples, and the table shows their average."
    chart = Chart(
        partial(_paint, rows, found.target),
        "A level's samples are paired with the level below, so its runs include the next level's samples.",
        2.6,
    )
    return [
        Section(
            "Runs and cost by level",
            tiles=tiles,
            text=[text],
            figures=[chart] if len(rows) > 1 else [],
            tables=[_table(rows, found.weighted)],
        )
    ]


def _spent_by_level(result: Result) -> list[Section]:
    """For a study that chose each run's level with its inputs."""
    costs, runs = result.problem.level_costs, result.runs
    if costs is None or runs is None or "term" not in runs.tags:
        return []
    counts = np.bincount(runs.tags["level"] - 1, minlength=len(costs))
    in_pilot = np.bincount(runs.tags["level"][runs.tags["batch"] == 1] - 1, minlength=len(costs))
    shares = counts * costs / (counts @ costs)
    rows = [
        [str(level + 1), number(cost), f"{counts[level]:,}", f"{in_pilot[level]:,}", percent(shares[level])]
        for level, cost in enumerate(costs)
    ]
    table = Table(["Level", "Cost of a run", "Runs", "In the pilot", "Share of cost"], rows)
    text = (
        "Every estimate is of the finest level. A level with no runs beyond the pilot was not worth its cost."
    )
    return [Section("Runs and cost by level", text=[text], tables=[table])]


def _table(rows: Sequence[Level], weighted: bool) -> Table:
    header = ["Level", "Samples", "Runs", "Cost", "Share of variance", "Correlation"]
    if weighted:
        header += ["Mean weight", "Variance weight"]
    lines = []
    for row in rows:
        correlation = "" if row.correlation is None else f"{row.correlation:.4f}"
        line = [
            str(row.level),
            f"{row.samples:,}",
            f"{row.runs:,}",
            number(row.cost),
            percent(row.variance_share),
            correlation,
        ]
        if weighted:
            line += [f"{row.mean_weight:.3f}", f"{row.variance_weight:.3f}"]
        lines.append(line)
    return Table(header, lines)


def _shares(amounts: Sequence[float]) -> list[float]:
    total = sum(amounts)
    return [amount / total if total else 0.0 for amount in amounts]


def _paint(rows: Sequence[Level], target: str, figure: "Figure") -> None:
    numbers = [row.level for row in rows]
    runs = [row.runs for row in rows]
    panels = [
        ("Runs", runs, BLUE, "{:,.0f}"),
        ("Share of the cost", _shares([row.cost for row in rows]), ORANGE, "{:.0%}"),
        (
            f"Share of the {target} estimate's variance",
            [row.variance_share for row in rows],
            GREEN,
            "{:.0%}",
        ),
    ]
    for axes, (title, values, colour, form) in zip(figure.subplots(1, 3), panels, strict=True):
        bars = axes.bar(numbers, values, 0.65, color=colour)
        if values is runs:
            axes.set(yscale="log", ylim=(1, 4 * max(runs)))
            axes.minorticks_off()
        else:
            axes.margins(y=0.15)
        axes.yaxis.set_major_formatter(form.replace("{", "{x"))
        if len(rows) <= MOST_LABELLED:
            axes.bar_label(bars, fmt=form, padding=2, fontsize=8)
        axes.set(title=title, xlabel="level", xticks=numbers[:: 1 + len(rows) // 12])
