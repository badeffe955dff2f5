"""A sweep's results, grouped over seeds, as a table and a figure. It serves any keys and any backend."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from drstrat.bench.records import Sweep, flat_result
from drstrat.bench.replications import MEASURES, draws_of, measures_of
from drstrat.bench.sampling.job import SUITE_KEY
from drstrat.report.blocks import (
    BLUE,
    INK,
    MARKERS,
    PALETTE,
    Chart,
    Section,
    Table,
    number,
    shortened,
)
from drstrat.report.panels import MOST_PANELS, legend_above, panel_height, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_GROUPS_DRAWN = 40  # rows that fit one page
MOST_ESTIMATES = 4  # columns that fit the table; summary.csv has them all
LARGEST_IN_FULL = 1e7  # a whole number below this is shown with every digit
ROUNDING = 1e-9  # a standard error below this share of the mean is only rounding
LOG_RATIO = 50  # positive values that span more than this factor get a log axis
EXPLAINED = {
    ".rmse": "The error, a root mean square, and the bias and the coverage are those of the estimate before them, "
    "against the stated truth.",
    ".scatter": "The scatter is the standard deviation of the first estimate. State its true value as truth=VALUE to "
    "get its error, bias and coverage.",
}


@dataclass(frozen=True)
class Group:
    """The jobs that differ only in their seed."""

    values: tuple[str, ...]  # of the other keys
    jobs: int
    rows: list[dict[str, Any]]  # the flat results of those that are done
    pooled: Mapping[str, list[float]] = field(
        default_factory=dict
    )  # columns with a value for every replication

    def sample(self, column: str) -> list[float]:
        if column in self.pooled:
            return self.pooled[column]
        return [row[column] for row in self.rows if isinstance(row.get(column), int | float)]


def over_seeds(sweep: Sweep, *, brief: bool = False) -> list[Section]:
    """The mean of each measure over the seeds. `brief` keeps the columns that fit a terminal."""
    keys = [key for key in sweep.varied if key != "seed"]
    are_repeated = "seed" in sweep.varied or any(
        (job.result or {}).get("replications", 1) > 1 for job in sweep.jobs
    )
    return results_of(keys, _groups(sweep, keys), seeds=are_repeated, brief=brief)


def results_of(
    keys: Sequence[str], groups: Sequence[Group], *, seeds: bool, brief: bool = False, title: str = "Results"
) -> list[Section]:
    """A table and a figure with a row for each group. `seeds` says whether there were several."""
    measures = _measures(groups, brief)
    if not measures:
        return []
    rows = [
        [
            *(group.values or ["all"]),
            f"{len(group.rows)}/{group.jobs}",
            *(_mean_and_error(group.sample(column)) for column in measures),
        ]
        for group in groups
    ]
    table = Table([*(keys or ["Jobs"]), "Done", *measures.values()], rows, labels=max(len(keys), 1))
    text = (
        "Mean ± standard error over the seeds that are done, and over every replication."
        if seeds
        else "One seed, so no scatter is known."
    )
    text += next(
        (f" {words}" for name, words in EXPLAINED.items() if any(key.endswith(name) for key in measures)), ""
    )
    done = [group for group in groups if group.rows]
    drawn = dict(list(measures.items())[:MOST_PANELS])
    chart = _chart(keys, done, drawn)
    return [Section(title, text=[text], figures=[chart], tables=[table])]


def _groups(sweep: Sweep, keys: Sequence[str]) -> list[Group]:
    grouped = defaultdict(list)
    for job in sweep.jobs:
        if not {"suite", SUITE_KEY} & (job.result or {}).keys():  # a verdict gives its own account of those
            grouped[tuple(job.keys[key] for key in keys)].append(job)
    return [
        Group(
            values,
            len(jobs),
            [flat_result(job.result) | {"seconds": job.seconds} for job in jobs if job.result],
            {
                f"estimates.{name}.{measure}": values
                for name, draws in draws_of(jobs).items()
                for measure, values in measures_of(draws).items()
            },
        )
        for values, jobs in grouped.items()
    ]


def _measures(groups: Sequence[Group], brief: bool) -> dict[str, str]:
    """The columns to show, with their headings."""
    columns = dict.fromkeys(column for group in groups for row in group.rows for column in row)
    estimates = {
        column: f"Estimate, {shortened(column.removeprefix('estimates.').removesuffix('.value'), 20)}"
        for column in columns
        if column.startswith("estimates.") and column.endswith(".value")
    }
    measures = {"worst_case_variance": "Worst-case variance"}
    judged = [
        column
        for column in estimates
        if any(column.replace(".value", ".rmse") in each.pooled for each in groups)
    ]
    first = next(iter(judged or estimates), "")  # the one whose errors are shown
    measures |= {first: estimates[first]} if first else {}
    measures |= {
        first.replace(".value", f".{name}"): heading
        for name, heading in MEASURES.items()
        if first and (not brief or name in ("rmse", "scatter", "coverage"))
    }
    measures |= dict(list(estimates.items())[: 0 if brief else MOST_ESTIMATES])
    if not brief:
        measures["evaluations"] = "Evaluations"
        if len({cost for group in groups for cost in group.sample("cost")}) > 1:
            measures["cost"] = "Cost"
    measures["seconds"] = "Seconds"
    return {
        column: name for column, name in measures.items() if any(group.sample(column) for group in groups)
    }


def _standard_error(sample: Sequence[float]) -> float:
    return float(np.std(sample, ddof=1)) / math.sqrt(len(sample)) if len(sample) > 1 else math.nan


def _mean_and_error(sample: Sequence[float]) -> str:
    if not sample:
        return ""
    mean = float(np.mean(sample))
    shown = f"{mean:,.0f}" if mean.is_integer() and abs(mean) < LARGEST_IN_FULL else number(mean)
    if len(sample) == 1:
        return shown
    error = _standard_error(sample)
    return f"{shown} ± {number(error, 2) if error > ROUNDING * abs(mean) else 0}"


def _chart(keys: Sequence[str], groups: Sequence[Group], measures: dict[str, str]) -> Chart:
    """Curves along the last key that has three or more numbers, or else a row for each group."""
    seeds = any(len(group.sample(column)) > 1 for group in groups for column in measures)
    caption = (
        "The mean over seeds and replications, ± one standard error." if seeds else "One job for each point."
    )
    for place, key in reversed(list(enumerate(keys))):
        values = {group.values[place] for group in groups}
        lines = defaultdict(list)
        for group in groups:
            others = zip(keys, group.values, strict=True)
            lines[", ".join(f"{name}={value}" for name, value in others if name != key)].append(group)
        if len(values) > 2 and all(map(_is_number, values)) and len(lines) <= len(PALETTE):
            paint = partial(_paint_curves, key, place, lines, measures)
            return Chart(paint, caption, panel_height(len(measures)))
    drawn = groups[:MOST_GROUPS_DRAWN]
    caption += " Small dots are single ones." if seeds else ""
    if len(drawn) < len(groups):
        caption += f" The first {len(drawn)} of {len(groups)} settings are drawn."
    height = panel_height(len(measures), each=0.8 + 0.26 * len(drawn))
    return Chart(partial(_paint_rows, drawn, measures), caption, height)


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False


def _scale(values: Sequence[float]) -> str:
    return "log" if min(values) > 0 and max(values) > LOG_RATIO * min(values) else "linear"


def _paint_rows(groups: Sequence[Group], measures: dict[str, str], figure: "Figure") -> None:
    labels = [shortened(", ".join(group.values), 36) or "all" for group in groups]
    for axes, (column, name) in zip(panels(figure, len(measures)), measures.items(), strict=True):
        for place, group in enumerate(groups):
            if sample := group.sample(column):
                mean = float(np.mean(sample))
                error = _standard_error(sample)
                axes.hlines(place, mean - error, mean + error, color=BLUE, alpha=0.3, linewidth=6)
                axes.plot(mean, place, "o", color=BLUE)
                if len(sample) > 1 and not _is_derived(column):
                    axes.plot(sample, [place] * len(sample), ".", color=INK, markersize=3)
        axes.set_yticks(range(len(groups)), labels)
        axes.tick_params(labelleft=_is_leftmost(axes))
        axes.set(title=name, ylim=(len(groups) - 0.4, -0.6))
        if values := [float(np.mean(own)) for group in groups if (own := group.sample(column))]:
            axes.set_xscale(_scale(values))
            if axes.get_xscale() == "linear":
                axes.locator_params(axis="x", nbins=4)
        axes.grid(False, axis="y")
        axes.grid(True, axis="x")


def _is_derived(column: str) -> bool:
    """Whether only the mean of its values says anything."""
    return column.rpartition(".")[2] in MEASURES


def _is_leftmost(axes: "Axes") -> bool:
    place = axes.get_subplotspec()
    return place is None or place.is_first_col()


def _paint_curves(
    key: str, place: int, lines: dict[str, list[Group]], measures: dict[str, str], figure: "Figure"
) -> None:
    for axes, (column, name) in zip(panels(figure, len(measures)), measures.items(), strict=True):
        every = []
        for (label, groups), colour, marker in zip(lines.items(), PALETTE, MARKERS, strict=False):
            points = sorted(
                (float(group.values[place]), float(np.mean(sample)), _standard_error(sample))
                for group in groups
                if (sample := group.sample(column))
            )
            x, mean, error = np.reshape(points, (-1, 3)).T
            axes.plot(x, mean, color=colour, marker=marker, markersize=4, label=shortened(label, 40))
            axes.vlines(x, mean - error, mean + error, color=colour, alpha=0.3, linewidth=4)
            every += points
        axes.set(title=name, xlabel=key, xscale=_scale([x for x, *_ in every]))
        axes.set_yscale(_scale([mean for _, mean, _ in every]))
    if len(lines) > 1:
        legend_above(figure)
