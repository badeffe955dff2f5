"""Which ambiguity set? How each one's range fared on the held-out blocks of the records, and the one to take."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from drstrat.bench.experiments import shared
from drstrat.bench.experiments.shared import Row, group_by, title_for
from drstrat.bench.records import Job
from drstrat.bench.sets.held_out import HELD_OUT
from drstrat.report.blocks import Chart, Section, Table, percent
from drstrat.report.panels import legend_above

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WANTED_SHARE = 0.9  # of the held-out answers; of six blocks, that is all
TEXT = (
    "Each record is cut into blocks of time. For each block, the set is built and sized from the others, and its range "
    "should hold the answer under that block's own frequencies. The width is the range's, and the error is the "
    "standard error that this study's runs would have under the block. Both are shares of the estimate, and "
    "medians. A set that is sized from a record covers only that record's sampling error, so a block of another "
    "season can need a larger scale."
)


def held_out_rows(case: str, by_size: Mapping[tuple[str, float], Sequence[Job]]) -> list[Row]:
    rows = []
    for (name, scale), jobs in by_size.items():
        if folds := [fold for record in shared.results(jobs) for fold in record.get(HELD_OUT, ())]:
            expected, low, high, answer, error = (
                np.array([fold[key] for fold in folds], dtype=np.float64)
                for key in ("expected", "low", "high", "answer", "error")
            )
            sizes = np.maximum(np.abs(expected), np.finfo(float).tiny)
            rows.append(
                {
                    "case": case,
                    "ambiguity": name,
                    "scale": scale,
                    "blocks": len(folds),
                    "held": int(np.sum((low <= answer) & (answer <= high))),
                    "width": float(np.median((high - low) / sizes)),
                    "error": float(np.median(np.nan_to_num(error, nan=np.inf) / sizes)),
                }
            )
    best = recommended(rows)
    return [row | {"recommended": row is best} for row in rows]


def recommended(rows: Sequence[Row]) -> Row | None:
    """The narrowest that held often enough, or else the narrowest of those that held most often."""
    return min(
        rows, key=lambda row: (-min(row["held"] / row["blocks"], WANTED_SHARE), row["width"]), default=None
    )


def choice(case: str, rows: Sequence[Row], *, brief: bool = False) -> list[Section]:
    if (best := recommended(rows)) is None:
        return []
    held = f"{best['held']} of {best['blocks']} held-out answers, with a width of {percent(best['width'])}"
    is_enough = best["held"] >= WANTED_SHARE * best["blocks"]
    advice = (
        f"Take {best['ambiguity']} at scale {best['scale']:g}. It held {held}: the narrowest to hold "
        f"{WANTED_SHARE:.0%}."
        if is_enough
        else f"No set held {WANTED_SHARE:.0%} of the answers, so try larger values of ambiguity.scale. The nearest was "
        f"{best['ambiguity']} at scale {best['scale']:g}. It held {held}."
    )
    cells = [
        [
            row["ambiguity"],
            f"{row['scale']:g}",
            f"{row['held']} of {row['blocks']}",
            percent(row["width"]),
            percent(row["error"]),
        ]
        for row in rows
    ]
    chart = Chart(
        partial(_paint, rows), "Each point is one scale of a set. Higher and further left is better.", 3.3
    )
    return [
        Section(
            title_for("Which set", case),
            text=[advice, *[TEXT] * (not brief)],
            figures=[chart],
            tables=[Table(["Set", "Scale", "Held", "Width", "Error of the runs"], cells)],
        )
    ]


def _paint(rows: Sequence[Row], figure: "Figure") -> None:
    axes = figure.subplots()
    for place, (name, own) in enumerate(group_by(rows, lambda row: row["ambiguity"]).items()):
        own = sorted(own, key=lambda row: row["scale"])
        shares = [row["held"] / row["blocks"] for row in own]
        axes.plot(
            [row["width"] for row in own], shares, label=name.replace("_", " "), **shared.line_style(place)
        )
    axes.axhline(WANTED_SHARE, color="0.5", linestyle=":", linewidth=1)
    axes.set(xlabel="width of the range ÷ the estimate", ylabel="share of answers held", ylim=(-0.03, 1.03))
    if all(row["width"] > 0 for row in rows):
        axes.set_xscale("log")
    legend_above(figure)
