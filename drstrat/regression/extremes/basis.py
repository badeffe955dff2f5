"""The functions of the inputs that a GEV law's location and log scale are sums of."""

from typing import NamedTuple

import numpy as np

from drstrat.regression.varying_noise import MOST_FITTED, OF_OUTPUTS, VaryingNoiseGP
from inner_solvers.arrays import Array

MOST_FOR_THE_LOCATION = 100
MOST_FOR_THE_SCALE = 20  # residuals say little of their own size
RUNS_PER_FUNCTION = 3
FAINTEST = 0.02  # of the noise variance: a function that holds less of the signal is not learnt


class Columns(NamedTuple):
    """Each is (points, functions), scaled so that a standard normal coefficient on each is the prior."""

    location: Array
    plain_scale: Array  # straight lines in the inputs and in the forecast; these two still need an amplitude
    curved_scale: Array


class Basis:
    """The leading eigenfunctions of a Gaussian process that is fitted to the runs, and straight lines.

    The lines carry a trend on beyond the runs, where the process alone would fall back to its mean.
    `outputs` have a variance of 1.
    """

    def __init__(self, inputs: Array, outputs: Array, rng: np.random.Generator) -> None:
        from drstrat.bo.seeding import seeded

        self._center = inputs.mean(axis=0)
        self._widths = np.where(np.ptp(inputs, axis=0) > 0, inputs.std(axis=0), np.inf)
        rows = rng.permutation(len(outputs))[:MOST_FITTED]
        points = self._standardized(inputs[rows])
        with seeded(rng):
            self._process = VaryingNoiseGP(points, outputs[rows], None, OF_OUTPUTS).process
        values, vectors = np.linalg.eigh(self._process.correlations(points))
        values, vectors = values[::-1], vectors[:, ::-1]
        signals = self._process.amplitude * values * len(outputs) / len(rows)
        count = int(np.sum(signals > FAINTEST * self._process.noise_level))
        count = max(min(count, MOST_FOR_THE_LOCATION, len(outputs) // RUNS_PER_FUNCTION), 1)
        self._mixing = vectors[:, :count] / np.sqrt(values[:count])  # Nyström's
        curved = (self._process.correlations(points) @ self._mixing)[:, :MOST_FOR_THE_SCALE]
        self._curved_center = curved.mean(axis=0)
        self._curved_width = float(np.sqrt(curved.var(axis=0).sum())) or 1.0

    def at(self, inputs: Array) -> Columns:
        points = self._standardized(inputs)
        lines = points / np.sqrt(points.shape[1])
        curves = self._process.correlations(points) @ self._mixing
        forecasts, _ = self._process.predict(points, spread=False)
        return Columns(
            location=np.column_stack(
                [np.ones(len(points)), lines, np.sqrt(self._process.amplitude) * curves]
            ),
            plain_scale=np.column_stack([lines, forecasts]),
            curved_scale=(curves[:, :MOST_FOR_THE_SCALE] - self._curved_center) / self._curved_width,
        )

    def _standardized(self, inputs: Array) -> Array:
        return (inputs - self._center) / self._widths
