"""For many inputs of which few matter: a sparse prior finds those, and the default process is fitted to them alone.

The prior is that of Eriksson and Jankowiak's SAAS (2021), at its mode: each inverse squared length is half-Cauchy.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from drstrat.regression.base import Belief, Prediction, Regressor
from drstrat.regression.process import Prior, Process, fit_parameters
from drstrat.regression.varying_noise import MOST_FITTED, OF_OUTPUTS
from drstrat.regression.warp import Warp
from inner_solvers.arrays import Array, IntArray

SHRINKAGE = 1e-3  # the prior's scale τ of 1 / length², for inputs of deviation 1: a length of about 30
IDLE_LENGTH, LIKELY_LENGTH = 30.0, 1.0  # where a fit starts
ROUNDS, ADDED_AT_ONCE = 4, 2  # of the inputs that start as if they mattered
STEPS = 60
LEAST_RELEVANCE = 0.003  # of the most relevant input's 1 / length²


@dataclass(frozen=True)
class SparsePrior(Prior):
    def penalty(self, parameters: Array) -> tuple[float, Array]:
        """Σ log(1 + (ρ / τ)²) with ρ = 1 / length², and the usual terms for the amplitude and the noise."""
        value, gradient = super().penalty(parameters[-4:] * [0, 1, 1, 1])
        ratios = (np.exp(-2 * parameters[:-3]) / SHRINKAGE) ** 2
        return value + float(np.log1p(ratios).sum()) / 4, np.r_[-ratios / (1 + ratios), gradient[1:]]


PRIOR = SparsePrior(amplitude=OF_OUTPUTS.amplitude, noise=OF_OUTPUTS.noise)


@dataclass(frozen=True)
class SparseRegressor:
    inner: Regressor

    def fit(self, features: Array, outputs: Array, state: Any, rng: np.random.Generator) -> "SparseBelief":
        from drstrat.bo.seeding import one_thread

        rows = rng.permutation(len(outputs))[:MOST_FITTED]
        points, warped = features[rows], Warp.of(outputs)(outputs[rows])
        targets, even = (warped - warped.mean()) / (warped.std() or 1.0), np.ones(len(rows))
        last_fit, last_kept, inner_state = state or (None, [], None)
        with one_thread():
            starts = [_start(points, targets), *([] if last_fit is None else [last_fit])]
            fit = fit_parameters(points, targets, even, PRIOR, starts, STEPS)
        relevances = np.exp(-2 * fit[:-3])
        kept = np.flatnonzero(relevances >= LEAST_RELEVANCE * relevances.max())
        inner = self.inner.fit(
            features[:, kept], outputs, inner_state if np.array_equal(kept, last_kept) else None, rng
        )
        return SparseBelief(inner, kept, state=(fit, kept, inner.state))


@dataclass(frozen=True, eq=False)
class SparseBelief:
    inner: Belief
    kept: IntArray  # the inputs that matter
    state: Any

    def at(self, features: Array) -> Prediction:
        return self.inner.at(features[:, self.kept])


def _start(points: Array, targets: Array) -> Array:
    """Forward selection: each round adds the inputs that best explain what a process on the earlier ones leaves."""
    start, even = PRIOR.start(points.shape[1]), np.ones(len(targets))
    start[:-3] = math.log(IDLE_LENGTH)
    chosen, residuals = np.empty(0, dtype=np.int64), targets
    for _ in range(ROUNDS):
        others = np.setdiff1d(np.arange(points.shape[1]), chosen)
        if not len(others):
            break
        added = others[np.argsort(-_dependence(points[:, others], residuals))[:ADDED_AT_ONCE]]
        start[added], chosen = math.log(LIKELY_LENGTH), np.r_[chosen, added]
        own = np.r_[chosen, -3, -2, -1]
        start[own] = fit_parameters(points[:, chosen], targets, even, PRIOR, [start[own]], STEPS // 2)
        residuals, _ = Process(points[:, chosen], targets, even, PRIOR, start[own]).left_out()
    return start


def _dependence(points: Array, targets: Array) -> Array:
    """For each input, the larger of two squared correlations, which chance alone makes about 1 / runs.

    One is with a line and a parabola. The other is between neighbours along the input, which sees any wavy shape.
    """
    targets = (targets - targets.mean()) / (np.linalg.norm(targets - targets.mean()) or 1.0)
    terms = np.array([points, points**2])
    terms = terms - terms.mean(axis=1, keepdims=True)
    of_curves = np.sum((targets @ terms) ** 2 / np.maximum(np.sum(terms**2, axis=1), 1e-12), axis=0)
    ordered = targets[np.argsort(points, axis=0, kind="stable")]
    return np.maximum(of_curves, np.maximum(np.sum(ordered[1:] * ordered[:-1], axis=0), 0) ** 2)
