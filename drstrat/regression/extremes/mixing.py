"""The law of a run's output over a law of the inputs: P(Z > z) = Σ w P(Z > z | x), with a mass w at each input x."""

from dataclasses import dataclass

import numpy as np

from drstrat.regression.extremes.law import ExtremeLaws
from inner_solvers.arrays import TINY, Array

PRECISION = 1e-5  # of a quantile, in the laws' mean scale
SLOPE_STEP = 1e-2  # likewise
EXCESS_NODES = 4
NEARLY_SURE = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class Mixed:
    """Each method answers for every value of the parameters. `masses` is (values, inputs), or one row for all."""

    laws: ExtremeLaws
    masses: Array

    def parts(self, z: Array) -> Array:
        """What each input adds to the chance beyond `z`."""
        return self.masses * self.laws.chances_beyond(z[:, None])

    def chances_beyond(self, z: Array) -> Array:
        return self.parts(z).sum(axis=1)

    def quantiles(self, chance: float) -> Array:
        """The z with that chance beyond it. It lies between the least and the largest of the inputs' own."""
        from scipy.optimize.elementwise import find_root

        masses = np.broadcast_to(self.masses, self.laws.locations.shape)
        own = self.laws.passed_with(np.minimum(chance / masses.sum(axis=1, keepdims=True), NEARLY_SURE))
        # The chance is also no less than any one input's part, which gives a far nearer end.
        alone = self.laws.passed_with(np.minimum(chance / np.maximum(masses, TINY), NEARLY_SURE))
        lows = np.maximum(own.min(axis=1), np.where(masses > chance, alone, -np.inf).max(axis=1))
        highs = np.where(masses > 0, own, -np.inf).max(axis=1)

        def log_ratios(z: Array, rows: Array) -> Array:
            places = rows.astype(np.int64)
            return np.log(
                np.maximum(Mixed(self.laws[places], masses[places]).chances_beyond(z), TINY) / chance
            )

        precision = PRECISION * self._scale
        ends = (np.minimum(lows, highs) - precision, highs + precision)
        found = find_root(log_ratios, ends, args=(np.arange(len(lows)),), tolerances={"xatol": precision})
        return np.where(found.success, found.x, lows)  # the masses sum to less than the chance

    def means_beyond(self, z: Array) -> Array:
        """z + ∫ P(Z > t) dt / P(Z > z), by Gauss and Laguerre's rule, in steps over which the chance falls by e."""
        step = SLOPE_STEP * self._scale
        before, there = (np.maximum(self.chances_beyond(each), TINY) for each in (z - step, z))
        lengths = step / np.maximum(np.log(before / there), np.finfo(float).eps)
        nodes, weights = np.polynomial.laguerre.laggauss(EXCESS_NODES)
        chances = [self.chances_beyond(z + node * lengths) for node in nodes]
        return z + lengths * (weights * np.exp(nodes) @ chances) / there

    @property
    def _scale(self) -> float:
        return float(self.laws.scales.mean())
