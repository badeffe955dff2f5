"""The sections of an adaptive study: what to decide by, where the runs went, and how it learnt."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from drstrat.dr_strat.adaptive.outcome import Learning, Ranges
from drstrat.dr_strat.adaptive.records import DrawnBatches
from drstrat.result import Result
from drstrat.results.report.blocks import (
    BLUE,
    ORANGE,
    PALE,
    PALETTE,
    Chart,
    Section,
    Table,
    number,
    shortened,
    to_error,
)
from drstrat.results.report.panels import MOST_PANELS, MOST_VECTOR_POINTS, legend_above, panel_height, panels
from inner_solvers.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORECAST_GROUPS = 8  # of runs with like chances, whose share of events is drawn
LEAST_IN_A_GROUP = 10
RANGES_TITLE = "If the input models are wrong"
RANGES_TEXT = (
    "The interval above takes each input model as exact. The range is how far the estimate moves as the model "
    "moves within its ambiguity set. It has no allowance for sampling error, which tends to widen it."
)


def ranges(result: Result) -> list[Section]:
    allocation = result.allocation
    if allocation is None or not allocation.ranges or allocation.ambiguity == "none":
        return []
    rows = []
    for estimate in result.estimates:
        ends = [to_error(end, estimate.standard_error) for end in allocation.ranges.get(estimate.name, ())]
        worst_error = np.sqrt(allocation.worst_cases[estimate.name].variance)
        rows.append([estimate.name, " to ".join(ends) or "unknown", number(worst_error, 2)])
    table = Table(["Input model", "Range of the estimate", "Worst standard error"], rows)
    return [Section(RANGES_TITLE, text=[RANGES_TEXT], tables=[table])]


def ranges_by_name(result: Result) -> list[Section]:
    found = result.found(Ranges)
    if found is None or (result.allocation and result.allocation.ambiguity == "none"):
        return []
    rows = [
        [each.name, " to ".join(to_error(end, each.standard_error) for end in found.ranges[each.name])]
        for each in result.estimates
        if each.name in found.ranges
    ]
    return [
        Section(RANGES_TITLE, text=[RANGES_TEXT], tables=[Table(["Name", "Range of the estimate"], rows)])
    ]


def runs(result: Result) -> list[Section]:
    if result.found(DrawnBatches) is None or result.runs is None or result.outputs is None:
        return []
    others = min(max(len(result.problem.input_names) - 1, 1), MOST_PANELS)
    is_event = result.problem.output.is_event and others < len(result.problem.input_names)
    caption = "Each run. Grey ones, of the first batch, only trained the forecast, if there was none before."
    chart = Chart(
        partial(_paint_runs, result),
        caption + " Crosses saw the event." * is_event,
        panel_height(others, 3.0),
    )
    return [Section("Where the runs went", figures=[chart])]


def learning(result: Result) -> list[Section]:
    drawn, history = result.found(DrawnBatches), result.found(Learning)
    if drawn is None or history is None:
        return []
    caption = (
        "Left: what each run gave, against the forecast made before it. Right: the standard errors after each batch; "
        "the dashed line falls as 1/√runs, which is all that more runs would do without learning."
    )
    return [
        Section("Learning", figures=[Chart(partial(_paint_learning, result, drawn, history), caption, 3.2)])
    ]


def _paint_runs(result: Result, figure: "Figure") -> None:
    drawn = result.found(DrawnBatches)
    assert drawn is not None and result.runs is not None and result.outputs is not None
    names = result.problem.input_names
    inputs = [
        [shortened(str(one)) for one in own] if own.dtype == object else own for own in result.runs.columns()
    ]
    first, *others = map(np.asarray, inputs)
    heights = dict(zip(names[1 : MOST_PANELS + 1], others, strict=False)) or {"output": result.outputs}
    counted = np.repeat(
        [batch.weight > 0 for batch in drawn.batches], [len(batch.runs) for batch in drawn.batches]
    )
    output = result.problem.output
    events = output(result.outputs) == 1 if output.is_event else np.zeros(len(first), dtype=bool)
    kinds = {
        "training run": (~counted & ~events, PALE, "o"),
        "run": (counted & ~events, BLUE, "."),
        "run with the event": (events, ORANGE, "x"),
    }
    for axes, (name, values) in zip(panels(figure, len(heights)), heights.items(), strict=True):
        for label, (rows, color, marker) in kinds.items():
            if rows.any():
                as_pixels = len(first) > MOST_VECTOR_POINTS
                axes.plot(
                    first[rows],
                    values[rows],
                    marker,
                    color=color,
                    ms=4,
                    label=label,
                    rasterized=as_pixels,
                )
        axes.set(xlabel=shortened(names[0]), ylabel=shortened(name))
    legend_above(figure)


def _paint_learning(result: Result, drawn: DrawnBatches, history: Learning, figure: "Figure") -> None:
    left, right = figure.subplots(1, 2)
    counted = np.repeat(
        [batch.weight > 0 for batch in drawn.batches], [len(batch.runs) for batch in drawn.batches]
    )
    output = result.problem.output
    if tail := output.tail:
        output = tail.beyond(
            tail.sign * np.median([each.value for each in result.estimates[: len(result.estimates) // 2]])
        )
    g = output(drawn.outputs)
    rows = counted & ~np.isnan(g)
    forecasts = np.concatenate([batch.forecasts for batch in drawn.batches])[rows]
    if output.is_event or result.problem.stated_output is None:
        _paint_chances(left, forecasts, g[rows])
    elif rows.any():
        left.plot(forecasts, g[rows], ".", color=BLUE, ms=3, rasterized=len(g) > MOST_VECTOR_POINTS)
        left.axline((forecasts[0], forecasts[0]), slope=1, color=PALE, zorder=0)
        left.set(xlabel="forecast", ylabel="output")
    spent = np.array([each.runs for each in history.after_batches])
    errors = np.array([each.standard_errors for each in history.after_batches])
    for estimate, column, color in zip(result.estimates, errors.T, PALETTE, strict=False):
        right.plot(spent, column, "o-", color=color, ms=4, label=shortened(estimate.name))
    useful = spent - (~counted).sum()
    right.plot(spent, errors[0, 0] * np.sqrt(useful[0] / useful), "--", color="0.5", linewidth=1)
    right.set(xlabel="runs", ylabel="standard error", ylim=(0, None))
    right.legend()


def _paint_chances(axes: "Axes", chances: Array, events: Array) -> None:
    count = min(FORECAST_GROUPS, max(len(chances) // LEAST_IN_A_GROUP, 1))
    groups = [rows for rows in np.array_split(np.argsort(chances), count) if len(rows)]
    forecast = np.array([chances[rows].mean() for rows in groups])
    seen = np.array([events[rows].mean() for rows in groups])
    spread = np.sqrt(forecast * (1 - forecast) / [len(rows) for rows in groups])
    axes.vlines(
        forecast, np.maximum(forecast - 2 * spread, 0), np.minimum(forecast + 2 * spread, 1), color=PALE, lw=5
    )
    axes.plot(forecast, seen, "o", color=BLUE)
    axes.axline((0, 0), slope=1, color=PALE, zorder=0, linewidth=1)
    axes.set(xlabel="forecast chance, in groups of runs", ylabel="share with the event")
