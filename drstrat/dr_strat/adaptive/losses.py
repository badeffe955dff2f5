"""Which input models a finished study served worse than crude sampling would have."""

from collections.abc import Mapping, Sequence

import numpy as np

from drstrat.dr_strat.balance import crude_variances, over_their_mean
from drstrat.estimation.answers import Answer
from drstrat.estimation.interval import EVENT, Average
from inner_solvers.arrays import Array


def losses_to_crude(models: Mapping[str, Array], answers: Sequence[Answer]) -> dict[str, float]:
    """For each quantity's first estimate under each model, its variance over crude sampling's with as many runs."""
    losses = {}
    for answer in answers if len(models) > 1 else ():
        weights = np.array(
            [pmf[answer.runs[name].cells] * answer.runs[name].whole_weights for name, pmf in models.items()]
        )
        for (name, pmf), own, ratios in zip(models.items(), weights, over_their_mean(weights), strict=True):
            estimate, average, _ = answer.readings[name][0]
            if not isinstance(average, Average):  # an extrapolation's error is that of its fit
                continue
            compare = _of_an_event if average.limits == EVENT else _of_a_mean
            variance, of_one_run = compare(average, pmf, own, ratios)
            if of_one_run > 0:
                losses[estimate.name] = variance * len(own) / of_one_run
    return losses


def _of_an_event(average: Average, pmf: Array, weights: Array, ratios: Array) -> tuple[float, float]:
    """The study's variance, and that of one crude run. Both go by the forecasts.

    A starved model has seen next to no event, so by its runs alone crude sampling would seem to have no variance.
    """
    runs, controls = average.runs, average.controls
    g = average.function(runs.outputs)
    forecasts = np.concatenate([each.means for each in controls])
    is_drawn = runs.weights > 0
    drawn_shares = np.divide(runs.weights, runs.whole_weights, out=np.zeros(len(g)), where=is_drawn)
    chances = drawn_shares * forecasts + (1 - drawn_shares) * np.nan_to_num(g)  # a known row counts as it is
    masses = weights / (weights.sum() or 1.0)
    variance = sum(
        weight**2 * pmf**2 @ each.variances
        for weight, each in zip(runs.batch_weights, controls, strict=True)
        if each.variances is not None
    )
    return float(variance), float(crude_variances(ratios, masses, chances, masses @ chances))


def _of_a_mean(average: Average, pmf: Array, weights: Array, ratios: Array) -> tuple[float, float]:
    """The same by the finished runs, with g measured from its estimate."""
    rises = average.function(average.runs.outputs) - pmf @ average.cell_means
    masses = weights * ~np.isnan(rises)
    masses /= masses.sum() or 1.0
    return average.variance(pmf), float(crude_variances(ratios, masses, np.nan_to_num(rises) ** 2, 0.0))
