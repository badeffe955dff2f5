"""Optimal strata on a line (Park, Byon, Ko and Shashaani, 2024, section 3.2).

With h = E[g | x] and t = E[g² | x], the best cuts minimize J = Σ p σ, and Neyman's variance is J² / n.
The paper's conditions hold at every stationary point of J, even at the worst cut. So a dynamic program
finds the minimum on a grid, and the paper's iteration only polishes it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.sampling.trees.growth import centered_terms, spread
from inner_solvers.arrays import Array, IntArray

Curve = Callable[[Array], Array]

BLOCK = 2**18  # numbers in the largest table held at once
GRID = np.linspace(-7.0, 7.0, 701)  # in normal scores
STEP = GRID[1] - GRID[0]
MOST_STRATA = 100
MOST_STEPS = 300  # of the polishing iteration
BANDWIDTHS = np.geomspace(0.05, 2.0, 17)  # in normal scores; leave-one-out error chooses among these
NARROWINGS = 4  # of the bracket around a root,
PIECES = 32  # each to one of this many pieces


@dataclass(frozen=True, kw_only=True, eq=False)
class UnivariateStrata:
    """Intervals of one input. Stratum i is cuts[i − 1] < x ≤ cuts[i].

    Args:
        cuts: in rising order, one fewer than the strata.
        probabilities: of each stratum.
        means: of g in each stratum.
        deviations: the standard deviation of g in each stratum.
    """

    cuts: Array
    probabilities: Array
    means: Array
    deviations: Array

    @property
    def spread(self) -> float:
        """J = Σ p σ."""
        return float(self.probabilities @ self.deviations)

    @property
    def shares(self) -> Array:
        """Neyman's share of the runs for each stratum."""
        return self.probabilities * self.deviations / self.spread if self.spread else self.probabilities


