"""A result's estimates by statistic and input model: which to list when there are many, and one sorted chart."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from drstrat.dr_strat.adaptive.report import OverSets
from drstrat.estimates import Estimate
from drstrat.estimation.names import output_of
from drstrat.report.blocks import BLUE, ORANGE, PALETTE, Chart, Table, shortened
from drstrat.report.labels import unit_of
from drstrat.report.panels import MOST_PANELS, legend_above, panel_height, panels
from drstrat.result import Result
from drstrat.results.files.saved_problem import model_names
from drstrat.reuse.sites.answering import NewSites
from inner_solvers.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_LISTED = 40  # rows of a table that is shown whole
MOST_ON_AN_AXIS = 25  # names
LISTED_OF_MANY = 10  # rows, shared among the statistics
POINTS_HIGH = 180  # a panel of many models

Statistics = dict[str, dict[str, Estimate]]


def _model_names(result: Result) -> Collection[str]:
    problem = result.problem
    if sites := result.found(NewSites):
        return sites.new_sites
    if names := model_names(problem):
        return names
    return problem.finite_inputs.models if problem.finite_inputs else ()


def by_statistic(result: Result) -> Statistics:
    """For each statistic, its estimate under each model. One whose name has no model is a statistic by itself."""
    models = _model_names(result)
    found: Statistics = {}
    for estimate in result.estimates:
        statistic, _, model = (
            ("", "", estimate.name) if estimate.name in models else estimate.name.rpartition(":")
        )
        if model not in models:
            statistic, model = estimate.name, next(iter(models)) if len(models) == 1 else ""
        found.setdefault(statistic, {})[model] = estimate
    return found


def table_by_name(
    result: Result, header: Sequence[str], rows: Mapping[str, Sequence[str]], labels: int = 1
) -> Table:
    """`rows` has the further cells for some estimates' names. A long table is folded, and a terminal shows a few."""
    cells = [[name, *row] for name, row in rows.items()]
    if len(rows) <= MOST_LISTED:
        return Table(["Name", *header], cells, labels)
    places = {name: place for place, name in enumerate(rows)}
    brief = [places[name] for name in _telling(result, rows)]
    return Table(["Name", *header], cells, labels, folded=f"All {len(rows):,} rows", brief=brief)


def _telling(result: Result, names: Collection[str]) -> list[str]:
    """For each statistic, from the largest estimate down: the first few, the last, and the least precise."""
    groups = [[one for one in each.values() if one.name in names] for each in by_statistic(result).values()]
    groups = [each for each in groups if each][:LISTED_OF_MANY]
    error = worst_error_of(result)
    chosen = []
    for group in groups:
        ranked = sorted(group, key=lambda each: -each.value)
        kept = {*ranked[: max(LISTED_OF_MANY // len(groups) - 2, 1)], ranked[-1], max(ranked, key=error)}
        chosen += [each.name for each in ranked if each in kept]
    return chosen


def worst_error_of(result: Result) -> Callable[[Estimate], float]:
    """An estimate's largest standard error over its model's set, or its own if there is no set."""
    found = result.found(OverSets)
    errors = found.worst_standard_errors if found else {}
    return lambda estimate: errors.get(estimate.name, estimate.standard_error)


def colors_of(values: Sequence[float] | Array) -> dict[int, str]:
    """A color for the line at each place. Of more lines than colors, only the largest few and the least get one."""
    places: Sequence[int] = range(len(values))
    if len(values) > len(PALETTE):
        finite = [place for place in places if np.isfinite(values[place])] or places
        ranked = sorted(finite, key=lambda place: -values[place])
        places = [*ranked[:-1][:3], ranked[-1]]
    return dict(zip(places, PALETTE, strict=False))


def sorted_charts(result: Result) -> list[Chart]:
    """A panel for each statistic, with the models in the order of their estimates."""
    statistics = {name: each for name, each in by_statistic(result).items() if len(each) > 1}
    if not statistics:
        return []
    drawn = dict(list(statistics.items())[:MOST_PANELS])
    found = result.found(OverSets)
    ranges = {name: span for name, span in found.ranges.items() if span[0] < span[1]} if found else {}
    caption = "The input models in the order of their estimates. An interval that reaches the edge is open."
    if len(drawn) < len(statistics):
        caption += f" The first {len(drawn)} of {len(statistics)} statistics are drawn."
    count = max(map(len, drawn.values()))
    height = panel_height(len(drawn), 0.6 + 0.24 * count if count <= MOST_ON_AN_AXIS else 3.0)
    outputs = result.problem.task().outputs
    names = {title: next(iter(each.values())).name for title, each in drawn.items()}
    units = {title: unit_of(output_of(name, outputs), name) for title, name in names.items()}
    return [Chart(partial(_paint, drawn, ranges, units), caption, height)]


def _paint(
    statistics: Statistics,
    ranges: Mapping[str, Sequence[float]],
    units: Mapping[str, str | None],
    figure: "Figure",
) -> None:
    for axes, (title, estimates) in zip(panels(figure, len(statistics)), statistics.items(), strict=True):
        _plot_sorted(axes, estimates, ranges)
        axes.set(title=shortened(title), xlabel=units[title] or "")
    legend_above(figure)


def _plot_sorted(
    axes: "Axes", estimates: Mapping[str, Estimate], ranges: Mapping[str, Sequence[float]]
) -> None:
    models = sorted(estimates, key=lambda model: -estimates[model].value)
    found = [estimates[model] for model in models]
    places, are_few = np.arange(len(found)), len(found) <= MOST_ON_AN_AXIS
    values = [each.value for each in found]
    axes.plot(values, places, "o" if are_few else "-", color=BLUE, ms=5, zorder=3, label="estimate")
    spans = [(end, place) for place, each in enumerate(found) for end in ranges.get(each.name, ())]
    if spans:
        style: dict[str, Any] = {"marker": "|", "ms": 10, "mew": 2} if are_few else {"marker": ".", "ms": 2}
        axes.plot(*np.transpose(spans), linestyle="", color=ORANGE, label="ends of its range", **style)
    ends = np.array([each.interval for each in found])
    axes.update_datalim([(end, 0) for end in ends[np.isfinite(ends)]])
    axes.autoscale_view()
    lower, upper = np.clip(ends, *axes.set_xlim()).T  # an open end reaches the edge
    width = min(6, POINTS_HIGH / len(found))
    axes.hlines(places, lower, upper, color=BLUE, alpha=0.3, linewidth=width, zorder=1, label="95% interval")
    named = places if are_few else np.linspace(0, len(found) - 1, 9).round().astype(int)
    axes.set_yticks(named, [shortened(models[place], 20) for place in named])
    margin = max(0.6, 0.02 * len(found))
    axes.set_ylim(len(found) - 1 + margin, -margin)
    axes.grid(False, axis="y")
    axes.grid(True, axis="x")
