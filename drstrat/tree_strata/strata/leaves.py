"""What the earlier runs in each leaf of a tree say of its next run."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from drstrat.dr_strat.adaptive.shares import PRIOR_RUNS
from drstrat.dr_strat.parted.partings import feature_bins
from drstrat.problems.output import Output
from drstrat.regression.base import LawOfY, Posterior
from drstrat.sampling.trees.tree import Tree
from drstrat.tree_strata.strata.terms import soft_events
from inner_solvers.arrays import Array, IntArray

LEAST_SPREAD = 1e-9  # of the outputs' range: a perfect fit must not divide by 0


@dataclass(frozen=True, kw_only=True, eq=False)
class Leaves:
    """A `Regressor` that is constant on each leaf."""

    tree: Tree  # whose cuts are bins
    bins: int
    masses: Array  # of the leaves
    softness: float

    def holding(self, features: Array) -> IntArray:
        return self.tree.leaves_of(feature_bins(features, self.bins))

    def fit(self, features: Array, outputs: Array, state: Any, rng: np.random.Generator) -> "_RunsByLeaf":
        return _RunsByLeaf(self, self.holding(features), outputs)


@dataclass(frozen=True, eq=False)
class _RunsByLeaf:
    leaves: Leaves
    labels: IntArray
    outputs: Array
    state = None

    def at(self, features: Array) -> "_LeafPrediction":
        return _LeafPrediction(self, self.leaves.holding(features))

    @cached_property
    def counts(self) -> IntArray:
        return np.bincount(self.labels, minlength=len(self.leaves.tree))

    def means(self, g: Array) -> Array:
        """In each leaf. One with no run takes the mean of all."""
        sums = np.bincount(self.labels, g, len(self.leaves.tree))
        return np.divide(sums, self.counts, out=np.full(len(sums), g.mean()), where=self.counts > 0)

    def variances(self, g: Array) -> Array:
        squares = self.means((g - self.means(g)[self.labels]) ** 2)
        return squares * np.maximum(self.counts, 2) / np.maximum(self.counts - 1, 1)

    def deviations(self, variances: Array) -> Array:
        """The cuts were chosen to make these small, so each gains (Σ p σ)² / (its runs + a few)."""
        usual = self.leaves.masses @ np.sqrt(variances)
        return np.sqrt(variances + usual**2 / (self.counts + PRIOR_RUNS))

    @cached_property
    def spreads(self) -> Array:
        """The deviations of Y. An event's outputs may be of any size, and their squares must fit."""
        width = np.ptp(self.outputs)
        return width * np.maximum(self.deviations(self.variances(self.outputs / width)), LEAST_SPREAD)

    def tail_chances(self, output: Output) -> Array:
        """The event's chance by Student's forecast of each leaf's next Y.

        The runs crowd to the threshold, so ever fewer count as near misses, and a wide leaf would come to look safe.
        """
        from scipy.special import stdtr

        counts, centers = np.maximum(self.counts, 2), self.means(self.outputs)
        scales = self.spreads * np.sqrt(1 + 1 / counts)
        limits = [(sign, at) for sign, at in ((1, output.above), (-1, output.below)) if at is not None]
        return np.minimum(sum(stdtr(counts - 1, sign * (centers - at) / scales) for sign, at in limits), 1.0)


@dataclass(frozen=True, eq=False)
class _LeafPrediction:
    runs: _RunsByLeaf
    labels: IntArray

    def posterior(self, output: Output) -> Posterior:
        """Near misses count in an event's deviation and in the leaves' ranking, and never in its mean."""
        runs, g = self.runs, output(self.runs.outputs)
        means = runs.means(g)[self.labels]
        if not output.is_event:
            return Posterior(mean=means, deviation=runs.deviations(runs.variances(g))[self.labels])
        chances = runs.means(soft_events(output, runs.outputs, runs.leaves.softness))
        variances = chances * (1 - chances)
        if runs.leaves.softness:
            tails = runs.tail_chances(output)
            chances, variances = np.maximum(chances, tails), np.maximum(variances, tails * (1 - tails))
        deviations = runs.deviations(variances)
        return Posterior(mean=means, deviation=deviations[self.labels], margin=chances[self.labels])

    def left_out(self, output: Output) -> Posterior:
        runs, g = self.runs, output(self.runs.outputs)
        means, others = runs.means(g)[runs.labels], np.maximum(runs.counts - 1, 1)[runs.labels]
        deviations = runs.deviations(runs.variances(g))[runs.labels]
        return Posterior(mean=means + (means - g) / others, deviation=deviations)

    def law_of_y(self) -> LawOfY:
        """A leaf cannot tell noise from the effect of its inputs, so none of its spread is dealt again as noise."""
        runs = self.runs
        spreads = runs.spreads[self.labels]
        return LawOfY(runs.means(runs.outputs)[self.labels], spreads, np.zeros(len(spreads)))
