"""Where a study's input models came from: what was read, dropped and cut."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from drstrat.problems.base import FiniteInputs
from drstrat.problems.provenance import BinnedInput, ModelOrigin
from drstrat.report.blocks import PALETTE, Chart, Section, Table, count, number, percent, shortened
from drstrat.report.panels import MOST_PANELS, legend_above, panel_height, panels
from drstrat.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_LINES = 2 * len(PALETTE)  # each color once solid and once dashed
HEADER = ("Input model", "From", "Rows", "Dropped", "Cut", "Mean as read", "Mean on the grid")


def sources(result: Result) -> list[Section]:
    inputs = result.problem.finite_inputs
    findings = result.problem.findings
    if inputs is None or not findings.sources:
        return []
    bins = "; ".join(f"{x.name} from {x.low:g} to {x.high:g} in bins of {x.step:g}" for x in findings.inputs)
    text = (
        f"The grid: {bins}. Rows with a missing value are dropped. What lies outside the grid is cut, "
        "so every estimate is conditional on this range."
    )
    caption = "The input models on the grid" + (", along each input." if inputs.dimensions > 1 else ".")
    if len(inputs.models) > MOST_LINES:
        caption += f" The first {MOST_LINES} of {len(inputs.models)} are drawn."
    drawn = findings.inputs[:MOST_PANELS]
    chart = Chart(partial(_paint, inputs, drawn), caption, panel_height(len(drawn)))
    table = Table(HEADER, [_row(source) for source in findings.sources], labels=2)
    return [Section("Input models", text=[text], figures=[chart], tables=[table])]


def _row(source: ModelOrigin) -> list[str]:
    rows = [count(source.series.rows), count(source.series.dropped)] if source.series else ["", ""]
    means = [", ".join(map(number, mean)) for mean in (source.mean, source.mean_on_grid)]
    return [source.model, source.origin, *rows, percent(source.share_cut), *means]


def _paint(inputs: FiniteInputs, drawn: Sequence[BinnedInput], figure: "Figure") -> None:
    models = list(inputs.models.items())[:MOST_LINES]
    for j, (axes, binned) in enumerate(zip(panels(figure, len(drawn)), drawn, strict=True)):
        centers, bins = np.unique(inputs.support[:, j], return_inverse=True)
        edges = np.linspace(binned.low, binned.high, len(centers) + 1)
        for k, (model, pmf) in enumerate(models):
            axes.stairs(
                np.bincount(bins, pmf),
                edges,
                baseline=None,
                label=shortened(model),
                color=PALETTE[k % len(PALETTE)],
                linestyle="-" if k < len(PALETTE) else "--",
                linewidth=1.4,
            )
        axes.set(xlabel=shortened(binned.name), ylabel="probability")
        axes.set_ylim(bottom=0)
    legend_above(figure)
