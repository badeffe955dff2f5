"""Failed runs, whose output is NaN. They are never dropped: a probability is bounded, and a mean filled in."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drstrat.errors import DrstratError
from drstrat.estimates import BoundedEstimate, Estimate
from drstrat.estimation.history import BatchHistory
from drstrat.result import FailedRuns, Outcome
from inner_solvers.arrays import Array, BoolArray, IntArray

CLUSTER_LEVEL = 0.01  # the chance of naming a cluster when failures fall at random
RULE = "the mean of the finished runs in its stratum (or of all finished runs, if its stratum has none)"


def fill_failures(g: Array, strata: IntArray, *, stretched: bool = False) -> Array:
    """`g` with each failed run given RULE.

    Filled values have no scatter. `stretched` scales the others' by runs / finished runs, so that the
    usual formula gives the variance of a mean over the finished runs alone.
    """
    done = ~np.isnan(g)
    if done.all():
        return g
    origin = g[done].min() if done.any() else 0.0  # so that equal runs have exactly their value as a mean
    finished = np.bincount(strata, done)
    sums = np.bincount(strata, np.where(done, g - origin, 0.0))
    overall = sums.sum() / max(done.sum(), 1)
    means = origin + np.where(finished > 0, sums / np.maximum(finished, 1), overall)[strata]
    if stretched:
        stretch = np.bincount(strata) / np.maximum(finished, 1)
        g = means + (g - means) * stretch[strata]
    return np.where(done, g, means)


def learnable_runs(outputs: Array) -> tuple[BoolArray, Array]:
    """The rows to learn from, and their outputs. While none has finished, all look alike."""
    done = ~np.isnan(outputs)
    if not done.any():
        return np.ones_like(done), np.zeros(len(outputs))
    return done, outputs[done]


def bound_estimate(filled: Estimate, safe: Estimate, unsafe: Estimate) -> BoundedEstimate:
    """From the estimates with every failed run filled in, counted safe, and counted as an exceedance."""
    ends = [*safe.interval, *unsafe.interval]
    return BoundedEstimate(
        name=safe.name,
        value=filled.value,
        standard_error=max(safe.standard_error, unsafe.standard_error),
        interval=(min(ends), max(ends)),
        bounds=(safe.value, unsafe.value),
        interval_if_random=filled.interval,
    )


def nothing_finished(runs: int) -> DrstratError:
    return DrstratError(
        f"All {runs:,} runs of the estimate failed (their output is NaN), so there is nothing to estimate "
        "from. Try the simulator by hand on one of them."
    )


def with_account(
    outcome: Outcome, names: Sequence[str], inputs: Array, outputs: Array, *, rule: str = RULE
) -> Outcome:
    """Say how many runs failed, where, and what that does to the estimates."""
    failed = np.isnan(outputs)
    if not failed.any():
        return outcome
    where = describe_cluster(names, inputs, failed)
    effect = _describe_effect(outcome, failed, rule)
    note = f"{failed.sum():,} of {len(failed):,} runs failed. {where} {effect}"
    findings = [*outcome.findings, FailedRuns(failed_runs=int(failed.sum()))]
    return replace(outcome, notes=[note, *outcome.notes], findings=findings)


def _describe_effect(outcome: Outcome, failed: BoolArray, rule: str) -> str:
    if any(isinstance(estimate, BoundedEstimate) for estimate in outcome.estimates):
        return (
            "The bounds count them all as safe and all as exceedances, and the interval spans both. "
            f"The estimate between them may be biased: it gives each {rule}."
        )
    if any(estimate.interval_if_random for estimate in outcome.estimates):
        return (
            "The intervals allow that they all lie short of the quantile, or all beyond it. "
            f"The estimates may be biased: they give each {rule}."
        )
    history = outcome.found(BatchHistory)
    if history is not None and not failed[history.pilot :].any():
        return "All were pilot runs, which are no part of the estimate."
    return f"The estimate may be biased, and its interval does not allow for that: each was given {rule}."


def describe_cluster(names: Sequence[str], inputs: Array, failed: BoolArray) -> str:
    """The cut of one input that best parts the failed runs from the rest, if Kolmogorov's test finds it real."""
    bad = np.sort(inputs[failed], axis=0)
    good = np.sort(inputs[~failed], axis=0)
    gaps = np.array([_cdf(good[:, j], x) - _cdf(bad[:, j], x) for j, x in enumerate(inputs.T)])
    j, row = np.unravel_index(np.abs(gaps).argmax(), gaps.shape)
    # P(gap > D) ≈ 2 exp(−2 D² m n / (m + n)) for one input, and Bonferroni's bound for them all.
    effective_size = len(bad) * len(good) / len(failed)
    chance = 2 * len(names) * np.exp(-2 * gaps[j, row] ** 2 * effective_size)
    if chance > CLUSTER_LEVEL:
        span = f"from {bad[0, j]:.4g} to {bad[-1, j]:.4g}"
        return f"They lie at {names[j]} {span}, too few or spread out to show a cluster."
    x = inputs[:, j]
    is_high = gaps[j, row] > 0
    inside = x > x[row] if is_high else x <= x[row]
    where = f"{x[inside].min():.4g} and above" if is_high else f"{x[inside].max():.4g} and below"
    return (
        f"They cluster at {names[j]} of {where}, where {failed[inside].sum():,} of {inside.sum():,} failed, "
        f"against {failed[~inside].sum():,} of {(~inside).sum():,} elsewhere."
    )


def _cdf(ordered: Array, x: Array) -> Array:
    return np.searchsorted(ordered, x, "right") / len(ordered)
