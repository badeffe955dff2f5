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

MOST_CENTERS = 500  # of the runs, among which the pool is divided; it bounds the cost
LEAST_SPREAD = 1e-9  # of the outputs' range: a perfect fit must not divide by 0


@dataclass(frozen=True, eq=False)
class WeightedPoints:
    """A pool that stands for the law which a tree is to serve."""

    features: Array
    masses: Array

    def weights_of(self, runs: Array) -> Array:
        """For the features of each run, the mass that lies nearest to it. Runs that lie together share theirs.

        The runs crowd where the output is in doubt, so unweighted they would make every large leaf look risky.
        """
        from scipy.spatial import KDTree

        centers = KDTree(runs[:: -(-len(runs) // MOST_CENTERS)])
        of_runs, of_points = centers.query(runs)[1], centers.query(self.features)[1]
        masses = np.bincount(of_points, self.masses, centers.n)[of_runs]
        least = self.masses[self.masses > 0].min()  # for a run that no point lies nearest to
        return np.maximum(masses, least) / np.bincount(of_runs)[of_runs]


@dataclass(frozen=True, kw_only=True, eq=False)
class Leaves:
    """A `Regressor` that is constant on each leaf."""

    tree: Tree  # whose cuts are bins
    bins: int
    masses: Array  # of the leaves
    law: WeightedPoints
    softness: float | None = (
        None  # None forecasts an event's risk. A number errs on the safe side; see `risks`.
    )

    def holding(self, features: Array) -> IntArray:
        return self.tree.leaves_of(feature_bins(features, self.bins))

    def fit(self, features: Array, outputs: Array, state: Any, rng: np.random.Generator) -> "_RunsByLeaf":
        return _RunsByLeaf(self, self.holding(features), outputs, self.law.weights_of(features))


@dataclass(frozen=True, eq=False)
class _RunsByLeaf:
    leaves: Leaves
    labels: IntArray
    outputs: Array
    weights: Array
    state = None

    def at(self, features: Array) -> "_LeafPrediction":
        return _LeafPrediction(self, self.leaves.holding(features))

    @cached_property
    def counts(self) -> IntArray:
        return np.bincount(self.labels, minlength=len(self.leaves.tree))

    def means(self, g: Array) -> Array:
        """In each leaf. One with no run takes the mean of all."""
        sums, totals = (np.bincount(self.labels, self.weights * each, len(self.counts)) for each in (g, 1.0))
        return np.divide(sums, totals, out=np.full(len(sums), g.mean()), where=self.counts > 0)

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

    def risks(self, output: Output) -> list[Array]:
        """Estimates of an event's chance in each leaf, of which the most doubtful counts.

        A forecast takes the events seen, and a normal law of Y. A guide takes near misses too, and Student's law. It
        needs both: the runs crowd to the threshold, so ever fewer count as near, and a wide leaf would look safe.
        """
        from scipy.special import ndtr, stdtr

        softness = self.leaves.softness
        seen = self.means(soft_events(output, self.outputs, softness or 0.0))
        if softness == 0:
            return [seen]
        counts, centers = np.maximum(self.counts, 2), self.means(self.outputs)
        scales = self.spreads * np.sqrt(1 + 1 / counts)
        limits = [(sign, at) for sign, at in ((1, output.above), (-1, output.below)) if at is not None]
        margins = np.array([sign * (centers - at) / scales for sign, at in limits])
        tails = ndtr(margins) if softness is None else stdtr(counts - 1, margins)
        return [seen, np.minimum(tails.sum(axis=0), 1.0)]


@dataclass(frozen=True, eq=False)
class _LeafPrediction:
    runs: _RunsByLeaf
    labels: IntArray

    def posterior(self, output: Output) -> Posterior:
        """An event's risks count in its deviation and in the leaves' ranking, and never in its mean."""
        runs, g = self.runs, output(self.runs.outputs)
        means = runs.means(g)[self.labels]
        if not output.is_event:
            return Posterior(mean=means, deviation=runs.deviations(runs.variances(g))[self.labels])
        risks = np.array(runs.risks(output))
        chances, deviations = risks.max(axis=0), runs.deviations(np.max(risks * (1 - risks), axis=0))
        return Posterior(mean=means, deviation=deviations[self.labels], margin=chances[self.labels])

    def left_out(self, output: Output) -> Posterior:
        runs, g = self.runs, output(self.runs.outputs)
        means = runs.means(g)[runs.labels]
        others = np.bincount(runs.labels, runs.weights)[runs.labels] - runs.weights
        ratios = np.divide(runs.weights, others, out=np.zeros(len(g)), where=others > 0)
        deviations = runs.deviations(runs.variances(g))[runs.labels]
        return Posterior(mean=means + (means - g) * ratios, deviation=deviations)

    def law_of_y(self) -> LawOfY:
        """A leaf cannot tell noise from the effect of its inputs, so none of its spread is dealt again as noise."""
        runs = self.runs
        spreads = runs.spreads[self.labels]
        return LawOfY(runs.means(runs.outputs)[self.labels], spreads, np.zeros(len(spreads)))
