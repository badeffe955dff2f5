"""A user's simulators and problems. The frozen ledgers hold digests of this file: never edit it."""

import numpy as np
from scipy import stats

import drstrat


def load(x, seed):
    return x + np.random.default_rng(seed).normal()


def loads(x, seed):
    return x + np.cos(seed)


def blade(wind_speed, seed):
    return 3500 + 60 * wind_speed + 300 * np.random.default_rng(seed).normal()


def flaky(a, b, seed):
    return float("nan") if seed % 17 == 0 else a + b


def by_level(seed, level):
    return np.random.default_rng(seed).normal() * (1 + 0.5**level)


def coarse(inputs):
    return inputs[:, 0]


def fine(inputs):
    return inputs[:, 0] + 0.1 * inputs[:, 0] ** 2


def total(inputs, noise):
    return inputs.sum(axis=1) + noise


def chained():
    return drstrat.ContinuousProblem(
        inputs=drstrat.Chain({"a": stats.uniform(1, 2), "b": lambda a: stats.norm(a, 1)}),
        simulator=drstrat.Formula(total),
        output={"above": 6},
    )


def ramp():
    x = np.linspace(0, 1, 12)
    return drstrat.DiscreteProblem(
        support=x,
        strata=np.arange(12) // 4,
        mean=x + 0.5,
        second_moment=(x + 0.5) ** 2 + 1 / 12,
        models={"flat": np.ones(12), "rising": 1 + x},
        simulator=drstrat.Formula(total),
    )


class Own(drstrat.Simulator):
    external = True

    def __call__(self, runs):
        return runs.inputs[:, 0] + np.cos(runs.seeds)


def as_object():
    return drstrat.PythonSimulator(load)
