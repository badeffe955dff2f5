"""From batches and their outputs to estimates, under any pmf q on the cells.

A batch estimates cell c's mean by  m_c = Σ u π + Σ_{runs in c} (g − π) u / e.  Its density and π were fixed before
its runs, so m_c is unbiased whatever they are. So was its weight in the average of the batches, and the
estimate is Σ q_c m_c.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drstrat.dr_strat.adaptive.records import DrawnBatch
from drstrat.dr_strat.adaptive.weights import average_weights
from drstrat.estimates import (
    CELL_FORECAST_SHARE,
    DOUBT,
    FORECAST_RUNS,
    FORECAST_SHARE,
    MISJUDGED,
    STUDENT,
    Estimate,
    Z,
    allow_for_jumps,
    mean_estimate,
    probability_estimate,
    unvaried_estimate,
)
from drstrat.sampling.failures import bound_estimate
from drstrat.sampling.jumps import measure_jumps
from drstrat.sampling.slices import neighbour_scatter
from inner_solvers.arrays import Array

AIMED_FREEDOM = 4.0  # at least; with 1, one heavy run would make an interval a hundred errors long
SURPRISE = 2.0  # the runs' scatter beyond this many times the forecast variance counts in full
AIMED_DOUBT = 0.3  # an unseen event in a tail that runs were aimed at may add this share of its chance


class Averaged:
    """The batches that have a weight, with `g` for every run of every batch. NaN marks a failed run.

    With no forecast, an interval allows that any run might have met an event or a jump. `is_aimed` limits that, for
    runs that were aimed at the tail in which g varies.
    """

    def __init__(
        self,
        batches: Sequence[DrawnBatch],
        g: Array,
        *,
        is_event: bool,
        sample_size: int | None = None,
        is_aimed: bool = False,
    ) -> None:
        self._is_aimed = is_aimed
        self._all = batches = _census_alone(batches)
        self._g = g
        self._is_event = is_event
        self._is_unvaried = len(np.unique(g[~np.isnan(g)])) < 2
        self._sample_size = sample_size
        self._batches = [batch for batch in batches if batch.weight > 0]
        self._weights = average_weights(self._batches)
        self._count = len(batches[0].offsets)
        # From here on, an entry for each run of those batches.
        sizes = [len(batch.runs) for batch in self._batches]
        self._starts = np.cumsum(sizes)[:-1]
        self._own = g[
            np.repeat([batch.weight > 0 for batch in batches], [len(each.runs) for each in batches])
        ]
        self._cells = self._joined("cells")
        self._factors = np.repeat(self._weights, sizes) * self._joined("shares") / self._joined("expected")
        self._errors = np.nan_to_num(self._own - self._joined("forecasts"))  # a failed run takes its forecast
        self._noise = np.sqrt(self._joined("unsure")) * self._factors * self._errors
        self._forecast_variances = self._weights**2 @ [batch.variances for batch in self._batches]
        self._trust = FORECAST_SHARE if self._forecast_variances.any() else 0.0

    def _joined(self, name: str) -> np.ndarray:
        return np.concatenate([getattr(batch, name) for batch in self._batches])

    def cell_means(self) -> Array:
        """m_c."""
        cells = np.concatenate([batch.cells for batch in self._all])
        # A run that counts exactly may lack an output that was not planned for.
        g = np.where(np.isnan(self._g), np.nanmean(self._g), self._g)
        exact = np.concatenate([batch.shares for batch in self._all]) * g
        means = np.bincount(self._cells, self._factors * self._errors, self._count).astype(np.float64)
        for weight, batch in zip(self._weights, self._batches, strict=True):
            means += weight * (
                batch.offsets + np.bincount(cells[batch.known], exact[batch.known], self._count)
            )
        return means

    def cell_variances(self) -> Array:
        """Var m_c, as forecast and as the runs showed it."""
        seen = np.bincount(self._cells, self._noise**2, self._count)
        trust = CELL_FORECAST_SHARE if self._trust else 0.0
        return trust * self._calibration() * self._forecast_variances + (1 - trust) * seen

    def possible_variances(self, count: int, rng: np.random.Generator) -> Array:
        """Draws of what each Var m_c may truly be, (count, cells): Gamma, with a shape for the surprises due there."""
        surprises = self._joined("deviations") ** 2 if self._is_event else np.full(len(self._cells), 0.5)
        shapes = 1 + np.bincount(self._cells, surprises, self._count)
        return self.cell_variances() * rng.gamma(shapes, 1 / shapes, (count, self._count))

    def run_weights(self, pmf: Array) -> Array:
        """What each run of the weighted batches counts for."""
        return pmf[self._cells] * self._factors

    def estimate(self, name: str, pmf: Array) -> Estimate:
        if not (self._is_event and np.isnan(self._own).any()):
            return self._estimate(name, pmf)
        safe, unsafe = (self._with_failures_as(g)._estimate(name, pmf) for g in (0.0, 1.0))
        return bound_estimate(float(pmf @ self.cell_means()), safe, unsafe)

    def _with_failures_as(self, g: float) -> "Averaged":
        filled = np.where(np.isnan(self._g), g, self._g)
        return Averaged(
            self._all, filled, is_event=True, sample_size=self._sample_size, is_aimed=self._is_aimed
        )

    def _estimate(self, name: str, pmf: Array) -> Estimate:
        value = float(pmf @ self.cell_means())
        noise = pmf[self._cells] * self._noise
        seen = sum(float(neighbour_scatter(part)) for part in np.split(noise, self._starts))
        forecast = self._calibration() * float(pmf**2 @ self._forecast_variances)
        variance = self._trust * forecast + (1 - self._trust) * seen + self._common(pmf)
        if self._batches[-1].least_rate:  # a heavy run may have met a region that no forecast knew of
            variance = max(variance, seen - SURPRISE * forecast)
        if not self._blind_weight(pmf) and not variance:  # every input was run
            return Estimate(name=name, value=value, standard_error=0.0, interval=(value, value))
        if self._is_event:
            return self._probability_estimate(name, value, variance, pmf)
        if self._is_unvaried:
            return unvaried_estimate(name, value, event_weight=self._blind_weight(pmf))
        return self._mean_estimate(name, value, variance, noise, pmf)

    def _mean_estimate(self, name: str, value: float, variance: float, noise: Array, pmf: Array) -> Estimate:
        """A few large errors leave the variance less sure, and the estimate skewed."""
        sizes = noise / (np.sqrt(variance) or 1.0)
        fourth = float(np.sum(sizes**4))
        freedom = max(2 / fourth, AIMED_FREEDOM if self._is_aimed else 1.0) if fourth else np.inf
        estimate = mean_estimate(name, value, variance, freedom=freedom, skewness=float(np.sum(sizes**3)))
        if self._is_aimed:
            return estimate
        weights = self.run_weights(pmf) * np.sqrt(self._joined("unsure"))
        return allow_for_jumps(estimate, measure_jumps(self._errors, weights, variance), is_predicted=True)

    def _probability_estimate(self, name: str, value: float, variance: float, pmf: Array) -> Estimate:
        """Its `event_weight` is what one more event would add: where the forecast is in doubt, or else anywhere."""
        blind = self._blind_weight(pmf)
        if self._is_unvaried:
            return probability_estimate(name, value, variance, event_weight=blind)
        doubt = float(pmf @ (self._weights @ [batch.doubts for batch in self._batches]))
        if not doubt:
            weights = self.run_weights(pmf)[self._own == 1]
            usual = float(weights @ weights / weights.sum()) if weights.any() else blind
            anywhere = AIMED_DOUBT * min(blind, abs(value)) if self._is_aimed else DOUBT * blind
            return probability_estimate(name, value, variance, event_weight=(1 - DOUBT) * usual + anywhere)
        weight = float(pmf**2 @ self._forecast_variances) / doubt
        estimate = probability_estimate(name, value, variance, event_weight=weight)
        reach = Z * estimate.standard_error + MISJUDGED * doubt
        lower, upper = estimate.interval
        return replace(estimate, interval=(max(lower, value - reach), min(upper, max(value, 0) + reach)))

    def _blind_weight(self, pmf: Array) -> float:
        """What a run at a random input counts for."""
        return float(pmf**2 @ (self._weights**2 @ [batch.leverages for batch in self._batches]))

    def _calibration(self) -> float:
        """The runs' squared errors over those forecast."""
        squares = self._joined("deviations") ** 2
        if not squares.any():
            return 1.0
        prior = FORECAST_RUNS * squares.mean()
        return float((self._errors @ self._errors + prior) / (squares.sum() + prior))

    def _common(self, pmf: Array) -> float:
        """The variance that random pools add, and that of inputs which are themselves a sample."""
        variance = 0.0
        for weight, batch in zip(self._weights, self._batches, strict=True):
            if batch.pool_offsets is not None:
                blocks = batch.pool_offsets @ pmf
                variance += (STUDENT * weight) ** 2 * float(blocks.var(ddof=1)) / len(blocks)
        if self._sample_size:
            last = self._batches[-1]
            variance += (last.input_variance + float(pmf @ last.doubts)) / self._sample_size
        return variance


def _census_alone(batches: Sequence[DrawnBatch]) -> Sequence[DrawnBatch]:
    """A batch that runs every input that is left gives the exact answer, which the others could only blur."""
    *earlier, last = batches
    if last.leverages.any():
        return batches
    return [*(replace(batch, weight=0.0) for batch in earlier), replace(last, weight=1.0)]


def unforecast(batches: Sequence[DrawnBatch], center: float) -> list[DrawnBatch]:
    """The batches with one constant in place of their forecasts, which were of another g."""
    cells = np.concatenate([batch.cells for batch in batches])
    shares = np.concatenate([batch.shares for batch in batches])
    zeros = np.zeros(len(batches[0].offsets))
    return [
        replace(
            batch,
            forecasts=np.full(len(batch.runs), center),
            deviations=np.zeros(len(batch.runs)),
            offsets=zeros + center * (1 - np.bincount(cells[batch.known], shares[batch.known], len(zeros))),
            variances=zeros,
            doubts=zeros,
            pool_offsets=None,
            input_variance=0.0,
        )
        for batch in batches
    ]
