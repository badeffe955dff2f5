"""The min-max on a pool, against a conic solver over a fine grid of each box."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import drstrat
from drstrat.dr_strat.adaptive.doubts import BoxDoubt
from drstrat.dr_strat.adaptive.pool_shares import PoolMinMax

BOXES = {"low": [-2, -1], "middle": [0, 0.2], "high": [0.5, 1.5]}
POPULATION = drstrat.ContinuousProblem(
    inputs={"a": {"family": "norm", "loc": "shift", "scale": 0.7}},
    models={name: {"parameters": {"shift": box}} for name, box in BOXES.items()},
    rows={"path": pd.DataFrame({"a": np.linspace(-4, 4, 40)}), "density": 1},
).population
POOL = POPULATION.whole
DEVIATIONS = np.exp(POOL.inputs[:, 0] / 2)
CUTS = np.array(  # q² σ², (models, members, rows)
    [
        [(POPULATION.masses(model, POOL, np.array([at])) * DEVIATIONS) ** 2 for at in np.linspace(0, 1, 9)]
        for model in POPULATION.models.values()
    ]
)


@pytest.fixture(autouse=True)
def trusting_the_forecast(monkeypatch):
    monkeypatch.setattr("drstrat.dr_strat.adaptive.pool_shares.TRUST", 1.0)


def least_worst(cuts):
    chances = cp.Variable(len(POOL), nonneg=True)
    worst = cp.max(cuts.reshape(-1, len(POOL)) @ cp.inv_pos(chances))
    return cp.Problem(cp.Minimize(worst), [cp.sum(chances) == len(POOL)]).solve() * len(POOL)


def variances(balance):
    """Each model's, at each member of its box, for one run."""
    doubts = [BoxDoubt(POPULATION, model) for model in POPULATION.models.values()]
    min_max = PoolMinMax(population=POPULATION, doubts=doubts, balance=balance, defensive=0.0, gap=0.01)
    within = POOL.shares * DEVIATIONS / (POOL.shares @ DEVIATIONS)
    chances = within * min_max.tilt(POOL, within, POOL.shares, DEVIATIONS, np.random.default_rng(0)).factors
    return CUTS @ (chances.sum() / chances)


def test_absolute_reaches_the_least_worst_variance():
    assert variances("absolute").max() == pytest.approx(least_worst(CUTS), rel=0.03)


def test_regret_reaches_the_least_worst_ratio_to_a_study_alone():
    alone = np.array([least_worst(each) for each in CUTS])
    best = least_worst(CUTS / alone[:, None, None])
    assert (variances("regret").max(axis=1) / alone).max() == pytest.approx(best, rel=0.05)
    assert (variances("absolute").max(axis=1) / alone).max() > 2 * best


def test_a_blend_at_most_doubles_what_either_aim_would_give():
    blend, absolute = variances("blend"), variances("absolute")
    assert absolute.max() < blend.max() < 2 * absolute.max()
    assert blend[0, 4] < absolute[0, 4] / 2  # the mildest model's nominal law
