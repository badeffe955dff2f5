"""Sobol's indices of m(x) = E[g | x] under one input model, for each draw of the forecast.

    first_j = Var(E[m | X_j]) / Var(m)        total_j = E[Var(m | all inputs but X_j)] / Var(m)

The points follow the model times a(x) = |m − E m| + its mean, so that a rare event has as many as it needs.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from drstrat.effects.forecast import Moments
from drstrat.effects.redrawing import Redrawer
from drstrat.estimates import UPPER_LEVEL
from drstrat.result import Finding
from inner_solvers.arrays import TINY, Array, IntArray

SCORE_STEP = 0.1  # of the bins for E[m | X_j], which then hold at most 4% of the mass each
MOST_BANDS = 12
LEFT_OUT = 1e-3  # of the points at each end, which the outermost band takes in
Span = tuple[float, float]


@dataclass(frozen=True, kw_only=True, eq=False)
class Bands(Finding):
    """The share of the mean of g that arises between each two `edges` of one input. The outer two bands are open."""

    edges: list[float]
    shares: list[float]
    masses: list[float]  # how often the input lies there


@dataclass(frozen=True, kw_only=True, eq=False)
class Effect(Finding):
    """One input's shares of the variance that the inputs explain, with their 95% intervals."""

    first: float
    total: float
    first_interval: Span
    total_interval: Span
    bands: Bands | None  # None for a plain mean, whose parts may have either sign


@dataclass(frozen=True, kw_only=True, eq=False)
class Explained:
    """What makes one estimate's g vary."""

    inputs: Mapping[str, Effect]
    noise_share: float  # of the whole variance of g
    noise_interval: Span
    dependent: Sequence[str]  # the inputs that the others tell something of


@dataclass(frozen=True, kw_only=True, eq=False)
class Analysis:
    """`inputs` is a pool. `drawn` gives the forecast's moments at any inputs, and `rough` their mean on the pool."""

    inputs: Array
    masses: Array
    rough: Array
    drawn: Callable[[Array], Moments]
    places: Mapping[str, int]  # of the inputs that are random
    points: int
    has_bands: bool

    def explained(self, rng: np.random.Generator) -> Explained | None:
        """None if the forecast of g is the same everywhere."""
        held = self.masses > 0
        inputs, masses, rough = self.inputs[held], self.masses[held] / self.masses.sum(), self.rough[held]
        redrawer = Redrawer(inputs[:, list(self.places.values())], masses)
        rises = rough - masses @ rough
        rows, weights = _aimed(masses, rises, self.points, rng)
        means, variances = self.drawn(inputs[rows])
        # The first row is the plain sum. Each other is a Bayesian bootstrap, so the intervals hold its error too.
        sums = _Sums(weights * np.stack([np.ones(means.shape), rng.standard_exponential(means.shape)]), means)
        if not sums.varies.any():
            return None
        effects = {}
        for own, (name, place) in enumerate(self.places.items()):
            moved = inputs[rows]
            moved[:, place] = redrawer.again(own, rows, rng)
            first, first_interval = sums.summary(sums.first(redrawer.scores[:, own], masses, rises, rows))
            total, total_interval = sums.summary(sums.total(self.drawn(moved).means))
            parts = weights * _shares_of(means, weights)
            effects[name] = Effect(
                first=first,
                total=total,
                first_interval=first_interval,
                total_interval=total_interval,
                bands=_bands(inputs[:, place], masses, rows, parts) if self.has_bands else None,
            )
        noise = sums.of(variances)
        share, interval = sums.summary(noise / np.maximum(noise + sums.variance, TINY))
        dependent = [name for name, own in zip(self.places, redrawer.predictions.T, strict=True) if own.any()]
        return Explained(inputs=effects, noise_share=share, noise_interval=interval, dependent=dependent)


def _aimed(masses: Array, rises: Array, count: int, rng: np.random.Generator) -> tuple[IntArray, Array]:
    """Rows of the pool, evenly spaced in the order of m − E m, and their weights.

    Even steps through the pool's own order would keep time with its Sobol sequence, and miss whole regions.
    """
    aims = np.abs(rises) / (masses @ np.abs(rises) or 1.0) + 1
    order = np.lexsort((rng.random(len(rises)), rises))
    ends = np.cumsum((masses * aims)[order])
    rows = order[ends.searchsorted((np.arange(count) + rng.random()) / count * ends[-1])]
    return rows, ends[-1] / (count * aims[rows])


