"""Problems that several test modules share."""

import numpy as np
import pytest

import drstrat
from tests.paths import REAL_DATA

SEASONS = REAL_DATA / "seasons.csv"
needs_seasons = pytest.mark.skipif(not SEASONS.exists(), reason="the seasons table is not distributed")


def random_columns(seed, points=12, strata=3):
    """The arguments of a problem with a general g and two input models."""
    rng = np.random.default_rng(seed)
    mean = rng.normal(size=points)
    return {
        "support": np.sort(rng.uniform(0, 5, points)),
        "strata": np.arange(points) * strata // points,
        "mean": mean,
        "second_moment": mean**2 + rng.exponential(size=points),
        "models": {name: rng.dirichlet(np.full(points, 3.0)) for name in "ab"},
        "budget": 20 * strata,
    }


def random_problem(seed, points=12, strata=3, **changes):
    return drstrat.DiscreteProblem(**random_columns(seed, points, strata) | changes)


def robust(ambiguity=None, **settings):
    return drstrat.DRStrat(ambiguity, outer=drstrat.CuttingPlane(), **settings)
