"""The GEV law, P(Z ≤ z) = exp(−exp(−y)), in terms of its reduced variate y = log(1 + ξ t) / ξ, with t = (z − μ) / σ.

Below μ it may have another shape ξ than above it, so that the low outputs need not bend the upper tail.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from inner_solvers.arrays import TINY, Array

LEAST_SHAPE = 1e-7  # stands for 0, Gumbel's law, so that one formula serves
LOWEST_REDUCED = -30.0  # below it the chance of passing is 1, and the exponential would overflow


@dataclass(frozen=True, eq=False)
class ExtremeLaws:
    """A law at each of some inputs, for each of some values of the parameters. The arrays are (values, inputs).

    Beyond the reduced variate `fades_at`, the shape ξ is 0: the tail goes on exponentially, at its slope there.
    """

    locations: Array
    scales: Array
    shapes: Array  # (values, 2): above μ, and below it
    fades_at: float | None = None

    def __getitem__(self, rows: slice | np.ndarray) -> "ExtremeLaws":
        return replace(
            self, locations=self.locations[rows], scales=self.scales[rows], shapes=self.shapes[rows]
        )

    def reduced(self, z: Array | float) -> Array:
        t = (z - self.locations) / self.scales
        shapes = _shapes_at(t, self.shapes)
        if self.fades_at is None:
            return _reduced(t, shapes)
        within = np.minimum(t, _standard(self.fades_at, shapes))
        return _reduced(within, shapes) + (t - within) * np.exp(-shapes * self.fades_at)

    def chances_beyond(self, z: Array | float) -> Array:
        return -np.expm1(-np.exp(-np.maximum(self.reduced(z), LOWEST_REDUCED)))

    def passed_with(self, chances: Array | float) -> Array:
        """The z that each law passes with these chances."""
        y = -np.log(-np.log1p(-np.asarray(chances)))
        shapes = _shapes_at(y, self.shapes)
        within = y if self.fades_at is None else np.minimum(y, self.fades_at)
        return self.locations + self.scales * (
            _standard(within, shapes) + (y - within) * np.exp(shapes * within)
        )


class Scores(NamedTuple):
    """A standard law's log density at t, and its slopes in μ / σ, log σ and the two shapes."""

    log_densities: Array  # −∞ outside its support
    slopes: tuple[Array, Array, Array, Array]


def scores(t: Array, shapes: Array) -> Scores:
    """log f = −(1 + ξ) y − exp(−y), apart from −log σ."""
    shapes = _shapes_at(t, shapes)
    is_inside = shapes * t > -1
    t = np.where(is_inside, t, 0.0)
    y = np.maximum(_reduced(t, shapes), LOWEST_REDUCED)
    hazards = np.exp(-y)
    by_y, y_by_t = hazards - 1 - shapes, 1 / (1 + shapes * t)
    by_t = by_y * y_by_t
    by_shape = by_y * (t * y_by_t - y) / shapes - y
    slopes = (-by_t, -1 - by_t * t, by_shape * (t >= 0), by_shape * (t < 0))
    return Scores(np.where(is_inside, -(1 + shapes) * y - hazards, -np.inf), slopes)


def information(shapes: Array) -> Array:
    """Fisher's, of one output under one pair of shapes: the mean outer product of the slopes."""
    y, step = np.linspace(-3, 20, 200, retstep=True)
    slopes = np.vstack(scores(_standard(y, _shapes_at(y, shapes)), shapes).slopes)
    return slopes * (step * np.exp(-y - np.exp(-y))) @ slopes.T


def _shapes_at(sides: Array, shapes: Array) -> Array:
    """The shape that holds at each t or y, which both have the sign of z − μ."""
    shapes = np.where(np.abs(shapes) < LEAST_SHAPE, LEAST_SHAPE, shapes)
    return np.where(sides < 0, shapes[:, 1:], shapes[:, :1])


def _reduced(t: Array, shapes: Array) -> Array:
    """Beyond an end of the support it is so far out that the chance is 0 or 1."""
    return np.log(np.maximum(1 + shapes * t, TINY)) / shapes


def _standard(y: Array | float, shapes: Array) -> Array:
    return np.expm1(shapes * y) / shapes
