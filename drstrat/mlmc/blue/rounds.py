"""MLBLUE's groups and coefficients as the terms of one round, chosen from the rounds before it."""

from collections.abc import Sequence

import numpy as np

from drstrat.dr_strat.adaptive.chains import best_chain, finished_samples, usable_levels
from drstrat.dr_strat.adaptive.schedule import LEAST_BATCH
from drstrat.estimation.quantities.base import Quantity
from drstrat.estimation.sample import Sample
from drstrat.estimation.terms import Term
from drstrat.helpers.units import unit_for
from drstrat.mlmc.allocation import Aim
from drstrat.mlmc.blue.allocation import allocate_groups, best_coefficients, candidate_groups
from drstrat.mlmc.blue.estimator import NUGGET
from drstrat.problems.output import Output
from inner_solvers.arrays import Array, BoolArray

NO_PILOT = 1e-6  # samples of every level that count in the round, as the cone program needs some
LEAST_SHARE = 0.02  # of the round's cost, below which a group of few samples is left out
SAMPLES_PER_LEVEL = 4  # that a regression on further levels needs


def best_groups(sample: Sample, costs: Array, quantities: Sequence[Quantity], size: float) -> list[Term]:
    """Those with the least sum of the quantities' relative variances. If the runs cannot tell, the best chain."""
    levels = usable_levels(sample, len(costs))
    if len(levels) == 1 or finished_samples(sample, levels)[1].shape[1] < LEAST_BATCH:
        return best_chain(sample, costs, quantities, size)
    each = [_covariance(sample, levels, place, one.output) for place, one in enumerate(quantities)]
    covariance, own_costs = np.mean(each, axis=0), costs[np.subtract(levels, 1)]
    if not covariance[-1, -1]:
        return best_chain(sample, costs, quantities, size)
    variances = np.diag(covariance)
    scales = np.sqrt(np.where(variances > 0, variances, 1.0))
    correlation = covariance / np.outer(scales, scales) + np.diag(NUGGET + (variances == 0))
    groups, samples = _sampled_groups(correlation, own_costs, size)
    if (groups @ own_costs).sum() > size or not groups[:, -1].any():
        return best_chain(sample, costs, quantities, size)
    used = groups.any(axis=0)
    groups, finest = groups[:, used], np.eye(used.sum())[-1]
    # The first group takes the round-off of every level, which it can only do for those that it has.
    every = np.vstack([np.ones(used.sum(), dtype=bool), groups])
    coefficients = best_coefficients(correlation[np.ix_(used, used)], every, np.r_[0, samples], finest)[1:]
    coefficients *= scales[-1] / scales[used]
    coefficients[groups.argmax(axis=0), np.arange(used.sum())] += finest - coefficients.sum(axis=0)
    numbers = np.array(levels)[used]
    return [
        Term(tuple(numbers[group].tolist()), tuple(own[group].tolist()))
        for group, own in zip(groups, coefficients, strict=True)
    ]


def _sampled_groups(correlation: Array, costs: Array, size: float) -> tuple[BoolArray, Array]:
    """The groups and their samples. The first is one level alone, whose forecast the others go by."""
    groups = candidate_groups(costs, np.ones(len(costs), dtype=bool))
    samples = allocate_groups(correlation, groups, groups @ costs, NO_PILOT, Aim("mean", budget=size))
    spent = samples * (groups @ costs)
    is_kept = (spent >= LEAST_SHARE * size) | ((samples >= LEAST_BATCH) & (spent >= LEAST_SHARE**2 * size))
    is_kept[np.argmax(spent * groups[:, -1])] = True
    is_first = (groups == np.eye(len(costs), dtype=bool)[np.argmax((samples * is_kept) @ groups)]).all(axis=1)
    order = np.r_[np.flatnonzero(is_first), np.flatnonzero(is_kept & ~is_first)]
    return groups[order], np.maximum(samples[order], 1)


def _covariance(sample: Sample, levels: list[int], place: int, output: Output) -> Array:
    """Of the levels' g, over the finest's variance.

    Each level is regressed on the coarser ones just below it, as many as enough samples have run with it. So the
    matrix is a covariance although its entries come from different samples.
    """
    count = len(levels)
    every = finished_samples(sample, levels)[1][:, :, place]
    unit = unit_for(every, power=4 * (output.wohler or 1))
    covariance = np.zeros((count, count))
    for top in range(count):
        for low in range(max(top, 1)):
            outputs = finished_samples(sample, levels[low : top + 1])[1][:, :, place] / unit
            if outputs.shape[1] >= SAMPLES_PER_LEVEL * len(outputs):
                break
        # For a tail, a level that is shifted disagrees as one that is noisy does.
        g = output(outputs) if output.is_mean else outputs
        g = g - (g.mean(axis=1, keepdims=True) if output.is_mean else g[-1].mean())
        slopes = np.linalg.lstsq(g[:-1].T, g[-1], rcond=None)[0]
        left, samples = g[-1] - slopes @ g[:-1], g.shape[1]
        # A regression on k levels errs about (n + k) / (n − k) times as much on new samples.
        unexplained = left @ left / max(samples - len(g), 1) * (1 + len(slopes) / samples)
        below = slice(top - len(slopes), top)
        explained = slopes @ covariance[below, below] @ slopes
        covariance[top, :top] = covariance[:top, top] = slopes @ covariance[below, :top]
        covariance[top, top] = explained + unexplained
    if output.is_mean or not np.diag(covariance).all():
        return covariance / (covariance[-1, -1] or 1.0)
    # Sheppard's formula: the correlation of two events, if the levels are normal and the threshold central.
    scales = np.sqrt(np.diag(covariance))
    return 2 / np.pi * np.arcsin(np.clip(covariance / np.outer(scales, scales), -1, 1))
