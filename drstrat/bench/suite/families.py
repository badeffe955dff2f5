"""Discrete problems made from a seed, so that nobody can tune to one of them."""

import numpy as np

from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.dr_strat.ambiguity.standard import L2, TotalVariation, Wasserstein
from drstrat.problems.discrete import DiscreteProblem

RUNS_PER_STRATUM = 25


def random_problem(rng: np.random.Generator, side: int, dimensions: int, strata: int) -> DiscreteProblem:
    """Two bell-shaped models on a grid over [−3, 3], and an event that grows likely in two or three directions."""
    from scipy.special import expit

    axis = np.linspace(-3, 3, side)
    support = np.stack(np.meshgrid(*[axis] * dimensions, indexing="ij"), axis=-1).reshape(-1, dimensions)
    models = {
        name: np.exp(
            -0.5
            * np.square((support - rng.uniform(-0.6, 0.6, dimensions)) / rng.uniform(0.8, 1.2)).sum(axis=1)
        )
        for name in ("a", "b")
    }
    first = rng.normal(size=dimensions)
    directions = np.array([first, -first, *rng.normal(size=(dimensions - 1, dimensions))])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    steepness, reach = rng.uniform(2, 5, len(directions)), rng.uniform(1.2, 2.4, len(directions))
    chances = expit(steepness * (support @ directions.T - reach)).max(axis=1)
    ripple = 1 + 0.3 * np.sin(rng.uniform(2, 5) * support.sum(axis=1) + rng.uniform(0, 6))
    return DiscreteProblem(
        name="generated",
        support=support,
        strata=np.arange(len(support)) * strata // len(support),
        mean=0.002 + 0.7 * chances * ripple,
        models=models,
        budget=RUNS_PER_STRATUM * strata,
        min_per_stratum=1,
    )


def random_ambiguity(rng: np.random.Generator, dimensions: int) -> Ambiguity:
    """Transport in several dimensions would take longer to solve than the search."""
    kinds = [
        L2(rng.uniform(0.02, 0.05)),
        TotalVariation(rng.uniform(0.01, 0.04)),
        Wasserstein(rng.uniform(0.03, 0.1)),
    ]
    return kinds[rng.integers(3 if dimensions == 1 else 2)]
