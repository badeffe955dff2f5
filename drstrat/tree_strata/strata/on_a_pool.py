"""OptiTreeStrat's tree for several laws and quantities: the runs tell each σ, and a weighted pool each p."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from drstrat.dr_strat.adaptive.learning import Beliefs
from drstrat.dr_strat.parted.partings import ForecastBoxes, Ground, Parted, feature_bins, shared_terms
from drstrat.dr_strat.parted.strata import Strata
from drstrat.problems.output import Output
from drstrat.sampling.trees.tree import Tree
from drstrat.tree_strata.strata.from_runs import Sample
from drstrat.tree_strata.strata.grid import gaussian_kernel
from drstrat.tree_strata.strata.leaves import Leaves, WeightedPoints
from drstrat.tree_strata.strata.masses import Mass, PoolMass
from drstrat.tree_strata.strata.terms import run_terms
from inner_solvers.arrays import Array, IntArray

ORDER_BITS = 16  # of the place along the curve through the inputs: more than the rows of a usual pool need

# From the runs, the masses, the kernel, the batch's size and a generator to a tree whose cuts are bins.
Grow = Callable[[Sample, Mass, Array, int, np.random.Generator], Tree]


@dataclass(frozen=True, kw_only=True, eq=False)
class TreeOfRuns:
    """A `Parting`. `OptiTreeStrat` explains the settings."""

    grow: Grow
    bins: int
    bandwidth: float
    softness: float
    max_leaves: int
    latin: bool

    def __call__(self, ground: Ground, rng: np.random.Generator) -> Parted:
        features = ground.features
        law = WeightedPoints(features, ground.masses)
        sample = self._sample(ground.beliefs, law)
        if sample is None:  # any stated moments are all there is to go by
            return ForecastBoxes(self.max_leaves)(ground, rng)
        bins = feature_bins(features, self.bins)
        mass = PoolMass(np.ascontiguousarray(bins.T), self.bins, ground.masses)
        tree = self.grow(sample, mass, gaussian_kernel(self.bins, self.bandwidth), ground.runs, rng)
        labels = tree.leaves_of(bins)
        masses = np.bincount(labels, ground.masses, len(tree)).astype(np.float64)
        order = _z_order(features) if self.latin else rng.permutation(len(labels))
        leaves = Leaves(tree=tree, bins=self.bins, masses=masses, law=law)
        return Parted(Strata(labels, order), leaves, guide=replace(leaves, softness=self.softness))

    def _sample(self, beliefs: Beliefs, law: WeightedPoints) -> Sample | None:
        learner, terms = beliefs.learner, []
        for place in range(len(learner.quantities)):
            inputs, outputs = learner.training_runs(beliefs.sample, place)  # the same inputs for each
            if not len(outputs):
                return None
            outputs = outputs / beliefs.units[place]
            for output in _grown_for(beliefs, place):
                terms.append(
                    run_terms(output, outputs if output.is_event else output(outputs), self.softness)
                )
        features = learner.seen_features(inputs)
        weights = law.weights_of(features)
        return Sample(feature_bins(features, self.bins), shared_terms([weights * each for each in terms]))


def _grown_for(beliefs: Beliefs, place: int) -> list[Output]:
    """For a quantile, the events beyond where the last tree put it under each model. The first tree is for Y."""
    output, batches = beliefs.learner.quantities[place].output, beliefs.sample.batches
    if output.tail is None:
        return [output]
    controls = batches[-1].forecasts[place].controls if batches else ()
    thresholds = sorted({each.threshold for each in controls if each.threshold is not None})
    return [output.tail.beyond(z) for z in thresholds] or [Output()]


def _z_order(features: Array) -> IntArray:
    """Along a curve that halves each input in turn, so that runs which are spread along it fill a box evenly."""
    from scipy.special import ndtr

    bits = max(ORDER_BITS // features.shape[1], 1)
    places = np.minimum(ndtr(features.T) * 2**bits, 2**bits - 1).astype(np.int64)
    return np.lexsort([(column >> bit) & 1 for bit in range(bits) for column in places])
