"""What a study's pilot saw, and the curve that was fitted to it."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from drstrat.problems.discrete import DiscreteProblem
from drstrat.result import Result
from drstrat.results.report.blocks import BLUE, INK, MUTED, Chart, Section, plural, shortened
from drstrat.results.report.panels import MOST_PANELS, legend_above, panel_height, panels
from inner_solvers.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def pilot(result: Result) -> list[Section]:
    problem = result.problem
    if not isinstance(problem, DiscreteProblem) or not (fit := problem.findings.get("pilot")):
        return []
    source = f"from {fit['table']}" if fit["table"] else "made for this study"
    events = "" if fit["events"] is None else f", of which {fit['events']:,} crossed the threshold"
    text = (
        f"A Gaussian process was fitted to {plural(fit['runs'], 'run')} {source}{events}. "
        "It guides the allocation and enters the errors and worst cases. A poor fit cannot bias the estimates."
    )
    caption = "Dots are averages of the pilot's runs, larger for more runs. The band is nominally 95% at each point."
    if (dimensions := problem.support.shape[1]) > 1:
        caption += " The curve and the band's ends are averaged over the other inputs, as the runs lie."
    height = 3.2 if dimensions == 1 else panel_height(min(dimensions, MOST_PANELS))
    return [
        Section("The pilot", text=[text], figures=[Chart(partial(_paint, problem, fit), caption, height)])
    ]


def _paint(problem: DiscreteProblem, fit: Mapping[str, Any], figure: "Figure") -> None:
    names = problem.input_names[:MOST_PANELS]
    cell_runs = np.array(fit["cell_runs"])
    for axes, name, column in zip(panels(figure, len(names)), names, problem.support.T, strict=False):
        x, level = np.unique(column, return_inverse=True)
        weights = cell_runs + 1e-6  # even, at a level with no run
        mean, low, high, deviation = (
            _averaged(level, fit[key], weights) for key in ("mean", "low", "high", "deviation")
        )
        axes.fill_between(x, low, high, color=BLUE, alpha=0.18, linewidth=0, label="band")
        axes.plot(x, mean, color=BLUE, label="fit")
        if fit["events"] is None:
            style: dict[str, Any] = {"color": MUTED, "linewidth": 0.9, "linestyle": "--"}
            axes.plot(x, mean + deviation, label="± deviation of one run", **style)
            axes.plot(x, mean - deviation, **style)
        runs, sums = np.bincount(level, cell_runs), np.bincount(level, fit["cell_sums"])
        seen = runs > 0
        axes.scatter(
            x[seen],
            sums[seen] / runs[seen],
            s=5 + 30 * runs[seen] / runs.max(),
            color=INK,
            linewidths=0,
            zorder=3,
            label="pilot runs",
            rasterized=len(x) > 2000,
        )
        axes.set(xlabel=shortened(name), ylabel=str(problem.output))
    legend_above(figure)


def _averaged(level: np.ndarray, values: list[float], weights: Array) -> Array:
    return np.bincount(level, weights * values) / np.bincount(level, weights)
