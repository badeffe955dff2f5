"""Every replication of a sweep's jobs, and what they show together: the scatter or the true error, and the coverage."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from drstrat.bench.records import Job
from drstrat.errors import DrstratError
from drstrat.results.truth import TRUTH
from drstrat.tables import read_table
from inner_solvers.arrays import Array

FIGURES = ("value", "standard_error", "lower", "upper")
MEASURES = {  # with their headings
    "rmse": "Error",
    "scatter": "Scatter",
    "reported_error": "Reported error",
    "bias": "Bias",
    "coverage": "Coverage",
}


class Draws(NamedTuple):
    """One estimate in each replication. `truths` is NaN where none is stated."""

    values: Array
    errors: Array
    lows: Array
    highs: Array
    truths: Array


def draws_of(jobs: Sequence[Job]) -> dict[str, Draws]:
    """By the estimates' names, over all the jobs that are done."""
    rows: dict[str, list[Array]] = {}
    for job in jobs:
        for name, figures in _replications(job).items():
            truth = (job.result or {}).get(TRUTH, {}).get(name, np.nan)
            rows.setdefault(name, []).append(np.column_stack([figures, np.full(len(figures), truth)]))
    return {name: Draws(*np.vstack(own).T) for name, own in rows.items()}


def measures_of(draws: Draws) -> dict[str, list[float]]:
    """For each measure, a value for each replication. Their mean is the measure, and their scatter gives its error."""
    found = {"value": draws.values}
    if len(draws.values) > 1:
        found["reported_error"] = _root_of_mean(draws.errors**2)
    if not np.isnan(draws.truths).any():
        misses = draws.values - draws.truths
        covered = np.where((draws.truths < draws.lows) | (draws.highs < draws.truths), 0.0, 1.0)
        found |= {"rmse": _root_of_mean(misses**2), "bias": misses, "coverage": covered}
    elif (count := len(draws.values)) > 1:
        found["scatter"] = _root_of_mean((draws.values - draws.values.mean()) ** 2 * count / (count - 1))
    return {name: own.tolist() for name, own in found.items() if np.isfinite(own).all()}


def _root_of_mean(squares: Array) -> Array:
    """Each square on the root's tangent at their mean. The mean of these is the root of the mean."""
    root = np.sqrt(squares.mean())
    with np.errstate(invalid="ignore"):
        return root + (squares - root**2) / (2 * root or 1.0)


def _replications(job: Job) -> dict[str, Array]:
    """Each estimate's figures, (replications, 4).

    A job whose replicates.csv is gone or damaged gives its first alone.
    """
    content: dict[str, Any] = job.result or {}
    first = {
        each["name"]: np.array(
            [[each.get("raw_value", each["value"]), each["standard_error"], *each["interval"]]], float
        )
        for each in content.get("estimates", ())
    }
    if content.get("replications", 1) == 1:
        return first
    try:
        table = read_table(job.folder / "replicates.csv")
        figures = np.column_stack(
            [table.numbers(name, missing=("inf", "-inf"), allow_missing=True) for name in FIGURES]
        )
        names = np.array(table.labels("name"))
    except DrstratError:
        return first
    return {name: figures[names == name] if name in names else own for name, own in first.items()}
