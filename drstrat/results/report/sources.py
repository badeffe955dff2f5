"""Where a study's input models came from: what was read, dropped and cut."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from drstrat.problems.discrete import DiscreteProblem
from drstrat.result import Result
from drstrat.results.report.blocks import Chart, Section, Table, count, number, percent, shortened
from drstrat.results.report.panels import MOST_PANELS, legend_above, panel_height, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_LINES = 12
HEADER = ("Input model", "From", "Rows", "Dropped", "Cut", "Mean as read", "Mean on the grid")


def sources(result: Result) -> list[Section]:
    problem = result.problem
    if not isinstance(problem, DiscreteProblem) or "sources" not in problem.findings:
        return []
    found, inputs = problem.findings["sources"], problem.findings["inputs"]
    bins = "; ".join(
        f"{x['name']} from {x['low']:g} to {x['high']:g} in bins of {x['step']:g}" for x in inputs
    )
    text = (
        f"The grid: {bins}. Rows with a missing value are dropped. What lies outside the grid is cut, "
        "so every estimate is conditional on this range."
    )
    caption = "The input models on the grid" + (", along each input." if len(inputs) > 1 else ".")
    if len(problem.models) > MOST_LINES:
        caption += f" The first {MOST_LINES} of {len(problem.models)} are drawn."
    drawn = inputs[:MOST_PANELS]
    chart = Chart(partial(_paint, problem, drawn), caption, panel_height(len(drawn)))
    table = Table(HEADER, [_row(source) for source in found], labels=2)
    return [Section("Input models", text=[text], figures=[chart], tables=[table])]


def _row(source: dict[str, Any]) -> list[str]:
    rows = [count(source[key]) if key in source else "" for key in ("rows", "dropped")]
    means = [", ".join(map(number, source[key])) for key in ("mean", "mean_on_grid")]
    return [source["model"], source["origin"], *rows, percent(source["share_cut"]), *means]


def _paint(problem: DiscreteProblem, inputs: Sequence[dict[str, Any]], figure: "Figure") -> None:
    for j, (axes, grid) in enumerate(zip(panels(figure, len(inputs)), inputs, strict=True)):
        centres, bins = np.unique(problem.support[:, j], return_inverse=True)
        edges = np.linspace(grid["low"], grid["high"], len(centres) + 1)
        for k, (model, pmf) in enumerate(list(problem.models.items())[:MOST_LINES]):
            style: dict[str, Any] = {
                "color": f"C{k % 6}",
                "linestyle": "-" if k < 6 else "--",
                "linewidth": 1.4,
            }
            axes.stairs(np.bincount(bins, pmf), edges, baseline=None, label=shortened(model), **style)
        axes.set(xlabel=shortened(grid["name"]), ylabel="probability")
        axes.set_ylim(bottom=0)
    legend_above(figure)
