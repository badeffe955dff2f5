"""The public way to plug a regression in, and the adapter that makes a `Regressor` of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drstrat.errors import PluginError
from drstrat.problems.output import Output
from drstrat.regression.base import Posterior, Regressor
from drstrat.regression.gaussian import GPRegressor
from inner_solvers.arrays import Array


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


class RegressingForecaster(Forecaster):
    """One that models Y itself, so that one fit serves every pool and every threshold."""

    @abstractmethod
    def _regressor(self, *, try_smooth: bool) -> Regressor:
        """`try_smooth` is true for continuous inputs, whose output may well be very smooth."""

    def learn(
        self,
        scores: Array,
        outputs: Array,
        output: Output,
        candidates: Array,
        state: Any,
        rng: np.random.Generator,
    ) -> Learnt:
        belief = self._regressor(try_smooth=False).fit(scores, outputs, state, rng)
        prediction = belief.at(candidates)
        return Learnt(
            posterior=prediction.posterior(output),
            left_out=prediction.left_out(output),
            state=belief.state,
            reread=prediction.posterior,
        )


class GPForecaster(RegressingForecaster):
    """A Gaussian process with noise that varies, corrected by its own left-out residuals.

    Args:
        light_tails: has no effect, since the tails are always nearly normal. It is accepted so that older programs run.
        try_smooth: fit a process for very smooth outputs too, and go by the one that predicts left-out runs better.
            For continuous inputs that is always done.
    """

    def __init__(self, *, light_tails: bool = False, try_smooth: bool = False) -> None:
        self.light_tails = light_tails
        self.try_smooth = try_smooth

    def _regressor(self, *, try_smooth: bool) -> Regressor:
        return GPRegressor(try_smooth=try_smooth or self.try_smooth)


def regressor_of(forecaster: Forecaster, *, try_smooth: bool) -> Regressor:
    """A regression is used directly, unless a user's subclass has a `learn` of its own."""
    if isinstance(forecaster, RegressingForecaster) and type(forecaster).learn is RegressingForecaster.learn:
        return forecaster._regressor(try_smooth=try_smooth)
    return _PluggedRegressor(forecaster)


@dataclass(frozen=True)
class _PluggedRegressor:
    forecaster: Forecaster

    def fit(self, features: Array, outputs: Array, state: Any, rng: np.random.Generator) -> "_PluggedBelief":
        return _PluggedBelief(self.forecaster, features, outputs, state, rng)


@dataclass(eq=False)
class _PluggedBelief:
    """A forecaster fits and predicts in one call, so the fit waits until a posterior is asked for."""

    forecaster: Forecaster
    features: Array
    outputs: Array
    state: Any
    rng: np.random.Generator

    def at(self, features: Array) -> "_PluggedPrediction":
        return _PluggedPrediction(self, features)

    def learn(self, output: Output, candidates: Array) -> Learnt:
        learnt = self.forecaster.learn(self.features, self.outputs, output, candidates, self.state, self.rng)
        self.state = learnt.state
        return learnt


class _PluggedPrediction:
    def __init__(self, belief: _PluggedBelief, candidates: Array) -> None:
        self._belief = belief
        self._candidates = candidates
        self._reread: Callable[[Output], Posterior] | None = None
        self._left_out: dict[Output, Posterior | None] = {}

    def posterior(self, output: Output) -> Posterior:
        if self._reread:
            return _checked(self._reread(output), len(self._candidates))
        learnt = self._belief.learn(output, self._candidates)
        self._reread, self._left_out = learnt.reread, {output: learnt.left_out}
        return _checked(learnt.posterior, len(self._candidates))

    def left_out(self, output: Output) -> Posterior | None:
        return self._left_out.get(output)

    def law_of_y(self) -> None:
        return None


def _checked(posterior: Posterior, count: int) -> Posterior:
    mean, deviation = (np.asarray(each, dtype=np.float64) for each in (posterior.mean, posterior.deviation))
    if mean.shape != (count,) or deviation.shape != (count,):
        raise PluginError(
            f"its mean and deviation have shapes {mean.shape} and {deviation.shape}, not ({count},)"
        )
    if not np.isfinite([mean, deviation]).all() or deviation.min() < 0:
        raise PluginError("its mean or deviation holds NaN, infinity, or a deviation below 0")
    return replace(posterior, mean=mean, deviation=deviation)