def optimal_cuts(weights: Array, mean: Array, second_moment: Array, strata: int) -> IntArray:
    """For points in order on a line, the index of the first point of each stratum after the first.

    The minimum of Σ p σ is exact, over all strata that have weight. Time grows as strata · points².
    """
    count = len(weights)
    held = np.r_[0, np.cumsum(weights > 0)]  # how many of the first j points have weight
    strata = checks.whole("The number of strata", strata, least=1, most=int(held[-1]))
    sums = np.c_[np.zeros(3), centered_terms(weights, mean, second_moment).cumsum(axis=1)]
    # least[k, j] is the least Σ p σ of k strata over the first j points; the last of them begins at starts[k, j].
    least = np.full((strata + 1, count + 1), np.inf)
    starts = np.zeros(least.shape, np.int64)
    least[0, 0] = 0.0
    step = max(BLOCK // count, 1)
    for first in range(1, count + 1, step):
        stop = min(first + step, count + 1)
        costs = spread(sums[:, first:stop, None] - sums[:, None, :stop])
        costs[held[first:stop, None] <= held[:stop]] = np.inf
        for k in range(1, strata + 1):
            totals = least[k - 1, :stop] + costs
            starts[k, first:stop] = totals.argmin(axis=1)
            least[k, first:stop] = totals.min(axis=1)
    cuts = [count]
    for k in range(strata, 1, -1):
        cuts.append(starts[k, cuts[-1]])
    return np.array(cuts[:0:-1], dtype=np.int64)


def univariate_strata(
    law: Any,
    strata: int,
    *,
    mean: Curve | None = None,
    second_moment: Curve | None = None,
    pilot: tuple[ArrayLike, ArrayLike] | None = None,
    bandwidth: float | None = None,
) -> UnivariateStrata:
    """The strata with the least Neyman variance, for one continuous input.

    Args:
        law: of the input, as a frozen scipy.stats distribution.
        strata: how many, up to 100.
        mean: h(x). Alone, it describes a deterministic simulator (Theorem 2).
        second_moment: t(x) (Theorem 1). For a probability it is `mean` again (Corollary 1).
        pilot: runs (x, g) from any design, in place of both curves, which kernel regression then estimates.
        bandwidth: of the Gaussian kernel, in normal scores. By default leave-one-out error chooses it.

    Returns:
        The cuts, and each stratum's probability, mean, deviation and share of the runs.

    Examples:
        >>> from scipy import stats
        >>> chance = lambda x: stats.norm.cdf(2 * x - 5)  # P(event | x)
        >>> univariate_strata(stats.norm(), 3, mean=chance, second_moment=chance).cuts.round(2).tolist()
        [0.85, 1.69]
    """
    strata = checks.whole("strata", strata, least=1, most=MOST_STRATA)
    if not hasattr(law, "pdf"):
        raise DrstratError(f"The law is {law!r}. Give a continuous scipy.stats distribution.")
    if pilot is not None and mean is None and second_moment is None:
        moments = _kernel_regression(law, *pilot, bandwidth)
    elif pilot is None and mean is not None:
        moments = _known(law, mean, second_moment)
    else:
        raise DrstratError("Give either mean (with second_moment, if the simulator is noisy) or pilot.")
    cuts = _best_among(moments, GRID[1:-1], strata)
    # The iteration cannot cross a jump in h, so look ten times closer first.
    closer = np.unique(np.round(cuts[:, None] + STEP / 10 * np.arange(-9, 10), 9))
    cuts = _polish(moments, _best_among(moments, closer, strata))
    sums = _stratum_sums(moments, cuts)
    return UnivariateStrata(
        cuts=_values(law, cuts),
        probabilities=sums[0] / sums[0].sum(),
        means=sums[1] / sums[0],
        deviations=spread(sums) / sums[0],
    )


def _values(law: Any, scores: Array) -> Array:
    from scipy.special import ndtr

    return law.ppf(ndtr(scores))


def _known(law: Any, mean: Curve, second_moment: Curve | None) -> Curve:
    """Normal scores → (h, t)."""

    def moments(scores: Array) -> Array:
        x = _values(law, scores)
        h = np.broadcast_to(mean(x), x.shape).astype(np.float64)
        t = h**2 if second_moment is None else np.broadcast_to(second_moment(x), x.shape)
        sound = np.isfinite(h + t) & (t >= h**2 * (1 - 1e-9))
        if not sound.all():
            raise DrstratError(
                f"At x = {x[sound.argmin()]:g}, mean and second_moment must be finite, "
                "with second_moment ≥ mean². Give E[g²], not the variance."
            )
        return np.array([h, t])

    return moments


def _kernel_regression(law: Any, inputs: ArrayLike, outputs: ArrayLike, bandwidth: float | None) -> Curve:
    """Nadaraya and Watson's estimates of (h, t), the paper's (8), from the runs binned on the grid."""
    from scipy.special import ndtri, softmax

    x, g = (np.ma.asarray(one, dtype=np.float64).filled(np.nan) for one in (inputs, outputs))
    if x.ndim != 1 or x.shape != g.shape or len(x) < 3 or not np.isfinite(x + g).all():
        raise DrstratError(
            "The pilot must be (x, g): two lists of equal length, of 3 or more finite numbers."
        )
    scores = ndtri(law.cdf(x)).clip(GRID[0], GRID[-1])
    nodes = np.rint(np.interp(scores, GRID, np.arange(len(GRID)))).astype(np.int64)
    seen, node = np.unique(nodes, return_inverse=True)
    sums = np.array([np.bincount(node, g**power) for power in range(3)])

    def left_out_error(width: float) -> float:
        near = sums[:2] @ np.exp(-0.5 * ((GRID[seen, None] - GRID[seen]) / width) ** 2)
        others = near[0, node] - 1
        fitted = np.where(others > 1e-9, (near[1, node] - g) / np.maximum(others, 1e-9), g.mean())
        return float(np.mean((g - fitted) ** 2))

    widths = BANDWIDTHS if bandwidth is None else [checks.positive("bandwidth", bandwidth)]
    width = min(widths, key=left_out_error)

    def moments(scores: Array) -> Array:
        near = sums @ softmax(-0.5 * ((GRID[seen, None] - scores) / width) ** 2, axis=0)
        return near[1:] / near[0]

    return moments


def _integrals(moments: Curve, edges: Array) -> Array:
    """∫ (1, h, t) f between neighbouring edges, by Gauss and Legendre's three points."""
    nodes = np.array([-(0.6**0.5), 0.0, 0.6**0.5])
    weights = np.array([5, 8, 5]) / 9
    halves = np.diff(edges)[:, None] / 2
    scores = edges[:-1, None] + halves * (1 + nodes)
    mass = halves * weights * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
    h, t = moments(scores.ravel()).reshape(2, *scores.shape)
    return np.array([mass, mass * h, mass * t]).sum(axis=2)


def _stratum_sums(moments: Curve, cuts: Array) -> Array:
    edges = np.union1d(GRID, cuts)
    starts = np.r_[0, np.searchsorted(edges, cuts)]
    return np.add.reduceat(_integrals(moments, edges), starts, axis=1)


def _best_among(moments: Curve, candidates: Array, strata: int) -> Array:
    mass, first, second = _stratum_sums(moments, candidates)
    return candidates[optimal_cuts(mass, first / mass, second / mass, strata) - 1]


def _polish(moments: Curve, cuts: Array) -> Array:
    """Algorithm 1: hold each stratum's μ and σ, move each cut to the root of (7), and repeat while J falls."""
    sums = _stratum_sums(moments, cuts)
    for _ in range(MOST_STEPS if len(cuts) else 0):
        moved = _roots(moments, cuts, sums)
        moved_sums = _stratum_sums(moments, moved)
        if not spread(moved_sums).sum() < spread(sums).sum():
            break
        cuts, sums = moved, moved_sums
    return cuts


def _roots(moments: Curve, cuts: Array, sums: Array) -> Array:
    """Where (t + s − 2 h μ) / σ is the same for the strata on both sides, within one grid step of each cut."""
    means, seconds, deviations = np.array([sums[1], sums[2], spread(sums)])[:, :, None] / sums[0, :, None]
    gaps = np.diff(np.r_[GRID[0], cuts, GRID[-1]])
    reach = np.minimum(np.minimum(gaps[:-1], gaps[1:]) / 3, STEP)
    for _ in range(NARROWINGS):
        places = cuts[:, None] + reach[:, None] * np.linspace(-1, 1, PIECES + 1)
        h, t = moments(places.ravel()).reshape(2, *places.shape)
        below = t + seconds[:-1] - 2 * h * means[:-1]
        above = t + seconds[1:] - 2 * h * means[1:]
        slope = below * deviations[1:] - above * deviations[:-1]  # has the sign of dJ / d cut
        falling = (slope < 0).sum(axis=1).clip(1, PIECES)
        cuts = cuts + reach * ((falling - 0.5) / (PIECES / 2) - 1)  # the middle of the piece where J turns
        reach = reach / PIECES
    return cuts
