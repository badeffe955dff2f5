"""Stratified batches of continuous inputs, and the estimate that averages them.

Each batch is unbiased given everything before it, and its weight is fixed beforehand. So the average is
unbiased, however the strata were learnt. Pilot runs, and runs drawn for older strata, are never pooled in.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from drstrat.estimates import Estimate, satterthwaite_freedom
from drstrat.estimation.failures import nothing_finished
from drstrat.estimation.history import BatchHistory, RunningEstimate
from drstrat.problems.base import Problem
from drstrat.problems.scale import Scale
from drstrat.result import Finding, Outcome
from drstrat.sampling.estimator import (
    Batch,
    choose_estimate,
    measure_scatter,
    stratum_means,
    stratum_of_runs,
    stratum_residuals,
    summarize_runs,
    summarize_with_failures,
)
from drstrat.sampling.load_unit import load_unit_findings
from inner_solvers.arrays import Array, IntArray

TINY = 1e-300  # keeps a divisor above 0, and changes no other number
NO_RUNS = np.empty(0)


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
    # Sums go from the least g, since Σ p is 1 only to round-off. But an empty cell counts as 0.
    origin = float(g.min()) if used[p > 0].all() else 0.0
    means = stratum_means(g - origin, cell, counts)
    rise = float(p @ means)
    weights = p / np.maximum(counts, 1)
    scatter = measure_scatter(weights[cell] * stratum_residuals(g, cell, counts), cell, counts)
    between = float(p @ (means - rise) ** 2)
    within = float(scatter.variances @ (counts / np.maximum(p, TINY)))
    exposure = p * used * (1.0 if risk is None else risk + TINY)
    batch = summarize_runs(
        origin + rise,
        g,
        weights[cell],
        scatter,
        event_weight=float(exposure @ weights / exposure.sum()),
        added_variance=between / cells.pool_size if cells.pool_size else 0.0,  # each p is then an estimate
    )
    if not scatter.variances.any():  # no scatter says which cells matter, so all count alike
        batch = replace(batch, freedom=satterthwaite_freedom(used.astype(np.float64), scatter.freedoms))
    return replace(batch, strata=cell, input_variance=between + within)


def outcome(
    problem: Problem,
    batches: Sequence[Batch],
    *,
    scale: Scale | None = None,
    pilot: Array = NO_RUNS,
    weights: Array | None = None,
    shared_variance: float = 0.0,
    notes: Sequence[str] = (),
    findings: Sequence[Finding] = (),
) -> Outcome:
    """The average of `batches`, with the running estimate after each as a `BatchHistory`.

    Args:
        problem: says whether g is an event, and whether the inputs are a sample with an error of its own.
        batches: in the order in which they were run.
        scale: of their g. None is the output's own unit.
        pilot: the outputs of the runs made before the first.
        weights: of the batches; by default equal. They must not depend on any output.
        shared_variance: an error that the batches have in common, which averaging does not shrink.
        notes: for the user.
        findings: the backend's own.
    """
    scale = scale or Scale(problem.output)
    pilot = scale.g(pilot)
    weights = np.ones(len(batches)) if weights is None else weights
    run_weights = _run_weights(batches, weights / weights.sum(), len(pilot))
    batches = _fill_lost_batches(batches)
    spent = len(pilot)
    history = []
    for count, batch in enumerate(batches, 1):
        shares = weights[:count] / weights[:count].sum()
        average = _average(batches[:count], shares, shared_variance, problem.sample_size)
        estimate = scale.shown_estimate(_estimate(problem, average, pilot))
        spent += batch.runs
        history.append(
            RunningEstimate(
                runs=spent,
                batch_value=scale.shown(batch.value),
                value=estimate.value,
                interval=estimate.interval,
            )
        )
    return Outcome(
        estimates=[estimate],
        cost=spent,
        notes=[*notes, *_unvaried_notes(scale, average, pilot)],
        findings=[
            BatchHistory(pilot=len(pilot), batches=history),
            run_weights,
            *load_unit_findings(scale),
            *findings,
        ],
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class RunWeights(Finding):
    """What each run counts for in the estimate, and the stratum of its batch that it was drawn from."""

    weights: Array
    strata: IntArray  # numbered through all the batches

    def as_details(self) -> dict[str, Any]:
        return {}


def _run_weights(batches: Sequence[Batch], shares: Array, pilot: int) -> RunWeights:
    weights, strata = [np.zeros(pilot)], [np.zeros(pilot, dtype=np.int64)]
    for share, batch in zip(shares, batches, strict=True):
        own = np.zeros(batch.runs, dtype=np.int64) if batch.strata is None else batch.strata
        weights.append(share * batch.weights)
        strata.append(own + strata[-1].max(initial=0) + 1)
    return RunWeights(weights=np.concatenate(weights), strata=np.concatenate(strata))


def _fill_lost_batches(batches: Sequence[Batch]) -> list[Batch]:
    """A batch in which every run failed takes the mean value of the others."""
    known = [batch.value for batch in batches if batch.failed < batch.runs]
    if not known:
        raise nothing_finished(sum(batch.runs for batch in batches))
    usual = float(np.mean(known))
    return [
        replace(batch, value=usual, g=NO_RUNS, weights=NO_RUNS) if batch.failed == batch.runs else batch
        for batch in batches
    ]


def _estimate(problem: Problem, average: Batch, pilot: Array) -> Estimate:
    if problem.output.is_event:
        return choose_estimate("probability", average, is_event=True, unvaried=False)
    unvaried = bool(np.ptp(average.g) == 0) if len(average.g) else True
    return choose_estimate(
        "mean", average, is_event=False, unvaried=unvaried, exception=_largest_exception(average, pilot)
    )


def _largest_exception(average: Batch, pilot: Array) -> float:
    """The most by which a pilot run differed from the batches' runs, which all gave one value."""
    value = average.g[0] if len(average.g) else average.value
    return float(np.nanmax(np.abs(pilot - value), initial=0.0))


