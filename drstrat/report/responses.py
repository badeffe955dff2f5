"""The output against each input, with the forecast and the threshold."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from drstrat.effects.study import Effects, reported_effects
from drstrat.report.answers import Governing, governing
from drstrat.report.blocks import BLUE, INK, ORANGE, Chart, Section, shortened
from drstrat.report.labels import input_label, output_label
from drstrat.report.panels import MOST_PANELS, MOST_VECTOR_POINTS, legend_above, panel_height, panels
from drstrat.result import Result
from inner_solvers.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_OUTPUTS = 4
SIMULATED = 8192  # forecast runs, from which the curves are read
GROUPS = 16  # of those, along each input


def responses(result: Result) -> list[Section]:
    if (
        result.runs is None
        or result.outputs is None
        or not result.estimates
        or not result.problem.input_names
    ):
        return []
    by_output: dict[str | None, list[Governing]] = {}
    for each in governing(result):
        by_output.setdefault(each.output.of, []).append(each)
    effects, charts = reported_effects(result), []
    for answers in list(by_output.values())[:MOST_OUTPUTS]:
        places = _leading_inputs(result, effects, answers[0])
        caption = f"Each run's {answers[0].output.of or 'output'}" + " at the finest level" * (
            "level" in result.runs.tags
        )
        if effects:
            model = f" under {answers[0].model}" * (answers[0].models > 1)
            caption += f", and the forecast's median with 90% of its runs, as the other inputs vary{model}"
            caption += ". The runs crowd where they matter, and so need not follow the band"
        if len(places) < len(result.problem.input_names):
            caption += f". The {len(places)} {'leading' if effects else 'first'} inputs are drawn"
        paint = partial(_paint, result, effects, answers, places)
        charts.append(Chart(paint, f"{caption}.", panel_height(len(places), 2.6)))
    text = [f"The first {MOST_OUTPUTS} of {len(by_output)} outputs are drawn."] * (
        len(by_output) > MOST_OUTPUTS
    )
    return [Section("The output against each input", text=text, figures=charts)]


def _leading_inputs(result: Result, effects: Effects | None, answer: Governing) -> list[int]:
    """The places of those with the largest total indices, in the problem's own order."""
    names = result.problem.input_names
    explained = effects.sensitivity.estimates.get(answer.estimate.name) if effects else None
    totals = {name: each.total for name, each in explained.inputs.items()} if explained else {}
    return sorted(sorted(range(len(names)), key=lambda place: -totals.get(names[place], -1))[:MOST_PANELS])


def _paint(
    result: Result,
    effects: Effects | None,
    answers: Sequence[Governing],
    places: Sequence[int],
    figure: "Figure",
) -> None:
    assert result.runs is not None and result.outputs is not None
    runs, output, problem = result.runs, answers[0].output, result.problem
    levels = runs.tags.get("level", np.zeros(len(runs)))
    rows = levels == levels.max()
    outputs = result.named_outputs.get(output.of or "", result.outputs)[rows]
    simulated = effects.simulated(output, answers[0].model, SIMULATED) if effects else None
    all_axes = panels(figure, len(places))
    for axes, place in zip(all_axes, places, strict=True):
        as_pixels = len(outputs) > MOST_VECTOR_POINTS
        axes.plot(
            runs.inputs[rows, place],
            outputs,
            ".",
            color=INK,
            alpha=0.45,
            ms=4,
            mew=0,
            label="run",
            rasterized=as_pixels,
        )
        if simulated is not None:
            _plot_forecast(axes, simulated[0][:, place], simulated[1])
        for label, height in _marked(result, answers):
            axes.axhline(height, color=ORANGE, linestyle="--", linewidth=1.2, label=label)
        if problem.input_types and (labels := problem.input_types[place].labels):
            axes.set_xticks(range(len(labels)), [shortened(str(each), 10) for each in labels])
        axes.set_xlabel(input_label(problem, problem.input_names[place]))
        if (spec := axes.get_subplotspec()) and spec.is_first_col():
            axes.set_ylabel(output_label(output))
    legend_above(figure)


def _marked(result: Result, answers: Sequence[Governing]) -> list[tuple[str, float]]:
    """The thresholds on this output, and its estimated quantiles."""
    if not result.problem.quantities and result.problem.stated_output is None:
        return []
    limits = [
        ("threshold", at)
        for each in answers
        for at in (each.output.above, each.output.below)
        if at is not None
    ]
    return limits + [("estimated quantile", each.estimate.value) for each in answers if each.output.tail]


def _plot_forecast(axes: "Axes", inputs: Array, outputs: Array) -> None:
    """Each group is an even stretch of the input. One with few forecast runs is left out."""
    groups = np.digitize(inputs, np.linspace(inputs.min(), inputs.max(), GROUPS + 1)[1:-1])
    members = [own for group in range(GROUPS) if (own := groups == group).sum() >= 2 * GROUPS]
    middles = [inputs[own].mean() for own in members]
    lows, medians, highs = np.transpose([np.quantile(outputs[own], [0.05, 0.5, 0.95]) for own in members])
    axes.fill_between(middles, lows, highs, color=BLUE, alpha=0.18, linewidth=0, label="90% of forecast runs")
    axes.plot(middles, medians, color=BLUE, label="forecast median")
