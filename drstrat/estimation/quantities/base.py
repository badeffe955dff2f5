"""What a kind of quantity tells the sampler, and how it reads its answer from the runs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from drstrat.estimates import Estimate
from drstrat.estimation.estimator import WeightedRuns
from drstrat.estimation.interval import Average
from drstrat.helpers.units import times_unit, unit_for
from drstrat.problems.output import Output
from drstrat.problems.spaces.pool import spread_over_ranks
from drstrat.regression.base import Posterior, Prediction
from drstrat.result import Finding
from inner_solvers.arrays import Array

RANKED_SHARE = 0.25  # of the runs that are aimed at a tail
RANKED_RUNS = 40  # a few for each decade are enough, so a large batch gives less, down to half of that share

Span = tuple[float, float]
# Takes a value for each cell, and returns their least and largest mean over an ambiguity set.
SpanOverSet = Callable[[Array], Span]


class Statistic(Protocol):
    """What lies behind an estimate: the mean of some g in each cell, and the error under any pmf on the cells."""

    @property
    def cell_means(self) -> Array: ...

    @property
    def cell_variances(self) -> Array: ...

    def variance(self, pmf: Array) -> float: ...

    def lost(self, pmf: Array) -> float:
        """The part of the mean of g that comes from where runs fail."""
        ...


class Reading(NamedTuple):
    """One statistic under one input model."""

    estimate: Estimate  # named for the statistic, such as "mean"
    average: Statistic
    caveat: str | None  # why the interval is wide or open, if it is


class Aim(NamedTuple):
    """What a quantity expects at each input of a pool."""

    posterior: Posterior  # of the g that the batch is designed for
    ranks: Array  # an order of the inputs, from where g is least to where it is most
    further: Sequence[tuple[float, Posterior]] = ()  # more control variates, each with its threshold


@dataclass(frozen=True)
class Quantity(ABC):
    """A statistic of one output of the simulator. The defaults suit the mean of g = `output`(Y)."""

    output: Output

    lies_in_a_tail = False  # whether the pool is drawn towards it, so that it may be very rare

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know of any estimate of this kind."""
        return ()

    @property
    def rough(self) -> "Quantity":
        """One that reads the same values, and may be quicker and rougher about their errors. A search uses it."""
        return self

    @staticmethod
    @abstractmethod
    def answers(output: Output) -> bool:
        """Whether `output` asks for this kind."""

    @abstractmethod
    def read(self, runs: WeightedRuns, pmf: Array) -> list[Reading]:
        """Its statistics under one input model, with Y in the unit of `runs`."""

    def unit_for(self, outputs: Array) -> float:
        """What Y is divided by, so that the squares of g stay within float64. It is 1 for any ordinary size."""
        return 1.0 if self.output.is_event else unit_for(outputs, power=2 * (self.output.wohler or 1))

    def variance_of_g(self, variance: float, unit: float) -> float:
        """In the user's own unit, from that of its first statistic's average with Y in `unit`."""
        return times_unit(variance, unit, 2 * (self.output.wohler or 1)) if self.output.is_mean else variance

    def mean_of_g(self, means: Array, unit: float) -> Array:
        """Likewise for that average itself."""
        return times_unit(means, unit, self.output.wohler or 1) if self.output.is_mean else means

    def aim(self, prediction: Prediction, masses: Array, outputs: Array) -> Aim:
        """`masses` are the inputs' chances under each input model, (models, inputs). `outputs` are those seen."""
        posterior = prediction.posterior(self.output)
        # A margin also tells apart the inputs whose chance rounds to 0 or 1.
        return Aim(posterior, posterior.mean if posterior.margin is None else posterior.margin)

    def forecast(self, prediction: Prediction, masses: Array) -> dict[str, float]:
        """Its statistics by name, if Y were exactly as predicted at inputs of these masses. Empty if Y is unknown."""
        law = prediction.law_of_y()
        g = prediction.posterior(self.output).mean if law is None else self.output(law.centers)
        return {"mean": float(np.average(g, weights=masses))}

    def spread(self, density: Array, aim: Aim, masses: Array, size: int) -> Array:
        """Mix `density`, which trusts the forecast, with some of the `size` runs that trust only its ranking.

        Those give each decade of the tail as many runs as the next, under each input model, down to the mass that the
        quantity comes from. They find the events that a forecast with too light a tail rules out.
        """
        if not self.lies_in_a_tail or not np.ptp(aim.ranks):
            return density
        by_rank = [spread_over_ranks(aim.ranks, own, self._tail_mass(aim.posterior, own)) for own in masses]
        share = np.clip(RANKED_RUNS / size, RANKED_SHARE / 2, RANKED_SHARE)
        return (1 - share) * density + share * np.mean(by_rank, axis=0)

    def _tail_mass(self, posterior: Posterior, masses: Array) -> float:
        """(E π)² / E π²: the probability of the inputs that the mean of g comes from."""
        means = posterior.mean / (posterior.mean.max() or 1.0)
        return float((masses @ means) ** 2 / max(masses @ means**2, np.finfo(float).tiny))

    def spans(self, runs: WeightedRuns, pmf: Array, over_set: SpanOverSet) -> list[Span]:
        """How far each statistic moves as the input model, `pmf`, moves within its set."""
        return [over_set(each.average.cell_means) for each in self.read(runs, pmf)]

    def findings(self, runs: WeightedRuns, models: Mapping[str, Array], name: str) -> list[Finding]:
        """Whatever else the runs show of the quantity called `name`."""
        return []

    def average(self, runs: WeightedRuns, limits: Span) -> Average:
        """The mean of g, which lies within `limits`. Runs that were planned for another g have no forecast of it.

        They are measured from a constant instead: 0 for an event, and otherwise a typical g.
        """
        center = 0.0 if self.output.is_event else float(self.output(np.asarray(runs.typical_output)))
        controls = runs.planned_controls if runs.is_planned else runs.constant_controls(center)
        return Average(runs, self.output, controls, limits)
