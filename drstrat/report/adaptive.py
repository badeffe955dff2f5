"""The sections of an adaptive study: where its runs went, and each quantity."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from drstrat.dr_strat.adaptive.report import Learning
from drstrat.estimates import Estimate
from drstrat.estimation.sample import Sample
from drstrat.estimation.views import Views
from drstrat.problems.models.checking import effective_size
from drstrat.problems.output import Output
from drstrat.problems.task import UNNAMED
from drstrat.report.blocks import BLUE, ORANGE, PALE, Chart, Section, shortened
from drstrat.report.by_model import by_statistic, colors_of, worst_error_of
from drstrat.report.labels import input_label
from drstrat.report.panels import MOST_PANELS, MOST_VECTOR_POINTS, legend_above, panel_height, panels
from drstrat.report.tails import charts as tail_charts
from drstrat.result import Result
from inner_solvers.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORECAST_GROUPS = 8  # of runs with like chances, whose share of events is drawn
LEAST_IN_A_GROUP = 10
LEARNING = (
    "Left: what each run gave, against the forecast made before it. Right: the standard errors after each batch; "
    "the dashed line falls as 1/√runs, which is all that more runs would do without learning."
)


def runs(result: Result) -> list[Section]:
    sample = result.found(Sample)
    if sample is None or not sample.has_forecasts or result.runs is None or result.outputs is None:
        return []
    others, is_event = min(len(result.problem.input_names) - 1, MOST_PANELS), result.problem.output.is_event
    if not others:  # the plot of the output has shown them
        return []
    caption = "Each run. Any grey ones only trained the forecast."
    chart = Chart(
        partial(_paint_runs, result, sample),
        caption + " Crosses saw the event." * is_event,
        panel_height(others, 3.0),
    )
    return [Section("Where the runs went", figures=[chart])]


def tails(result: Result) -> list[Section]:
    """A section for each of the first few quantiles, with its exceedance curve."""
    sections = []
    for name, output in result.problem.task().outputs.items():
        estimates = [result.estimates[at] for at in _places_of(result, name)]
        if figures := tail_charts(result, name, output, estimates):
            sections.append(Section(f"{name}: {output}" if name else "Exceedance curve", figures=figures))
    return sections[:MOST_PANELS]


def learning(result: Result) -> list[Section]:
    """How the forecast of each of the first few quantities was learnt."""
    sample, history = result.found(Sample), result.found(Learning)
    if sample is None or not sample.has_forecasts or history is None:
        return []
    outputs, figures = result.problem.task().outputs, []
    for place, (name, output) in enumerate(list(outputs.items())[:MOST_PANELS]):
        own = _places_of(result, name)
        estimates = [result.estimates[at] for at in own]
        model, weights = _least_precise_view(result, estimates) or ("", np.ones(len(sample)))
        paint = partial(_paint_learning, sample.of_quantity(place), weights, output, estimates, history, own)
        view = f" On the left, each run counts by its weight under {model}, whose error is the largest."
        figures.append(Chart(paint, f"{name}: {output}. " * bool(name) + LEARNING + view * bool(model), 3.2))
    text = [f"The first {MOST_PANELS} of {len(outputs)} quantities are drawn."] * (len(outputs) > MOST_PANELS)
    return [Section("Learning", text=text, figures=figures)]


def _places_of(result: Result, quantity: str) -> list[int]:
    """Where its estimates stand among all the study's."""
    return [
        at for at, each in enumerate(result.estimates) if quantity in (UNNAMED, each.name.partition(":")[0])
    ]


def _least_precise_view(result: Result, estimates: list[Estimate]) -> tuple[str, Array] | None:
    """If the models weigh the runs differently: the one with the largest error, and each run's weight under it."""
    views = result.found(Views)
    if views is None or len(set(views.samples.values())) < 2:
        return None
    models = next(each for each in by_statistic(result).values() if estimates[0] in each.values())
    error = worst_error_of(result)
    model = max(models, key=lambda name: error(models[name]))
    view = views.samples[model]
    shares = view.joined("shares") * view.is_counted
    return model, np.divide(shares, view.joined("expected"), out=np.zeros(len(view)), where=shares > 0)


