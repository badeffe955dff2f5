"""A quantile that lies beyond the runs, and the mean beyond it, read from a law that is fitted to them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from drstrat.estimates import Estimate, Z
from drstrat.estimation.estimator import WeightedRuns
from drstrat.estimation.exceedance import Curve
from drstrat.estimation.extrapolation import FittedTail, fit_of, hull, laws_at
from drstrat.estimation.extrapolation_checks import (
    LEAST_CARRIERS,
    LEAST_EXCEEDANCES,
    Extrapolations,
    FitCheck,
    Reach,
)
from drstrat.estimation.quantities.base import Quantity, Reading, Span, SpanOverSet
from drstrat.estimation.quantities.quantile import Quantile
from drstrat.helpers.notes import Kind, Note
from drstrat.helpers.units import times_unit
from drstrat.regression.extremes.fit import LEAST_RUNS, ExtremeFit
from drstrat.regression.extremes.mixing import Mixed
from drstrat.result import Finding
from inner_solvers.arrays import TINY, Array

LAWS = {"gev": "generalized extreme value law", "gumbel": "Gumbel law"}
ROUGH_DRAWS = 40
CURVE_POINTS = 24
CURVE_DEPTH = 30  # the curve goes on to a chance this many times below the quantile's
FEW_CARRIERS = (
    "few runs lie at the inputs that its exceedance comes from, and the interval may still be too narrow. "
    "Plan a study for this quantile, or raise the budget"
)


def suited(
    quantity: Quantity, name: str, runs: Mapping[str, WeightedRuns], models: Mapping[str, Array]
) -> Quantity:
    """`quantity`, or its extrapolation if that is asked for, or if the noise puts it out of most models' reach."""
    asked, some = quantity.output.extrapolate, next(iter(runs.values()))
    if not isinstance(quantity, Quantile) or asked == "none":
        return quantity
    if asked is None and len(some.outputs) * quantity.tail.chance >= LEAST_EXCEEDANCES:
        return quantity
    fit = fit_of(some, quantity.tail.sign, has_shape=asked != "gumbel")
    if fit is None:
        return quantity if asked is None else Unfitted(quantity.output)
    extrapolated = Extrapolated(quantity.output, name, fit)
    if (
        asked is None
        and np.mean([extrapolated.is_needed(runs[model], pmf) for model, pmf in models.items()]) < 0.5
    ):
        return quantity
    return extrapolated


class Unfitted(Quantile):
    @property
    def notes(self) -> tuple[str, ...]:
        text = (
            f"For {self.output}, extrapolate={self.output.extrapolate} needs {LEAST_RUNS} different runs of the finest "
            "level, whose outputs vary. So it is read from the runs alone. Raise the budget."
        )
        return (Note(text, Kind.WARNING), *super().notes)


