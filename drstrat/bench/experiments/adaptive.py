"""+experiment=adaptive_ablation: what each part of adaptive DR-strat is worth."""

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from drstrat.bench.experiments import shared
from drstrat.bench.experiments.shared import Row, factor, group_by, ratio, title_for
from drstrat.bench.records import Job, Sweep
from drstrat.report.blocks import (
    BLUE,
    INK,
    ORANGE,
    Chart,
    Section,
    Table,
    label_logarithmic,
    scientific,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COMPARED = ("variant", "density")
COLUMNS = {
    "worst_case_variance": ("Worst-case variance", scientific),
    "worst_over_first": ("÷ first row", factor),
    "nominal_variance": ("Nominal variance", scientific),
    "nominal_over_first": ("÷ first row", factor),
    "scatter": ("Variance over the seeds", scientific),
}
TEXT = (
    "Each variance is the largest over the input models. The first two are the means of what the studies report, and "
    "the bars are ± 2 standard errors over the seeds. A study cannot report an error that its runs never met, so "
    "check them against the last column, which needs many seeds."
)


def adaptive_ablation(sweep: Sweep) -> list[Section]:
    if sweep.experiment != "adaptive_ablation":
        return []
    sections, all_rows = [], []
    for case, jobs in shared.split_cases(sweep, "estimates", _is_compared).items():
        rows = [_row(case, name, shared.results(own)) for name, own in group_by(jobs, _variant).items()]
        for row in rows:
            row["worst_over_first"] = ratio(row["worst_case_variance"], rows[0]["worst_case_variance"])
            row["nominal_over_first"] = ratio(row["nominal_variance"], rows[0]["nominal_variance"])
        table = Table(
            ["Variant", "Seeds", *(title for title, _ in COLUMNS.values())],
            [
                [row["variant"], str(row["seeds"]), *(show(row[key]) for key, (_, show) in COLUMNS.items())]
                for row in rows
            ],
        )
        chart = Chart(
            partial(_paint, rows), "The variance of each variant. Less is better.", 1.2 + 0.3 * len(rows)
        )
        sections.append(Section(title_for("Ablation", case), text=[TEXT], figures=[chart], tables=[table]))
        all_rows += rows
    shared.save_rows(sweep, "adaptive_ablation.csv", all_rows)
    return sections


def _is_compared(key: str) -> bool:
    return shared.config_group(key) in COMPARED


def _variant(job: Job) -> str:
    return ", ".join(value for key, value in job.keys.items() if _is_compared(key)) or "as given"


def _row(case: str, name: str, records: Sequence[Row]) -> Row:
    """Continuous inputs have no worst case."""
    worst = np.array([record.get("worst_case_variance", math.nan) for record in records])
    values, errors = (
        np.array([[each[key] for each in record["estimates"]] for record in records], dtype=float)
        for key in ("value", "standard_error")
    )
    nominal = errors[:, (errors**2).mean(axis=0).argmax()] ** 2
    return {
        "case": case,
        "variant": name,
        "seeds": len(records),
        "worst_case_variance": float(worst.mean()),
        "worst_case_error": _error_of_mean(worst),
        "nominal_variance": float(nominal.mean()),
        "nominal_error": _error_of_mean(nominal),
        "scatter": float(values.var(axis=0, ddof=1).max()) if len(records) > 1 else math.nan,
    }


def _error_of_mean(values: np.ndarray) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else math.nan


def _paint(rows: Sequence[Row], figure: "Figure") -> None:
    axes = figure.subplots()
    places = np.arange(len(rows))
    for key, label, colour, marker in (
        ("worst_case", "worst case", ORANGE, "s"),
        ("nominal", "nominal", BLUE, "o"),
    ):
        means, errors = (np.array([row[f"{key}_{part}"] for row in rows]) for part in ("variance", "error"))
        axes.errorbar(means, places, xerr=2 * errors, fmt=marker, color=colour, label=label)
        axes.axvline(means[0], color=INK, linewidth=0.5, linestyle=":")
    axes.set_xscale("log")
    label_logarithmic(axes.xaxis)
    axes.set_yticks(places, [row["variant"] for row in rows])
    axes.invert_yaxis()
    axes.set_xlabel("variance")
    figure.legend(loc="outside upper center", ncols=2)
