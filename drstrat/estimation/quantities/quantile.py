"""A quantile, and the mean beyond it. They are found for Z, which is Y, or −Y for the lower tail."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from drstrat.estimates import Estimate, Z
from drstrat.estimation.estimator import WeightedRuns
from drstrat.estimation.exceedance import Curve, Exceedance, Tails
from drstrat.estimation.interval import WIDE
from drstrat.estimation.quantities.base import RANKED_SHARE, Aim, Quantity, Reading, Span, SpanOverSet
from drstrat.problems.output import Output, Tail
from drstrat.problems.spaces.pool import spread_over_ranks
from drstrat.regression.base import LawOfY, Posterior, Prediction
from drstrat.regression.warp import Warp
from drstrat.result import Finding
from inner_solvers.arrays import TINY, Array

CURVE_DEPTH = 10  # for the mean beyond the quantile, runs reach to chances this many times below its own
SEARCH_REACH = 12.0  # how far beyond the outputs seen the forecast's own quantile is sought, in warped units
MOST_THRESHOLDS = 6  # each has two control variates over the whole pool, so many models share them
FEW_RUNS_NEAR = "its ends are outputs of runs, and few lie near the quantile. Raise the budget"
BEYOND_THE_RUNS = (
    "too few runs lie beyond the quantile to bound it, so the truth may be well beyond the most extreme output seen. "
    "Raise the budget, or ask for a milder quantile"
)


class Quantile(Quantity):
    lies_in_a_tail = True

    @property
    def notes(self) -> tuple[str, ...]:
        return (
            "The quantile is read from an unbiased estimate of the exceedance curve, and is not itself exactly "
            "unbiased. Nor is cvar, the mean beyond it. Any variances shown are those of the chance of passing the "
            "quantile.",
        )

    @staticmethod
    def answers(output: Output) -> bool:
        return output.tail is not None

    @property
    def tail(self) -> Tail:
        assert self.output.tail is not None
        return self.output.tail

    def aim(self, prediction: Prediction, masses: Array, outputs: Array) -> Aim:
        """Each input model has its own forecast quantile, with control variates for the chance and the excess there."""
        thresholds = [self._forecast_quantile(prediction, own, self.tail.sign * outputs) for own in masses]
        if len(thresholds) > MOST_THRESHOLDS:
            thresholds = np.quantile(thresholds, np.linspace(0, 1, MOST_THRESHOLDS)).tolist()
        events = [prediction.posterior(self.tail.beyond(z)) for z in thresholds]
        chances = np.mean([each.mean for each in events], axis=0)
        deviations = np.sqrt(np.mean([each.deviation**2 for each in events], axis=0))
        law = prediction.law_of_y()
        further = []
        for z, event in zip(thresholds, events, strict=True):
            further += [(z, event), (z, self._excess_posterior(law, z, len(chances)))]
        ranks = chances if law is None else self.tail.sign * law.centers + law.spreads
        return Aim(replace(events[0], mean=chances, deviation=deviations), ranks, further)

    def _excess_posterior(self, law: LawOfY | None, z: float, count: int) -> Posterior:
        """The moments of (Z − z)⁺ for a normal Z. With no law of Y, the control variate is 0."""
        from scipy.special import ndtr

        if law is None:
            return Posterior(mean=np.zeros(count), deviation=np.zeros(count))
        margins = (self.tail.sign * law.centers - z) / law.spreads
        chances, heights = ndtr(margins), np.exp(-(margins**2) / 2) / np.sqrt(2 * np.pi)
        means = margins * chances + heights
        variances = np.maximum(margins * means + chances - means**2, 0)
        return Posterior(mean=law.spreads * means, deviation=law.spreads * np.sqrt(variances))

    def _forecast_quantile(self, prediction: Prediction, masses: Array, values: Array) -> float:
        from scipy.optimize import brentq

        if len(np.unique(values)) < 2:
            return float(values[0]) if len(values) else 0.0
        warp = Warp.of(values)

        def log_ratio(level: float) -> float:
            event = self.tail.beyond(float(warp.outputs_at(np.asarray(level))))
            chance = float(masses @ prediction.posterior(event).mean)
            return float(np.log(max(chance, TINY) / self.tail.chance))

        low, high = float(warp(values.min())) - SEARCH_REACH, float(warp(values.max())) + SEARCH_REACH
        if log_ratio(low) <= 0 or log_ratio(high) >= 0:  # the forecast has no such chance anywhere
            return float(np.quantile(values, 1 - max(self.tail.chance, 1 / len(values))))
        return float(warp.outputs_at(np.asarray(brentq(log_ratio, low, high, xtol=1e-3))))

    def forecast(self, prediction: Prediction, masses: Array) -> dict[str, float]:
        if (law := prediction.law_of_y()) is None:
            return {}
        values = self.tail.sign * law.centers
        order = np.argsort(-values)
        z = float(values[order[np.cumsum(masses[order])[:-1].searchsorted(self.tail.chance)]])
        beyond = z + float(masses @ np.maximum(values - z, 0)) / self.tail.chance
        return {"quantile": self.tail.sign * z, "cvar": self.tail.sign * beyond}

    def spread(self, density: Array, aim: Aim, masses: Array, size: int) -> Array:
        """The mean beyond the quantile needs runs where the event is certain, which the quantile itself does not."""
        if np.ptp(aim.ranks):
            chance = self.tail.chance
            around = [
                spread_over_ranks(aim.ranks, own, chance / CURVE_DEPTH, chance * CURVE_DEPTH)
                for own in masses
            ]
            density = (1 - RANKED_SHARE) * density + RANKED_SHARE * np.mean(around, axis=0)
        return super().spread(density, aim, masses, size)

    def _tail_mass(self, posterior: Posterior, masses: Array) -> float:
        return self.tail.chance / CURVE_DEPTH

    def read(self, runs: WeightedRuns, pmf: Array) -> list[Reading]:
        exceedance = Exceedance(runs, self.tail, pmf)
        quantile = self._read_quantile(exceedance, pmf)
        return [self._in_y(quantile), self._in_y(self._read_cvar(exceedance, quantile, pmf))]

    def _read_quantile(self, exceedance: Exceedance, pmf: Array) -> Reading:
        z = exceedance.quantile(pmf.dot)
        low, high = exceedance.interval(z)
        estimate = Estimate(
            name="quantile", value=z, standard_error=(high - low) / (2 * Z), interval=(low, high)
        )
        average = exceedance.chance_beyond(z)
        there, caveat = average.estimate("", pmf)
        # If the tail is about exponential, the curve's slope is chance² over the mean excess.
        slope_error = (
            there.standard_error * (pmf @ exceedance.excess_over(z).cell_means) / self.tail.chance**2
        )
        if high - low > WIDE * abs(slope_error):
            caveat = BEYOND_THE_RUNS if np.isinf(high - low) else caveat or FEW_RUNS_NEAR
        return Reading(estimate, average, caveat)

    def _read_cvar(self, exceedance: Exceedance, quantile: Reading, pmf: Array) -> Reading:
        """z + E(Z − z)⁺ / chance. The true quantile minimizes this over z, so the error in z counts to second order."""
        z, (least, most) = quantile.estimate.value, quantile.estimate.interval
        average = exceedance.excess_over(z)
        excess, caveat = average.estimate("cvar", pmf)
        value, low, high = (z + each / self.tail.chance for each in (max(excess.value, 0), *excess.interval))
        if np.isinf(most - least):  # an unbounded quantile leaves the mean beyond it unbounded too
            estimate = Estimate(
                name="cvar", value=value, standard_error=np.inf, interval=(least, max(high, most))
            )
            return Reading(estimate, average, quantile.caveat)
        error = excess.standard_error / self.tail.chance
        return Reading(
            Estimate(
                name="cvar", value=value, standard_error=error, interval=(max(low, least), max(high, most))
            ),
            average,
            caveat,
        )

    def _in_y(self, reading: Reading) -> Reading:
        found = reading.estimate
        in_y = replace(found, value=self.tail.sign * found.value, interval=self._span_in_y(*found.interval))
        return reading._replace(estimate=in_y)

    def _span_in_y(self, low: float, high: float) -> Span:
        return (float(low), float(high)) if self.tail.sign > 0 else (-float(high), -float(low))

    def spans(self, runs: WeightedRuns, pmf: Array, over_set: SpanOverSet) -> list[Span]:
        """The mean beyond a quantile is a minimum over z, which is sought at the quantile's own value and ends."""
        exceedance = Exceedance(runs, self.tail, pmf)
        low = exceedance.quantile(lambda chances: over_set(chances)[0])
        high = exceedance.quantile(lambda chances: over_set(chances)[1])
        tried = (low, exceedance.quantile(pmf.dot), high)
        means = [
            z + np.array(over_set(exceedance.excess_over(z).cell_means)) / self.tail.chance for z in tried
        ]
        return [self._span_in_y(low, high), self._span_in_y(*np.min(means, axis=0))]

    def findings(self, runs: WeightedRuns, models: Mapping[str, Array], name: str) -> list[Finding]:
        curves = [Curve.of(runs, self.tail, pmf, quantity=name, model=model) for model, pmf in models.items()]
        return [Tails(exceedance=curves)]
