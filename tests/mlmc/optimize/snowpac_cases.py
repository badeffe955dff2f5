"""Problems with known answers and Gaussian noise, and a driver for them."""

from dataclasses import dataclass

import numpy as np

from drstrat import Snowpac
from drstrat.mlmc.optimize.base import Observation


@dataclass
class Case:
    function: object
    bounds: list
    start: list
    errors: list
    best: list


def _problem18(x):
    f = (x[0] - 2) ** 2 if x[0] <= 3 else 2 * np.log(x[0] - 2) + 1
    return [f, 2 * np.log(1.5) / 2.5 * (x[0] - 1) - f + 0.1417367]


def _rosenbrock(x):
    return [(1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2, (x[0] - 1) ** 3 - x[1] + 1, x[0] + x[1] - 2]


def _rosen_suzuki(x):
    return [
        x**2 @ [1, 1, 2, 1] + x @ [-5, -5, -21, 7],
        x @ x + x @ [1, -1, 1, -1] - 8,
        x**2 @ [1, 2, 1, 2] - x[0] - x[3] - 10,
        x**2 @ [2, 1, 1, 0] + x @ [2, -1, 0, -1] - 5,
    ]


CASES = {
    "problem18": Case(_problem18, [(0, 6)], [0.25], [0.0015, 0.004], [1.460465]),
    "rosenbrock": Case(_rosenbrock, [(-1.5, 1.5), (-0.5, 2.5)], [0.6, 1], [0.003, 0, 0], [1, 1]),
    "disc_from_outside": Case(
        lambda x: [x.sum(), x @ x - 1], [(-2, 2)] * 2, [1.8, 1.2], [0.01, 0.01], [-(0.5**0.5)] * 2
    ),
    "rosen_suzuki": Case(_rosen_suzuki, [(-3, 3)] * 4, [0] * 4, [0.02] * 4, [0, 1, 2, -1]),
    "exponentials": Case(lambda x: [(np.exp(x) - x).sum()], [(-2, 3)] * 3, [2.5, -1.5, 1], [0.01], [0] * 3),
    "corner": Case(lambda x: [x[0] - x[1]], [(0, 1)] * 2, [1, 0.5], [0.01], [0, 1]),
    "ball8": Case(
        lambda x: [((x - 1) ** 2).sum(), x @ x - 2], [(-2, 2)] * 8, [-0.3, 0.1] * 4, [0.01, 0], [0.5] * 8
    ),
}


def solve(case, evaluations, seed=0, noise=1.0, **settings):
    """The answer and the trials."""
    rng, errors = np.random.default_rng([seed, 1]), noise * np.array(case.errors, float)
    bounds, start = np.array(case.bounds, float), np.array(case.start, float)
    search = Snowpac(**settings).search(bounds, start, evaluations, np.random.default_rng(seed))
    trials = [next(search)]
    while True:
        values = case.function(trials[-1].design) + errors * rng.standard_normal(len(errors))
        try:
            trials.append(search.send(Observation(values=values, errors=errors)))
        except StopIteration as end:
            return end.value, trials
