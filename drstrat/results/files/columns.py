"""The columns of design.csv, trace.csv and replicates.csv. docs/reference/files.md describes each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from drstrat.dr_strat.outer.history import relative_gap
from drstrat.estimation.exceedance import Tails
from drstrat.estimation.extrapolation_checks import Extrapolations
from drstrat.mlmc.optimize.findings import Evaluation, SearchedDesign
from drstrat.result import Result, Step, estimate_columns
from drstrat.results.files.design import input_columns, output_columns
from drstrat.results.files.versions import FORMAT_VERSION

Columns = dict[str, Any]


def design_columns(result: Result) -> Columns:
    runs = result.runs
    if runs is None:
        return {}
    trailing: Columns = {**runs.tags, "seed": runs.seeds}
    if result.outputs is not None:
        trailing |= {"output": result.outputs, **output_columns(result.named_outputs)}
    trailing["format_version"] = np.full(len(runs), FORMAT_VERSION)
    values = replace(runs, types=result.problem.input_types).columns()
    inputs = dict(zip(input_columns(result.problem.input_names, runs), values, strict=True))
    return {"run": np.arange(1, len(runs) + 1), **inputs, **trailing}


def trace_columns(result: Result) -> Columns:
    searched = result.found(SearchedDesign)
    if searched and searched.path:
        return _path_columns(searched.path, result)
    allocation = result.allocation
    if allocation is None or allocation.search is None:
        return {}
    trace = allocation.search.trace
    columns: Columns = {
        key: [getattr(step, key) for step in trace]
        for key in ("evaluation", "source", "value", "best", "lower_bound")
    }
    columns["gap"] = [step_gap(step) for step in trace]
    columns["seconds"] = [round(step.seconds, 4) for step in trace]
    for k, stratum in enumerate(allocation.strata):
        columns[f"n_{stratum}"] = [float(step.allocation[k]) for step in trace]
    return columns


def _path_columns(path: list[Evaluation], result: Result) -> Columns:
    variables = result.problem.input_names[: len(path[0].design)]
    goals = [estimate.name for estimate in result.estimates]
    columns = {
        "evaluation": np.arange(1, len(path) + 1),
        "source": [step.source for step in path],
        **_transpose(variables, [step.design for step in path]),
        **_transpose(goals, [step.values for step in path]),
        **_transpose([f"{goal}_error" for goal in goals], [step.errors for step in path]),
        **_transpose([f"best_{variable}" for variable in variables], [step.incumbent for step in path]),
        "cost": [step.cost for step in path],
    }
    if any(step.failure for step in path):
        columns["failure"] = [step.failure or "" for step in path]
    return columns


def _transpose(names: Sequence[str], rows: Sequence[Sequence[Any]]) -> Columns:
    return {name: [row[place] for row in rows] for place, name in enumerate(names)}


def replicate_columns(result: Result) -> Columns:
    return estimate_columns(result.replicates) if len(result.replicates) > 1 else {}


def step_gap(step: Step) -> float:
    return relative_gap(step.best, step.lower_bound)


def exceedance_columns(result: Result) -> dict[str, Any]:
    """A row for each quantile, input model and threshold. A return period is in years if a year's runs are known."""
    tails = result.found(Tails)
    if tails is None:
        return {}
    extrapolations, outputs = result.found(Extrapolations), result.problem.task().outputs
    fitted = extrapolations.fitted_exceedance if extrapolations else []
    curves = [*tails.exceedance, *fitted]
    labels: dict[str, list[Any]] = {
        "quantity": [curve.quantity for curve in curves for _ in curve.thresholds],
        "model": [curve.model for curve in curves for _ in curve.thresholds],
        "extrapolated": [curve in fitted for curve in curves for _ in curve.thresholds],
    }
    chances = np.concatenate([curve.chances for curve in curves])
    per_year = [outputs[name].runs_per_year for name in labels["quantity"]]
    with np.errstate(divide="ignore"):
        periods = 1 / (chances * (np.array(per_year) if all(per_year) else 1))
    return {name: column for name, column in labels.items() if any(column)} | {
        "threshold": np.concatenate([curve.thresholds for curve in curves]),
        "probability": chances,
        "lower": np.concatenate([curve.lowers for curve in curves]),
        "upper": np.concatenate([curve.uppers for curve in curves]),
        "return_period_years" if all(per_year) else "return_period_runs": periods,
    }
