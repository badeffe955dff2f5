"""From a metamodel of Y to the mean and the deviation of g at any input.

The model is  t(Y) = m(x) + s(m(x)) · e.  The metamodel gives m; the scale s and the law of e come from its
residuals; t removes the units, and is linear but for outliers. So g's moments depend on x through m alone.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from drstrat.errors import PluginError
from drstrat.problems.base import Output
from drstrat.sampling.metamodels.base import Metamodel
from inner_solvers.arrays import Array

LINEAR_REACH = 4.0  # t turns logarithmic this many interquartile ranges from the median
RUNS_PER_SCALE, MOST_SCALES = 50, 8
LEAST_SCALE = 1e-4
BANDWIDTH = 0.25  # smooths the law of e, whose mean absolute value is 1
ERRORS = np.sinh(np.linspace(-4.5, 4.5, 121))  # where that law is tabulated


@dataclass(frozen=True)
class Warp:
    """t(Y)."""

    center: float
    width: float

    @classmethod
    def of(cls, outputs: Array) -> Self:
        low, center, high = np.quantile(outputs, [0.25, 0.5, 0.75])
        return cls(center, high - low or np.abs(outputs - center).max())

    def __call__(self, outputs: Any) -> Array:
        return LINEAR_REACH * np.arcsinh((outputs - self.center) / (LINEAR_REACH * self.width))

    @staticmethod
    def undone(warped: Array) -> Array:
        """(Y − center) / width."""
        return LINEAR_REACH * np.sinh(np.clip(warped / LINEAR_REACH, -100, 100))


class Forecast:
    """A metamodel fitted to the runs so far, which must not all have one output."""

    def __init__(
        self, metamodel: Metamodel, output: Output, scores: Array, outputs: Array, rng: np.random.Generator
    ) -> None:
        self._output, self._warp = output, Warp.of(outputs)
        warped = self._warp(outputs)
        self._fit = metamodel.fit(scores.copy(), warped.copy(), rng)
        given = self._fit.residuals
        residuals = (
            warped - self.predict(scores) if given is None else _checked("residuals", given, len(scores))
        )
        levels = warped - residuals
        groups = np.array_split(np.argsort(levels), np.clip(len(levels) // RUNS_PER_SCALE, 1, MOST_SCALES))
        self._levels = [np.median(levels[rows]) for rows in groups]
        self._scales = [max(np.abs(residuals[rows]).mean(), LEAST_SCALE) for rows in groups]
        self._errors = residuals / np.interp(levels, self._levels, self._scales)

    def predict(self, scores: Array) -> Array:
        """m(x)."""
        return _checked("predictions", self._fit.predict(scores), len(scores))

    def moments(self, levels: Array) -> tuple[Array, Array]:
        """The mean and the deviation of g where m(x) = `levels`. For a mean they are in the warp's units."""
        scales = np.interp(levels, self._levels, self._scales)
        if not self._output.is_event:
            reach = scales * np.sqrt(np.mean(self._errors**2))
            low, high = self._warp.undone(levels - reach), self._warp.undone(levels + reach)
            return (high + low) / 2, (high - low) / 2
        chance = np.zeros(len(levels))
        for sign, threshold in ((1, self._output.above), (-1, self._output.below)):
            if threshold is not None:
                beyond = np.mean(
                    0.5 + 0.5 * np.tanh((sign * self._errors - ERRORS[:, None]) / BANDWIDTH), axis=1
                )
                chance += np.interp(sign * (self._warp(threshold) - levels) / scales, ERRORS, beyond)
        chance = np.minimum(chance, 1.0)
        return chance, np.sqrt(chance * (1 - chance))

    def important_inputs(self, pool: Array, rng: np.random.Generator) -> list[int]:
        """The columns by falling total effect: the mean square change in m when that input alone is redrawn."""
        inputs = pool.shape[1]
        count = min(1024, 2**21 // inputs**2)
        points, others = pool[rng.integers(len(pool), size=(2, count))]
        changed = np.where(np.eye(inputs + 1, inputs, dtype=bool)[:, None, :], others, points)
        levels = self.predict(changed.reshape(-1, inputs)).reshape(inputs + 1, count)
        return np.argsort(-np.mean((levels[:-1] - levels[-1]) ** 2, axis=1), kind="stable").tolist()


def _checked(what: str, values: Any, count: int) -> Array:
    values = np.asarray(values, dtype=np.float64)
    if values.shape != (count,):
        raise PluginError(f"its {what} have shape {values.shape}, not {(count,)}")
    if not np.isfinite(values).all():
        raise PluginError(f"its {what} hold NaN or infinity")
    return values
