"""A fitted law of a run's output, summed over the weighted runs to give its tail under an input model.

The runs' weights make them a quadrature rule for any model, box member or cell, so any backend's runs will do.
Z is Y, or −Y for the lower tail.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from drstrat.estimates import UPPER_LEVEL
from drstrat.estimation.estimator import WeightedRuns
from drstrat.regression.extremes.fit import LEAST_RUNS, ExtremeFit
from drstrat.regression.extremes.law import ExtremeLaws
from drstrat.regression.extremes.mixing import Mixed
from inner_solvers.arrays import Array

# Normal, gamma, Weibull and lognormal tails all have a shape that fades to 0 far out, which the runs cannot show. So
# the interval also holds the answer if it does so beyond this reduced variate: past the top twentieth of a run's law.
FADES_AT = 3.0
MOST_ENTRIES = 2**21  # of draws × runs
KEPT_FITS = 16  # a study's batches ask for the same ones again


def fit_of(runs: WeightedRuns, sign: int, *, has_shape: bool) -> ExtremeFit | None:
    """From the finished runs of the finest level, with any weight or none. None if they are too few, or all agree."""
    levels = np.concatenate(
        [each.runs.tags.get("level", np.ones(len(each.runs))) for each in runs.sample.batches]
    )
    rows = ~np.isnan(runs.outputs) & (levels == levels.max())
    return fit_to(runs.sample.inputs[rows], sign * runs.outputs[rows], has_shape=has_shape)


def fit_to(inputs: Array, outputs: Array, *, has_shape: bool) -> ExtremeFit | None:
    """A run that repeats another's inputs and output, as a replayed row does, counts once."""
    table = np.unique(np.column_stack([inputs, outputs]), axis=0)
    if len(table) < LEAST_RUNS or not np.ptp(table[:, -1]):
        return None
    return _fit(table.tobytes(), table.shape[1], has_shape)


@lru_cache(KEPT_FITS)
def _fit(table: bytes, columns: int, has_shape: bool) -> ExtremeFit:
    rows = np.frombuffer(table).reshape(-1, columns)
    return ExtremeFit(rows[:, :-1], rows[:, -1], has_shape=has_shape)


def cell_weights(runs: WeightedRuns) -> Array:
    """What each run's input stands for in its cell. With levels, the runs of the differences stand for nothing."""
    batches = runs.sample.batches
    factors = [1.0 if each.coefficients is None else each.coefficients.sum() for each in batches]
    return np.maximum(runs.whole_weights * np.repeat(factors, [len(each.runs) for each in batches]), 0)


@dataclass(frozen=True, eq=False)
class LawsAtRuns:
    """The fitted laws at some inputs, which every model that weighs those inputs shares."""

    fit: ExtremeFit
    inputs: Array

    @cached_property
    def likeliest(self) -> ExtremeLaws:
        return self.fit.likeliest_at(self.inputs)

    @cached_property
    def best(self) -> ExtremeLaws:
        return self.fit.best_at(self.inputs)

    @cached_property
    def drawn(self) -> ExtremeLaws:
        return self.fit.drawn_at(self.inputs, MOST_ENTRIES // len(self.inputs))

    @cached_property
    def multipliers(self) -> Array:
        """The Bayesian bootstrap's, so that the draws also hold the error of the sum over the runs."""
        return np.random.default_rng(0).standard_exponential(self.drawn.locations.shape)


def laws_at(fit: ExtremeFit, runs: WeightedRuns) -> LawsAtRuns:
    return _laws_at(fit, runs.sample.inputs.tobytes())


@lru_cache(2)
def _laws_at(fit: ExtremeFit, inputs: bytes) -> LawsAtRuns:
    return LawsAtRuns(fit, np.frombuffer(inputs).reshape(-1, fit.inputs.shape[1]))


@dataclass(frozen=True, eq=False)
class FittedTail:
    """The tail under any pmf on the cells of `runs`. `draws` limits how many of the posterior's are used."""

    laws: LawsAtRuns
    runs: WeightedRuns
    draws: int | None = None

    @cached_property
    def _weights(self) -> Array:
        return cell_weights(self.runs)

    def masses(self, pmf: Array) -> Array:
        return pmf[self.runs.cells] * self._weights

    def best(self, pmf: Array) -> Mixed:
        return Mixed(self.laws.best, self.masses(pmf)[None])

    def doubted(self, pmf: Array) -> list[Mixed]:
        """The posterior's draws as they are, and with their shapes fading."""
        rows = slice(self.draws)
        drawn, masses = self.laws.drawn[rows], self.laws.multipliers[rows] * self.masses(pmf)
        return [Mixed(drawn, masses), Mixed(replace(drawn, fades_at=FADES_AT), masses)]

    def cell_chances(self, laws: ExtremeLaws, z: float) -> Array:
        """P(Z > z) in each cell, (values, cells)."""
        parts = self._weights * laws.chances_beyond(z)
        return np.array([np.bincount(self.runs.cells, each, self.runs.cell_count) for each in parts])


def hull(value: float, draws: list[Array]) -> tuple[float, float]:
    """The shortest interval that holds `value` and the central 95% of each set of draws."""
    ends = np.quantile(draws, [1 - UPPER_LEVEL, UPPER_LEVEL], axis=1)
    return min(float(ends.min()), value), max(float(ends.max()), value)
