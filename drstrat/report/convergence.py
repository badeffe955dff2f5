"""The section about the outer search: its values closing on the lower bound."""

from collections.abc import Sequence
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from drstrat.report.blocks import (
    INK,
    MARKERS,
    MUTED,
    PALETTE,
    Chart,
    Section,
    percent,
    plural,
    scientific,
)
from drstrat.report.panels import legend_above
from drstrat.result import Result, Step
from drstrat.results.files.columns import step_gap

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

USUAL_SOURCES = ("acquisition", "initial", "cut_minimizer", "random", "fallback")  # each keeps its colour
ROUND_OFF = 1e-6  # a smaller rise of the bound is not worth a remark
WIDE_RANGE = 10  # values that span this factor get a logarithmic axis
FLAT_RANGE = 1e-3  # values within this share of each other differ only by rounding noise


def convergence(result: Result) -> list[Section]:
    allocation = result.allocation
    if allocation is None or allocation.search is None or not allocation.search.trace:
        return []
    search = allocation.search
    trace = search.trace
    text = (
        f"In {plural(len(trace), 'evaluation')}, outer={search.strategy} reached "
        f"{scientific(trace[-1].best, 5)}. No allocation for this reference and these strata does better "
        f"than {scientific(search.lower_bound, 5)}, which leaves a gap of {percent(search.gap)}. "
        f"In whole runs, the worst case found is {scientific(allocation.variance, 5)}."
    )
    if search.weights:
        text += (
            " But for that last figure, these and the chart's are variances times the weights of the balance."
        )
    caption = "Each evaluation is marked by what chose it. The gap is best ÷ lower bound − 1."
    if search.lower_bound > trace[-1].lower_bound * (1 + ROUND_OFF):
        caption += " Rounding to whole runs then raised the bound further."
    figures = [Chart(partial(_paint, trace), caption)] if len(trace) > 1 else []
    return [Section("Convergence", text=[text], figures=figures)]


def _paint(trace: Sequence[Step], figure: "Figure") -> None:
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    plot_values(left, trace)
    _paint_gaps(right, trace)
    for axes in (left, right):
        axes.set(xlabel="evaluation", xlim=(0.5, len(trace) + 0.5))
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    legend_above(figure)


def plot_values(axes: "Axes", trace: Sequence[Step]) -> None:
    rows = [(step.evaluation, step.value, step.best, step.lower_bound) for step in trace]
    numbers, values, best, bounds = np.array(rows).T
    sources = np.array([step.source for step in trace])
    # Each level lasts until the next evaluation, and the last a little longer so that it shows.
    edges = np.append(numbers, numbers[-1] + 0.5)
    axes.stairs(best, edges, baseline=None, color=INK, linewidth=1.3, label="best so far")
    axes.stairs(bounds, edges, baseline=None, color=MUTED, linewidth=1.3, linestyle="--", label="lower bound")
    looks = cycle(zip(PALETTE, MARKERS, strict=True))
    for source, (colour, marker) in zip(dict.fromkeys([*USUAL_SOURCES, *sources]), looks, strict=False):
        if (chosen := sources == source).any():
            label = source.replace("_", " ")
            axes.plot(numbers[chosen], values[chosen], marker, color=colour, markersize=4.5, label=label)
    axes.set_ylabel("worst-case variance found")
    axes.ticklabel_format(axis="y", useOffset=False)
    if values.max() > WIDE_RANGE * bounds.min() > 0:
        _make_logarithmic(axes, "{x:g}")
    elif values.max() - bounds.min() < FLAT_RANGE * values.max():  # that noise must not fill the axis
        axes.set_ylim(0.998 * values.max(), 1.001 * values.max())


def _paint_gaps(axes: "Axes", trace: Sequence[Step]) -> None:
    numbers, gaps = np.array([(step.evaluation, 100 * step_gap(step)) for step in trace]).T
    drawable = np.isfinite(gaps) & (gaps > 0)
    axes.plot(numbers[drawable], gaps[drawable], "o-", color=INK, markersize=3, linewidth=1.3)
    axes.set_ylabel("gap")
    if drawable.any():
        _make_logarithmic(axes, "{x:g}%")
        low, high = np.log10([gaps[drawable].min(), gaps[drawable].max()])
        axes.set_ylim(10 ** np.floor(low - 0.05), 10 ** np.ceil(high + 0.05))
    else:
        axes.set_yticks([])
    if (gaps == 0).any():  # a logarithmic axis has no place for 0
        closed = f"0 at evaluation {numbers[gaps == 0][0]:.0f}"
        axes.text(0.98, 0.96, closed, transform=axes.transAxes, ha="right", va="top", color=MUTED)


def _make_logarithmic(axes: "Axes", labels: str) -> None:
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(labels)  # matplotlib's own labels need mathtext, which is off
    axes.minorticks_off()
