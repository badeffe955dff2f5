"""Forecasts of a run's output at any input, from the runs so far. They guide a batch, and never bias it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from drstrat.problems.output import Output
from drstrat.sampling.forecast import Warp
from inner_solvers.arrays import Array

MOST_POINTS = 1500  # that the process is conditioned on; its cost grows with their square
TAIL_FREEDOM = 5  # of the Student law of a run about its forecast: a normal one is too sure of the tails
LOGISTIC_SHARE = 0.1
NEAR = 2.0  # a run this many deviations short of a threshold counts for 0.6 in calibrating the forecast there
SHIFT_PRIOR, SCALE_PRIOR = 30, 15  # runs' worth of belief that the forecast needs no such correction
NORMAL_MEAN_SIZE = np.sqrt(2 / np.pi)  # E|Z|
LEAST_CHANCE = 1e-300


@dataclass(frozen=True, kw_only=True, eq=False)
class Posterior:
    """What is believed of one run at each candidate input. Every array has an entry for each candidate.

    Args:
        mean: E[g]: the chance of the event, or the mean of Y. It is the estimator's control variate.
        deviation: of g about `mean`, from the simulator's noise and the forecast's own doubt together.
        margin: how far Y is expected to lie beyond the threshold, in its own predicted deviations. None for a mean.
        doubt: the deviation of the forecast of Y itself, without the noise, in the model's units.
        model: the fitted BoTorch model of the standardized output, if there is one.
        scores: the candidates as `model` takes them, (candidates, inputs).
    """

    mean: Array
    deviation: Array
    margin: Array | None = None
    doubt: Array | None = None
    model: Any = None
    scores: Array | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Learnt:
    """What a `Forecaster` returns.

    Args:
        posterior: at the candidates.
        left_out: the same at each run so far, given only the other runs. None if it is not known.
        state: numbers and arrays that the next call starts from.
        reread: gives the posterior for another output, from the same fit. Without it, a quantile takes many fits.
    """

    posterior: Posterior
    left_out: Posterior | None = None
    state: Any = None
    reread: Callable[[Output], Posterior] | None = None


class Forecaster(ABC):
    """Learns the output from the runs so far, for `AdaptiveDRStrat`. A wrong one costs variance, never bias."""

    @abstractmethod
    def learn(
        self,
        scores: Array,
        outputs: Array,
        output: Output,
        candidates: Array,
        state: Any,
        rng: np.random.Generator,
    ) -> Learnt:
        """Fit the runs, and forecast the candidates.

        Args:
            scores: the inputs of the runs that have an output, as normal scores: (runs, inputs).
            outputs: their Y, which are not all the same.
            output: turns Y into g.
            candidates: the normal scores of the inputs that may be run next.
            state: that of the last call, or None.
            rng: all its randomness.

        Returns:
            The posterior at the candidates.
        """


class GPForecaster(Forecaster):
    """A BoTorch Gaussian process with noise that varies, Student tails, and a check against its own residuals.

    Args:
        light_tails: nearly normal ones instead. Student's would swamp a rare event with chances from everywhere else.
        try_smooth: fit a process for very smooth outputs too, and go by the one that predicts left-out runs better.
    """

    def __init__(self, *, light_tails: bool = False, try_smooth: bool = False) -> None:
        self.light_tails = light_tails
        self.try_smooth = try_smooth

    def learn(
        self,
        scores: Array,
        outputs: Array,
        output: Output,
        candidates: Array,
        state: Any,
        rng: np.random.Generator,
    ) -> Learnt:
        from drstrat.bo.seeding import seeded
        from drstrat.bo.varying_noise import VaryingNoiseGP, better_process

        rows = rng.permutation(len(outputs))[:MOST_POINTS]
        warp = Warp.of(outputs)
        warped = warp(outputs[rows])
        spread = float(warped.std()) or 1.0
        with seeded(rng):
            if self.try_smooth:
                process, state = better_process(scores[rows], warped / spread, state)
            else:
                process = VaryingNoiseGP(scores[rows], warped / spread, state)
                state = process.fits
            means, variances, noises = process.predict(candidates)
        tail = _light_tail if self.light_tails else _student_tail
        reading = _Reading(
            warp, tail, outputs, warped, spread * process.residuals, spread * process.deviations
        )
        read = partial(
            reading.posterior,
            spread * means,
            spread * np.sqrt(variances + noises),
            doubt=np.sqrt(variances),
            model=process.model,
            scores=candidates,
        )
        left_out = None
        if len(rows) == len(outputs):
            back = np.argsort(rows)
            left_out = reading.posterior(reading.levels[back], reading.deviations[back], output)
        return Learnt(posterior=read(output), left_out=left_out, state=state, reread=read)


class _Reading:
    """From a normal forecast of the warped Y to the moments of g, as the left-out runs bore such forecasts out."""

    def __init__(
        self,
        warp: Warp,
        tail: Callable[[Array], Array],
        outputs: Array,
        warped: Array,
        residuals: Array,
        deviations: Array,
    ) -> None:
        self._warp = warp
        self._tail = tail
        self._values = np.unique(outputs)
        self._errors = residuals / deviations
        self.levels = warped - residuals
        self.deviations = deviations

    def posterior(self, levels: Array, deviations: Array, output: Output, **more: Any) -> Posterior:
        if not output.is_event:
            reach = deviations * np.sqrt(np.mean(self._errors**2))
            if output.wohler:
                mean, variance = output.moments_over(lambda errors: self._unwarped(levels + errors * reach))
                return Posterior(mean=mean, deviation=np.sqrt(variance), **more)
            low, middle, high = (self._unwarped(levels + side * reach) for side in (-1, 0, 1))
            mean = middle + (high - 2 * middle + low) / 2  # to second order in the warp's bend
            return Posterior(mean=mean, deviation=(high - low) / 2, **more)
        sides = [
            (sign, limit) for sign, limit in ((1, output.above), (-1, output.below)) if limit is not None
        ]
        margins = [self._margin(sign, limit, levels, deviations) for sign, limit in sides]
        chance = np.minimum(sum(map(self._tail, margins)), 1.0)
        if len(self._values) == 2:  # a pass or a fail: its regression is the chance itself
            ends = output(self._values)
            if ends[0] != ends[1]:
                chance = (chance + np.interp(self._unwarped(levels), self._values, ends)) / 2
        chance = np.maximum(chance, LEAST_CHANCE)
        return Posterior(
            mean=chance, deviation=np.sqrt(chance * (1 - chance)), margin=np.max(margins, axis=0), **more
        )

    def _margin(self, sign: int, limit: float, levels: Array, deviations: Array) -> Array:
        """Runs near the threshold or past it say how far off, and how spread, the forecast is there."""
        if len(self._values) == 2 and self._values[0] <= limit <= self._values[1]:
            limit = float(self._values.mean())
        threshold = self._warp(limit)
        errors = sign * self._errors
        shortfall = np.minimum(sign * (self.levels - threshold) / self.deviations, 0)
        weights = np.exp(-0.5 * (shortfall / NEAR) ** 2)
        sizes = np.abs(errors) / NORMAL_MEAN_SIZE
        shift = weights @ errors / (weights.sum() + SHIFT_PRIOR)
        scale = (weights @ sizes + SCALE_PRIOR * sizes.mean()) / (weights.sum() + SCALE_PRIOR)
        return (sign * (levels - threshold) / deviations + shift) / max(scale, np.finfo(float).eps)

    def _unwarped(self, levels: Array) -> Array:
        return self._warp.center + self._warp.width * self._warp.undo(levels)


def _student_tail(margins: Array) -> Array:
    """The Student law is scaled to about the mean size of a standard normal one."""
    from scipy.special import stdtr

    return stdtr(TAIL_FREEDOM, margins * (TAIL_FREEDOM / (TAIL_FREEDOM - 2)) ** 0.25)


def _light_tail(margins: Array) -> Array:
    """A normal law, with a share of a logistic one of the same variance."""
    from scipy.special import expit, ndtr

    return (1 - LOGISTIC_SHARE) * ndtr(margins) + LOGISTIC_SHARE * expit(margins * np.pi / np.sqrt(3))
