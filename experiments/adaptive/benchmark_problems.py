"""Problems of otbenchmark for studies of few runs. The method was tuned on `TUNING`, and `JUDGING` is reported.

    python -m experiments.adaptive.benchmark_problems

works each probability out again, by importance sampling on 2²³ Sobol points. Several of otbenchmark's own are rough.
"""

from collections.abc import Callable

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from experiments.adaptive.reliability import PROBLEMS, Reliability, lognormal
from inner_solvers.arrays import Array

NORMAL = stats.norm()


def _of(response: Callable[..., Array]) -> Callable[[Array], Array]:
    """A response that takes a column for each input."""
    return lambda x: response(*x.T)


def _normals(*pairs: tuple[float, float]) -> list:
    return [stats.norm(mean, deviation) for mean, deviation in pairs]


def _rp14(x: Array) -> Array:
    strength, diameter, force, length, torque = x.T
    return strength - 32 / (np.pi * diameter**3) * np.hypot(force * length / 4, torque)


def _rp38(x: Array) -> Array:
    a, b, c, d, e, f, g = x.T
    ratio = (d**2 - 4 * e * f * g**2 + d * (f + 4 * e + 2 * f * g)) / (d * e * (d + f + 2 * f * g))
    return 15.59e4 - a * b**3 / (2 * c**3) * ratio


def _rp55(x: Array) -> Array:
    gap = np.abs(x[:, 0] - x[:, 1])
    return np.minimum(0.2 + 0.6 * gap**4 - gap / 2**0.5, 5 / 2**0.5 - 2.2 - gap)


def _rp57(x: Array) -> Array:
    a, b = x.T
    return np.minimum(np.maximum(3 - a**2 + b**3, 2 - a - 8 * b), (a + 3) ** 2 + (b + 3) ** 2 - 4)


def _rp60(x: Array) -> Array:
    first, second, third, fourth, load = x.T
    weaker = np.minimum(second, third)
    shared = np.maximum(np.minimum(weaker, fourth) - load / 2, np.maximum(fourth, weaker) - load)
    return np.minimum(first - load, shared)


def _rp91(x: Array) -> Array:
    a, b, c, d, e = x.T
    first = 0.847 + 0.96 * b + 0.986 * c - 0.216 * d + 0.077 * b**2 + 0.11 * c**2 + 7 / 378 * d**2
    first -= c * b + 0.106 * b * d + 0.11 * c * d
    stress = np.maximum(np.sqrt(c**2 + d**2 - c * d + 3 * e**2), np.abs(d))
    return np.minimum(first, 84000 * a / stress - 1)


def _rp110(x: Array) -> Array:
    a, b = x.T
    return np.minimum(np.where(a <= 3.5, 0.85 - 0.1 * a, 4 - a), np.where(b <= 2, 2.3 - b, 0.5 - 0.1 * b))


def _late_branch(x: Array) -> Array:
    """Not of otbenchmark: a main branch, at 3.6 deviations, that shows only near its edge, beside a plain minor one."""
    return np.minimum(np.minimum(1.0, 2 * (3.6 + (x[:, 0] + x[:, 1]) / 2**0.5)), 0.3 * (4.6 - x[:, 2]))


_GUMBEL_SCALE = 350 * 6**0.5 / np.pi
RP14_LAWS = [
    stats.uniform(70, 10),
    stats.norm(39, 0.1),
    stats.gumbel_r(1500 - np.euler_gamma * _GUMBEL_SCALE, _GUMBEL_SCALE),
    *_normals((400, 0.1), (250_000, 35_000)),
]
RP38_LAWS = [stats.norm(mean, mean / 10) for mean in (350, 50.8, 3.81, 173, 9.38, 33.1, 0.036)]
RP60_LAWS = [*(lognormal(mean, mean / 10) for mean in (2200, 2100, 2300, 2000)), lognormal(1200, 480)]
RP91_LAWS = _normals((0.07433, 0.005), (0.1, 0.01), (13, 60), (4751, 48), (-684, 11))

