"""The call centre's queue against Erlang's formula, and its message without Ciw."""

import sys

import numpy as np
import pytest

import drstrat


def test_callers_who_will_not_wait_are_lost_as_erlang_says():
    """The loss formula holds for any law of the calls' lengths."""
    from drstrat.problems.builtin.ciw_queue import abandoned_share

    lost = 1.0
    for agents in range(1, 4):
        lost = 3 * lost / (agents + 3 * lost)
    shares = [abandoned_share(1.0, 3.0, 1e-6, 3.0, seed) for seed in range(60)]
    assert np.mean(shares) == pytest.approx(lost, abs=0.025)
    assert abandoned_share(1.0, 3.0, 1e-6, 3.0, 7) == shares[7]


def test_a_missing_extra_names_its_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "ciw", None)
    with pytest.raises(drstrat.DrstratError, match=r"pip install 'drstrat\[ciw\]'"):
        drstrat.problems.call_centre()


def test_scheduled_agents_who_stay_away_lose_callers_as_erlang_says():
    """With one agent scheduled, every caller is lost on a tenth of the days, and else a / (1 + a) of them."""
    from drstrat.problems.builtin.ciw_staffing import scheduled_share

    shares = [scheduled_share(1, 0.5, 2.0, 1e-6, seed) for seed in range(150)]
    assert np.mean(shares) == pytest.approx(0.1 + 0.9 / 2, abs=0.035)


def test_the_staffing_is_the_least_that_the_worst_forecast_allows():
    """A formula stands in for the queue: a peak is bad if its rate passes a limit that rises with the agents."""
    problem = drstrat.problems.call_centre_staffing()
    rates = problem.inputs.support[:, 0]
    sets = drstrat.L2().sets(problem.inputs)
    worst = {n: max(one.range_of(1.0 * (rates > 0.4 * n - 3.9))[1] for one in sets) for n in range(12, 31)}
    fluid = drstrat.Formula(lambda inputs, noise: 0.2 + inputs[:, 1] - (0.4 * inputs[:, 0] - 3.9))
    estimator = drstrat.AdaptiveDRStrat(batches=2, outer=drstrat.CuttingPlane())
    backend = drstrat.Optimization(drstrat.RegressionSearch(rounds=1), estimator)
    details = drstrat.run(problem, backend, simulator=fluid, budget=500).replicates[0].details
    assert details["design"] == [min(n for n, chance in worst.items() if chance <= 0.05)]
    assert details["feasible"]
