"""From a metamodel of Y to the mean and the deviation of g at any input.

The model is  t(Y) = m(x) + s(m(x)) · e.  The metamodel gives m; the scale s and the law of e come from its
residuals; t removes the units, and is linear but for outliers. So g's moments depend on x through m alone.
"""

from typing import Any

import numpy as np

from drstrat.errors import PluginError
from drstrat.problems.output import Output
from drstrat.regression.calibration import Calibration
from drstrat.regression.metamodels.base import Metamodel
from drstrat.regression.warp import Warp
from inner_solvers.arrays import Array

RUNS_PER_SCALE = 50  # s is interpolated between groups of at least this many residuals
MOST_SCALES = 8
LEAST_SCALE = 1e-4  # a perfect fit must not divide by 0
LARGEST_VALUE = 1e100  # of a prediction or a residual, so that its square is finite
EFFECT_POINTS = 1024  # that measure each input's effect,
MOST_EFFECT_NUMBERS = 2**21  # or fewer, to keep their table this small
BANDWIDTH = 0.25  # smooths the law of e, whose mean absolute value is 1
ERRORS = np.sinh(np.linspace(-4.5, 4.5, 121))  # where that law is tabulated


class Forecast:
    """A metamodel fitted to the runs so far, which must not all have one output."""

    def __init__(
        self, metamodel: Metamodel, output: Output, scores: Array, outputs: Array, rng: np.random.Generator
    ) -> None:
        self._output = output
        self._warp = Warp.of(outputs)
        warped = self._warp(outputs)
        self._fit = metamodel.fit(scores.copy(), warped.copy(), rng)
        if not callable(getattr(self._fit, "predict", None)) or not hasattr(self._fit, "residuals"):
            raise PluginError(f"its fit returned a {type(self._fit).__name__}, not a drstrat.Fit")
        if self._fit.residuals is None:
            residuals = warped - self.predict(scores)
        else:
            residuals = _check_values("residuals", self._fit.residuals, len(scores))
        levels = warped - residuals
        group_count = np.clip(len(levels) // RUNS_PER_SCALE, 1, MOST_SCALES)
        groups = np.array_split(np.argsort(levels), group_count)
        self._levels = [np.median(levels[rows]) for rows in groups]
        self._scales = [max(np.abs(residuals[rows]).mean(), LEAST_SCALE) for rows in groups]
        self._errors = residuals / np.interp(levels, self._levels, self._scales)
        self._run_levels = levels

    def predict(self, scores: Array) -> Array:
        """m(x)."""
        return _check_values("predictions", self._fit.predict(scores), len(scores))

    def deviations(self, levels: Array) -> Array:
        """Of t(Y), where m(x) = `levels`."""
        return np.interp(levels, self._levels, self._scales) * self._error_size

    def calibration(self, outputs: Array) -> Calibration:
        """From the `outputs` that it was fitted to, with which any g can be forecast."""
        levels, errors = self._run_levels, self._errors / self._error_size
        return Calibration(
            self._warp, outputs, levels=levels, deviations=self.deviations(levels), errors=errors
        )

    @property
    def _error_size(self) -> float:
        return float(np.sqrt(np.mean(self._errors**2))) or 1.0

    def moments(self, levels: Array) -> tuple[Array, Array]:
        """The mean and the deviation of g where m(x) = `levels`. For a mean they are in the warp's units."""
        scales = np.interp(levels, self._levels, self._scales)
        if not self._output.is_event:
            reach = scales * np.sqrt(np.mean(self._errors**2))
            low, high = self._warp.undo(levels - reach), self._warp.undo(levels + reach)
            return (high + low) / 2, (high - low) / 2
        chance = np.zeros(len(levels))
        for sign, threshold in ((1, self._output.above), (-1, self._output.below)):
            if threshold is not None:
                margins = sign * (self._warp(threshold) - levels) / scales
                chance += np.interp(margins, ERRORS, _smooth_survival(sign * self._errors))
        chance = np.minimum(chance, 1.0)
        return chance, np.sqrt(chance * (1 - chance))

    def important_inputs(self, pool: Array, rng: np.random.Generator) -> list[int]:
        """The columns by falling total effect: the mean square change in m when that input alone is redrawn."""
        inputs = pool.shape[1]
        count = min(EFFECT_POINTS, MOST_EFFECT_NUMBERS // inputs**2)
        points, others = pool[rng.integers(len(pool), size=(2, count))]
        redrawn = np.eye(inputs + 1, inputs, dtype=bool)  # row j redraws input j, and the last row none
        changed = np.where(redrawn[:, None, :], others, points)
        levels = self.predict(changed.reshape(-1, inputs)).reshape(inputs + 1, count)
        effects = np.mean((levels[:-1] - levels[-1]) ** 2, axis=1)
        return np.argsort(-effects, kind="stable").tolist()


def _smooth_survival(errors: Array) -> Array:
    """P(e > x) at each x of ERRORS, under a logistic kernel."""
    return np.mean(0.5 + 0.5 * np.tanh((errors - ERRORS[:, None]) / BANDWIDTH), axis=1)


def _check_values(what: str, values: Any, count: int) -> Array:
    if np.ma.is_masked(values) or np.iscomplexobj(values):
        raise PluginError(f"its {what} hold masked or complex values")
    values = np.asarray(values, dtype=np.float64)
    if values.shape != (count,):
        raise PluginError(f"its {what} have shape {values.shape}, not {(count,)}")
    if not np.isfinite(values).all():
        raise PluginError(f"its {what} hold NaN or infinity")
    if np.abs(values).max() > LARGEST_VALUE:
        raise PluginError(f"its {what} reach {np.abs(values).max():.3g}, though the outputs are of order 1")
    return values
