"""+experiment=acquisition_benchmark and outer_benchmark: searches compared by their true regret."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from drstrat.bench.experiments import shared
from drstrat.bench.experiments.regret import Curve, Optimum, quartiles
from drstrat.bench.experiments.shared import COLOURS, Row, config_group, median
from drstrat.bench.records import Job, Sweep
from drstrat.errors import DrstratError
from drstrat.report.blocks import (
    MUTED,
    Chart,
    Section,
    Table,
    count,
    label_logarithmic,
    number,
    percent,
    scientific,
)
from drstrat.report.panels import legend_above, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TARGET = 0.01  # the regret at which a search counts as having arrived
NEGLIGIBLE_DOUBT = TARGET / 10  # an optimum known this well cannot blur that
FINEST = 1e-4  # the least regret that is drawn
SURROGATE_KEYS = ("acquisition", "surrogate")
SEARCH_KEYS = (
    "outer",
    *SURROGATE_KEYS,
    "gap",
    "max_evaluations",
    "effort",
)  # these leave the optimum as it is
WITHOUT_SURROGATE = ("cutting_plane", "random")
DASHES = ("-", "--", "-.", ":")


class Method(NamedTuple):
    search: str
    acquisition: str  # empty unless it was chosen or swept

    def __str__(self) -> str:
        return f"{self.acquisition} · {self.search}" if self.acquisition else self.search


Curves = Mapping[Method, Sequence[Curve]]


def benchmark(sweep: Sweep) -> list[Section]:
    if sweep.experiment not in ("acquisition_benchmark", "outer_benchmark"):
        return []
    sections = []
    all_rows = []
    bands = []
    chosen = dict(word.split("=", 1) for word in sweep.fixed if word.startswith("acquisition="))
    for case, jobs in shared.split_cases(
        sweep, "lower_bound", lambda key: config_group(key) in SEARCH_KEYS
    ).items():
        title = shared.title_for("True regret", case)
        optimum = Optimum.among(jobs)
        if optimum.low <= 0:
            sections.append(
                Section(title, warnings=["The optimum may be 0, so there is no relative regret."])
            )
            continue
        curves, unread = _curves([replace(job, keys=chosen | job.keys) for job in jobs], optimum)
        rows = [_row(case, method, same, optimum) for method, same in curves.items()]
        sections.append(_section(title, curves, rows, optimum, unread))
        all_rows += rows
        bands += _bands(case, curves)
    shared.save_rows(sweep, f"{sweep.experiment}.csv", all_rows)
    shared.save_rows(sweep, "regret.csv", bands)
    return sections


def _method(job: Job) -> Method:
    """Named by the keys that varied, less those that its search never reads."""
    outer = shared.results([job])[0]["outer"]
    keys = {key: value for key, value in job.keys.items() if config_group(key) in SEARCH_KEYS}
    if outer in WITHOUT_SURROGATE:
        keys = {key: value for key, value in keys.items() if config_group(key) not in SURROGATE_KEYS}
    if "outer" not in keys and "surrogate" not in keys:
        keys = {"outer": outer} | keys
    elif "surrogate" in keys and keys.get("outer") in ("bo", "bo_plain"):
        keys["outer"] = outer  # bo with a surrogate that has no cuts is bo_plain
    words = {
        key: value if key in ("outer", *SURROGATE_KEYS) else f"{key}={value}" for key, value in keys.items()
    }
    return Method(
        ", ".join(word for key, word in words.items() if config_group(key) != "acquisition"),
        ", ".join(word for key, word in words.items() if config_group(key) == "acquisition"),
    )


def _curves(jobs: Sequence[Job], optimum: Optimum) -> tuple[Curves, list[str]]:
    """Each method's curves, and a warning for each job whose trace cannot be read."""
    curves: dict[Method, list[Curve]] = {}
    unread = []
    # Jobs that differ only in keys that their search ignores are one search, and count once.
    searches_run = shared.group_by(jobs, lambda job: (_method(job), job.keys.get("seed")))
    for (method, _), (job, *_) in searches_run.items():
        try:
            curve = Curve.of(job, optimum)
        except DrstratError as error:
            unread.append(f"Job {job.number} is left out. {error}")
        else:
            curves.setdefault(method, []).append(curve)
    searches = [method.search for method in curves]
    return dict(sorted(curves.items(), key=lambda item: searches.index(item[0].search))), unread


def _row(case: str, method: Method, curves: Sequence[Curve], optimum: Optimum) -> Row:
    evaluations, seconds = zip(*(curve.cost_to(TARGET) for curve in curves), strict=True)
    return {
        "case": case,
        **method._asdict(),
        "seeds": len(curves),
        "reached": sum(curve.reaches(TARGET) for curve in curves),
        "evaluations": median(evaluations),
        "evaluations_least": min(evaluations),
        "evaluations_most": max(evaluations),
        "seconds": median(seconds),
        "final_regret": median(curve.regret[-1] for curve in curves),
        "rescued_share": sum(curve.rescued for curve in curves) / sum(len(curve.regret) for curve in curves),
        "optimum_low": optimum.low,
        "optimum_high": optimum.high,
    }


