"""From the samples of each group to the estimate of the finest level's mean."""

from collections.abc import Sequence

import numpy as np

from drstrat.estimates import PRIOR_RUNS, Estimate, mean_estimate, satterthwaite_freedom, unvaried_estimate
from drstrat.mlmc.blue.allocation import best_coefficients
from drstrat.mlmc.jumps import UNSEEN, find_jumps
from drstrat.mlmc.terms import Term
from inner_solvers.arrays import Array, BoolArray

FOLDS = 5
LAST_RESORT = 1e-6  # samples that the pilot counts for once more, for any level that later has none
NUGGET = 1e-8  # of each level's variance, so that levels that are all but equal can be told apart


class Pilot:
    """Samples of every level, (samples, levels). Outputs are measured from their means, in the finest's deviations."""

    def __init__(self, outputs: Array) -> None:
        self._outputs = outputs
        self.centers = outputs[0] + (outputs - outputs[0]).mean(axis=0)
        deviations = (outputs - self.centers).std(axis=0, ddof=1)
        self.has_varied = deviations > 0
        self.unit = float(deviations[-1] or deviations.max() or 1.0)
        self._units = np.where(
            self.has_varied, deviations, self.unit
        )  # each level's own, since only the finest's counts
        self.samples = self.scaled(outputs)
        self.folds = np.arange(len(outputs)) % min(FOLDS, len(outputs))
        self.jump = _largest_jump(outputs) / self.unit

    def scaled(self, outputs: Array) -> Array:
        return (outputs - self.centers) / self._units

    def covariance(self, rows: BoolArray | slice = slice(None)) -> Array:
        """Levels that jump may part at inputs that the pilot missed, so each gets noise of its own."""
        covariance = np.atleast_2d(np.cov(self.samples[rows].T))
        variances = np.diag(covariance)
        variances = np.where(variances > NUGGET, variances, 1.0)
        jump = _largest_jump(self._outputs[rows]) / self.unit
        unseen = UNSEEN * jump**2 / variances[-1] / len(self.samples) / 2
        return covariance + (NUGGET + unseen) * np.diag(variances)


def _largest_jump(outputs: Array) -> float:
    """The finest outputs' range if they, or the differences between levels, jump. Otherwise 0."""
    finest = outputs[:, -1]
    own = find_jumps(Term(finest, np.zeros(len(finest))))
    between = [find_jumps(Term(finest, coarser)) for coarser in outputs.T[:-1]]
    is_discrete = own.is_tied or len(np.unique(finest)) <= len(finest) / 2
    if is_discrete:
        return float(np.ptp(finest) or np.ptp(outputs))
    return max(each.size for each in [own, *between])


def estimate_mean(
    pilot: Pilot, by_fold: Array, groups: BoolArray, outputs: Sequence[Array]
) -> tuple[Estimate, Array]:
    """Also each group's share of the variance. `outputs` are (samples, levels), with 0 for a level not in the group.

    Each fold of the pilot takes its row of `by_fold`, which the other folds chose. The later samples estimate what
    that leaves of the finest level's mean, and do so without bias however the pilot sized them.
    """
    every = np.vstack([np.ones(groups.shape[1], dtype=bool), groups])
    samples = [pilot.scaled(each) * group for each, group in zip(outputs, groups, strict=True)]
    of_pilot = by_fold[pilot.folds]
    left = np.eye(groups.shape[1])[-1] - of_pilot.mean(axis=0)
    coefficients = best_coefficients(
        pilot.covariance(), every, np.array([LAST_RESORT, *map(len, samples)]), left
    )
    terms = [
        np.sum(pilot.samples * (of_pilot + coefficients[0]), axis=1),
        *(each @ own for each, own in zip(samples, coefficients[1:], strict=True)),
    ]
    coefficients[0] += of_pilot.mean(axis=0)
    value = float(pilot.centers[-1] + pilot.unit * sum(each.mean() for each in terms if len(each)))
    variances, freedoms, thirds = _errors(terms, coefficients, pilot)
    if not any(np.ptp(each) for each in terms if len(each)):
        return unvaried_estimate("mean", value, event_weight=1 / len(of_pilot)), np.zeros(len(every))
    variance = float(variances.sum())
    estimate = mean_estimate(
        "mean",
        value,
        pilot.unit**2 * variance,
        freedom=satterthwaite_freedom(variances, freedoms),
        skewness=float(thirds.sum() / variance**1.5),
    )
    return estimate, variances / variance


def _errors(terms: Sequence[Array], coefficients: Array, pilot: Pilot) -> tuple[Array, Array, Array]:
    """Of each group's mean: the variance, pooled with the pilot's prediction; its freedom; and the third moment."""
    counts = np.maximum([len(each) for each in terms], 1)
    deviations = [each - each.mean() if len(each) else each for each in terms]
    predicted = np.var(pilot.samples @ coefficients.T, axis=0, ddof=1)
    freedoms = counts - 1 + PRIOR_RUNS
    seen = (np.array([each @ each for each in deviations]) + PRIOR_RUNS * predicted) / freedoms
    unseen = UNSEEN * (pilot.jump * np.abs(coefficients).max(axis=1)) ** 2 / counts
    thirds = np.array([np.sum(each**3) for each in deviations]) / counts**3.0
    tails = np.array([_kurtosis(each) for each in deviations])
    return (seen + unseen) / counts, 2 * freedoms / (tails - 1), thirds


def _kurtosis(deviations: Array) -> float:
    """At least a normal law's. A variance from n samples has about 2n / (kurtosis − 1) degrees of freedom."""
    if not deviations.any():
        return 3.0
    squares = np.square(deviations / np.abs(deviations).max())
    return max(float(np.mean(squares**2) / np.mean(squares) ** 2), 3.0)
