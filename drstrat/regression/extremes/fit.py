"""Fit a GEV law whose location and scale vary smoothly with the inputs, and whose shape is the same everywhere."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from drstrat.regression.extremes.law import ExtremeLaws
from drstrat.regression.extremes.posterior import CHAINS, Regression
from inner_solvers.arrays import Array

LEAST_RUNS = 30
LEVEL_DEVIATION = 10.0  # of the prior on the log scale's constant: it says nothing
FIRST_AMPLITUDE = 0.5  # of the log scale's variation; the runs then choose it,
AMPLITUDES = (0.05, 2.0)  # within these limits. At 0 the fit would be sure of a scale that it cannot see.
AMPLITUDE_ROUNDS = 6
TWO_SHAPES_LEVEL = 0.05  # of the test that frees the lower shape
LEAST_SCALE = 1e-6  # of the outputs' deviation, for a simulator with no noise
GUMBEL_DEVIATION = np.pi / np.sqrt(6)


class ExtremeFit:
    """For `LEAST_RUNS` finite `outputs` or more, not all the same. It is a function of the runs: its seed is fixed."""

    def __init__(self, inputs: Array, outputs: Array, *, has_shape: bool) -> None:
        from drstrat.regression.extremes.basis import Basis

        self.inputs, self.outputs = inputs, outputs
        self._center, self._unit = float(outputs.mean()), float(outputs.std())
        standard = (outputs - self._center) / self._unit
        self._basis = Basis(inputs, standard, np.random.default_rng(0))
        columns = self._basis.at(inputs)
        groups = np.repeat([0, 1, 2], [1, columns.plain_scale.shape[1], columns.curved_scale.shape[1]])
        deviations = np.where(groups == 0, LEVEL_DEVIATION, FIRST_AMPLITUDE)
        regression = Regression(*self._columns(inputs), deviations, standard)
        mode = _start(regression)
        for round_ in range(AMPLITUDE_ROUNDS):
            if round_:
                regression = replace(regression, deviations=_learnt_deviations(regression, mode, groups))
            regression = regression.with_leverages(mode)
            mode = regression.mode(mode)
        self._free = replace(regression, leverages=0.0), mode
        plain = replace(regression, free_shapes=int(has_shape))
        self._plain = replace(plain, leverages=0.0), plain.mode(_start(plain))

    @cached_property
    def shape_p_value(self) -> float:
        """Wald's test on the posterior: how often a right law would leave the further shapes this far from 0."""
        further = self._free_draws[:, self._plain[0].free_shapes - 2 :]
        means, covariance = further.mean(axis=0), np.atleast_2d(np.cov(further.T))
        return float(chdtrc(len(means), means @ np.linalg.pinv(covariance) @ means))

    @property
    def has_two_shapes(self) -> bool:
        return bool(self._plain[0].free_shapes) and self.shape_p_value < TWO_SHAPES_LEVEL

    def likeliest_at(self, inputs: Array) -> ExtremeLaws:
        """At the plain law's mode, which is quick, and good enough to choose runs by."""
        return self._laws(self._plain[0], inputs, self._plain[1][None])

    def best_at(self, inputs: Array) -> ExtremeLaws:
        """At the posterior's mean."""
        return self._laws(self._regression, inputs, self._draws.mean(axis=0, keepdims=True))

    def drawn_at(self, inputs: Array, most: int) -> ExtremeLaws:
        """At `most` of the posterior's draws, but at least one from each chain."""
        return self._laws(self._regression, inputs, self._draws[: max(most, CHAINS)])

    @property
    def shapes(self) -> Array:
        """The posterior's draws of the upper tail's shape."""
        return self._draws[:, -2] * bool(self._regression.free_shapes)

    @property
    def _regression(self) -> Regression:
        return (self._free if self.has_two_shapes else self._plain)[0]

    @cached_property
    def _draws(self) -> Array:
        plain, mode = self._plain
        return self._free_draws if self.has_two_shapes else plain.draws(mode, np.random.default_rng(0))

    @cached_property
    def _free_draws(self) -> Array:
        free, mode = self._free
        return free.draws(mode, np.random.default_rng(0))

    def _laws(self, regression: Regression, inputs: Array, parameters: Array) -> ExtremeLaws:
        location, scale = self._columns(inputs)
        laws = replace(regression, location=location, scale=scale).laws(parameters)
        return ExtremeLaws(self._center + self._unit * laws.locations, self._unit * laws.scales, laws.shapes)

    def _columns(self, inputs: Array) -> tuple[Array, Array]:
        from drstrat.bo.seeding import one_thread

        with one_thread():
            columns = self._basis.at(inputs)
        return columns.location, np.column_stack(
            [np.ones(len(inputs)), columns.plain_scale, columns.curved_scale]
        )


def _start(regression: Regression) -> Array:
    """Gumbel's law with one scale, by ridge regression and the residuals' moments."""
    location, outputs = regression.location, regression.outputs
    noise = 1.0
    for _ in range(3):
        ridge = location.T @ location + noise**2 * np.eye(location.shape[1])
        coefficients = np.linalg.solve(ridge, location.T @ outputs)
        noise = max(float(np.std(outputs - location @ coefficients)), LEAST_SCALE)
    scale = noise / GUMBEL_DEVIATION
    coefficients[0] -= np.euler_gamma * scale
    return np.r_[coefficients, np.log(scale), np.zeros(regression.scale.shape[1] + 1)]


def _learnt_deviations(regression: Regression, mode: Array, groups: np.ndarray) -> Array:
    """MacKay's update: a group's variance is its coefficients' sum of squares, over how many of them the runs fix."""
    of_scale = slice(regression.location.shape[1], -2)
    variances = np.linalg.inv(regression.curvature(mode)).diagonal()[of_scale]
    fixed = np.bincount(groups, 1 - variances / regression.deviations**2)
    amplitudes = np.sqrt(np.bincount(groups, mode[of_scale] ** 2) / np.maximum(fixed, np.finfo(float).eps))
    return np.where(groups == 0, LEVEL_DEVIATION, np.clip(amplitudes, *AMPLITUDES)[groups])
