"""The unbiased estimate of P(Z > z) at every z, and of the mean excess beyond it. Z is Y, or −Y for the lower tail."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from drstrat.estimation.estimator import WeightedRuns
from drstrat.estimation.interval import EVENT, POSITIVE, Average
from drstrat.estimation.sample import Control
from drstrat.problems.output import Tail
from drstrat.result import Finding
from inner_solvers.arrays import Array

CURVE_POINTS = 60


@dataclass(frozen=True, kw_only=True, eq=False)
class Curve(Finding):
    """The chance of a Y beyond each threshold, with its own 95% interval."""

    quantity: str
    model: str
    thresholds: list[float]
    chances: list[float]
    lowers: list[float]
    uppers: list[float]

    @classmethod
    def of(cls, runs: WeightedRuns, tail: Tail, pmf: Array, *, quantity: str, model: str) -> Self:
        """It goes by the runs alone, since the forecasts were for one threshold."""
        steps = _steps(runs, tail)
        steps = steps[np.unique(np.linspace(0, max(len(steps) - 2, 0), CURVE_POINTS).round().astype(int))]
        from_0, from_1 = map(runs.constant_controls, EVENT)
        points = []
        for z in steps:
            average = Average(runs, tail.beyond(z), from_0, EVENT)
            if pmf @ average.cell_means > 0.5:  # the runs that fall short of z then say more
                average = Average(runs, tail.beyond(z), from_1, EVENT)
            found, _ = average.estimate(model, pmf)
            points.append([found.value, *found.interval])
        chances, lowers, uppers = np.clip(points, 0, 1).T
        chances = np.minimum.accumulate(chances)
        return cls(
            quantity=quantity,
            model=model,
            thresholds=(tail.sign * runs.unit * steps).tolist(),
            chances=chances.tolist(),
            lowers=np.minimum(lowers, chances).tolist(),
            uppers=np.maximum(uppers, chances).tolist(),
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Tails(Finding):
    exceedance: list[Curve]


class Exceedance:
    """P(Z > z) near the quantile of one input model, `pmf`. It steps down at each output.

    Each batch lends the control variates that suit that quantile best. They do not move with z, so it never rises.
    """

    def __init__(self, runs: WeightedRuns, tail: Tail, pmf: Array) -> None:
        self._runs = runs
        self._tail = tail
        self._pmf = pmf
        self._steps = _steps(runs, tail)
        self._controls = self._suited() if runs.is_planned else [(z, z) for z in runs.constant_controls(0.0)]
        self._cell_chances = cache(lambda step: self.chance_beyond(float(self._steps[step])).cell_means)

    def _suited(self) -> list[tuple[Control, Control]]:
        """Pick each round's controls of the chance and the excess whose forecast chance is nearest the tail's."""
        found, place = [], 0
        for batch, zero in zip(self._runs.sample.batches, self._runs.constant_controls(0.0), strict=True):
            designed_for, *further = batch.forecasts[0].controls
            pairs = list(zip(further[::2], further[1::2], strict=True)) or [(designed_for, zero)]
            if batch.round_cost != 0:
                wanted = self._tail.chance * (1.0 if batch.coefficients is None else batch.coefficients.sum())
                place = int(
                    np.argmin([abs(each.offsets.mean(axis=0) @ self._pmf - wanted) for each, _ in pairs])
                )
            found.append(pairs[min(place, len(pairs) - 1)])
        return found

    def chance_beyond(self, z: float) -> Average:
        return Average(
            self._runs, self._tail.beyond(z), [of_chance for of_chance, _ in self._controls], EVENT
        )

    def excess_over(self, z: float) -> Average:
        """E(Z − z)⁺. Near a control's own threshold t, that is about (Z − t)⁺ + (t − z) · [Z > t]."""
        controls = []
        for of_chance, of_excess in self._controls:
            step = 0.0 if of_excess.threshold is None else of_excess.threshold - z
            controls.append(
                Control(
                    means=of_excess.means + step * of_chance.means,
                    offsets=of_excess.offsets + step * of_chance.offsets,
                    variances=of_excess.variances,
                )
            )
        return Average(self._runs, lambda y: np.maximum(self._tail.sign * y - z, 0), controls, POSITIVE)

    def quantile(self, chance_of: Callable[[Array], float]) -> float:
        """`chance_of` makes one chance of those in the cells."""
        return float(self._steps[self._first_step(chance_of, self._tail.chance)])

    def interval(self, quantile: float) -> tuple[float, float]:
        """Woodruff's: the thresholds at which the estimated chance lies within its error of the tail's.

        An end is open if the runs show no threshold at which it lies outside.
        """
        below, above = self.chance_beyond(quantile).reaches(self._pmf)
        if not below and not above:  # every input was run
            return quantile, quantile
        least, most = self._tail.chance - above, self._tail.chance + below
        low = self._first_step(self._pmf.dot, most) - 1  # the truth may lie anywhere between two outputs
        high = self._first_step(self._pmf.dot, least)
        lower = self._steps[low] if low >= 0 else -np.inf
        upper = self._steps[high] if least > 0 and high < len(self._steps) - 1 else np.inf
        return float(lower), float(upper)

    def _first_step(self, chance_of: Callable[[Array], float], chance: float) -> int:
        """That of the first output with at most `chance` beyond it, or else of the last."""
        places = range(len(self._steps) - 1)
        return bisect_left(places, True, key=lambda at: chance_of(self._cell_chances(at)) <= chance)


def _steps(runs: WeightedRuns, tail: Tail) -> Array:
    return np.unique(tail.sign * runs.outputs[~np.isnan(runs.outputs)])
