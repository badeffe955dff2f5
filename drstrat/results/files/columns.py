"""The columns of design.csv, trace.csv and replicates.csv. docs/results.md describes each."""

from typing import Any

import numpy as np

from drstrat.dr_strat.outer.history import relative_gap
from drstrat.result import Result, Step
from drstrat.results.files.design import input_columns
from drstrat.results.files.versions import FORMAT_VERSION

Columns = dict[str, Any]


def design_columns(result: Result) -> Columns:
    runs = result.runs
    if runs is None:
        return {}
    last: Columns = {**runs.tags, "seed": runs.seeds}
    if result.outputs is not None:
        last["output"] = result.outputs
    last["format_version"] = np.full(len(runs), FORMAT_VERSION)
    inputs = dict(zip(input_columns(result.problem.input_names, runs), runs.inputs.T, strict=True))
    return {"run": np.arange(1, len(runs) + 1), **inputs, **last}


def trace_columns(result: Result) -> Columns:
    if path := optimization_path(result):
        return _path_columns(path, result)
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


def optimization_path(result: Result) -> list[dict[str, Any]]:
    """A design optimization's evaluations."""
    return result.replicates[0].details.get("path", []) if result.replicates else []


def _path_columns(path: list[dict[str, Any]], result: Result) -> Columns:
    columns: Columns = {
        "evaluation": np.arange(1, len(path) + 1),
        "source": [step["source"] for step in path],
    }
    variables = result.problem.input_names[: len(path[0]["design"])]
    goals = [estimate.name for estimate in result.estimates]
    for key, names, pattern in (
        ("design", variables, "{}"),
        ("values", goals, "{}"),
        ("errors", goals, "{}_error"),
        ("incumbent", variables, "best_{}"),
    ):
        columns |= {pattern.format(name): [step[key][j] for step in path] for j, name in enumerate(names)}
    return columns | {"cost": [step["cost"] for step in path]}


def replicate_columns(result: Result) -> Columns:
    if len(result.replicates) < 2:
        return {}
    rows = [
        (number, estimate.name, estimate.value, estimate.standard_error, *estimate.interval, outcome.cost)
        for number, outcome in enumerate(result.replicates, 1)
        for estimate in outcome.estimates
    ]
    names = ("replication", "name", "value", "standard_error", "lower", "upper", "cost")
    return {name: [row[place] for row in rows] for place, name in enumerate(names)}


def step_gap(step: Step) -> float:
    return relative_gap(step.best, step.lower_bound)
