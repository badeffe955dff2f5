"""Three inputs that matter among 100, at 300 runs: the error of each forecaster, by the scatter of its estimates.

    python -m experiments.adaptive.many_inputs [--half judging] [--studies 10] [--forecasters default,...]

It uses only the public API, so that it also runs on an earlier release.
"""

import argparse
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

import drstrat
from inner_solvers.arrays import Array

INPUTS, ACTIVE, BUDGET = 100, [7, 41, 88], 300
CHANCE = 0.01  # of each event
TRUTH_POINTS = 2**21


class Case(NamedTuple):
    """Y is `of` three standard normal inputs, plus a normal noise."""

    of: Callable[[Array, Array, Array], Array]
    noise: float
    is_event: bool


def sine(a: Array, b: Array, c: Array) -> Array:
    return 4 + a + np.sin(2 * b) + c**2 / 2


def product(a: Array, b: Array, c: Array) -> Array:
    return np.exp(0.4 * a) * (2 + np.tanh(b)) + 0.5 * np.abs(c)


def ridge(a: Array, b: Array, c: Array) -> Array:
    return 5 + a + 0.7 * b + 0.4 * b * c + 0.5 * c


def branches(a: Array, b: Array, c: Array) -> Array:
    return 3 + np.maximum(a - 0.3 * c**2, 0.8 * b + 0.6 * c)


HALVES = {
    "tuning": {
        "sine mean": Case(sine, 0, False),
        "sine event": Case(sine, 0, True),
        "product noisy event": Case(product, 0.2, True),
    },
    "judging": {
        "ridge noisy mean": Case(ridge, 0.1, False),
        "ridge event": Case(ridge, 0, True),
        "branches mean": Case(branches, 0, False),
        "branches noisy event": Case(branches, 0.1, True),
    },
}


def posed(case: Case) -> tuple[drstrat.ContinuousProblem, float]:
    """Also its answer, from Sobol points of the three inputs and the noise."""
    *scores, noise = stats.norm.ppf(stats.qmc.Sobol(4, rng=0).random(TRUTH_POINTS).clip(1e-12)).T
    outputs = case.of(*scores) + case.noise * noise
    threshold = float(np.quantile(outputs, 1 - CHANCE)) if case.is_event else None
    problem = drstrat.ContinuousProblem(
        inputs={f"x{number}": stats.norm() for number in range(INPUTS)},
        simulator=drstrat.Formula(lambda x, u: case.of(*x[:, ACTIVE].T) + case.noise * stats.norm.ppf(u)),
        output=drstrat.Output(above=threshold),
    )
    return problem, CHANCE if case.is_event else float(outputs.mean())


def measure(case: Case, forecaster: str, studies: int) -> str:
    (problem, truth), start = posed(case), time.process_time()
    backend = drstrat.AdaptiveDRStrat(
        forecaster=None if forecaster == "default" else getattr(drstrat, forecaster)()
    )
    found = [drstrat.run(problem, backend, budget=BUDGET, seed=seed).estimates[0] for seed in range(studies)]
    values, lows, highs = np.transpose([(each.value, *each.interval) for each in found])
    return (
        f"RMSE {np.sqrt(np.mean((values / truth - 1) ** 2)):.3%}, "
        f"covered {np.sum((lows <= truth) & (truth <= highs))} of {studies}, "
        f"{(time.process_time() - start) / studies:.1f} s each"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=HALVES, default="judging")
    parser.add_argument("--studies", type=int, default=10)
    parser.add_argument("--forecasters", default="default,SparseForecaster")
    options = parser.parse_args()
    for name, case in HALVES[options.half].items():
        for forecaster in options.forecasters.split(","):
            print(f"{name}, {forecaster}: {measure(case, forecaster, options.studies)}", flush=True)


if __name__ == "__main__":
    main()
