"""Level weights: term l becomes w_l Q_l − w_{l−1} Q_{l−1}, with the finest weight 1, so the sum still telescopes.

The sample variances have weights u of their own.
"""

from collections.abc import Sequence

import numpy as np

from drstrat.mlmc.allocation import Aim, optimal_counts
from drstrat.mlmc.estimators import VarianceModel, sizes
from drstrat.mlmc.terms import Term
from inner_solvers.arrays import Array

SWEEPS = 5  # of finding the samples for the weights, and the weights for the samples
# Weights fitted to a few pairs look better than they are. So each term also counts this many imagined pairs
# in which its two levels agree, which pulls neighbouring weights together. For w, then for u.
PRIOR_PAIRS = (10, 60)


def fit_weights(terms: Sequence[Term], model: VarianceModel, aim: Aim, costs: Array) -> list[Term]:
    """`terms` with the weights that make `aim` cheapest, found in turn with the numbers of samples."""
    if len(terms) == 1 or model.variance <= 0:
        return list(terms)
    unit = np.sqrt(model.variance)
    held = sizes(terms)
    levels = len(terms)
    covariances, prior = _covariance_forms(terms, unit)
    p, q = model.slopes(aim.statistic)
    slopes = np.repeat([p * unit, q * unit**2], levels)
    forms = covariances * np.outer(slopes, slopes)
    # A statistic that the target ignores still gets the weights that suit it.
    blocks = np.outer(slopes, slopes) if p and q else np.kron(np.eye(2), np.ones((levels, levels)))
    learnt = (covariances + prior) * blocks
    weights = np.ones(2 * levels)
    zeros = np.zeros(levels)
    for _ in range(SWEEPS):
        spreads = np.maximum(forms @ weights @ weights, 0)
        as_mean = VarianceModel(d=spreads, a=zeros, b=zeros, k=zeros, variance=0.0)
        counts = optimal_counts(as_mean, Aim("mean", aim.variance, aim.budget), costs, held, numerical=False)
        weights = _minimize(np.tensordot(1 / counts, learnt, 1))
    w, u = ([1.0, *half] for half in weights.reshape(2, -1).tolist())
    return [Term(t.fine, t.coarse, (w[j + 1], w[j]), (u[j + 1], u[j])) for j, t in enumerate(terms)]


def _covariance_forms(terms: Sequence[Term], unit: float) -> tuple[Array, Array]:
    """Each term's covariances as a quadratic form in (w, u), and those of its imagined pairs."""
    levels = len(terms)
    covariances = np.zeros((levels, 2 * levels, 2 * levels))
    prior = np.zeros_like(covariances)
    for level, term in enumerate(terms):
        x, y = (each / unit for each in term.centered)
        fine_places = [level, levels + level]
        if level == 0:
            covariances[level][np.ix_(fine_places, fine_places)] = np.cov([x, x * x])
            continue
        coarse_places = [level - 1, levels + level - 1]
        places = fine_places + coarse_places
        covariances[level][np.ix_(places, places)] = np.cov([x, x * x, -y, -y * y])
        for coarse, pairs in zip(coarse_places, PRIOR_PAIRS, strict=True):
            pull = pairs / len(term) * covariances[level, coarse, coarse]
            prior[level, coarse : coarse + 2, coarse : coarse + 2] = [[pull, -pull], [-pull, pull]]
    return covariances, prior


def _minimize(form: Array) -> Array:
    """The minimizer of a quadratic form in (w, u), with the last of each 1, and u then kept from below 0."""
    levels = len(form) // 2
    free = np.arange(2 * levels) % levels < levels - 1
    weights = np.ones(2 * levels)
    weights[free] -= np.linalg.lstsq(form[np.ix_(free, free)], form[free].sum(axis=1), rcond=1e-12)[0]
    weights[levels:] = np.maximum(weights[levels:], 0)
    return weights