JUDGING = {
    "rp24": Reliability(
        [stats.norm(10, 3)] * 2,
        _of(lambda a, b: 2.5 - 0.2357 * (a - b) + 0.00463 * (a + b - 20) ** 4),
        2.8600e-3,
    ),
    "rp57": Reliability([NORMAL] * 2, _rp57, 2.824e-2),
    "rp60": Reliability(RP60_LAWS, _rp60, 4.484e-2),
    "rp110": Reliability([NORMAL] * 2, _rp110, 3.1958e-5),
    "rp111": Reliability([NORMAL] * 2, _of(lambda a, b: 12.5 - np.abs(a * b)), 8.0351e-7),
    "rp14": Reliability(RP14_LAWS, _rp14, 7.7285e-4),
    "rp22": Reliability(
        [NORMAL] * 2, _of(lambda a, b: 2.5 - (a + b) / 2**0.5 + 0.1 * (a - b) ** 2), 4.2073e-3
    ),
    "rp33": Reliability(
        [NORMAL] * 3, _of(lambda a, b, c: np.minimum(27**0.5 - a - b - c, 3 - c)), 2.5756e-03
    ),
    "rp38": Reliability(RP38_LAWS, _rp38, 8.0431e-3),
    "rp53": Reliability(
        _normals((1.5, 1), (2.5, 1)),
        _of(lambda a, b: np.sin(2.5 * a) + 2 - (a**2 + 4) * (b - 1) / 20),
        3.1319e-2,
    ),
}
TUNING = {
    **{name: PROBLEMS[name] for name in ("four_branch", "rp8", "rp25", "oscillator_15")},
    "rp28": Reliability(
        _normals((78064, 11710), (0.0104, 0.00156)), _of(lambda a, b: a * b - 146.14), 1.4533e-7
    ),
    "rp31": Reliability([NORMAL] * 2, _of(lambda a, b: 2 - b + 256 * a**4), 3.2267e-3),
    "rp35": Reliability(
        [NORMAL] * 2,
        _of(lambda a, b: np.minimum(2 - b + np.exp(-0.1 * a**2) + (0.2 * a) ** 4, 4.5 - a * b)),
        3.4789e-3,
    ),
    "rp55": Reliability([stats.uniform(-1, 2)] * 2, _rp55, 0.56001),
    "rp75": Reliability([NORMAL] * 2, _of(lambda a, b: 3 - a * b), 9.8193e-3),
    "rp89": Reliability([NORMAL] * 2, _of(lambda a, b: np.minimum(8 - a**2 - b, 6 - a / 5 - b)), 5.4719e-3),
    "rp91": Reliability(RP91_LAWS, _rp91, 6.999e-4),
    "late_branch": Reliability([NORMAL] * 3, _late_branch, float(1 - ndtr(3.6) * ndtr(4.6))),
}


def at_scores(case: Reliability, scores: Array) -> Array:
    """The inputs that have these normal scores."""
    chances = ndtr(np.clip(scores, -8, 8))
    return np.column_stack([law.ppf(each) for law, each in zip(case.laws, chances.T, strict=True)])


def reaching_width(case: Reliability) -> float:
    """That of a normal law whose points lie about as far out as the event."""
    return float(np.sqrt(1 + ndtri(case.probability) ** 2 / len(case.laws)))


def population(case: Reliability, power: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Sobol points of a normal law that is widened to reach the event, and their weights under the standard one."""
    inputs = len(case.laws)
    width = reaching_width(case)
    unit = ndtri(qmc.Sobol(inputs, rng=rng).random_base2(power) + 2**-31)
    ratios = width**inputs * np.exp((1 - width**2) * np.square(unit).sum(axis=1) / 2)
    return width * unit, ratios / len(unit)


def integrated(case: Reliability, power: int, scrambles: int) -> tuple[float, float]:
    """Its probability and that figure's standard error."""
    found = []
    for seed in range(scrambles):
        scores, weights = population(case, power, np.random.default_rng(seed))
        found.append(weights @ (case.response(at_scores(case, scores)) < 0))
    return float(np.mean(found)), float(np.std(found, ddof=1) / scrambles**0.5)


if __name__ == "__main__":
    for name, case in {**JUDGING, **TUNING}.items():
        value, error = integrated(case, 20, 8)
        print(f"{name}: {value:.5g} ± {error / value:.3%}; listed {case.probability:.5g}")
