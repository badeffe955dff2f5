"""For large budgets: Titsias's variational process (2009), which learns from every run at a linear cost.

The default process on a random few of the runs gives the kernel, the noise and the inducing points. The best normal law
of the function at those points, given all the runs, then has a closed form.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from drstrat.regression.calibration import CalibratedPrediction, Calibration
from drstrat.regression.gaussian import GPBelief, GPRegressor
from inner_solvers.arrays import Array

CHUNK = 1024  # points at a time
FAINTEST = 1e-12  # of the kernel's largest eigenvalue; below it lies only round-off
MOST_CALIBRATING = 4096  # runs; more would only slow each forecast


@dataclass(frozen=True)
class VariationalRegressor:
    inner: GPRegressor
    inducing: int

    def fit(
        self, features: Array, outputs: Array, state: Any, rng: np.random.Generator
    ) -> "GPBelief | VariationalBelief":
        if len(outputs) <= self.inducing:  # every run is an inducing point, and the process is exact
            return self.inner.fit(features, outputs, state, rng)
        order = rng.permutation(len(outputs))
        # The two extremes are among the few, whose outputs then differ however rare an event is.
        few = np.union1d(order[: self.inducing], [outputs.argmin(), outputs.argmax()])
        exact = self.inner.fit(features[few], outputs[few], state, rng)
        return VariationalBelief(exact, features[few], features[order], outputs[order])


class VariationalBelief:
    """f = mean + φ(x)·w, with φ the kernel's features on the inducing points, and a standard normal prior on w."""

    def __init__(self, exact: GPBelief, inducing: Array, features: Array, outputs: Array) -> None:
        self.state = exact.state
        self._exact, self._process = exact, exact.process.process
        values, vectors = np.linalg.eigh(self._process.correlations(inducing))
        is_kept = values > FAINTEST * values[-1]
        self._mixing = vectors[:, is_kept] * np.sqrt(self._process.amplitude / values[is_kept])
        offsets = exact.calibration.warp(outputs) / exact.unit - self._process.mean
        precision, pulls = np.eye(is_kept.sum()), np.zeros(is_kept.sum())
        for rows, basis, noises, missed in self._parts(features):
            weighed = basis / (noises + missed)[:, None]  # what the features miss counts as noise, as in FITC
            precision += weighed.T @ basis
            pulls += offsets[rows] @ weighed
        self._root = solve_triangular(cholesky(precision), np.eye(len(pulls)))  # of w's covariance
        self._weights = self._root @ (self._root.T @ pulls)
        some = slice(MOST_CALIBRATING)
        self._calibration = self._calibrated(features[some], offsets[some], outputs)

    def at(self, features: Array) -> CalibratedPrediction:
        means, doubts, noises, missed = self._moments(features)
        unit = self._exact.unit
        return CalibratedPrediction(
            self._calibration,
            levels=unit * (self._process.mean + means),
            deviations=unit * np.sqrt(doubts + missed + noises),
            noises=unit * np.sqrt(noises),
            extras={"doubt": np.sqrt(doubts + missed), "model": self._exact.model, "scores": features},
        )

    def _calibrated(self, features: Array, offsets: Array, outputs: Array) -> Calibration:
        """Leaving a run out divides its residual by 1 − its leverage."""
        means, doubts, noises, missed = self._moments(features)
        kept_shares = np.maximum(1 - doubts / (noises + missed), np.finfo(float).eps)
        residuals, deviations = (offsets - means) / kept_shares, np.sqrt((noises + missed) / kept_shares)
        unit = self._exact.unit
        return Calibration(
            self._exact.calibration.warp,
            outputs,
            levels=unit * (self._process.mean + offsets - residuals),
            deviations=unit * deviations,
            errors=residuals / deviations,
        )

    def _moments(self, features: Array) -> Array:
        """The mean of φ·w and its variance, the noise's variance, and the prior variance that the features miss."""
        return np.hstack(
            [
                [basis @ self._weights, np.sum((basis @ self._root) ** 2, axis=1), noises, missed]
                for _, basis, noises, missed in self._parts(features)
            ]
        )

    def _parts(self, features: Array) -> Iterator[tuple[slice, Array, Array, Array]]:
        for start in range(0, len(features), CHUNK):
            rows = slice(start, start + CHUNK)
            basis = self._process.correlations(features[rows]) @ self._mixing
            missed = np.maximum(self._process.amplitude - np.sum(basis**2, axis=1), 0)
            yield rows, basis, self._exact.process.noises(features[rows]), missed