@dataclass(frozen=True)
class Extrapolated(Quantile):
    name: str  # the quantity's
    fit: ExtremeFit
    draws: int | None = None

    @property
    def law(self) -> str:
        return self.output.extrapolate or "gev"

    @property
    def notes(self) -> tuple[str, ...]:
        label = (
            f"This is an extrapolation, and is not unbiased: {self.output} comes from a {LAWS[self.law]} that was "
            "fitted to the runs. Its interval holds only if that law's tail goes on beyond them."
        )
        chosen = " The simulator's noise puts it out of any run's reach. Set extrapolate to none to use the runs alone."
        misfit = (
            f"The check of the fit failed for {self.output}: the runs' scatter does not follow a {LAWS[self.law]}. "
            "The extrapolation may be far off, and its interval too narrow. "
        )
        way_out = (
            "Use extrapolate=gev."
            if self.law == "gumbel"
            else "That law suits the largest value of a long run."
        )
        texts = [
            label + chosen * (self.output.extrapolate is None),
            *[misfit + way_out] * (not self._check.passed),
        ]
        return tuple(Note(text, Kind.WARNING) for text in texts)

    @property
    def rough(self) -> "Extrapolated":
        return replace(self, draws=ROUGH_DRAWS)

    def variance_of_g(self, variance: float, unit: float) -> float:
        return times_unit(variance, unit, 2)

    def is_needed(self, runs: WeightedRuns, pmf: Array) -> bool:
        tail = self._tail(runs)
        likeliest = Mixed(tail.laws.likeliest, tail.masses(pmf)[None])
        return Reach.of(likeliest, self.tail.chance).is_beyond(len(self.fit.outputs))

    def read(self, runs: WeightedRuns, pmf: Array) -> list[Reading]:
        tail, chance = self._tail(runs), self.tail.chance
        estimates = _estimates(tail, pmf, chance)
        caveat = FEW_CARRIERS if Reach.of(tail.best(pmf), chance).carriers < LEAST_CARRIERS else None
        return [
            self._in_y(Reading(each, FittedStatistic(tail, chance, place, pmf, estimates), caveat))
            for place, each in enumerate(estimates)
        ]

    def spans(self, runs: WeightedRuns, pmf: Array, over_set: SpanOverSet) -> list[Span]:
        """The mean beyond the quantile is taken to keep its distance from it."""
        from scipy.optimize import brentq

        tail, chance = self._tail(runs), self.tail.chance
        best = tail.best(pmf)
        z = best.quantiles(chance)
        low, high = float(best.laws.passed_with(0.5).min()), float(best.laws.passed_with(chance**2).max())

        def end(side: int) -> float:
            def log_ratio(at: float) -> float:
                return float(np.log(max(over_set(tail.cell_chances(best.laws, at)[0])[side], TINY) / chance))

            return (
                low if log_ratio(low) <= 0 else float(brentq(log_ratio, low, high, xtol=1e-6 * (high - low)))
            )

        ends = np.array([end(0), end(1)])
        return [self._span_in_y(*ends), self._span_in_y(*(ends + best.means_beyond(z) - z))]

    def findings(self, runs: WeightedRuns, models: Mapping[str, Array], name: str) -> list[Finding]:
        curves = [self._curve(runs, pmf, name, model) for model, pmf in models.items()]
        fitted = Extrapolations(extrapolations=[self._check], fitted_exceedance=curves)
        return [*super().findings(runs, models, name), fitted]

    @cached_property
    def _check(self) -> FitCheck:
        return FitCheck.of(self.fit, quantity=self.name, law=self.law)

    def _tail(self, runs: WeightedRuns) -> FittedTail:
        return FittedTail(laws_at(self.fit, runs), runs, self.draws)

    def _curve(self, runs: WeightedRuns, pmf: Array, quantity: str, model: str) -> Curve:
        tail = self._tail(runs)
        best, doubted = tail.best(pmf), tail.doubted(pmf)
        low, high = (best.quantiles(each).item() for each in (0.5, self.tail.chance / CURVE_DEPTH))
        steps = np.linspace(low, high, CURVE_POINTS)[:, None]
        chances = [best.chances_beyond(z).item() for z in steps]
        bands = [
            hull(own, [each.chances_beyond(z) for each in doubted])
            for z, own in zip(steps, chances, strict=True)
        ]
        lowers, uppers = np.minimum(bands, 1).T.tolist()
        thresholds = (self.tail.sign * runs.unit * steps[:, 0]).tolist()
        return Curve(
            quantity=quantity,
            model=model,
            thresholds=thresholds,
            chances=chances,
            lowers=lowers,
            uppers=uppers,
        )


def _estimates(tail: FittedTail, pmf: Array, chance: float) -> list[Estimate]:
    """The quantile of Z and the mean beyond it."""
    mixtures = [tail.best(pmf), *tail.doubted(pmf)]
    quantiles = [each.quantiles(chance) for each in mixtures]
    means = [each.means_beyond(z) for each, z in zip(mixtures, quantiles, strict=True)]
    found = []
    for name, (best, *draws) in (("quantile", quantiles), ("cvar", means)):
        low, high = hull(best.item(), draws)
        error = (high - low) / (2 * Z)
        found.append(Estimate(name=name, value=best.item(), standard_error=error, interval=(low, high)))
    return found


@dataclass(frozen=True, eq=False)
class FittedStatistic:
    """What the search of an ambiguity set asks of an extrapolated estimate, whose variance is the fit's own doubt."""

    tail: FittedTail
    chance: float
    place: int  # among the `estimates`,
    pmf: Array  # which are under this pmf
    estimates: list[Estimate]

    @cached_property
    def cell_means(self) -> Array:
        return self.tail.cell_chances(self.tail.laws.best, self.estimates[0].value)[0]

    @cached_property
    def cell_variances(self) -> Array:
        return (
            self.tail.cell_chances(self.tail.laws.drawn, self.estimates[0].value).var(axis=0) / self.chance**2
        )

    def variance(self, pmf: Array) -> float:
        is_own = np.array_equal(pmf, self.pmf)
        return (self.estimates if is_own else _estimates(self.tail, pmf, self.chance))[
            self.place
        ].standard_error ** 2

    def lost(self, pmf: Array) -> float:
        """The part of the chance that comes from the inputs of the runs that failed."""
        (parts,) = self.tail.best(pmf).parts(np.array([self.estimates[0].value]))
        return float(parts[np.isnan(self.tail.runs.outputs)].sum())
