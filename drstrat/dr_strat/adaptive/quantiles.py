"""A quantile, the mean beyond it and the exceedance curve, from the unbiased estimate of P(Z > z) at every z.

Z is Y, or −Y for the lower tail. The forecasts do not move with z, so that estimate falls as z rises.
"""

from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from drstrat.dr_strat.adaptive.estimator import Averaged, unforecast
from drstrat.dr_strat.adaptive.records import DrawnBatch
from drstrat.estimates import Estimate, Z
from drstrat.problems.base import Problem
from drstrat.result import Finding
from inner_solvers.arrays import Array

CURVE_POINTS = 60
ROUGH_CURVE = 1.15  # widens a quantile's interval, since the curve's slope is estimated too
RANGE_POINTS = 7  # thresholds at which the range of the mean beyond a quantile is sought

Ends = Callable[[Array], tuple[float, float] | None]  # the least and the most mean of these values over a set


@dataclass(frozen=True, kw_only=True, eq=False)
class Curve(Finding):
    """The chance of a Y beyond each threshold, with its own 95% interval."""

    model: str
    thresholds: list[float]
    chances: list[float]
    lowers: list[float]
    uppers: list[float]


@dataclass(frozen=True, kw_only=True, eq=False)
class Tails(Finding):
    exceedance: list[Curve]


def named(statistic: str, model: str, models: Mapping[str, Array]) -> str:
    return statistic if len(models) == 1 else f"{statistic}:{model}"


class TailReader:
    """`outputs` are those of all `batches`, with NaN for a failed run."""

    def __init__(self, problem: Problem, batches: Sequence[DrawnBatch], outputs: Array) -> None:
        assert problem.output.tail is not None
        self._tail = problem.output.tail
        self._sample_size = problem.sample_size
        self._batches = batches
        self._bare = unforecast(batches, 0.0)
        self._outputs = outputs
        self._z = self._tail.sign * outputs
        self._steps = np.unique(self._z[~np.isnan(outputs)])
        self._cell_chances = cache(lambda step: self.exceeding(float(self._steps[step])).cell_means())

    def exceeding(self, z: float, batches: Sequence[DrawnBatch] | None = None) -> Averaged:
        g = self._tail.beyond(z)(self._outputs)
        return Averaged(
            batches or self._batches, g, is_event=True, sample_size=self._sample_size, is_aimed=True
        )

    def _step(self, chance_of: Callable[[Array], float], chance: float) -> int:
        """The first output with at most `chance` beyond it, or else the last."""
        places = range(len(self._steps) - 1)
        return bisect_left(places, True, key=lambda step: chance_of(self._cell_chances(step)) <= chance)

    def place(self, pmf: Array) -> float:
        """The quantile of Z."""
        return float(self._steps[self._step(pmf.dot, self._tail.chance)])

    def quantile(self, name: str, pmf: Array) -> Estimate:
        """Its interval is Woodruff's: that of the chance there, carried along the curve."""
        z = self.place(pmf)
        there = self.exceeding(z).estimate(name, pmf)
        if not there.standard_error:  # every input was run
            return self._in_y(name, z, 0.0, (z, z))
        chance = self._tail.chance
        # An error that put the chance too low by a factor would have put this quantile too low, and conversely.
        least, most = (max(chance + ROUGH_CURVE * (end - there.value), 0.0) for end in there.interval)
        low = self._step(pmf.dot, chance**2 / least if least else np.inf)
        high = self._step(pmf.dot, chance**2 / most)
        ends = float(self._steps[max(low - 1, 0)]), float(self._steps[high])
        return self._in_y(name, z, (ends[1] - ends[0]) / (2 * Z), ends)

    def is_beyond_the_runs(self, quantile: Estimate) -> bool:
        return bool(
            max(self._tail.sign * np.array(quantile.interval)) >= self._steps[-1] and quantile.standard_error
        )

    def cvar(self, name: str, pmf: Array) -> Estimate:
        """z + E(Z − z)⁺ / chance. The quantile minimizes this, so its own error counts only to second order."""
        z = self.place(pmf)
        excess = self._excess(z).estimate(name, pmf)
        value, low, high = (z + each / self._tail.chance for each in (excess.value, *excess.interval))
        # That order still matters where few runs lie beyond it.
        least = self.quantile(name, pmf)
        lowest, highest = sorted(self._tail.sign * np.array(least.interval))
        error = max(excess.standard_error / self._tail.chance, least.standard_error)
        return self._in_y(
            name,
            value,
            error,
            (max(min(low, value - Z * error), lowest), max(high, highest, value + Z * error)),
        )

    def _excess(self, z: float) -> Averaged:
        return Averaged(
            self._bare,
            np.maximum(self._z - z, 0),
            is_event=False,
            sample_size=self._sample_size,
            is_aimed=True,
        )

    def ranges(self, ends_of: Ends) -> list[tuple[float, float]] | None:
        """Those of the quantile and of the mean beyond it. None if the set cannot tell."""
        if ends_of(self._cell_chances(0)) is None:
            return None

        def end(side: int, values: Array) -> float:
            return (ends_of(values) or (np.nan, np.nan))[side]

        chance = self._tail.chance
        low = self._steps[self._step(lambda values: end(0, values), chance)]
        high = self._steps[self._step(lambda values: end(1, values), chance)]
        means = [
            z + np.array(ends_of(self._excess(z).cell_means())) / chance
            for z in np.linspace(low, high, RANGE_POINTS)
        ]
        return [self._ordered((low, high)), self._ordered(np.min(means, axis=0))]

    def curve(self, model: str, pmf: Array) -> Curve:
        """The forecasts were for one threshold, so it goes by the runs alone."""
        places = np.linspace(0, max(len(self._steps) - 2, 0), CURVE_POINTS).round().astype(int)
        steps = self._steps[np.unique(places)]
        certain = unforecast(self._batches, 1.0)
        points = []
        for z in steps:
            found = self.exceeding(z, self._bare).estimate(model, pmf)
            if found.value > 0.5:  # the runs that fall short of it then say more
                found = self.exceeding(z, certain).estimate(model, pmf)
            points.append([found.value, *found.interval])
        chances, lowers, uppers = np.clip(points, 0, 1).T
        chances = np.minimum.accumulate(chances)
        return Curve(
            model=model,
            thresholds=(self._tail.sign * steps).tolist(),
            chances=chances.tolist(),
            lowers=np.minimum(lowers, chances).tolist(),
            uppers=np.maximum(uppers, chances).tolist(),
        )

    def _ordered(self, ends: Sequence[float]) -> tuple[float, float]:
        low, high = sorted(float(self._tail.sign * end) for end in ends)
        return low, high

    def _in_y(self, name: str, z: float, error: float, ends: tuple[float, float]) -> Estimate:
        return Estimate(
            name=name, value=self._tail.sign * z, standard_error=error, interval=self._ordered(ends)
        )
