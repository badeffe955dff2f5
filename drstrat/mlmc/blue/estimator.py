"""From the samples of each group to the estimate of the finest level's mean."""

from collections.abc import Sequence

import numpy as np

from drstrat.estimates import PRIOR_RUNS, Estimate, mean_estimate, satterthwaite_freedom, unvaried_estimate
from drstrat.estimation.jumps import find_jumps
from drstrat.estimation.unseen import unseen_variance
from drstrat.helpers.units import unit_for
from drstrat.mlmc.blue.allocation import best_coefficients
from drstrat.mlmc.blue.unseen import Evidence
from drstrat.mlmc.categories import RareCategories
from drstrat.mlmc.terms import FEWEST_PAIRS, Term
from inner_solvers.arrays import Array, BoolArray

FOLDS = 5
LAST_RESORT = 1e-6  # samples that the pilot counts for once more, for any level that later has none
NUGGET = 1e-8  # of each level's variance, so that levels that are all but equal can be told apart


class Pilot:
    """Samples of every level, (samples, levels). Outputs are measured from their means, in the finest's deviations."""

    def __init__(self, outputs: Array, categories: RareCategories) -> None:
        self.outputs = outputs
        self.categories = categories
        self.centers = outputs[0] + (outputs - outputs[0]).mean(axis=0)
        units = np.array([unit_for(level) for level in outputs.T])
        deviations = units * ((outputs - self.centers) / units).std(axis=0, ddof=1)
        self.has_varied = deviations > 0
        self.unit = float(deviations[-1] or deviations.max() or 1.0)
        # Each level has its own, since only the finest's counts.
        self.units = np.where(self.has_varied, deviations, self.unit)
        self.samples = self.scaled(outputs)
        self.folds = np.arange(len(outputs)) % min(FOLDS, len(outputs))

    def scaled(self, outputs: Array) -> Array:
        return (outputs - self.centers) / self.units

    def covariance(self, rows: BoolArray | slice = slice(None)) -> Array:
        """Levels that jump may part at inputs that the pilot missed, so each gets noise of its own."""
        covariance = np.atleast_2d(np.cov(self.samples[rows].T))
        variances = np.diag(covariance)
        variances = np.where(variances > NUGGET, variances, 1.0)
        expected = (
            len(self.samples) * self.categories.chances[None]
        )  # the counts would tell of the other rows
        every = np.ones((1, len(variances)), dtype=bool)
        jump = Evidence(every, [self.outputs[rows]], self.categories, expected).jumps(self.units)[-1]
        unseen = unseen_variance(jump, 1) / variances[-1] / len(self.samples) / 2
        return covariance + (NUGGET + unseen) * np.diag(variances)


def estimate_mean(
    pilot: Pilot, by_fold: Array, groups: BoolArray, outputs: Sequence[Array], evidence: Evidence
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
    if not any(np.ptp(each) for each in terms if len(each)):
        return unvaried_estimate("mean", value, event_weight=1 / len(of_pilot)), np.zeros(len(every))
    unit = unit_for(*terms, power=4)  # a pilot that never varied gave no size
    jumps = np.max(evidence.jumps(pilot.units) * np.abs(coefficients), axis=1)
    variances, freedoms, thirds = _errors(
        [each / unit for each in terms], coefficients / unit, jumps / unit, pilot
    )
    variance = float(variances.sum())
    error = mean_estimate(
        "mean",
        0.0,
        variance,
        freedom=satterthwaite_freedom(variances, freedoms),
        skewness=float(thirds.sum() / variance**1.5),
    )
    scale = pilot.unit * unit
    interval = (value + scale * error.interval[0], value + scale * error.interval[1])
    estimate = Estimate(
        name="mean", value=value, standard_error=scale * error.standard_error, interval=interval
    )
    return estimate, variances / variance


def _errors(
    terms: Sequence[Array], coefficients: Array, jumps: Array, pilot: Pilot
) -> tuple[Array, Array, Array]:
    """Of each group's mean: the variance, pooled with the pilot's prediction; its freedom; and the third moment."""
    counts = np.maximum([len(each) for each in terms], 1)
    deviations = [each - each.mean() if len(each) else each for each in terms]
    predicted = np.var(pilot.samples @ coefficients.T, axis=0, ddof=1)
    freedoms = counts - 1 + PRIOR_RUNS
    seen = (np.array([each @ each for each in deviations]) + PRIOR_RUNS * predicted) / freedoms
    own = [
        find_jumps(Term(each, np.zeros(len(each)))).size if len(each) >= FEWEST_PAIRS else 0 for each in terms
    ]
    unseen = unseen_variance(np.maximum(jumps, own), 1 / counts)
    thirds = np.array([np.sum(each**3) for each in deviations]) / counts**3.0
    tails = np.array([_kurtosis(each) for each in deviations])
    return seen / counts + unseen, 2 * freedoms / (tails - 1), thirds


def _kurtosis(deviations: Array) -> float:
    """At least a normal law's. A variance from n samples has about 2n / (kurtosis − 1) degrees of freedom."""
    if not deviations.any():
        return 3.0
    squares = np.square(deviations / np.abs(deviations).max())
    return max(float(np.mean(squares**2) / np.mean(squares) ** 2), 3.0)