class _Sums:
    """Means over the points, for each draw. `weights` is (2, draws, points), and every result (2, draws)."""

    def __init__(self, weights: Array, means: Array) -> None:
        self._weights = weights / weights.sum(axis=2, keepdims=True)
        self._center = self.of(means)[0][:, None]
        self._rises = means - self._center
        self.variance = self.of(self._rises**2)
        self.varies = (self.variance > 0).all(axis=0)
        self._usual_size = self.of(np.abs(self._rises))[0][:, None]

    def of(self, values: Array) -> Array:
        return np.sum(self._weights * values, axis=2)

    def first(self, scores: Array, masses: Array, rough: Array, rows: IntArray) -> Array:
        """Σ E[m − E m; bin]² / P(bin), over the bins of one input's `scores` on the pool.

        The `rough` m − E m is summed over the whole pool, and the points supply only each draw's difference from it.
        Leaving out each point's product with itself leaves out that sum's own noise.
        """
        bins = np.unique(np.floor(scores / SCORE_STEP), return_inverse=True)[1]
        roots = np.sqrt(np.bincount(bins, masses))
        slopes = (self.of(self._rises * rough[rows]) / np.maximum(self.of(rough[rows] ** 2), TINY))[..., None]
        differences = self._rises - slopes * rough[rows]
        terms = self._weights * differences / roots[bins[rows]]
        sums = slopes * np.bincount(bins, masses * rough) / roots + terms @ (
            bins[rows, None] == np.arange(len(roots))
        )
        variance = slopes[..., 0] ** 2 * (masses @ rough**2) + self.of(differences**2)
        return (np.sum(sums**2, axis=2) - np.sum(terms**2, axis=2)) / np.maximum(variance, TINY)

    def total(self, moved: Array) -> Array:
        """Jansen's ½ E(m − m′)², over the variance from the same pairs, as Janon takes it, so that their errors cancel.

        A pair is exchangeable, so the ½ may be a / (a + a′). A rare event then counts through the aimed point.
        """
        moved_rises = moved - self._center
        own, other = (np.abs(each) + self._usual_size for each in (self._rises, moved_rises))
        shares = own / np.maximum(own + other, TINY)
        variance = self.of(shares * (self._rises**2 + moved_rises**2))
        return self.of(shares * (self._rises - moved_rises) ** 2) / np.maximum(variance, TINY)

    def summary(self, shares: Array) -> tuple[float, Span]:
        plain, resampled = np.clip(shares[:, self.varies], 0, 1)
        value = float(np.median(plain))
        low, high = np.quantile(resampled, [1 - UPPER_LEVEL, UPPER_LEVEL], method="weibull").tolist()
        return value, (min(low, value), max(high, value))


def _shares_of(means: Array, weights: Array) -> Array:
    """Each point's m over E m, averaged over the draws."""
    return np.mean(means / np.maximum(means @ weights, TINY)[:, None], axis=0)


def _bands(column: Array, masses: Array, rows: IntArray, parts: Array) -> Bands:
    """Bands of a round width. An input of whole numbers gets none narrower than 1."""
    low, high = np.quantile(column[rows], [LEFT_OUT, 1 - LEFT_OUT])
    least = max((high - low) / MOST_BANDS, float(np.all(column % 1 == 0))) or 1.0
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(decade * each for each in (1, 2, 5, 10) if decade * each >= least)
    edges = step * np.arange(math.floor(low / step), math.floor(high / step) + 2)
    places = edges[1:-1].searchsorted(column, "right")
    shares = np.bincount(places[rows], parts, len(edges) - 1)
    return Bands(
        edges=[float(f"{edge:.12g}") for edge in edges],
        shares=(shares / (shares.sum() or 1.0)).tolist(),
        masses=np.bincount(places, masses, len(edges) - 1).tolist(),
    )
