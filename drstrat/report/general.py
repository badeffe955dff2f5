"""The sections that serve every backend: estimates, replications and notes."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from drstrat.dr_strat.adaptive.report import EffectiveRows
from drstrat.dr_strat.ambiguity.base import describe_sizes
from drstrat.estimates import BoundedEstimate, Estimate
from drstrat.estimation.names import output_of
from drstrat.helpers.notes import Kind, kind_of
from drstrat.problems.output import Output
from drstrat.report.blocks import (
    BLUE,
    ORANGE,
    PALE,
    Chart,
    Section,
    Table,
    count,
    number,
    shortened,
    to_error,
)
from drstrat.report.by_model import MOST_ON_AN_AXIS, by_statistic, sorted_charts, table_by_name
from drstrat.report.labels import unit_of, with_unit
from drstrat.report.panels import MOST_PANELS, legend_above, panel_height, panels
from drstrat.result import Result
from drstrat.results.files.results import estimates_by_name, replication_summary
from drstrat.results.files.saved_problem import model_names
from drstrat.results.truth import TRUTH
from drstrat.reuse.base import EffectiveSampleSize

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_INTERVALS = 100  # replications drawn for each name
LONGEST_SIZES = 80  # characters, so that the line under the title stays a line


def setting(result: Result) -> str:
    """One line that says what was run."""
    parts = [f"backend {result.backend}"]
    if allocation := result.allocation:
        sizes = describe_sizes(allocation.sizes)
        sizes = sizes if len(sizes) <= LONGEST_SIZES else "sizes in result.json"
        parts.append(f"ambiguity {allocation.ambiguity}" + (f" ({sizes})" if sizes else ""))
        if allocation.estimator == "control_variate":
            parts.append("with a control variate")
    if result.budget is not None:
        parts.append(f"budget {count(result.budget)}")
    return ", ".join([*parts, f"seed {result.seed}"])


def warnings(result: Result) -> list[Section]:
    """These notes come before any figure, since they change what every figure means."""
    first = [note for note in result.notes if _is_warning(note)]
    return [Section(warnings=first)] if first else []


def notes(result: Result) -> list[Section]:
    others = [note for note in result.notes if not _is_warning(note)]
    return [Section("Notes", bullets=others)] if others else []


def estimates(result: Result) -> list[Section]:
    found = result.estimates
    if not found:
        return []
    sizes = result.found(EffectiveSampleSize)
    chart = Chart(
        partial(_paint_intervals, found),
        "Each estimate with its 95% interval.",
        height=0.55 + 0.3 * len(found),
    )
    # Only the input models' estimates of one quantity are sure to share a scale.
    by_model = bool(result.allocation or (result.stages and result.stages[0].allocation))
    quantities = result.problem.quantities
    comparable = (
        by_model and len(found) <= MOST_ON_AN_AXIS and not quantities and not model_names(result.problem)
    )
    first_of = f" (replication 1 of {len(result.replicates):,})" if len(result.replicates) > 1 else ""
    output = result.problem.output
    is_titled = (by_model or sizes or output.of) if output.is_event else output != Output()
    quantity = f" of {output}" if is_titled and not quantities else ""
    return [
        Section(
            f"Estimates{quantity}{first_of}",
            text=[
                f"{name} is {each}." for name, each in quantities.items() if len(quantities) <= MOST_PANELS
            ],
            figures=[chart] if comparable else sorted_charts(result),
            tables=[_estimates_table(result)],
        )
    ]


def _estimates_table(result: Result) -> Table:
    found, sizes, effective_rows = (
        result.estimates,
        result.found(EffectiveSampleSize),
        _effective_rows(result),
    )
    bounded = any(isinstance(estimate, BoundedEstimate) for estimate in found)
    outputs = result.problem.task().outputs
    header = ["Estimate", "Standard error", "95% interval"]
    has_forecasts = any(estimate.forecast is not None for estimate in found)
    if has_forecasts:
        header.append("Forecast (biased)")
    if bounded:
        header.append("Failure bounds")
    if sizes:
        header.append("Effective runs")
    if effective_rows:
        header.append("Effective rows")
    rows = {}
    for estimate in found:
        shown = partial(to_error, error=estimate.standard_error)
        interval = " to ".join(map(shown, estimate.interval))
        unit = unit_of(output_of(estimate.name, outputs), estimate.name)
        row = [with_unit(shown(estimate.value), unit), shown(estimate.standard_error), interval]
        if has_forecasts:
            row.append("" if estimate.forecast is None else shown(estimate.forecast))
        if bounded:
            bounds = estimate.bounds if isinstance(estimate, BoundedEstimate) else ()
            row.append(" to ".join(map(shown, bounds)))
        if sizes:
            row.append(f"{sizes.effective_sample_size[estimate.name]:,.1f}")
        if effective_rows:
            row.append(effective_rows.get(estimate.name, ""))
        rows[estimate.name] = row
    return table_by_name(result, header, rows)


def _effective_rows(result: Result) -> dict[str, str]:
    """Those of each estimate's model."""
    found = result.found(EffectiveRows)
    counts = found.effective_rows if found else {}
    return {
        estimate.name: f"{counts[model or 'law']:,.0f}"
        for estimates in by_statistic(result).values()
        for model, estimate in estimates.items()
        if (model or "law") in counts
    }


