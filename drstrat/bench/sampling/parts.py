"""The parts of a made-up simulator, Y = link(T + a site's shift) + noise.

A shape makes T from standard normal scores, and knows P(T > t) in closed form or by one quadrature. So every answer
is exact to many digits, however many inputs there are.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.special import log_ndtr, ndtr, ndtri

from inner_solvers.arrays import Array

NODES = np.linspace(
    -8, 8, 641
)  # of the trapezoid rule for a standard normal, which is exact for a smooth function
NODE_MASSES = stats.norm.pdf(NODES) / stats.norm.pdf(NODES).sum()


class Shape(NamedTuple):
    """T is of order 1, and about centered."""

    of_scores: Callable[[Array], Array]
    survival: Callable[[Array], Array]


def _rotation(inputs: int, rng: np.random.Generator) -> Array:
    """Orthogonal directions. The first inputs weigh most in the first of them, as in most simulators."""
    return np.linalg.qr(rng.normal(size=(inputs, inputs)) / np.arange(1, inputs + 1)[:, None] ** 0.5)[0]


def plane(inputs: int, rng: np.random.Generator) -> Shape:
    direction = _rotation(inputs, rng)[:, 0]
    return Shape(lambda z: z @ direction, lambda t: ndtr(-t))


def _ridge(inputs: int, rng: np.random.Generator, bend: Callable[[Array], Array]) -> Shape:
    """T = a + bend(b), for two orthogonal directions a and b."""
    first, second = _rotation(inputs, rng)[:, :2].T
    return Shape(
        lambda z: z @ first + bend(z @ second), lambda t: ndtr(bend(NODES) - t[..., None]) @ NODE_MASSES
    )


def parabola(inputs: int, rng: np.random.Generator) -> Shape:
    curvature = rng.uniform(-0.3, 0.15)
    return _ridge(inputs, rng, lambda b: curvature * (b**2 - 1))


def wave(inputs: int, rng: np.random.Generator) -> Shape:
    height, frequency, phase = rng.uniform([0.3, 1.0, 0.0], [0.8, 2.0, np.pi])
    return _ridge(inputs, rng, lambda b: height * np.sin(frequency * b + phase))


def series(inputs: int, rng: np.random.Generator) -> Shape:
    """The largest of up to three loads: it has as many failure regions, of unequal chances."""
    directions = _rotation(inputs, rng)[:, :3]
    handicaps = rng.uniform(0, 0.6, directions.shape[1])
    return Shape(
        lambda z: (z @ directions - handicaps).max(axis=1),
        lambda t: -np.expm1(log_ndtr(t[..., None] + handicaps).sum(axis=-1)),
    )


def parallel(inputs: int, rng: np.random.Generator) -> Shape:
    """The lesser of two loads: its failure region is a corner."""
    directions = _rotation(inputs, rng)[:, :2]
    return Shape(lambda z: (z @ directions).min(axis=1) + 0.5, lambda t: ndtr(0.5 - t) ** 2)


def two_sided(inputs: int, rng: np.random.Generator) -> Shape:
    """The size of one load, which fails in two opposite regions."""
    direction, offset = _rotation(inputs, rng)[:, 0], rng.uniform(0, 0.3)
    return Shape(
        lambda z: np.abs(z @ direction + offset) - 1,
        lambda t: np.minimum(ndtr(offset - t - 1) + ndtr(-offset - t - 1), 1),
    )


def gamma(inputs: int, rng: np.random.Generator) -> Shape:
    """A sum of exponential loads, in which every input counts alike."""
    root = inputs**0.5
    return Shape(
        lambda z: (-log_ndtr(-z).sum(axis=1) - inputs) / root,
        lambda t: stats.gamma.sf(inputs + root * t, inputs),
    )


def sphere(inputs: int, rng: np.random.Generator) -> Shape:
    """The distance from a point to one side of the inputs' bulk."""
    distance = rng.uniform(2, 4)
    center, usual = distance * _rotation(inputs, rng)[:, 0], np.hypot(distance, (inputs - 1) ** 0.5)
    return Shape(
        lambda z: np.linalg.norm(z - center, axis=1) - usual,
        lambda t: stats.ncx2.sf(np.maximum(t + usual, 0) ** 2, inputs, distance**2),
    )


class Link(NamedTuple):
    """It never falls. It is given T and the `level` that T passes with the problem's chance."""

    of: Callable[[Array, float], Array]
    jumps: Callable[[float], Array] = lambda level: np.empty(0)


LINKS = {
    "linear": Link(lambda t, level: 10 + t),
    "exponential": Link(lambda t, level: np.exp(0.3 * t)),
    "stepped": Link(
        lambda t, level: 10 + t / 2 + np.floor(t - level), lambda level: level + np.linspace(-20, 20, 41)
    ),
    "clipped": Link(lambda t, level: np.clip(t, min(level - 1.5, 0), level + 1)),
    "pass_fail": Link(lambda t, level: np.where(t > level, 1.0, 0.0), lambda level: np.array([level])),
}
NOISES: dict[str, Any] = {
    "none": None,
    "normal": stats.norm(),
    "gumbel": stats.gumbel_r(),
    "lognormal": stats.lognorm(0.8),
    "student": stats.t(3),
}
MARGINALS = (stats.norm(), stats.lognorm(0.25), stats.gumbel_r(), stats.uniform())


def normal_scores(laws: list[Any], inputs: Array) -> Array:
    """Each tail is taken from its own end, so that neither loses digits."""
    columns = [
        np.where(x < law.median(), ndtri(law.cdf(x)), -ndtri(law.sf(x)))
        for law, x in zip(laws, inputs.T, strict=True)
    ]
    return np.clip(np.column_stack(columns), NODES[0], NODES[-1])
