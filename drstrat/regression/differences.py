"""How large the noisy differences between levels are, at any input.

A dear term has few samples, and they are often long-tailed. So all the terms share one shape, and each has only a scale
of its own. Both are fitted to the differences' sizes, which a single sample rules less than it does their squares:

    E |D| = exp(a_term + θ · x),    and    σ = E |D| · √K.

A term of few samples takes its K from the others.
"""

from collections.abc import Sequence

import numpy as np

from inner_solvers.arrays import TINY, Array, BoolArray

SLOPE_PRIOR = 0.35  # the deviation of each θ: one unit of an input changes σ by a factor of 1.4 or so
SHORTFALL = 2.0  # over their number: by how much the mean size of long-tailed samples usually falls short
POOLED_SAMPLES = 100  # what all the terms' K counts for in each one's own


def difference_deviations(
    covariates: Sequence[Array], differences: Sequence[Array], at: Array, usual_slopes: Array
) -> tuple[Array, Array]:
    """Each term's scale, and the shape at each row of `at`. Their product is the difference's root mean square.

    Each term gives its samples' `covariates` and `differences`. `usual_slopes` is the prior mean of θ.
    """
    from scipy.optimize import minimize

    x, sizes = np.vstack(covariates), np.abs(np.concatenate(differences))
    terms = np.repeat(np.arange(len(differences)), list(map(len, differences)))
    is_seen = sizes > 0  # a few exact ties would draw the shape down without limit

    def fitted(slopes: Array, counted: BoolArray) -> tuple[Array, Array]:
        """Each term's best scale, and each size over its fitted mean."""
        levelled = sizes * np.exp(-x @ slopes)
        scales = np.maximum(np.bincount(terms, levelled) / np.maximum(np.bincount(terms, counted), 1), TINY)
        return scales, levelled / scales[terms]

    def loss(slopes: Array) -> tuple[float, Array]:
        """The gamma law's quasi-likelihood, in which each term's scale is at its best, and the prior."""
        scales, ratios = fitted(slopes, is_seen)
        scores = (slopes - usual_slopes) / SLOPE_PRIOR
        value = is_seen @ (np.log(scales[terms]) + x @ slopes) + scores @ scores / 2
        return float(value), (is_seen * (1 - ratios)) @ x + scores / SLOPE_PRIOR

    slopes = minimize(loss, usual_slopes, jac=True, method="L-BFGS-B").x
    scales, ratios = fitted(slopes, np.ones_like(is_seen))
    shape = np.exp(np.clip(at @ slopes, (x @ slopes).min(), (x @ slopes).max()))
    counts, squares = np.bincount(terms), np.bincount(terms, ratios**2)
    pooled = np.median(squares / counts)  # one term's rare jumps are its own
    tails = (squares + POOLED_SAMPLES * pooled) / (counts + POOLED_SAMPLES)
    return scales * np.sqrt(tails) * (1 + SHORTFALL / counts), shape
