import numpy as np
import pytest
import torch
from botorch.acquisition import LogExpectedImprovement
from botorch.optim import optimize_acqf

from drstrat.bo.acquisition import log_ei
from drstrat.bo.maximize import best_candidate, maximize
from drstrat.bo.seeding import seeded
from tests.bo.test_processes import POINTS, TARGETS, process_at


@pytest.mark.parametrize(
    ("smooth", "shortfall"), [(True, 1e-6), (False, 1e-2)], ids=["gradient", "resampling"]
)
def test_a_climb_reaches_the_maximum_of_botorchs_own_search(smooth, shortfall):
    model = process_at().to_botorch(np.zeros(2), np.ones(2))
    best = torch.tensor(TARGETS.max())
    bounds = torch.tensor([[0.0, 0.0], [1.0, 1.0]]).double()
    function = LogExpectedImprovement(model, best)
    with seeded(np.random.default_rng(0)):
        arguments = {
            "model": model,
            "best_f": best,
            "X_baseline": torch.tensor(POINTS),
            "bounds": bounds,
            "candidate_set": torch.rand(64, 2).double(),
        }
        point = maximize(log_ei(), arguments, 1, smooth=smooth)
        _, most = optimize_acqf(function, bounds, q=1, num_restarts=8, raw_samples=256)
    unclimbed = function(best_candidate(log_ei(), arguments)[None])
    assert unclimbed < most - shortfall < function(point)


def test_seeding_repeats_itself_and_puts_everything_back():
    state, threads = torch.get_rng_state(), torch.get_num_threads()
    draws = []
    for seed in (0, 0, 1):
        with seeded(np.random.default_rng(seed)):
            draws.append(torch.rand(1).item())
            assert torch.get_num_threads() == 1
    assert draws[0] == draws[1] != draws[2]
    assert torch.equal(torch.get_rng_state(), state)
    assert torch.get_num_threads() == threads