def _paint_runs(result: Result, sample: Sample, figure: "Figure") -> None:
    assert result.runs is not None and result.outputs is not None
    names = result.problem.input_names
    inputs = [
        [shortened(str(one)) for one in own] if own.dtype == object else own for own in result.runs.columns()
    ]
    first, *others = map(np.asarray, inputs)
    heights = dict(zip(names[1 : MOST_PANELS + 1], others, strict=False))
    counted = sample.is_counted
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
        axes.set(xlabel=input_label(result.problem, names[0]), ylabel=input_label(result.problem, name))
    legend_above(figure)


def _paint_learning(
    sample: Sample,
    weights: Array,
    output: Output,
    estimates: list[Estimate],
    history: Learning,
    places: list[int],
    figure: "Figure",
) -> None:
    """`places` are those of `estimates` among all the study's."""
    left, right = figure.subplots(1, 2)
    if tail := output.tail:
        output = tail.beyond(tail.sign * np.median([each.value for each in estimates[: len(estimates) // 2]]))
    unit = sample.batches[-1].forecasts[0].unit
    g = output(sample.outputs[:, 0] / (1 if output.is_event else unit))
    # The forecast of a term of several levels is of their difference, and not of any one run.
    is_alone = np.concatenate([np.full(len(each.runs), each.level_count == 1) for each in sample.batches])
    rows = sample.is_counted & is_alone & ~np.isnan(g) & (weights > 0)
    forecasts = np.concatenate([batch.forecasts[0].controls[0].means for batch in sample.batches])[rows]
    if output.is_event:
        _paint_chances(left, forecasts, g[rows], weights[rows])
    elif rows.any():
        areas = 2 + 4 * weights[rows] / weights[rows].mean()
        left.scatter(
            forecasts, g[rows], areas, color=BLUE, linewidths=0, rasterized=len(g) > MOST_VECTOR_POINTS
        )
        left.axline((forecasts[0], forecasts[0]), slope=1, color=PALE, zorder=0)
        scaled = f" (with Y in units of {unit:.3g})" * (unit != 1)
        left.set(xlabel="forecast", ylabel=("damage" if output.wohler else "output") + scaled)
    spent = np.array([each.runs for each in history.after_batches])
    errors = np.array([each.standard_errors for each in history.after_batches])[:, places]
    colors = colors_of(errors[-1])
    right.plot(spent, np.delete(errors, list(colors), axis=1), color=PALE, linewidth=0.5)
    for at, color in colors.items():
        right.plot(spent, errors[:, at], "o-", color=color, ms=4, label=shortened(estimates[at].name))
    useful = spent - sum(each.size for each in sample.batches if not each.experience)
    right.plot(
        spent, errors[0, next(iter(colors))] * np.sqrt(useful[0] / useful), "--", color="0.5", linewidth=1
    )
    right.set(xlabel="runs", ylabel="standard error", ylim=(0, None))
    legend_above(figure)


def _paint_chances(axes: "Axes", chances: Array, events: Array, weights: Array) -> None:
    count = min(FORECAST_GROUPS, max(len(chances) // LEAST_IN_A_GROUP, 1))
    groups = [rows for rows in np.array_split(np.argsort(chances), count) if len(rows)]
    forecast = np.array([np.average(chances[rows], weights=weights[rows]) for rows in groups])
    seen = np.array([np.average(events[rows], weights=weights[rows]) for rows in groups])
    sizes = [effective_size(weights[rows] / weights[rows].max()) for rows in groups]
    spread = np.sqrt(np.maximum(forecast * (1 - forecast), 0) / sizes)
    axes.vlines(
        forecast, np.maximum(forecast - 2 * spread, 0), np.minimum(forecast + 2 * spread, 1), color=PALE, lw=5
    )
    axes.plot(forecast, seen, "o", color=BLUE)
    axes.axline((0, 0), slope=1, color=PALE, zorder=0, linewidth=1)
    axes.set(xlabel="forecast chance, in groups of runs", ylabel="share with the event")
