"""Level weights: term l becomes w_l Q_l − w_{l−1} Q_{l−1}, with the finest weight 1, so the sum still telescopes.

The sample variances have weights u of their own. Weights that were fitted on a sample would bias its mean, so the
samples are dealt into folds, and each fold takes the weights that the others give.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from drstrat.mlmc.allocation import Aim, optimal_counts
from drstrat.mlmc.estimators import VarianceModel, fit_model, mean_model, sizes, steady_model
from drstrat.mlmc.terms import Term
from inner_solvers.arrays import Array

SWEEPS = 5  # of finding the samples for the weights, and the weights for the samples
# Weights fitted to a few pairs look better than they are. So each term also counts this many imagined pairs
# in which its two levels agree, which pulls neighbouring weights together. For w, then for u.
PRIOR_PAIRS = (10, 60)
LEAST_SPREAD = 1e-12  # in the output's own scale, so that round-off never steers the weights
MOST_FOLDS = 5
FEWEST_FOLDS = 3  # of two pairs each, which leaves four to fit on


@dataclass(frozen=True, eq=False)
class FoldedTerm(Term):
    """A term whose pair i is in fold i mod K. Its own weights are the folds' average, and are only shown.

    Each fold telescopes, and is independent of its weights. So the plain average of the folds is unbiased.
    """

    folds: Sequence[Term] = field(kw_only=True)

    @property
    def mean(self) -> float:
        return float(np.mean([fold.mean for fold in self.folds]))

    @cached_property
    def variance(self) -> float:
        return float(np.mean([fold.variance for fold in self.folds]))

    @cached_property
    def _change(self) -> Array:
        fine, coarse = self._weigh(np.array([fold.mean_weights for fold in self.folds]))
        change = fine - coarse
        return change - change.mean()

    @cached_property
    def _scaled(self) -> tuple[Array, Array]:
        return self._weigh(np.sqrt([fold.variance_weights for fold in self.folds]))

    def _weigh(self, weights: Array) -> tuple[Array, Array]:
        """The centered outputs times their folds' `weights`, (folds, 2)."""
        fine, coarse = weights[np.arange(len(self)) % len(weights)].T
        return fine * self.centered[0], coarse * self.centered[1]


def cross_fit_weights(terms: Sequence[Term], alpha: float, aim: Aim, costs: Array) -> list[Term]:
    """`terms` with each pair weighted by what the other folds show. Too few pairs keep weights of 1."""
    count = min(MOST_FOLDS, min(map(len, terms)) // 2)
    if len(terms) == 1 or count < FEWEST_FOLDS:
        return list(terms)
    folds: list[list[Term]] = [[] for _ in terms]
    for fold in range(count):
        own = slice(fold, None, count)
        others = [Term(np.delete(term.fine, own), np.delete(term.coarse, own)) for term in terms]
        model = steady_model(fit_model(others, alpha), others, first_round=False)
        for term, fitted, parts in zip(terms, fit_weights(others, model, aim, costs), folds, strict=True):
            parts.append(Term(term.fine[own], term.coarse[own], fitted.mean_weights, fitted.variance_weights))
    return [_join_folds(term, parts) for term, parts in zip(terms, folds, strict=True)]


def _join_folds(term: Term, folds: list[Term]) -> FoldedTerm:
    w, u = np.mean([(fold.mean_weights, fold.variance_weights) for fold in folds], axis=0).tolist()
    return FoldedTerm(term.fine, term.coarse, (w[0], w[1]), (u[0], u[1]), folds=folds)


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
    for _ in range(SWEEPS):
        spreads = np.maximum(forms @ weights @ weights, LEAST_SPREAD * (slopes @ slopes))
        as_mean = mean_model(spreads)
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
