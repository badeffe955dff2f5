"""Published reliability problems, with their failure probabilities. Failure is a response below 0.

The definitions and values are those of otbenchmark and UQTestFuns. `linear_10` has a closed form.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

import drstrat
from inner_solvers.arrays import Array


class Reliability(NamedTuple):
    laws: list[Any]
    response: Callable[[Array], Array]
    probability: float
    noise: float = 0.0  # the deviation of a normal noise

    def moments(self, inputs: Array) -> tuple[Array, Array]:
        """The chance of failure at each input, and its variance."""
        responses = self.response(inputs)
        chances = ndtr(-responses / self.noise) if self.noise else 1.0 * (responses < 0)
        return chances, chances * (1 - chances)

    def problem(self) -> drstrat.ContinuousProblem:
        return drstrat.ContinuousProblem(
            inputs={f"x{number}": law for number, law in enumerate(self.laws, 1)},
            simulator=drstrat.Formula(lambda x, u: self.response(x) + self.noise * ndtri(u)),
            output={"below": 0},
        )


def lognormal(mean: float, deviation: float) -> Any:
    variance = np.log1p((deviation / mean) ** 2)
    return stats.lognorm(np.sqrt(variance), scale=mean * np.exp(-variance / 2))


def _four_branch(x: Array) -> Array:
    total, difference = x[:, 0] + x[:, 1], x[:, 0] - x[:, 1]
    return np.minimum(3 + 0.1 * difference**2 - np.abs(total) / 2**0.5, 7 / 2**0.5 - np.abs(difference))


def _rp25(x: Array) -> Array:
    return np.maximum(x[:, 0] ** 2 - 8 * x[:, 1] + 16, -16 * x[:, 0] + x[:, 1] + 32)


def _oscillator(x: Array) -> Array:
    mp, ms, kp, ks, zp, zs, intensity, capacity = x.T
    wp, ws = np.sqrt(kp / mp), np.sqrt(ks / ms)
    wa, za = (wp + ws) / 2, (zp + zs) / 2
    theta = (wp - ws) / wa
    coupling = za * zs / (zp * zs * (4 * za**2 + theta**2) + za**2 * ms / mp)
    square = (
        np.pi * intensity / (4 * zs * ws**3) * coupling * (zp * wp**3 + zs * ws**3) * wp / (4 * za * wa**4)
    )
    return capacity - 3 * ks * np.sqrt(square)


def _oscillator_laws(capacity: float) -> list[Any]:
    pairs = [
        (1.5, 0.1),
        (0.01, 0.1),
        (1, 0.2),
        (0.01, 0.2),
        (0.05, 0.4),
        (0.02, 0.5),
        (100, 0.1),
        (capacity, 0.1),
    ]
    return [lognormal(mean, mean * variation) for mean, variation in pairs]


def _plane(slopes: Any, offset: float, x: Array) -> Array:
    return x @ np.broadcast_to(slopes, x.shape[1]) + offset


def _hidden(x: Array) -> Array:
    """A plane, and far from it a small disc that nothing around it hints at."""
    return np.where(np.hypot(*(x + 1.5).T) < 0.2, -1.0, 3 - x[:, 0])


HIDDEN = float(ndtr(-3) + stats.ncx2.cdf(0.2**2, 2, 2 * 1.5**2))
RP8_LAWS = [*[lognormal(120, 12)] * 4, lognormal(50, 10), lognormal(40, 8)]
RP8 = partial(_plane, [1, 2, 2, 1, -5, -5], 0)
PROBLEMS = {
    "four_branch": Reliability([stats.norm()] * 2, _four_branch, 2.2228e-3),
    "rp8": Reliability(RP8_LAWS, RP8, 7.898e-4),
    "rp25": Reliability([stats.norm()] * 2, _rp25, 4.1486e-5),
    "rp54": Reliability([stats.expon()] * 20, partial(_plane, 1, -8.951), 9.91e-4),
    "oscillator_15": Reliability(_oscillator_laws(15), _oscillator, 4.78e-3),
    "oscillator_21": Reliability(_oscillator_laws(21.5), _oscillator, 4.42e-5),
    "rp8_noisy": Reliability(RP8_LAWS, RP8, 1.5435e-3, noise=37),
    "linear_10": Reliability([stats.norm()] * 10, partial(_plane, -1, 5 * 10**0.5), float(ndtr(-5))),
    "hidden": Reliability([stats.norm()] * 2, _hidden, HIDDEN),
}
