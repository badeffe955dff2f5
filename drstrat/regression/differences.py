"""How large the noisy differences between levels are, at any input.

A dear term has few samples, and they are often long-tailed. So all the terms share one shape, and each has only a scale
of its own. Both are fitted to the roots of the differences' sizes, which no single sample rules:

    E √|D| = exp(a_term + θ · x),    and    σ = (E √|D|)² · √K.

A term of few samples takes its K from the others.
"""

from collections.abc import Sequence

import numpy as np

from inner_solvers.arrays import TINY, Array

SLOPE_PRIOR = 0.25  # the deviation of each θ: one unit of an input changes σ by a factor of 1.6 or so
POOLED_SAMPLES = 100  # what all the terms' K counts for in each one's own


def difference_deviations(
    covariates: Sequence[Array], differences: Sequence[Array], at: Array, usual_slopes: Array
) -> Array:
    """The root mean square of each term's difference at each row of `at`, (terms, rows).

    Each term gives its samples' `covariates` and `differences`. `usual_slopes` is the prior mean of θ.
    """
    from scipy.optimize import minimize

    x, roots = np.vstack(covariates), np.sqrt(np.abs(np.concatenate(differences)))
    terms = np.repeat(np.arange(len(differences)), list(map(len, differences)))

    def fitted(slopes: Array) -> tuple[Array, Array]:
        """Each term's best scale, and each root over its fitted mean."""
        levelled = roots * np.exp(-x @ slopes)
        scales = np.maximum(np.bincount(terms, levelled) / np.bincount(terms), TINY)
        return scales, levelled / scales[terms]

    def loss(slopes: Array) -> tuple[float, Array]:
        """The gamma law's quasi-likelihood, in which each term's scale is at its best, and the prior."""
        scales, ratios = fitted(slopes)
        is_seen = scales[terms] > TINY
        scores = (slopes - usual_slopes) / SLOPE_PRIOR
        value = is_seen @ (np.log(scales[terms]) + x @ slopes) + scores @ scores / 2
        return value, (is_seen * (1 - ratios)) @ x + scores / SLOPE_PRIOR

    slopes = minimize(loss, usual_slopes, jac=True, method="L-BFGS-B").x
    scales, ratios = fitted(slopes)
    shape = np.exp(np.clip(at @ slopes, (x @ slopes).min(), (x @ slopes).max()))
    counts, fourths = np.bincount(terms), np.bincount(terms, ratios**4)
    pooled = np.median(fourths / counts)  # one term's rare jumps are its own
    tails = (fourths + POOLED_SAMPLES * pooled) / (counts + POOLED_SAMPLES)
    return np.outer(scales, shape) ** 2 * np.sqrt(tails)[:, None]
