"""The ways to part a pool into strata. They are all that differs between the backends that do so."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drstrat.dr_strat.adaptive.learning import Beliefs, Expectation
from drstrat.dr_strat.parted.strata import Strata
from drstrat.problems.laws.base import WIDEST_SCORE
from drstrat.problems.spaces.pool import Pool
from drstrat.regression.base import Regressor
from drstrat.sampling.trees.from_moments import grow_from_terms
from drstrat.sampling.trees.growth import centered_terms, spread
from inner_solvers.arrays import Array, IntArray

BINS = 100  # of each input or score; cuts lie between bins
RUNS_PER_STRATUM = 5  # on average, at the least, so that the runs owed to each leave most to the min-max


@dataclass(frozen=True, kw_only=True, eq=False)
class Ground:
    """What strata may be cut from."""

    beliefs: Beliefs
    pool: Pool
    expectations: Sequence[Expectation]
    masses: Array  # of the law that the strata are to serve. Their sum is 1.
    runs: int  # of the batch
    least: int  # of them in each stratum

    @property
    def most_strata(self) -> int:
        return max(self.runs // max(self.least, RUNS_PER_STRATUM), 1)

    @property
    def features(self) -> Array:
        return self.beliefs.learner.seen_features(self.pool.inputs)

    @property
    def order(self) -> IntArray:
        """From where the first quantity is expected to be least to where it is most."""
        return np.argsort(self.expectations[0].aim.ranks, kind="stable")


class Parted(NamedTuple):
    strata: Strata
    regressor: Regressor | None = None  # if the strata make their own forecast
    guide: Regressor | None = None  # a warier one, which shares out the runs and has no say in their errors


Parting = Callable[[Ground, np.random.Generator], Parted]


@dataclass(frozen=True, eq=False)
class GivenStrata:
    of_cells: IntArray

    def __call__(self, ground: Ground, rng: np.random.Generator) -> Parted:
        return Parted(Strata(self.of_cells[ground.pool.cells], ground.order))


@dataclass(frozen=True)
class ForecastBoxes:
    """The leaves of a tree that cuts the inputs, grown on the forecast."""

    leaves: int

    def __call__(self, ground: Ground, rng: np.random.Generator) -> Parted:
        return _leaves(ground, feature_bins(ground.features, BINS), min(self.leaves, ground.most_strata))


def by_score(ground: Ground, rng: np.random.Generator) -> Parted:
    """Ranges of the forecast output. Several quantities have a score each, and a stratum is a range of each."""
    bins = []
    for aim, _ in ground.expectations:
        # Half of the bins follow the runs that the quantity needs, so that they are thin in a rare event's region.
        needs = ground.masses * aim.posterior.deviation
        _, places = np.unique(aim.ranks, return_inverse=True)
        density = np.bincount(places, ground.masses + needs / (needs.sum() or 1.0))
        below = np.cumsum(density) - density
        bins.append((BINS * below / density.sum()).astype(np.int64)[places])
    return _leaves(ground, np.column_stack(bins), min(BINS, ground.most_strata))


def feature_bins(features: Array, count: int) -> IntArray:
    """`count` even bins over the normal scores ±5. The outer ones hold all beyond."""
    return np.searchsorted(np.linspace(-WIDEST_SCORE, WIDEST_SCORE, count + 1)[1:-1], features)


def shared_terms(terms: Sequence[Array]) -> Array:
    """From the (w, w h, w t) of each g to the terms of one tree, in which each g has the first one's variance."""
    spreads = np.array([float(spread(each.sum(axis=1))) for each in terms])
    varied = [(each, own) for each, own in zip(terms, spreads, strict=True) if own > 0]
    if not varied:
        return terms[0]
    scaled = [(each[1] * (ratio := varied[0][1] / own), each[2] * ratio * ratio) for each, own in varied]
    return np.array([terms[0][0], *(first for first, _ in scaled), sum(second for _, second in scaled)])


def _leaves(ground: Ground, bins: IntArray, leaves: int) -> Parted:
    posteriors = [aim.posterior for aim, _ in ground.expectations]
    terms = []
    for each in posteriors:
        rises = each.mean - ground.masses @ each.mean
        terms.append(centered_terms(ground.masses, rises, rises**2 + each.deviation**2))
    is_informed = any(np.ptp(each.mean) or np.ptp(each.deviation) for each in posteriors)
    tree = grow_from_terms(bins, shared_terms(terms), leaves if is_informed else 1)
    return Parted(Strata(tree.leaves_of(bins), ground.order))
