import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

from drstrat.dr_strat.outer.cuts import envelope, minimize_envelope
from drstrat.dr_strat.outer.space import Space
from drstrat.dr_strat.rounding import best_against_cuts


@pytest.mark.parametrize("seed", range(5))
def test_the_envelopes_minimum_matches_slsqp_at_any_scale(seed):
    rng = np.random.default_rng(seed)
    cuts, space = rng.gamma(0.5, size=(40, 5)), Space(strata=5, budget=60, floor=3)
    other = minimize(
        lambda z: z[-1],
        np.append(np.full(5, 12.0), 5),
        bounds=[(3, 60)] * 5 + [(0, None)],
        constraints=[
            {"type": "ineq", "fun": lambda z: z[-1] - cuts @ (1 / z[:-1])},
            {"type": "eq", "fun": lambda z: z[:-1].sum() - 60},
        ],
        options={"ftol": 1e-13, "maxiter": 500},
    )
    for scale in (1.0, 1e-14):
        allocation, bound = minimize_envelope(cuts * scale, space)
        assert allocation.sum() == pytest.approx(60)
        assert allocation.min() >= 3
        assert bound / scale == pytest.approx(other.fun, rel=1e-5)
        assert bound <= envelope(cuts * scale, allocation) <= bound * (1 + 1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_whole_runs_match_enumeration(seed):
    rng = np.random.default_rng(seed)
    cuts, space = rng.gamma(0.5, size=(6, 4)), Space(strata=4, budget=21, floor=2)
    every = np.array([n for n in itertools.product(range(2, 16), repeat=4) if sum(n) == 21])
    continuous, bound = minimize_envelope(cuts, space)
    runs = best_against_cuts(cuts, space, space.rounded(continuous), bound, 1e-7)
    assert runs.sum() == 21
    assert runs.min() >= 2
    assert envelope(cuts, runs) == pytest.approx(envelope(cuts, every).min())


def test_every_point_of_the_cube_spends_the_budget():
    import torch

    from drstrat.dr_strat.outer.cube import from_cube, to_cube

    space = Space(strata=4, budget=50, floor=2)
    corners = torch.tensor(list(itertools.product([0.0, 0.3, 1.0], repeat=4)), dtype=torch.float64)
    allocations = from_cube(corners, space).numpy()
    assert allocations.sum(axis=1) == pytest.approx(50)
    assert allocations.min() >= 2
    assert from_cube(to_cube(allocations, space), space).numpy() == pytest.approx(allocations)
