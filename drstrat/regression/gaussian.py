"""The default regression: a Gaussian process of the warped output, with noise that varies."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from drstrat.regression.calibration import CalibratedPrediction, Calibration
from drstrat.regression.warp import Warp
from inner_solvers.arrays import Array

if TYPE_CHECKING:
    from drstrat.regression.varying_noise import VaryingNoiseGP

MOST_POINTS = 1500  # that the process is conditioned on; its cost grows with their square


@dataclass(frozen=True, kw_only=True)
class GPRegressor:
    try_smooth: bool  # also fit a process for very smooth outputs, and keep that with the smaller residuals

    def could_have_left(self, state: Any, features: int) -> bool:
        """Whether `state` is that of such a regression on this many features, and not another forecaster's."""
        is_ours = isinstance(state, list) and len(state) == 1 + self.try_smooth
        return is_ours and all(
            isinstance(each, tuple) and np.shape(each[0]) == (features + 3,) for each in state
        )

    def fit(self, features: Array, outputs: Array, state: Any, rng: np.random.Generator) -> "GPBelief":
        from drstrat.bo.seeding import seeded
        from drstrat.regression.varying_noise import OF_OUTPUTS, OF_SMOOTH_OUTPUTS, VaryingNoiseGP

        rows = rng.permutation(len(outputs))[:MOST_POINTS]
        warp = Warp.of(outputs)
        warped = warp(outputs[rows])
        unit = float(warped.std()) or 1.0
        priors = [OF_OUTPUTS, OF_SMOOTH_OUTPUTS] if self.try_smooth else [OF_OUTPUTS]
        starts = state or [None] * len(priors)
        with seeded(rng):
            tried = [
                VaryingNoiseGP(features[rows], warped / unit, start, prior)
                for prior, start in zip(priors, starts, strict=True)
            ]
            best = min(tried, key=lambda each: np.abs(each.residuals).mean())
            model = best.process.as_botorch()
        calibration = Calibration.of_fit(
            warp, outputs, rows, unit=unit, residuals=best.residuals, deviations=best.deviations
        )
        return GPBelief(best, unit, calibration, model, state=[each.fits for each in tried])


@dataclass(frozen=True, eq=False)
class GPBelief:
    process: "VaryingNoiseGP"
    unit: float  # of the process's targets, in the warp's units
    calibration: Calibration
    model: Any
    state: Any

    def at(self, features: Array) -> CalibratedPrediction:
        from drstrat.bo.seeding import one_thread

        with one_thread():
            means, variances, noises = self.process.predict(features)
        return CalibratedPrediction(
            self.calibration,
            levels=self.unit * means,
            deviations=self.unit * np.sqrt(variances + noises),
            noises=self.unit * np.sqrt(noises),
            extras={"doubt": np.sqrt(variances), "model": self.model, "scores": features},
        )

    def best_guess_at(self, features: Array, blur: float) -> CalibratedPrediction:
        """Far quicker than `at`: the fit's own doubt is taken as `blur` deviations of the outputs everywhere."""
        from drstrat.bo.seeding import one_thread

        with one_thread():
            means, _, noises = self.process.predict(features, spread=False)
        return CalibratedPrediction(
            self.calibration,
            levels=self.unit * means,
            deviations=self.unit * np.sqrt(blur**2 + noises),
            noises=self.unit * np.sqrt(noises),
            extras={},
        )
