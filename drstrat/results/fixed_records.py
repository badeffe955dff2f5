"""Adding the sampling error of measured series to the estimates of an allocation that was fixed before its runs."""

from dataclasses import replace

import numpy as np

from drstrat.dr_strat.estimator import as_allocated
from drstrat.estimation.interval import ANY, EVENT, POSITIVE
from drstrat.estimation.record_error import Misses, RecordScatter
from drstrat.estimation.widening import Errors, allowing_for, widened
from drstrat.problems.base import Problem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.result import Allocation, Outcome
from drstrat.runs import Runs
from inner_solvers.arrays import Array


def with_series_errors(
    outcome: Outcome,
    problem: Problem,
    allocation: Allocation | None,
    runs: Runs,
    outputs: Array,
    *,
    fitted: bool = False,
) -> Outcome:
    """`outcome`, with `interval_with_inputs` under each model that comes from a series.

    `runs` follow `allocation`. If the problem's moments were `fitted` to these very runs, they are no forecast.
    """
    if not isinstance(problem, DiscreteProblem) or allocation is None or not problem.findings.records:
        return outcome
    problem = as_allocated(problem, allocation.strata)._in_unit_for(outputs)
    if len(problem.stratum_names) != len(
        allocation.runs
    ):  # a plug-in's own strata, whose weights are unknown
        return outcome
    forecasts, misses = _misses(problem, allocation, runs, outputs, problem.has_moments and not fitted)
    limits = EVENT if problem.is_indicator else POSITIVE if problem.output.wohler else ANY
    estimates = []
    for estimate in outcome.estimates:
        if (series := problem.findings.records.get(estimate.name)) is not None:
            errors = RecordScatter(series, len(forecasts)).errors(forecasts, misses, limits)
            estimate = allowing_for(estimate, widened(estimate, Errors(*problem.scale.shown(errors))))
        estimates.append(estimate)
    return replace(outcome, estimates=estimates)


def _misses(
    problem: DiscreteProblem, allocation: Allocation, runs: Runs, outputs: Array, has_forecast: bool
) -> tuple[Array, Misses]:
    """The pilot's fit is the forecast, or else the mean of the runs. A run weighs 1 over its cell's expected runs."""
    cells, g = problem.points_at(runs.inputs), problem.scale.g(outputs)
    flat = np.full(len(problem.support), 0.0 if problem.is_indicator else np.nanmean(g))
    forecasts = problem.mean if has_forecast else flat
    strata, reference = problem.strata[cells], allocation.reference
    weights = np.bincount(problem.strata, reference)[strata] / (allocation.runs[strata] * reference[cells])
    errors = np.nan_to_num(g - forecasts[cells])
    return forecasts, Misses(cells, weights, errors, np.ones(len(g)))
