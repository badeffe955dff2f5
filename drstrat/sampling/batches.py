"""Stratified batches of continuous inputs, and the estimate that averages them.

Each batch is unbiased given everything before it, and its weight is fixed beforehand. So the average is
unbiased, however the strata were learnt. Pilot runs, and runs drawn for older strata, are never pooled in.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from drstrat.estimates import ROUND_OFF_OF_RUNS, Estimate, satterthwaite_freedom
from drstrat.problems.base import Problem
from drstrat.result import Finding, Outcome
from drstrat.sampling.estimator import (
    Batch,
    choose_estimate,
    measure_scatter,
    stratum_means,
    stratum_of_runs,
    summarize_runs,
    summarize_with_failures,
)
from drstrat.sampling.failures import nothing_finished
from drstrat.sampling.findings import BatchHistory, RunningEstimate
from inner_solvers.arrays import Array, IntArray

TINY = 1e-300  # keeps a divisor above 0, and changes no other number
NO_PILOT = np.empty(0)


class Partition(Protocol):
    """What an estimate needs of `Cells`."""

    @property
    def probabilities(self) -> Array: ...

    @property
    def pool_size(self) -> int | None: ...


def stratified_batch(cells: Partition, counts: IntArray, g: Array, risk: Array | None = None) -> Batch:
    """Σ p_k ḡ_k, for `g` in the order of `cells.draw(counts)`. Each cell with mass needs two runs or more.

    `risk` is the chance of an unseen event in each cell, as judged before the batch; by default the same in all.
    """
    summarize = partial(_finished_batch, cells, counts, risk)
    return summarize_with_failures(summarize, g, stratum_of_runs(counts))


def _finished_batch(cells: Partition, counts: IntArray, risk: Array | None, g: Array) -> Batch:
    p = cells.probabilities
    cell = stratum_of_runs(counts)
    used = counts > 0
    means = stratum_means(g, cell, counts)
    value = float(p @ means)
    weights = p / np.maximum(counts, 1)
    scatter = measure_scatter(weights[cell] * (g - means[cell]), cell, counts)
    between = float(p @ (means - value) ** 2)
    within = float(scatter.variances @ (counts / np.maximum(p, TINY)))
    exposure = p * used * (1.0 if risk is None else risk + TINY)
    batch = summarize_runs(
        value,
        g,
        weights[cell],
        scatter,
        event_weight=float(exposure @ weights / exposure.sum()),
        added_variance=between / cells.pool_size if cells.pool_size else 0.0,  # each p is then an estimate
    )
    if not scatter.variances.any():  # no scatter says which cells matter, so all count alike
        batch = replace(batch, freedom=satterthwaite_freedom(used.astype(np.float64), scatter.freedoms))
    return replace(batch, input_variance=between + within)


def outcome(
    problem: Problem,
    batches: Sequence[Batch],
    *,
    pilot: Array = NO_PILOT,
    weights: Array | None = None,
    shared_variance: float = 0.0,
    notes: Sequence[str] = (),
    findings: Sequence[Finding] = (),
) -> Outcome:
    """The average of `batches`, with the running estimate after each as a `BatchHistory`.

    Args:
        problem: says whether g is an event, and whether the inputs are a sample with an error of its own.
        batches: in the order in which they were run.
        pilot: the outputs of the runs made before the first.
        weights: of the batches; by default equal. They must not depend on any output.
        shared_variance: an error that the batches have in common, which averaging does not shrink.
        notes: for the user.
        findings: the backend's own.
    """
    batches = _fill_lost_batches(batches)
    weights = np.ones(len(batches)) if weights is None else weights
    spent = len(pilot)
    history = []
    for count, batch in enumerate(batches, 1):
        estimate = _estimate(problem, batches[:count], weights[:count], shared_variance)
        spent += batch.runs
        history.append(
            RunningEstimate(
                runs=spent, batch_value=batch.value, value=estimate.value, interval=estimate.interval
            )
        )
    return Outcome(
        estimates=[estimate],
        cost=spent,
        notes=[*notes, *_unvaried_notes(problem, batches)],
        findings=[BatchHistory(pilot=len(pilot), batches=history), *findings],
    )


def _fill_lost_batches(batches: Sequence[Batch]) -> list[Batch]:
    """A batch in which every run failed takes the mean value of the others."""
    known = [batch.value for batch in batches if batch.failed < batch.runs]
    if not known:
        raise nothing_finished(sum(batch.runs for batch in batches))
    usual = float(np.mean(known))
    return [replace(batch, value=usual) if batch.failed == batch.runs else batch for batch in batches]


def _estimate(problem: Problem, batches: Sequence[Batch], weights: Array, shared_variance: float) -> Estimate:
    average = _average(batches, weights / weights.sum(), shared_variance, problem.sample_size)
    is_event = problem.output.is_event
    unvaried = average.variance <= (ROUND_OFF_OF_RUNS * average.value) ** 2
    return choose_estimate(
        "probability" if is_event else "mean", average, is_event=is_event, unvaried=unvaried
    )


def _average(batches: Sequence[Batch], w: Array, shared_variance: float, sample_size: int | None) -> Batch:
    """Σ w · batch, where Σ w = 1. Inputs that are a sample of `sample_size` add that sample's error."""

    def recount(g: float) -> Batch:
        return _average([batch.with_failures_as(g) for batch in batches], w, shared_variance, sample_size)

    input_variance = float(w @ [batch.input_variance for batch in batches])
    common = shared_variance + (input_variance / sample_size if sample_size else 0.0)
    variances = w**2 * [batch.variance for batch in batches]
    variance = float(variances.sum()) + common
    shares = variances / (variance or 1.0)
    return Batch(
        runs=sum(batch.runs for batch in batches),
        value=float(w @ [batch.value for batch in batches]),
        variance=variance,
        freedom=satterthwaite_freedom(variances, np.array([batch.freedom for batch in batches]), common),
        skewness=float(shares**1.5 @ [batch.skewness for batch in batches]),  # third moments add
        event_weight=float(w**2 @ [batch.event_weight for batch in batches]),
        heaviest=float(np.max(w * [batch.heaviest for batch in batches])),
        input_variance=input_variance,
        failed=sum(batch.failed for batch in batches),
        recount=recount,
    )


def _unvaried_notes(problem: Problem, batches: Sequence[Batch]) -> list[str]:
    first = batches[0].value
    round_off = (ROUND_OFF_OF_RUNS * first) ** 2
    if any(batch.input_variance > round_off or not np.isclose(batch.value, first) for batch in batches):
        return []
    if problem.output.is_event and first == 0:
        return ["No run of the estimate saw the event. The upper end of the interval is all that is known."]
    return [f"Every run gave g = {first:g}, so the runs cannot tell how large a rare exception may be."]
