"""The one recipe for the variance and the interval of a weighted mean. docs/methods/intervals.md derives it.

The estimate's error is a sum of terms t = weight × (g − π), one for each run, each with a mean of 0 given the runs
before. The variance is the average of what those terms showed and what was predicted of them. The standard error,
the interval and the worst case all come from it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from drstrat.estimates import (
    UPPER_LEVEL,
    Estimate,
    mean_estimate,
    probability_estimate,
    unvaried_estimate,
)
from drstrat.estimation.estimator import WeightedRuns
from drstrat.estimation.failures import bound_estimate
from drstrat.estimation.record_error import Misses
from drstrat.estimation.sample import Control
from drstrat.estimation.widening import Errors, widened
from inner_solvers.arrays import Array, IntArray

WIDE = 10  # an interval gets a note if it is this many times the error of an ordinary study; 4 is usual

EVENT, POSITIVE, ANY = (0.0, 1.0), (0.0, math.inf), (-math.inf, math.inf)  # the values that g can take
NO_EVENT = "no run saw the event, so the upper end says most. Raise the budget"
NO_VARIATION = "every run gave the same value, so the runs cannot tell how large a rare exception may be"
FEW_RUNS = "a few runs make most of the error. Raise the budget, or use backend=dr_adaptive"
WAY_OUT = "Raise backend.defensive or the budget"
ONE_RUN = f"one run with a large weight went against its forecast, and makes most of the error. {WAY_OUT}"
UNSEEN = f"it allows for outcomes that the runs with large weights could have met, and did not. {WAY_OUT}"


@dataclass(frozen=True, eq=False)
class Average:
    """The estimate of E[g] under any pmf on the cells, with its variance."""

    runs: WeightedRuns
    function: Callable[[Array], Array]  # from Y to g. NaN, the mark of a failed run, stays NaN.
    controls: Sequence[Control]  # one for each batch
    limits: tuple[float, float]

    @cached_property
    def cell_means(self) -> Array:
        return self.runs.cell_means(self._g, self.controls)

    def variance(self, pmf: Array) -> float:
        if self.limits == EVENT and self._is_unvaried:  # what half an event would bring
            return max(self._blind_weight(pmf) ** 2 / 2, self._of_the_runs(pmf))
        least = 0.0
        if self.limits == EVENT and self.runs.replicates:  # a few sets can well agree in their counts
            least = (
                min(self._blind_weight(pmf), float((pmf[self.runs.cells] * self.runs.weights).max())) ** 2 / 2
            )
        return max(self._of_the_runs(pmf), least) + self._of_the_inputs(pmf)

    @cached_property
    def cell_variances(self) -> Array:
        """The same recipe for each cell by itself, with its runs' terms taken as independent."""
        weights = self.runs.error_weights
        shown = self.runs.cell_sums((weights * self._errors) ** 2)
        redealt = shown  # with no law of Y, no noise is dealt again
        if self._redealt_moments is not None:
            errors, variances = self._redealt_moments
            redealt = self.runs.cell_sums(weights**2 * (errors**2 + variances))
        if self.runs.replicates:
            return shown + self._of_bare_cells
        forecast = 0.0 if self._forecast_variances is None else self._forecast_variances
        return (shown + np.maximum(forecast, redealt)) / 2 + self._of_the_pools(lambda offsets: offsets)

    def reaches(self, pmf: Array) -> tuple[float, float]:
        """How far below and above the estimate the truth may lie, if the variance would be the same there."""
        from scipy.special import stdtrit

        value, t = float(pmf @ self.cell_means), stdtrit(self._freedom(pmf), UPPER_LEVEL)
        least, most = (each._estimate("", pmf)[0] for each in self._bounds or (self, self))
        below, above = t * least.standard_error, t * most.standard_error
        if self._of_the_record is not None:  # its shorter reach is the one that takes the variance as it is
            reach = min(self._of_the_record.below, self._of_the_record.above)
            below, above = math.hypot(below, reach), math.hypot(above, reach)
        return value - least.value + below, most.value - value + above

    def estimate(self, name: str, pmf: Array) -> tuple[Estimate, str | None]:
        """The estimate, and why its interval is wide, if it is. A failed run might or might not have been an event."""
        estimate, caveat = self._estimate(name, pmf)
        if self._bounds is not None:
            (safe, caveat), (unsafe, _) = (each._estimate(name, pmf) for each in self._bounds)
            estimate = bound_estimate(estimate, safe, unsafe)
        return estimate if self._of_the_record is None else widened(estimate, self._of_the_record), caveat

    def lost(self, pmf: Array) -> float:
        """The part of the estimate that lies where runs fail, and so rests on the forecast alone."""
        nothing = self.runs.constant_controls(0.0)
        controls = [each.lost or zero for each, zero in zip(self.controls, nothing, strict=True)]
        return float(pmf @ self.runs.cell_means(np.isnan(self._g) * self._control_means, controls))

    @cached_property
    def _bounds(self) -> "tuple[Average, Average] | None":
        """For a probability with failed runs: the same with all of them counted safe, and all as events."""
        if self.limits != EVENT or not np.isnan(self._g).any():
            return None
        return self._with_failures_as(0.0), self._with_failures_as(1.0)

    def _with_failures_as(self, g: float) -> "Average":
        """With F for whether a run fails, its forecast is π − π F + g F."""
        pairs = zip(self.controls, self.runs.sample.batches, strict=True)
        controls = [
            each.plus(each.lost, -1).plus(batch.failures, g) if each.lost else each for each, batch in pairs
        ]
        return replace(self, function=lambda y: np.nan_to_num(self.function(y), nan=g), controls=controls)

    def _estimate(self, name: str, pmf: Array) -> tuple[Estimate, str | None]:
        value, variance, blind = float(pmf @ self.cell_means), self.variance(pmf), self._blind_weight(pmf)
        if not blind and not variance:  # every input was run
            return Estimate(name=name, value=value, standard_error=0.0, interval=(value, value)), None
        if self._is_unvaried and self.limits == EVENT:
            estimate = probability_estimate(name, value, variance, event_weight=blind)
            return estimate, NO_VARIATION if np.nanmax(self._g) else NO_EVENT
        if self._is_unvaried:
            return unvaried_estimate(name, value, event_weight=blind), NO_VARIATION
        skewness = self._skewness(value, variance) or self._shown_skewness(pmf, variance)
        estimate = mean_estimate(name, value, variance, freedom=self._freedom(pmf), skewness=skewness)
        lower, upper = np.clip(estimate.interval, *self.limits).tolist()
        estimate = replace(estimate, interval=(min(lower, value), max(upper, value)))
        return estimate, self._caveat(pmf, upper - lower, variance)

    def _of_the_runs(self, pmf: Array) -> float:
        """The runs' own scatter misses what they did not meet, and a prediction what it did not foresee."""
        shown, predictions = self._scatter(self._terms(pmf)), self._predictions(pmf)
        if predictions:
            return (shown + max(*predictions, shown if self.runs.redealt is None else 0.0)) / 2
        return shown + float(pmf**2 @ self._of_bare_cells)

    @cached_property
    def _of_bare_cells(self) -> Array:
        """Nothing else speaks for a cell with no run, so its errors are taken to be like the others'.

        A plain design leaves the models' far tails bare. A cell that was not due a single run is like the worst.
        """
        runs = self.runs
        totals, squares = runs.cell_sums(runs.weights), runs.cell_sums(runs.weights * self._errors**2)
        usual = np.full(len(totals), runs.weights @ self._errors**2 / (runs.weights.sum() or 1.0))
        if runs.replicates and totals.any():
            usual[runs.leverages > 1] = np.max(squares[totals > 0] / totals[totals > 0])
        return usual * (totals == 0) * runs.leverages

    def _predictions(self, pmf: Array) -> list[float]:
        """By the forecasts, over every input that could have been drawn; and by dealing the runs' noise again."""
        found = []
        if self._forecast_variances is not None:
            found.append(float(pmf**2 @ self._forecast_variances))
        if self._redealt_moments is not None:
            errors, variances = self._redealt_moments
            weights = pmf[self.runs.cells] * self.runs.error_weights
            found.append(float(weights**2 @ variances) + self._scatter(weights * errors))
        return found

    def _of_the_inputs(self, pmf: Array) -> float:
        """The variance that random pools add, and that of observed inputs which are themselves a sample."""
        variance = float(self._of_the_pools(lambda offsets: offsets @ pmf))
        if self.runs.sample_size:
            squares = np.nan_to_num(self._g - pmf @ self.cell_means) ** 2
            of_one_input = float(pmf @ self.runs.cell_means(squares, self.runs.constant_controls(0.0)))
            variance += of_one_input / self.runs.sample_size
        return variance

    @cached_property
    def _of_the_record(self) -> Errors | None:
        """The sampling error of the measured rows that the pmf on the cells was counted from."""
        runs = self.runs
        if runs.record is None:
            return None
        if runs.record.neighbours is not None:
            return runs.record.errors_by_the_nearest_runs(self._g, self.limits)
        misses = Misses(runs.cells, runs.weights, self._errors, runs.sample.joined("unsure"))
        forecasts = self.cell_means - runs.cell_sums(runs.weights * self._errors)
        unknown = runs.batch_weights @ [each.offsets[0] for each in runs.constant_controls(1.0)]
        return runs.record.errors(forecasts, misses, self.limits, unknown)

    def _of_the_pools(self, combine: Callable[[Array], Array]) -> Array:
        """From the scatter of each pool's independent blocks. `combine` makes estimates of a block's offsets."""
        pools = zip(self.runs.batch_weights, self.controls, strict=True)
        random = [(weight, combine(each.offsets)) for weight, each in pools if len(each.offsets) > 1]
        return np.sum(
            [weight**2 * blocks.var(axis=0, ddof=1) / len(blocks) for weight, blocks in random], axis=0
        )

    def _skewness(self, value: float, variance: float) -> float:
        """As in Wilson's interval, the variance grows with the truth's distance from a limit of g.

        An estimate that is too near that limit thus understates its own error.
        """
        error = math.sqrt(variance)
        above_least, below_most = value - self.limits[0], self.limits[1] - value
        return error / max(above_least, error) - error / max(below_most, error) if error else 0.0

    def _shown_skewness(self, pmf: Array, variance: float) -> float:
        """That of independent sets' sums. With no forecast, a skewed output leaves the estimate skewed."""
        if not self.runs.replicates or not variance:
            return 0.0
        return float(np.sum((self._deviations(self._terms(pmf)) / math.sqrt(variance)) ** 3))

    def _freedom(self, pmf: Array) -> float:
        """The variance's degrees of freedom. For the scatter alone they are Satterthwaite's, 2 V² / Var V."""
        terms, most = self._terms(pmf), max(int(np.count_nonzero(self.runs.weights)) - 1, 1)
        if replicates := self.runs.replicates:
            most = replicates.freedom
            if not replicates.are_single_runs:  # each set's sum is about normal
                return most
        if self._predictions(pmf) or not terms.any():
            return most
        squares = (terms / np.abs(terms).max()) ** 2
        return min(float(2 * squares.sum() ** 2 / (squares @ squares)), most)

    def _caveat(self, pmf: Array, width: float, variance: float) -> str | None:
        """It compares the interval with the error of an ordinary study: one with no surprise, and no allowance."""
        terms = self._terms(pmf)
        shown = self._scatter(terms)
        terms[np.abs(terms).argmax()] = np.median(terms)
        but_one = min(self._scatter(terms), shown)
        ordinary = (
            but_one if self._forecast_variances is None else (but_one + pmf**2 @ self._forecast_variances) / 2
        )
        if width <= WIDE * math.sqrt(ordinary + self._of_the_inputs(pmf)):
            return None
        if self.runs.replicates:
            return FEW_RUNS
        return ONE_RUN if shown - but_one > variance else UNSEEN

    def _terms(self, pmf: Array) -> Array:
        return pmf[self.runs.cells] * self.runs.error_weights * self._errors

    def _scatter(self, terms: Array) -> float:
        if self.runs.replicates:
            return float(np.sum(self._deviations(terms) ** 2))
        return neighbour_scatter(terms, self.runs.groups)

    def _deviations(self, terms: Array) -> Array:
        """Of the independent sets' estimates, each of which has its own center."""
        replicates = self.runs.replicates
        assert replicates is not None
        centers = self._control_means - self._control_means[0]
        return replicates.deviations(terms + replicates.shares * centers)

    def _blind_weight(self, pmf: Array) -> float:
        """What a run at a random input counts for."""
        return float(pmf**2 @ self.runs.leverages)

    @cached_property
    def _g(self) -> Array:
        return self.function(self.runs.outputs)

    @cached_property
    def _control_means(self) -> Array:
        return np.concatenate([each.means for each in self.controls])

    @cached_property
    def _errors(self) -> Array:
        return np.nan_to_num(self.runs.terms(self._g) - self._control_means)

    @cached_property
    def _is_unvaried(self) -> bool:
        return bool(np.nanmax(self._g) == np.nanmin(self._g))

    @cached_property
    def _forecast_variances(self) -> Array | None:
        pairs = zip(self.runs.batch_weights, self.controls, strict=True)
        parts = [
            weight**2 * each.variances for weight, each in pairs if weight and each.variances is not None
        ]
        return np.sum(parts, axis=0) if parts else None

    @cached_property
    def _redealt_moments(self) -> tuple[Array, Array] | None:
        """The mean and the variance of each run's error, over the deals."""
        if self.runs.redealt is None:
            return None
        outputs, chances = self.runs.redealt
        errors = np.nan_to_num(self.runs.terms(self.function(outputs)) - self._control_means[:, None])
        means = errors @ chances
        return means, (errors - means[:, None]) ** 2 @ chances


def neighbour_scatter(terms: Array, groups: IntArray) -> float:
    """The variance of a sum that has one term from each slice. The terms of a group lie next to each other.

    A lone run cannot show its slice's variance, so it is compared with its neighbours in the group. That errs upwards,
    by how much the slices' means differ.
    """
    counts = np.bincount(groups)[groups]
    factors = (groups[1:] == groups[:-1]) * counts[1:] / np.maximum(2 * (counts[1:] - 1), 1)
    return float(np.diff(terms) ** 2 @ factors + np.sum(terms[counts == 1] ** 2))
