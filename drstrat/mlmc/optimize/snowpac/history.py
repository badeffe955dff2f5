"""Every evaluation so far, raw and smoothed. Points lie in [−1, 1]ⁿ; column 0 is the objective."""

import numpy as np

from drstrat.mlmc.optimize.base import Observation
from drstrat.mlmc.optimize.snowpac.models import most_nodes
from drstrat.mlmc.optimize.snowpac.smoothing import LocalProcess, first_kernel
from inner_solvers.arrays import Array, IntArray

MOST_POINTS = 400  # in one Gaussian process, besides the nodes
MOST_SHIFT = 4  # standard errors by which smoothing may move an estimate
SPARE_POINTS = 5  # in one Gaussian process, beyond those that determine a quadratic


class History:
    """`values` and `noise` start as the raw estimates and twice their errors, and change with smoothing."""

    def __init__(self, point: Array, first: Observation, rng: np.random.Generator) -> None:
        self.points = point[None]
        self.raw = first.values[None]
        self.errors = first.errors[None]
        self.values = self.raw.astype(float)
        self.noise = 2.0 * self.errors
        self.kernels = [first_kernel(len(point)) for _ in first.values]
        self.fits = 0
        self.failed_fits = 0
        self.rng = rng

    def __len__(self) -> int:
        return len(self.points)

    def add(self, point: Array, observation: Observation) -> None:
        self.points = np.vstack([self.points, point])
        self.raw = np.vstack([self.raw, observation.values])
        self.errors = np.vstack([self.errors, observation.errors])
        self.values = np.vstack([self.values, observation.values])
        self.noise = np.vstack([self.noise, 2 * observation.errors])

    def near(self, center: int, reach: float, nodes: list[int]) -> IntArray:
        """The nodes and the points within `reach`, or as many of the nearest as a quadratic fit wants."""
        distances = np.linalg.norm(self.points - self.points[center], axis=1)
        count = max(int((distances <= reach).sum()), most_nodes(self.points.shape[1]) + SPARE_POINTS)
        nearest = np.argsort(distances, kind="stable")[: min(count, MOST_POINTS)]
        return np.union1d(nearest, nodes)

    def slopes(self, center: int, rows: IntArray) -> Array:
        """How fast each output changes around the center. Dividing by it removes the output's units."""
        rises = np.linalg.norm(self.raw[rows] - self.raw[center], axis=0)
        return rises / np.linalg.norm(self.points[rows] - self.points[center])

    def fit_processes(self, rows: IntArray, *, refit: bool) -> dict[int, LocalProcess]:
        """A Gaussian process for each output that is noisy on these rows."""
        found = {}
        for output in np.flatnonzero(self.errors[rows].any(axis=0)).tolist():
            data = self.points[rows], self.raw[rows, output], self.errors[rows, output]
            if refit:
                kernel = LocalProcess(*data, self.kernels[output]).refit_kernel(self.rng)
                self.fits += 1
                if kernel is None:
                    self.failed_fits += 1
                else:
                    self.kernels[output] = kernel
            found[output] = LocalProcess(*data, self.kernels[output])
        return found

    def smooth(self, rows: IntArray, processes: dict[int, LocalProcess]) -> None:
        """With γ = exp(−2σ), the value becomes γ μ + (1 − γ) raw, and the noise γ 2σ + (1 − γ) 2 error."""
        for output, process in processes.items():
            means, deviations = process.predict(self.points[rows])
            raw = self.raw[rows, output]
            errors = self.errors[rows, output]
            trust = np.exp(-2 * deviations / process.spread)
            shifts = np.clip(trust * (means - raw), -MOST_SHIFT * errors, MOST_SHIFT * errors)
            self.values[rows, output] = raw + shifts
            self.noise[rows, output] = 2 * (trust * np.minimum(deviations, errors) + (1 - trust) * errors)