def replications(result: Result) -> list[Section]:
    total = len(result.replicates)
    if total < 2 or not result.estimates:
        return []
    keys = ("mean", "standard_deviation", "mean_standard_error")
    rows = {
        row["name"]: [to_error(row[key], row["mean_standard_error"]) for key in keys]
        for row in replication_summary(result.replicates)
    }
    grouped = dict(list(estimates_by_name(result.replicates).items())[:MOST_PANELS])
    caption = "The estimate and 95% interval of each replication"
    caption += f", for the first {MOST_INTERVALS}." if total > MOST_INTERVALS else "."
    if len(rows) > len(grouped):
        caption += f" The first {len(grouped)} of {len(rows)} names are drawn."
    return [
        Section(
            f"Over {total:,} replications",
            figures=[Chart(partial(_paint_replications, grouped), caption, panel_height(len(grouped)))],
            tables=[table_by_name(result, ["Mean", "Standard deviation", "Mean reported error"], rows)],
        )
    ]


def against_the_truth(result: Result) -> list[Section]:
    rows = {}
    for name, truth in result.entries.get(TRUTH, {}).items():
        found = estimates_by_name(result.replicates)[name]
        misses = np.array([each.unbiased_value for each in found]) - truth
        covered = sum(each.interval[0] <= truth <= each.interval[1] for each in found)
        rows[name] = [
            number(truth),
            number(misses.mean(), 3),
            number(np.sqrt(np.mean(misses**2)), 3),
            f"{covered:,} of {len(found):,}",
        ]
    header = ["Truth", "Mean error", "Root mean square error", "Intervals that hold it"]
    return [Section("Against the stated truth", tables=[table_by_name(result, header, rows)])] if rows else []


def _is_warning(note: str) -> bool:
    return kind_of(note) is not Kind.PLAIN


def _paint_intervals(found: Sequence[Estimate], figure: "Figure") -> None:
    plot_intervals(figure.subplots(), found)


def plot_intervals(axes: "Axes", found: Sequence[Estimate]) -> None:
    places = range(len(found))
    lower, upper = np.array([estimate.interval for estimate in found]).T
    axes.hlines(places, lower, upper, color=BLUE, alpha=0.35, linewidth=6)
    axes.plot([estimate.value for estimate in found], places, "o", color=BLUE)
    axes.set_yticks(places, [shortened(estimate.name) for estimate in found])
    axes.set_ylim(len(found) - 0.4, -0.6)
    axes.grid(False, axis="y")
    axes.grid(True, axis="x")


def _paint_replications(grouped: Mapping[str, Sequence[Estimate]], figure: "Figure") -> None:
    for axes, (name, found) in zip(panels(figure, len(grouped)), grouped.items(), strict=True):
        values = np.array([estimate.value for estimate in found])
        lower, upper = np.array([estimate.interval for estimate in found[:MOST_INTERVALS]]).T
        numbers = np.arange(1, len(lower) + 1)
        axes.vlines(numbers, lower, upper, color=PALE, linewidth=1, label="95% interval")
        axes.plot(numbers, values[: len(numbers)], "o", color=BLUE, markersize=3, label="estimate")
        axes.axhline(values.mean(), color=ORANGE, linewidth=1.2, label="mean of all")
        axes.set(title=shortened(name), xlabel="replication")
        axes.locator_params(axis="x", integer=True)
    legend_above(figure)
