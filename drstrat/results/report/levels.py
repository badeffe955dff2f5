"""The section for a multilevel estimate: runs and cost by level, and the accuracy reached."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from drstrat.problems.multilevel import MultilevelProblem
from drstrat.result import Result
from drstrat.results.report.blocks import (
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

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_LABELLED = 8
Row = Mapping[str, Any]


def levels(result: Result) -> list[Section]:
    if not isinstance(result.problem, MultilevelProblem) or not result.replicates:
        return []
    outcome = result.replicates[0]
    details, rows = outcome.details, outcome.details.get("levels")
    if not rows:
        return []
    target, finest = details["target_variance"], result.problem.costs[-1]
    tiles = [
        Tile(
            f"Variance of the {details['target']} estimate",
            scientific(details["achieved_variance"], 3),
            f"the target is {scientific(target, 3)}" if target else "no target was set",
        ),
        Tile(
            "Runs",
            f"{sum(row['runs'] for row in rows):,}",
            f"as dear as {outcome.cost / finest:,.0f} of the finest",
        ),
        Tile("Batches", str(details["rounds"] + 1)),
    ]
    text = (
        f"The scalarization is mean + {result.problem.alpha:g} sigma. Both it and sigma are slightly biased, "
    )
    text += "because sigma is the root of an estimate."
    if details["rounds"]:
        learnt = "the numbers of runs and the weights" if details["weighted"] else "the numbers of runs"
        text += f" The samples that chose {learnt}, the pilot among them, are reused in the estimates, "
        text += "which biases all four slightly."
    chart = Chart(
        partial(_paint, rows, details["target"]),
        "A level's samples are paired with the level below, so its runs include the next level's samples.",
        2.6,
    )
    return [
        Section(
            "Runs and cost by level",
            tiles=tiles,
            text=[text],
            figures=[chart] if len(rows) > 1 else [],
            tables=[_table(rows, details["weighted"])],
        )
    ]


def _table(rows: Sequence[Row], weighted: bool) -> Table:
    weights = {"Mean weight": "mean_weight", "Variance weight": "variance_weight"} if weighted else {}
    return Table(
        ["Level", "Samples", "Runs", "Cost", "Share of variance", "Correlation", *weights],
        [
            [
                str(row["level"]),
                f"{row['samples']:,}",
                f"{row['runs']:,}",
                number(row["cost"]),
                percent(share),
                "" if row["correlation"] is None else f"{row['correlation']:.4f}",
                *(f"{row[key]:.3f}" for key in weights.values()),
            ]
            for row, share in zip(rows, _shares(rows, "variance"), strict=True)
        ],
    )


def _shares(rows: Sequence[Row], key: str) -> list[float]:
    total = sum(row[key] for row in rows)
    return [row[key] / total if total else 0.0 for row in rows]


def _paint(rows: Sequence[Row], target: str, figure: "Figure") -> None:
    numbers, runs = [row["level"] for row in rows], [row["runs"] for row in rows]
    panels = [
        ("Runs", runs, BLUE, "{:,.0f}"),
        ("Share of the cost", _shares(rows, "cost"), ORANGE, "{:.0%}"),
        (f"Share of the {target} estimate's variance", _shares(rows, "variance"), GREEN, "{:.0%}"),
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
