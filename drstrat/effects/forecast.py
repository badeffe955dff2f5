"""The forecast of one output from all of a study's runs, with draws of the whole function from its posterior."""

from typing import Any, NamedTuple

import numpy as np

from drstrat.problems.output import Output
from drstrat.problems.spaces.features import Features
from drstrat.regression.gaussian import GPRegressor
from drstrat.regression.warp import Warp
from inner_solvers.arrays import TINY, Array

DRAWS = 40


class Moments(NamedTuple):
    """Of g at each input, over the simulator's noise, for each draw: (draws, inputs)."""

    means: Array
    variances: Array


class FinalForecast:
    """The `outputs` are finite, of order 1, and not all the same. The fit goes on from the study's last `state`."""

    def __init__(
        self,
        features: Features,
        inputs: Array,
        outputs: Array,
        regressor: GPRegressor,
        state: Any,
        rng: np.random.Generator,
    ) -> None:
        self._features, self._warp, self._values = features, Warp.of(outputs), np.unique(outputs)
        points = features(inputs)
        start = state if regressor.could_have_left(state, points.shape[1]) else None
        self._belief = regressor.fit(points, outputs, start, rng)
        self._paths = self._belief.process.process.paths(DRAWS, rng)

    def drawn(self, inputs: Array, output: Output) -> Moments:
        from drstrat.bo.seeding import one_thread

        features = self._features(inputs)
        with one_thread():
            levels = self._paths(features)
        return self._moments(self._belief.unit * levels, self._levels_and_noises(features)[1], output)

    def roughly(self, inputs: Array, output: Output) -> Array:
        """The mean of g at each input, by the posterior's mean alone."""
        levels, noises = self._levels_and_noises(self._features(inputs))
        return self._moments(levels[None], noises, output).means[0]

    def simulated(self, inputs: Array, rng: np.random.Generator) -> Array:
        """An output at each input, as the forecast would make it."""
        levels, noises = self._levels_and_noises(self._features(inputs))
        return self._warp.outputs_at(levels + noises * rng.standard_normal(len(inputs)))

    def _levels_and_noises(self, features: Array) -> tuple[Array, Array]:
        """The warped output's mean, and its deviation from the noise."""
        prediction = self._belief.best_guess_at(features, blur=0.0)
        return prediction.levels, np.maximum(prediction.noises, TINY)

    def _moments(self, levels: Array, noises: Array, output: Output) -> Moments:
        from scipy.special import ndtr

        if not output.is_event:
            return Moments(
                *output.moments_over(lambda e: self._warp.outputs_at(levels + e[..., None] * noises))
            )
        if len(self._values) == 2:  # a pass or a fail: its regression is the chance itself
            chances = np.interp(self._warp.outputs_at(levels), self._values, output(self._values))
        else:
            limits = [(sign, at) for sign, at in ((1, output.above), (-1, output.below)) if at is not None]
            chances = np.sum([ndtr(sign * (levels - self._warp(at)) / noises) for sign, at in limits], axis=0)
        return Moments(chances, chances * (1 - chances))
