"""From a normal forecast of the warped Y to the moments of any g, corrected by the left-out runs' own errors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drstrat.problems.output import Output
from drstrat.regression.base import LawOfY, Posterior
from drstrat.regression.warp import Warp
from inner_solvers.arrays import Array, IntArray

LOGISTIC_SHARE = 0.1  # of a run's law about its forecast: a normal law alone is too sure of its tails
NEAR = 2.0  # a run this many deviations short of a threshold counts for 0.6 in calibrating the forecast there
SHIFT_PRIOR, SCALE_PRIOR = 30, 15  # runs' worth of belief that the forecast needs no such correction
NORMAL_MEAN_SIZE = np.sqrt(2 / np.pi)  # E|Z|
LEAST_CHANCE = 1e-300


class Calibration:
    """Each fitted run as the others predicted it, in the warp's units: `levels` ± `deviations`.

    Its `errors` are what it then gave, in those deviations.
    """

    def __init__(
        self, warp: Warp, outputs: Array, *, levels: Array, deviations: Array, errors: Array
    ) -> None:
        self.warp = warp
        self._values = np.unique(outputs)
        self._levels = levels
        self._deviations = deviations
        self._errors = errors
        self._is_of_every_run = len(errors) == len(outputs)

    @classmethod
    def of_fit(
        cls, warp: Warp, outputs: Array, rows: IntArray, *, unit: float, residuals: Array, deviations: Array
    ) -> "Calibration":
        """From a fit to these `rows` of the warped outputs over `unit`: its left-out residuals and their deviations."""
        in_order = np.argsort(rows)
        return cls(
            warp,
            outputs,
            levels=(warp(outputs[rows]) - unit * residuals)[in_order],
            deviations=unit * deviations[in_order],
            errors=(residuals / deviations)[in_order],
        )

    def posterior(self, levels: Array, deviations: Array, output: Output) -> Posterior:
        if output.is_event:
            return self._event_posterior(levels, deviations, output)
        reach = deviations * np.sqrt(np.mean(self._errors**2))
        mean, variance = output.moments_over(lambda errors: self.warp.outputs_at(levels + errors * reach))
        return Posterior(mean=mean, deviation=np.sqrt(variance))

    def left_out(self, output: Output) -> Posterior | None:
        return self.posterior(self._levels, self._deviations, output) if self._is_of_every_run else None

    def law_of_y(self, levels: Array, deviations: Array, noises: Array) -> LawOfY:
        low, high = (self.warp.undo(levels + side * deviations) for side in (-1, 1))
        spreads = self.warp.width * (high - low) / 2
        return LawOfY(self.warp.outputs_at(levels), spreads, spreads * noises / deviations)

    def _event_posterior(self, levels: Array, deviations: Array, output: Output) -> Posterior:
        limits = [(1, output.above), (-1, output.below)]
        margins = [self._margin(sign, at, levels, deviations) for sign, at in limits if at is not None]
        chance = np.minimum(sum(map(chance_of, margins)), 1.0)
        if len(self._values) == 2:  # a pass or a fail: its regression is the chance itself
            ends = output(self._values)
            if ends[0] != ends[1]:
                chance = (chance + np.interp(self.warp.outputs_at(levels), self._values, ends)) / 2
        chance = np.maximum(chance, LEAST_CHANCE)
        return Posterior(
            mean=chance, deviation=np.sqrt(chance * (1 - chance)), margin=np.max(margins, axis=0)
        )

    def _margin(self, sign: int, limit: float, levels: Array, deviations: Array) -> Array:
        """How far each forecast lies beyond `limit`, in deviations.

        It is shifted and scaled by the errors of the runs that lay near the limit, or past it.
        """
        if len(self._values) == 2 and self._values[0] <= limit <= self._values[1]:
            limit = float(self._values.mean())
        threshold = self.warp(limit)
        errors = sign * self._errors
        shortfall = np.minimum(sign * (self._levels - threshold) / self._deviations, 0)
        weights = np.exp(-0.5 * (shortfall / NEAR) ** 2)
        sizes = np.abs(errors) / NORMAL_MEAN_SIZE
        shift = weights @ errors / (weights.sum() + SHIFT_PRIOR)
        scale = (weights @ sizes + SCALE_PRIOR * sizes.mean()) / (weights.sum() + SCALE_PRIOR)
        return (sign * (levels - threshold) / deviations + shift) / max(scale, np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class CalibratedPrediction:
    """A `Prediction` from a normal law of the warped Y at each input."""

    calibration: Calibration
    levels: Array
    deviations: Array
    noises: Array  # the part of `deviations` that is the simulator's own
    extras: Mapping[str, Any]  # further fields of each posterior

    def posterior(self, output: Output) -> Posterior:
        return replace(self.calibration.posterior(self.levels, self.deviations, output), **self.extras)

    def left_out(self, output: Output) -> Posterior | None:
        return self.calibration.left_out(output)

    def law_of_y(self) -> LawOfY:
        return self.calibration.law_of_y(self.levels, self.deviations, self.noises)


def chance_of(margins: Array) -> Array:
    """That of passing a threshold: by a normal law, with a share of a logistic one of the same variance."""
    from scipy.special import expit, ndtr

    return (1 - LOGISTIC_SHARE) * ndtr(margins) + LOGISTIC_SHARE * expit(margins * np.pi / np.sqrt(3))
