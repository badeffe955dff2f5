"""+experiment=radius_misspecification: the truth deviates by more, or by less, than was assumed."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

from drstrat.bench.experiments import shared
from drstrat.bench.experiments.shared import Row, factor, group_by, ratio
from drstrat.bench.records import Job, Sweep
from drstrat.report.blocks import MUTED, Chart, Section, Table, label_logarithmic
from drstrat.report.panels import legend_above, panel_height, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# For each set, each assumed scale (None for Str-M) and each true scale: the worst case over the least.
Losses = Mapping[str, Mapping[float | None, Mapping[float, float]]]


def misspecification(sweep: Sweep) -> list[Section]:
    if sweep.experiment != "radius_misspecification":
        return []
    by_case = {
        case: _rows(case, jobs)
        for case, jobs in shared.split_cases(sweep, "faced", shared.is_ambiguity_key).items()
    }
    shared.save_rows(sweep, "radius_misspecification.csv", [row for rows in by_case.values() for row in rows])
    return [_section(case, rows) for case, rows in by_case.items()]


def _rows(case: str, jobs: Sequence[Job]) -> list[Row]:
    rows = []
    for name, same_set in group_by(jobs, lambda job: shared.set_and_scale(job)[0]).items():
        by_scale = group_by(shared.results(same_set), lambda record: record["scale"])
        variances = {assumed: shared.faced_variances(records) for assumed, records in by_scale.items()}
        str_m = shared.faced_variances(shared.str_m_of(shared.results(same_set)))
        for assumed, against in variances.items():
            for truth, variance in against.items():
                benchmark = str_m.get(truth, math.nan)
                least = min(other.get(truth, math.inf) for other in (*variances.values(), str_m))
                rows.append(
                    {
                        "case": case,
                        "ambiguity": name,
                        "assumed_scale": assumed,
                        "faces": truth[0],
                        "true_scale": truth[1],
                        "worst_case_variance": variance,
                        "over_least": ratio(variance, least),
                        "str_m_worst_case_variance": benchmark,
                        "str_m_over_least": ratio(benchmark, least),
                    }
                )
    return rows


def _losses(rows: Sequence[Row]) -> Losses:
    losses: dict[str, dict[float | None, dict[float, float]]] = {}
    pairs = {(row["ambiguity"], row["faces"]) for row in rows}
    some_face_several = len(pairs) > len({name for name, _ in pairs})
    for row in rows:
        title = row["ambiguity"]
        own_set = title.split(",")[0]
        if some_face_several or row["faces"] != own_set:
            title += f" facing {row['faces']}"
        curves = losses.setdefault(title, {None: {}})
        curves.setdefault(row["assumed_scale"], {})[row["true_scale"]] = row["over_least"]
        curves[None][row["true_scale"]] = row["str_m_over_least"]
    return losses


def _section(case: str, rows: Sequence[Row]) -> Section:
    losses = _losses(rows)
    truths = sorted({row["true_scale"] for row in rows})
    text = (
        "Allocate for an assumed scale of the set, and face its true scale. Each figure is the worst case found "
        "over the least that any of these allocations has at that true scale, so 1 means that nothing was lost. "
        "Str-M assumes no deviation."
    )
    table = Table(
        ["Set", "Assumed scale", *(f"True {truth:g}" for truth in truths)],
        [
            [name, _assumed(assumed), *(factor(curve.get(truth, math.nan)) for truth in truths)]
            for name, curves in losses.items()
            for assumed, curve in curves.items()
        ],
        labels=2,
    )
    caption = "What a wrong size costs, with a line for each assumed scale."
    chart = Chart(partial(_paint, losses, truths), caption, panel_height(len(losses)))
    return Section(shared.title_for("A wrong size", case), text=[text], figures=[chart], tables=[table])


def _assumed(scale: float | None) -> str:
    return "Str-M" if scale is None else f"{scale:g}"


def _paint(losses: Losses, truths: Sequence[float], figure: "Figure") -> None:
    scales = sorted({scale for curves in losses.values() for scale in curves if scale is not None})
    for axes, (name, curves) in zip(panels(figure, len(losses)), losses.items(), strict=True):
        shared.plot_by_scale(axes, curves[None], label="Str-M", color=MUTED, linestyle="--")
        for place, scale in enumerate(scales):
            shared.plot_by_scale(
                axes, curves.get(scale, {}), label=f"assumed {scale:g}", **shared.line_style(place)
            )
        axes.set(title=name, ylabel="worst case ÷ least")
        if any(loss > 0 for curve in curves.values() for loss in curve.values()):
            axes.set_yscale("log")
            label_logarithmic(axes.yaxis)
        shared.scales_along_x(axes, truths, "true scale")
    legend_above(figure)
