"""A quick, smooth regression of runs at the centers of a grid, and the statistics of the outputs that it forecasts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drstrat.problems.laws.base import WIDEST_SCORE
from drstrat.problems.output import Output, Tail
from drstrat.regression.metamodels.forecast import Forecast
from drstrat.regression.metamodels.splines import SURFACE_STEPS, Splines
from drstrat.regression.warp import Warp
from inner_solvers.arrays import Array

MOST_RUNS = 2000  # that are fitted
FEWEST_BINS = 10  # across the splines' whole span. They would sag between centers that lay further apart.
REACH = 10  # deviations, beyond which no quantile is sought


class Mixture(NamedTuple):
    """Y is normal at each of some weighted points."""

    means: Array
    deviations: Array
    weights: Array

    @staticmethod
    def joined(parts: Sequence["Mixture"]) -> "Mixture":
        return Mixture(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def spread(self) -> float:
        """Y's mean distance from its mean, or about that."""
        return self._average(np.hypot(self.means - self._average(self.means), self.deviations))

    def statistics(self, output: Output) -> Array:
        """A quantile and the mean beyond it, or else the one figure that `output` asks for."""
        if output.tail:
            return self._quantile_and_cvar(output.tail)
        if output.is_event:
            limits = ((1, output.above), (-1, output.below))
            return np.array([sum(self._chance(sign, sign * at) for sign, at in limits if at is not None)])
        if output.wohler is None:
            return np.array([self._average(self.means)])
        unit = float(np.max(np.abs(self.means) + self.deviations))  # keeps the powers within float64
        damages, _ = output.moments_over(lambda errors: (self.means + errors * self.deviations) / unit)
        repeats = (output.lifetime_cycles or 1) / (output.equivalent_cycles or 1)
        return np.array([unit * (repeats * self._average(damages)) ** (1 / output.wohler)])

    def _quantile_and_cvar(self, tail: Tail) -> Array:
        from scipy.optimize import brentq
        from scipy.special import ndtr

        means, reach = tail.sign * self.means, REACH * self.deviations.max()
        low, width = means.min() - reach, np.ptp(means) + 2 * reach
        z = low + width * brentq(
            lambda at: self._chance(tail.sign, low + width * at) - tail.chance, 0, 1, xtol=1e-7
        )
        margins = (means - z) / self.deviations
        excesses = self.deviations * (
            margins * ndtr(margins) + np.exp(-(margins**2) / 2) / np.sqrt(2 * np.pi)
        )
        return tail.sign * np.array([z, z + self._average(excesses) / tail.chance])

    def _chance(self, sign: int, threshold: float) -> float:
        """That `sign` × Y passes the threshold."""
        from scipy.special import ndtr

        return self._average(ndtr((sign * self.means - threshold) / self.deviations))

    def _average(self, values: Array) -> float:
        return float(np.average(values, weights=self.weights))


class BetweenBins:
    """Penalized splines of the outputs. `axes` has the range and the bins of each of the first inputs."""

    def __init__(self, inputs: Array, outputs: Array, axes: Sequence[tuple[float, float, int]]) -> None:
        rng = np.random.default_rng(0)
        extremes = [outputs.argmin(), outputs.argmax()]  # so that the outputs still vary
        rows = np.union1d(rng.permutation(len(outputs))[:MOST_RUNS], extremes)
        lows, highs = inputs.min(axis=0), inputs.max(axis=0)
        lows[: len(axes)], highs[: len(axes)], bins = np.transpose(axes)
        self._middles, self._halves = (lows + highs) / 2, np.where(highs > lows, (highs - lows) / 2, 1.0)
        self._halves[: len(axes)] *= np.maximum(FEWEST_BINS / bins, 1)
        self._warp = Warp.of(outputs[rows])
        self._forecast = Forecast(Splines(), Output(), self._scores(inputs[rows]), outputs[rows], rng)

    def mixture(self, inputs: Array, weights: Array) -> Mixture:
        """The splines are tables. A dither of one step, the same in every call, keeps their steps from adding up."""
        dither = (np.random.default_rng(0).random(inputs.shape) - 0.5) * 2 / (SURFACE_STEPS - 1)
        means, deviations = self._forecast.moments(self._forecast.predict(self._scores(inputs, dither)))
        return Mixture(self._warp.center + self._warp.width * means, self._warp.width * deviations, weights)

    def _scores(self, inputs: Array, dither: Array | float = 0.0) -> Array:
        return WIDEST_SCORE * np.clip((inputs - self._middles) / self._halves + dither, -1, 1)