def _average(batches: Sequence[Batch], w: Array, shared_variance: float, sample_size: int | None) -> Batch:
    """Σ w · batch, where Σ w = 1. Inputs that are a sample of `sample_size` add that sample's error."""

    def recount(g: float) -> Batch:
        return _average([batch.with_failures_as(g) for batch in batches], w, shared_variance, sample_size)

    input_variance = float(w @ [batch.input_variance for batch in batches])
    common = shared_variance + (input_variance / sample_size if sample_size else 0.0)
    variances = w**2 * [batch.variance for batch in batches]
    variance = float(variances.sum()) + common
    values = np.array([batch.value for batch in batches])
    shares = variances / (variance or 1.0)
    return Batch(
        runs=sum(batch.runs for batch in batches),
        value=float(values.min() + w @ (values - values.min())),
        variance=variance,
        freedom=satterthwaite_freedom(variances, np.array([batch.freedom for batch in batches]), common),
        skewness=float(shares**1.5 @ [batch.skewness for batch in batches]),  # third moments add
        event_weight=float(w**2 @ [batch.event_weight for batch in batches]),
        heaviest=float(np.max(w * [batch.heaviest for batch in batches])),
        g=np.concatenate([batch.g for batch in batches]),
        weights=np.concatenate([share * batch.weights for share, batch in zip(w, batches, strict=True)]),
        input_variance=input_variance,
        failed=sum(batch.failed for batch in batches),
        recount=recount,
    )


def _unvaried_notes(scale: Scale, average: Batch, pilot: Array) -> list[str]:
    if np.ptp(average.g) > 0:
        return []
    value = scale.shown(average.g[0])
    if scale.output.is_event and value == 0:
        return ["No run of the estimate saw the event. The upper end of the interval is all that is known."]
    note = f"Every run gave g = {value:g}, so the runs cannot tell how large a rare exception may be."
    if scale.output.is_event:
        return [note]
    if exception := _largest_exception(average, pilot):
        return [
            f"Every run of the estimate gave g = {value:g}. The interval allows for rare exceptions as "
            f"large as the pilot's, which differed by up to {scale.shown(exception):g}."
        ]
    return [
        f"{note} So the interval is unbounded. If the output is pass or fail, set a threshold between its "
        "two values, as in problem.output.above=0.5, to bound the chance of the other."
    ]
