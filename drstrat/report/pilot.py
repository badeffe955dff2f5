"""What a study's pilot saw, and the curve that was fitted to it."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from drstrat.problems.base import FiniteInputs
from drstrat.problems.output import Output
from drstrat.problems.provenance import PilotFit
from drstrat.report.blocks import BLUE, INK, MUTED, Chart, Section, plural, shortened
from drstrat.report.panels import MOST_PANELS, MOST_VECTOR_POINTS, legend_above, panel_height, panels
from drstrat.result import Result
from inner_solvers.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEAST_WEIGHT = 1e-6  # so that a level with no run averages its cells evenly


def pilot(result: Result) -> list[Section]:
    inputs = result.problem.finite_inputs
    fit = result.problem.findings.pilot
    if inputs is None or fit is None:
        return []
    source = f"from {fit.table}" if fit.table else "made for this study"
    events = "" if fit.events is None else f", of which {fit.events:,} crossed the threshold"
    text = (
        f"A Gaussian process was fitted to {plural(fit.runs, 'run')} {source}{events}. "
        "It guides the allocation and enters the errors and worst cases. A poor fit cannot bias the estimates."
    )
    caption = "Dots are averages of the pilot's runs, larger for more runs. The band is nominally 95% at each point."
    if inputs.dimensions > 1:
        caption += " The curve and the band's ends are averaged over the other inputs, as the runs lie."
    height = 3.2 if inputs.dimensions == 1 else panel_height(min(inputs.dimensions, MOST_PANELS))
    chart = Chart(partial(_paint, inputs, result.problem.output, fit), caption, height)
    return [Section("The pilot", text=[text], figures=[chart])]


def _paint(inputs: FiniteInputs, output: Output, fit: PilotFit, figure: "Figure") -> None:
    names = inputs.names[:MOST_PANELS]
    cell_runs = np.array(fit.cell_runs)
    weights = cell_runs + LEAST_WEIGHT
    for axes, name, column in zip(panels(figure, len(names)), names, inputs.support.T, strict=False):
        x, level = np.unique(column, return_inverse=True)
        mean, low, high, deviation = (
            _average_by_level(level, curve, weights) for curve in (fit.mean, fit.low, fit.high, fit.deviation)
        )
        axes.fill_between(x, low, high, color=BLUE, alpha=0.18, linewidth=0, label="band")
        axes.plot(x, mean, color=BLUE, label="fit")
        if fit.events is None:
            style: dict[str, Any] = {"color": MUTED, "linewidth": 0.9, "linestyle": "--"}
            axes.plot(x, mean + deviation, label="± deviation of one run", **style)
            axes.plot(x, mean - deviation, **style)
        runs = np.bincount(level, cell_runs)
        sums = np.bincount(level, fit.cell_sums)
        seen = runs > 0
        axes.scatter(
            x[seen],
            sums[seen] / runs[seen],
            s=5 + 30 * runs[seen] / runs.max(),
            color=INK,
            linewidths=0,
            zorder=3,
            label="pilot runs",
            rasterized=len(x) > MOST_VECTOR_POINTS,
        )
        axes.set(xlabel=shortened(name), ylabel=str(output))
    legend_above(figure)


def _average_by_level(level: np.ndarray, values: Sequence[float], weights: Array) -> Array:
    return np.bincount(level, weights * np.asarray(values)) / np.bincount(level, weights)
