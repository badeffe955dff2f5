"""Each constant in drstrat.estimates has a case here whose interval is wrong without it."""

import numpy as np
import pytest
from scipy import stats

import drstrat
from drstrat import problems
from drstrat.dr_strat.estimator import StratifiedEstimator
from drstrat.estimates import POOL_BLOCKS, Z, probability_estimate
from drstrat.sampling.batches import outcome, stratified_batch
from drstrat.sampling.cube import CubeCells, plain_batch
from drstrat.sampling.drawn import StratifiedRuns
from drstrat.sampling.jumps import measure_jumps
from drstrat.sampling.pool import forecast_batch, pool_variance


def covers(estimate, truth):
    return estimate.interval[0] <= truth <= estimate.interval[1]


def test_exact_tail_covers_a_small_chance_after_one_event():
    chance, runs = 0.0017, 100
    assert stats.binom.sf(0, runs, chance) > 0.15  # Wilson's interval misses all of these
    assert covers(probability_estimate("p", 0.01, 0.01 * 0.99 / runs, event_weight=1 / runs), chance)


def test_round_off_in_the_moments_is_not_taken_for_a_standard_error():
    exact, rounded = (probability_estimate("p", 0.3, variance, event_weight=0.01) for variance in (0, 1e-17))
    assert rounded == exact


def test_round_off_in_equal_runs_is_not_taken_for_a_standard_error():
    batch = plain_batch(np.full(30, 0.1))
    problem = problems.tree_example3(threshold=None)
    assert outcome(problem, [batch]).estimates[0].interval == (-np.inf, np.inf)
    (estimate,) = outcome(problem, [batch], pilot=np.array([0.1, 0.0])).estimates
    assert covers(estimate, 0.1 * 29 / 30)  # as if one run in 30 gave 0, as one of the pilot did
    assert not covers(estimate, 0.05)


@pytest.mark.parametrize("chance", [0.004, 0.01, 0.03, 0.1, 0.5, 0.98])
def test_the_allowance_for_jumps_covers_two_values_by_enumeration(chance):
    runs = 200
    problem = problems.tree_example3(threshold=None)
    batches = (plain_batch(5.0 + 3 * (np.arange(runs) < events)) for events in range(runs + 1))
    held = [covers(outcome(problem, [batch]).estimates[0], 5 + 3 * chance) for batch in batches]
    assert stats.binom.pmf(np.arange(runs + 1), runs, chance) @ held > 0.93


def test_a_jump_between_two_strata_whose_runs_agree_leaves_an_error():
    halves = CubeCells(np.array([[0.0], [0.5]]), np.array([[0.5], [1.0]]))
    batch = stratified_batch(halves, np.array([10, 10]), np.repeat([0.0, 1.0], 10))
    (estimate,) = outcome(problems.tree_example3(threshold=None), [batch]).estimates
    assert estimate.standard_error == pytest.approx(0.05 / np.sqrt(2))
    assert covers(estimate, 0.58)  # ten runs all miss a sixth of their stratum once in six times


def test_prior_runs_keep_an_error_when_two_runs_agree_by_chance():
    problem = drstrat.DiscreteProblem(  # g is ±1, so the estimate's true standard error is 0.5
        support=[0, 1], strata=[0, 1], mean=[0, 0], second_moment=[1, 1], models={"a": [0.5, 0.5]}
    )
    estimator = StratifiedEstimator(problem, np.array([2, 2]), problem.reference)
    (estimate,) = estimator.outcome(np.array([0, 0, 1, 1]), np.array([1.0, 1.0, -1.0, -1.0])).estimates
    assert 0.4 < estimate.standard_error < 0.5


def test_doubt_covers_events_where_the_forecast_expects_none():
    cells = CubeCells(np.array([[0.0], [0.99]]), np.array([[0.99], [1.0]]))
    drawn = StratifiedRuns.draw(
        cells, np.array([30, 70]), np.random.default_rng(0), 1, deviations=np.array([0.0, 0.5])
    )
    g = np.r_[np.zeros(65), np.ones(35)]
    (estimate,) = outcome(problems.tree_example1(), [forecast_batch(drawn, g, is_event=True)]).estimates
    hidden = 0.01  # the quiet cell's 30 runs miss a chance like this three times in four
    assert covers(estimate, 0.99 * hidden + 0.01 * 0.5)


def test_student_makes_the_pools_error_cover_95_percent():
    errors = np.random.default_rng(0).normal(size=(10_000, POOL_BLOCKS))
    reach = Z * np.sqrt([pool_variance(row) for row in errors])
    assert np.mean(np.abs(errors.mean(axis=1)) <= reach) == pytest.approx(0.95, abs=0.007)  # 93.1% without


def test_the_stopping_allowance_covers_samples_that_chose_their_own_number():
    problem = drstrat.MultilevelProblem(costs=[1.0], inputs={"u": stats.norm()})
    backend = drstrat.MLMC(target_variance=1 / 12, pilot=6, caution=0)
    rng = np.random.default_rng(0)
    plan = backend.plan(problem, None, rng, print)
    covered = []
    for _ in range(500):
        sampler = plan.start(rng)
        while (runs := sampler.ask()) is not None:
            sampler.tell(rng.normal(size=len(runs)))
        covered.append(covers(sampler.outcome.estimates[0], 0.0))
    assert np.mean(covered) > 0.94  # 94.8%, and 93.2% without


def test_a_spike_that_light_runs_met_could_also_meet_a_heavy_one():
    weights = np.r_[np.full(90, 0.011), np.full(10, 0.001)]
    g = np.r_[np.linspace(0, 1, 98), 100, 100.1]
    assert measure_jumps(g, weights, 0.02).step == pytest.approx(99 * weights @ weights)
