"""The forecast for the next batch, from the runs so far and whatever was known before them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drstrat.dr_strat.adaptive.inputs import Inputs
from drstrat.errors import PluginError
from drstrat.problems.candidates import Candidates
from drstrat.problems.output import Output
from drstrat.sampling.forecaster import Forecaster, Posterior
from inner_solvers.arrays import Array, IntArray

LEAST_RUNS = 4  # with fewer, nothing is fitted
LEAST_CHANCE = 1e-3  # a forecast is judged as if it gave each outcome this much, so that no one run decides
LEAST_DEVIATION = 1e-3  # likewise for a mean, as a share of the outputs' own
STATED_LEAD = 2.0  # in log likelihood: how much better the runs' own forecast must be, for an equal say
REACH = 2.0  # a mean is forecast no further beyond the outputs seen than this many times their range


@dataclass(frozen=True, kw_only=True, eq=False)
class Seen:
    """The study's own runs that have an output."""

    inputs: Array
    cells: IntArray
    outputs: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Learner:
    inputs: Inputs
    output: Output  # an event, even if the simulator itself returns 0 or 1
    forecaster: Forecaster | None  # None learns nothing

    def forecast(
        self, seen: Seen, candidates: Candidates, state: Any, rng: np.random.Generator
    ) -> tuple[Posterior, Any]:
        """The posterior, and the forecaster's next state."""
        inputs, outputs = self._with_earlier(seen)
        if self.forecaster is None or too_few(outputs):
            return self.without_a_fit(outputs, candidates), state
        scores = self.inputs.scores
        learnt = self.forecaster.learn(
            scores(inputs), outputs, self.output, scores(candidates.inputs), state, rng
        )
        posterior = checked_posterior(learnt.posterior, len(candidates), self._limits(outputs))
        if self.inputs.stated is None or self.inputs.earlier is not None or learnt.left_out is None:
            return posterior, learnt.state
        trust = self._trust_in_stated(seen, learnt.left_out)
        return _mixed(posterior, self._stated(candidates.cells), trust), learnt.state

    def spread(self, density: Array, candidates: Candidates, posterior: Posterior) -> Array:
        """The density of the runs, with any share that the output needs beside what its forecast asks for."""
        return density

    def _with_earlier(self, seen: Seen) -> tuple[Array, Array]:
        if self.inputs.earlier is None:
            return seen.inputs, seen.outputs
        inputs, outputs = self.inputs.earlier
        return np.vstack([seen.inputs, inputs]), np.concatenate([seen.outputs, outputs])

    def without_a_fit(self, outputs: Array, candidates: Candidates) -> Posterior:
        """What was stated, or else the same everywhere."""
        if self.inputs.stated is not None:
            return self._stated(candidates.cells)
        g = self.output(outputs)
        mean = float(g.mean()) if len(g) else 0.0
        if self.output.is_event:
            chance = (g.sum() + 0.5) / (len(g) + 1)
            deviation = np.sqrt(chance * (1 - chance))
        else:
            deviation = float(g.std()) if len(g) else 0.0
        return Posterior(mean=np.full(len(candidates), mean), deviation=np.full(len(candidates), deviation))

    def _limits(self, outputs: Array) -> tuple[float, float]:
        if self.output.is_event:
            return 0.0, 1.0
        reach = REACH * np.ptp(outputs)
        if self.output.wohler:
            return 0.0, float(self.output(np.abs(outputs).max() + np.ptp(outputs) / REACH))
        return outputs.min() - reach, outputs.max() + reach

    def _stated(self, cells: IntArray) -> Posterior:
        assert self.inputs.stated is not None
        means, deviations = self.inputs.stated
        return Posterior(mean=means[cells], deviation=deviations[cells])

    def _trust_in_stated(self, seen: Seen, left_out: Posterior) -> float:
        """Its posterior probability, against the forecaster, on the runs so far."""
        from scipy.special import expit

        g = self.output(seen.outputs)
        stated, fitted = (self._log_likelihood(g, each) for each in (self._stated(seen.cells), left_out))
        return float(expit(stated - fitted + STATED_LEAD))

    def _log_likelihood(self, g: Array, forecast: Posterior) -> float:
        if self.output.is_event:
            chances = np.where(g == 1, forecast.mean, 1 - forecast.mean)
            return float(np.log(np.maximum(chances, LEAST_CHANCE)).sum())
        deviations = np.maximum(forecast.deviation, LEAST_DEVIATION * g.std())
        laplace = np.log(deviations) + np.abs(g - forecast.mean) / deviations * np.sqrt(2)
        return -float(laplace.sum())


def too_few(outputs: Array) -> bool:
    return len(outputs) < LEAST_RUNS or np.ptp(outputs) == 0


def _mixed(fitted: Posterior, stated: Posterior, trust: float) -> Posterior:
    gap = stated.mean - fitted.mean
    variance = trust * stated.deviation**2 + (1 - trust) * fitted.deviation**2 + trust * (1 - trust) * gap**2
    return replace(fitted, mean=fitted.mean + trust * gap, deviation=np.sqrt(variance))


def checked_posterior(posterior: Posterior, count: int, limits: tuple[float, float]) -> Posterior:
    mean, deviation = (np.asarray(each, dtype=np.float64) for each in (posterior.mean, posterior.deviation))
    if mean.shape != (count,) or deviation.shape != (count,):
        raise PluginError(
            f"its mean and deviation have shapes {mean.shape} and {deviation.shape}, not ({count},)"
        )
    if not np.isfinite([mean, deviation]).all() or deviation.min() < 0:
        raise PluginError("its mean or deviation holds NaN, infinity, or a deviation below 0")
    return replace(posterior, mean=np.clip(mean, *limits), deviation=deviation)
