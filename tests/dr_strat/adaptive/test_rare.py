"""Rare events of continuous inputs, against closed forms."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import drstrat
from drstrat.problems.spaces.focus import NOT_FOUND, Focus, find_focus
from tests.dr_strat.adaptive.cases import Plane, errors_in_standard_errors, figures, load
from tests.dr_strat.test_resume import Stopping


def problem(formula, above, dimensions=2):
    inputs = {f"x{j}": stats.norm() for j in range(dimensions)}
    return drstrat.ContinuousProblem(
        inputs=inputs, simulator=drstrat.Formula(formula), output={"above": above}
    )


def test_the_pools_weights_are_exact_however_it_is_focused():
    rng = np.random.default_rng(0)
    focus = Focus(centers=np.array([[5.5, 0, 0], [-1, 3, 0]]), weights=np.array([0.8, 0.2]), points=1)
    pool = problem(load, 0, 3).input_space().pool([focus, None], 2**16, rng)
    assert pool.shares.sum() == pytest.approx(1, rel=0.02)
    assert pool.shares @ (pool.inputs[:, 0] > 5.5) == pytest.approx(ndtr(-5.5), rel=0.04)


def test_a_focused_pools_mean_is_unbiased_and_moves_with_the_origin():
    space, rng = problem(load, 0).input_space(), np.random.default_rng(0)
    focus = Focus(centers=np.array([[4.0, 0]]), weights=np.ones(1), points=1)
    pools = [space.pool([focus], 256, rng) for _ in range(300)]
    means = [pool.block_means(np.exp(pool.inputs[:, 1] / 2)).mean() for pool in pools]
    assert abs(np.mean(means) - np.exp(1 / 8)) < 3 * stats.sem(means) < 0.03
    values = pools[0].inputs[:, 0]
    assert pools[0].block_means(values + 1e6) - 1e6 == pytest.approx(pools[0].block_means(values), abs=1e-6)


def test_the_focus_finds_every_region():
    rng = np.random.default_rng(0)
    pool = problem(load, 0).input_space().pool([NOT_FOUND], 2**14, rng)
    focus = find_focus(pool.scores, pool.shares * (np.abs(pool.inputs[:, 0]) > 4), rng)
    assert np.abs(focus.centers[:, 0]).min() > 4 and 0.3 < focus.weights @ (focus.centers[:, 0] > 0) < 0.7


def test_two_regions_of_one_in_ten_million():
    both = problem(lambda x, u: x[:, 0] ** 2 + 0 * x[:, 1], 5.3**2)
    result = drstrat.run(both, drstrat.AdaptiveDRStrat(), budget=300)
    truth = 2 * ndtr(-5.3)
    assert errors_in_standard_errors(result, truth) < 3 and np.ptp(result.estimates[0].interval) < 0.6 * truth
    assert len(np.unique(result.runs.inputs, axis=0)) == 300


def test_it_is_unbiased_under_a_wrong_forecast():
    backend = drstrat.AdaptiveDRStrat(forecaster=Plane(-1), batches=2, defensive=0.5)
    found = drstrat.run(problem(lambda x, u: x[:, 0], 1.0), backend, budget=90, replications=60).to_frame()
    assert abs(found.value.mean() - ndtr(-1)) < 3 * found.value.sem() < 0.06


def test_a_region_as_large_as_the_unseen_bound_is_due_three_runs():
    """So it is missed once in twenty studies. The safe half of the inputs gets little but the defensive runs."""
    backend = drstrat.AdaptiveDRStrat(forecaster=Plane(), batches=2)
    study = drstrat.run(problem(lambda x, u: x[:, 0] + u, 4.5), backend, budget=600)
    bound = study.replicates[0].details["unseen_bound"]
    assert any("could hold a probability of up to" in note for note in study.notes)
    in_the_safe_half = np.sum(study.runs.inputs[study.runs.tags["batch"] > 1, 0] < 0)
    assert 0.8 < in_the_safe_half * bound / 0.5 / -np.log(0.05) < 1.6


def test_it_resumes_is_topped_up_and_answers_for_another_threshold():
    plane, backend = (
        problem(lambda x, u: x.sum(axis=1), 5.0),
        drstrat.AdaptiveDRStrat(forecaster=Plane(), batches=3),
    )
    settings = {"simulator": Stopping(plane.simulator, stop=100), "study_dir": "study"}
    with pytest.raises(KeyboardInterrupt):
        drstrat.run(plane, backend, budget=150, **settings)
    resumed = drstrat.run(plane, backend, budget=150, **settings)
    assert figures(resumed) == pytest.approx(figures(drstrat.run(plane, backend, budget=150)), rel=1e-12)
    more = drstrat.run(plane, backend, budget=400, **settings)
    assert sorted(settings["simulator"].made) == list(range(1, 401))
    assert errors_in_standard_errors(more, ndtr(-5 / 2**0.5)) < 3
    assert figures(drstrat.estimate("study")) == pytest.approx(figures(more), rel=1e-12)
    assert (
        errors_in_standard_errors(
            drstrat.estimate("study", output=drstrat.Output(above=4.8)), ndtr(-4.8 / 2**0.5)
        )
        < 3
    )
