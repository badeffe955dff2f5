"""The regression for a deterministic simulator: a Gaussian process that passes through its runs."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from drstrat.bo.seeding import one_thread, seeded
from drstrat.regression.calibration import CalibratedPrediction, Calibration
from drstrat.regression.gaussian import MOST_POINTS
from drstrat.regression.process import Prior, Process, fit_parameters
from drstrat.regression.varying_noise import MOST_FITTED, RESTART_LENGTH
from drstrat.regression.warp import LINEAR_REACH, Warp
from inner_solvers.arrays import Array

# The noise is kept as a nugget, for round-off in the fit and for a solver's own tolerance in the outputs.
NUGGETS = (math.log(1e-9), 0.0)
SMOOTH = Prior(amplitude=(2.0, 3.0), noise=(-16.0, 4.0), kernel="rbf", noise_range=NUGGETS)
ROUGH = Prior(amplitude=(1.0, 2.0), noise=(-16.0, 2.0), noise_range=NUGGETS)
# Each kernel sees the outputs as they are, and with their far values pulled in. The second figure is the distance
# from their median, in their deviations, at which the warp turns logarithmic.
KINDS = [(prior, reach) for reach in (1e3, 0.5) for prior in (SMOOTH, ROUGH)]
STEPS = 15  # of L-BFGS-B
RESTART_GROWTH = 1.3  # a smooth fit also starts afresh once there are this many times the points
# At a kink a very smooth fit swings wildly, far from its runs, while on a smooth output it wins by far more than this.
SMOOTH_HANDICAP = 0.2  # in its log likelihood, for each run
MARK = "noise-free"  # tells its state from another regression's


class _Fit(NamedTuple):
    loss: float  # minus the log of the outputs' own density, and so comparable between warps
    process: Process
    parameters: Array
    warp: Warp
    unit: float


class NoiseFreeRegressor:
    """Keeps the likeliest of four processes: very smooth or not, of the outputs or of their warp."""

    def fit(self, features: Array, outputs: Array, state: Any, rng: np.random.Generator) -> "NoiseFreeBelief":
        rows = rng.permutation(len(outputs))[:MOST_POINTS]
        is_ours = isinstance(state, dict) and MARK in state
        starts, restarted_on = state[MARK] if is_ours else ([None] * len(KINDS), 0)
        is_due = len(outputs) >= RESTART_GROWTH * restarted_on
        with seeded(rng):
            fits = [
                _fit(features[rows], outputs[rows], prior, reach, start, restarts=is_due)
                for (prior, reach), start in zip(KINDS, starts, strict=True)
            ]
            _, process, _, warp, unit = min(fits, key=lambda fit: fit.loss)
            residuals, variances = process.left_out()
        state = {MARK: ([fit.parameters for fit in fits], len(outputs) if is_due else restarted_on)}
        calibration = Calibration.of_fit(
            warp, outputs, rows, unit=unit, residuals=residuals, deviations=np.sqrt(variances)
        )
        return NoiseFreeBelief(process, unit, calibration, state)


def _fit(
    points: Array, outputs: Array, prior: Prior, reach: float, start: Array | None, *, restarts: bool
) -> _Fit:
    """Fit one of the `KINDS`. With `restarts`, a smooth one also tries short lengths afresh."""
    center = float(np.median(outputs))
    size = np.abs(outputs - center).max() or 1.0
    warp = Warp(center, reach * size * (float(np.std(outputs / size)) or 1.0) / LINEAR_REACH)
    warped = warp(outputs)
    unit = float(warped.std()) or 1.0
    even, inputs, fitted = np.ones(len(outputs)), points.shape[1], slice(MOST_FITTED)
    starts = [prior.start(inputs) if start is None else start]
    if restarts and prior is SMOOTH:  # lest a wave be taken for noise
        starts.append(prior.start(inputs, RESTART_LENGTH))
    parameters = fit_parameters(points[fitted], warped[fitted] / unit, even[fitted], prior, starts, STEPS)
    process = Process(points, warped / unit, even, prior, parameters)
    slopes = 1 / (unit * warp.width * np.cosh(warped / LINEAR_REACH))
    handicap = SMOOTH_HANDICAP * len(outputs) * (prior is SMOOTH)
    return _Fit(process.loss()[0] - float(np.log(slopes).sum()) + handicap, process, parameters, warp, unit)


@dataclass(frozen=True, eq=False)
class NoiseFreeBelief:
    process: Process
    unit: float  # of the process's targets, in the warp's units
    calibration: Calibration
    state: Any

    @cached_property
    def model(self) -> Any:
        return self.process.as_botorch()

    def at(self, features: Array) -> CalibratedPrediction:
        with one_thread():
            means, variances = self.process.predict(features, spread=True)
            model = self.model
        nugget = self.process.noise_level
        return CalibratedPrediction(
            self.calibration,
            levels=self.unit * means,
            deviations=self.unit * np.sqrt(variances + nugget),
            noises=np.full(len(means), self.unit * math.sqrt(nugget)),
            extras={"doubt": np.sqrt(variances), "model": model, "scores": features},
        )

    def covariance(self, features: Array) -> Array:
        return self.process.covariance(features) + self.process.noise_level * np.eye(len(features))