def _bands(case: str, curves: Curves) -> list[Row]:
    rows = []
    for method, same in curves.items():
        for against in ("evaluations", "seconds"):
            steps, levels = quartiles(same, against)
            named = {"case": case, **method._asdict(), "against": against}
            for step, (low, middle, high) in zip(steps, levels.T, strict=True):
                rows.append(
                    named | {"at": step, "lower_quartile": low, "median": middle, "upper_quartile": high}
                )
    return rows


def _section(title: str, curves: Curves, rows: Sequence[Row], optimum: Optimum, unread: list[str]) -> Section:
    doubt = abs(optimum.width)
    warnings = list(unread)
    if optimum.width > NEGLIGIBLE_DOUBT:
        warnings.append(
            f"The optimum is known only to {percent(doubt)}, so each regret may be too high by as much. "
            "To tighten it, raise max_evaluations or include a search that uses cuts."
        )
    elif optimum.width < -FINEST:
        warnings.append(
            f"A value lies {percent(doubt)} below the lower bound, so an inner search missed a worst case. "
            "Raise effort."
        )
    text = [
        f"The optimum lies between {scientific(optimum.low, 6)}, the highest lower bound of these jobs, and "
        f"{scientific(max(optimum.high, optimum.low), 6)}, the least worst case that they found. Regret is the "
        f"best value so far over that bound, less 1, so it is uncertain by {percent(doubt)}.",
        f"The table gives the median evaluations and seconds needed to come within {percent(TARGET)}. A search "
        "that never does counts max_evaluations and its whole time. Rescued steps were chosen by the cuts' "
        "minimizer or by a fallback, and not by the acquisition.",
        "Do not rank searches by their worst case in whole runs: rounding improves each against the cuts.",
    ]
    if not curves:
        return Section(title, warnings=warnings)
    floor = max(FINEST, doubt if doubt < NEGLIGIBLE_DOUBT else 0.0)
    caption = (
        "Medians over seeds, in bands from the lower to the upper quartile. A dot marks where the last seed "
        f"stopped. Regret below {percent(floor)} is drawn at that level. Time is wall time, inner solves included."
    )
    chart = Chart(partial(_paint, curves, floor), caption, 3.6 + 0.2 * (len(curves) // 4))
    header = ["Search", f"Within {percent(TARGET)}", "Evaluations", "Range", "Seconds"]
    cells = [
        [
            str(method),
            f"{row['reached']} of {row['seeds']}",
            count(row["evaluations"]),
            f"{row['evaluations_least']} to {row['evaluations_most']}",
            number(row["seconds"], 2),
            percent(row["final_regret"]) if row["final_regret"] >= FINEST else f"< {percent(FINEST)}",
            percent(row["rescued_share"]),
        ]
        for method, row in zip(curves, rows, strict=True)
    ]
    table = Table([*header, "Final regret", "Rescued"], cells)
    return Section(title, warnings=warnings, text=text, figures=[chart], tables=[table])


def _looks(methods: Sequence[Method]) -> list[tuple[str, str]]:
    """A colour for each acquisition, and a dash for each search that it ran under."""
    hues = list(dict.fromkeys(method.acquisition or method.search for method in methods))
    searches = list(dict.fromkeys(method.search for method in methods if method.acquisition))
    return [
        (
            COLOURS[hues.index(method.acquisition or method.search) % len(COLOURS)],
            DASHES[searches.index(method.search) % len(DASHES) if method.acquisition else 0],
        )
        for method in methods
    ]


def _paint(curves: Curves, floor: float, figure: "Figure") -> None:
    left, right = panels(figure, 2)
    right.sharey(left)
    for axes, against in ((left, "evaluations"), (right, "seconds")):
        _paint_bands(axes, curves, against, floor)
    left.set_ylabel("true regret")
    label_logarithmic(left.yaxis, "{x:g}%")
    legend_above(figure)


def _paint_bands(axes: "Axes", curves: Curves, against: str, floor: float) -> None:
    for (method, same), (colour, dash) in zip(curves.items(), _looks(list(curves)), strict=True):
        steps, levels = quartiles(same, against)
        low, middle, high = 100 * np.maximum(levels, floor)
        axes.fill_between(steps, low, high, step="post", color=colour, alpha=0.13, linewidth=0)
        axes.step(steps, middle, where="post", color=colour, linestyle=dash, label=str(method))
        axes.plot(steps[-1], middle[-1], "o", color=colour, markersize=3.5)
    axes.axhline(100 * TARGET, color=MUTED, linewidth=0.8, zorder=1)
    axes.set(xscale="log", yscale="log", xlabel=against)
    label_logarithmic(axes.xaxis)
