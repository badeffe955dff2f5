"""Honest answers on outputs with jumps, failures, or an odd origin or unit."""

import numpy as np
import pytest
from scipy import stats

import drstrat
from drstrat import MLMC, DrstratError
from drstrat.estimation.jumps import unseen_jumps
from drstrat.mlmc.allocation import Aim
from drstrat.mlmc.estimators import fit_model
from drstrat.mlmc.outcome import stopping_allowance
from drstrat.mlmc.terms import Term
from drstrat.mlmc.weights import cross_fit_weights, fit_weights
from drstrat.problems.multilevel import STATISTICS
from drstrat.result import FailedRuns
from experiments.mlmc.accuracy import replicate
from experiments.mlmc.awkward import cases, on_normals
from experiments.mlmc.stopping import needed_allowance
from tests.mlmc.test_backend import first, near, once, own, said

CASES = cases()


@pytest.mark.parametrize("name", ["pass_fail", "rare_failure", "digital", "jump", "spikes"])
def test_intervals_cover_on_outputs_with_jumps(name):
    case = CASES[name]
    found = replicate(case.problem, MLMC(growth=10), 25, budget=case.budgets[0])
    assert found.coverage("mean", case.mean) >= 0.92
    assert np.median([each.estimates[0].standard_error for each in found.outcomes]) < case.variance**0.5 / 2


def test_levels_that_agreed_in_the_pilot_are_sampled_further():
    case = CASES["jump"]
    outcome = once(case.problem, target_variance=1e-3)
    assert outcome.details["levels"][-1]["samples"] > 200
    assert outcome.estimates[0].interval[0] < case.mean < outcome.estimates[0].interval[1]


def test_smooth_outputs_get_no_allowance_for_jumps():
    z = np.random.default_rng(0).exponential(size=(2, 500))
    assert not unseen_jumps([Term(z[0], 0 * z[0]), Term(z[1], 0.9 * z[1])]).any()


@pytest.mark.parametrize("aim", [{"budget": 100}, {"target_variance": 1e-4}])
def test_an_output_that_never_varied_claims_no_accuracy(aim):
    outcome = once(own([lambda z: 1.0 * (z[:, 0] > 9)] * 2), **aim)
    assert [each.interval for each in outcome.estimates[:2]] == [(-np.inf, np.inf), (0, np.inf)]
    assert outcome.details["levels"][0]["samples"] > 900


def skewed_level(blur):
    return lambda z: np.exp(0.5 * z[:, 0]) + blur * z[:, 1]


@pytest.mark.parametrize("seed", range(2 * len(STATISTICS)))
@pytest.mark.parametrize("kind", ["smooth", "pass_fail", "spikes"])
def test_estimates_move_with_the_outputs_origin_and_unit(kind, seed):
    rng = np.random.default_rng(seed)
    target = STATISTICS[seed % len(STATISTICS)]
    budget = rng.uniform(800, 1200)
    weights = seed >= len(STATISTICS) and kind != "spikes"
    smooth = [skewed_level(blur) for blur in (0.3, 0.1, 0)]
    levels = smooth if kind == "smooth" else CASES[kind].problem.simulator.responses[0]

    def figures(shift, unit):
        """In the output's own origin and unit, with a row for each statistic."""
        moved = on_normals([lambda z, level=level: shift + unit * level(z) for level in levels], (1, 4, 16))
        outcome = once(moved, budget, seed, target=target, weights=weights, growth=100)
        rows = np.array([[each.value, *each.interval, each.standard_error] for each in outcome.estimates])
        rows[[0, 3], :3] -= shift
        return rows / np.array([[unit], [unit**2], [unit], [unit]])

    usual = figures(0, 1)
    for change in [(1e8, 1), (0, 1e-12), (0, 1e12)]:
        np.testing.assert_allclose(figures(*change), usual, rtol=1e-5, atol=1e-6)


def power_terms(rng, pairs=6):
    cheap, dear = rng.random(5 * pairs), rng.random(pairs)
    return [Term(cheap**5, 0 * cheap), Term(dear, dear**5)]


def test_no_sample_has_a_say_in_its_own_weights():
    aim, costs = Aim("mean", budget=100), np.array([0.01, 1])
    terms = power_terms(np.random.default_rng(0), 20)
    altered = [Term(term.fine.copy(), term.coarse) for term in terms]
    for term in altered:
        term.fine[::5] += 1
    before, after = (cross_fit_weights(each, 3.0, aim, costs) for each in (terms, altered))
    assert before[1].folds[0].mean_weights == after[1].folds[0].mean_weights != (1, 1)
    assert before[1].folds[1].mean_weights != after[1].folds[1].mean_weights
    for coarse, fine in zip(*(term.folds for term in before), strict=True):  # each fold telescopes
        assert fine.mean_weights == (1, coarse.mean_weights[0])
        assert fine.variance_weights == (1, coarse.variance_weights[0])


def test_weighted_means_are_unbiased():
    rng = np.random.default_rng(0)
    aim, costs = Aim("mean", budget=10), np.array([0.01, 1])
    shifts = []  # from the plain estimate, which is unbiased
    for _ in range(200):
        terms = power_terms(rng)
        crossed = cross_fit_weights(terms, 3.0, aim, costs)
        reused = fit_weights(terms, fit_model(terms, 3.0), aim, costs)
        plain, *weighted = (sum(term.mean for term in each) for each in (terms, crossed, reused))
        shifts.append(np.subtract(weighted, plain))
    crossed, reused = np.abs(np.mean(shifts, axis=0)) / np.std(shifts, axis=0) * np.sqrt(len(shifts))
    assert crossed < 2.5 < reused


@pytest.mark.parametrize(("pilot", "need"), [(20, 20), (6, 10)])  # the needs that ask the most of each pilot
def test_the_allowance_for_stopping_is_enough_and_not_far_more(pilot, need):
    allowed = stopping_allowance(pilot)
    assert 1 + (allowed - 1) / 3 < needed_allowance(need, 200, pilot=pilot) < allowed
    backend = MLMC(target_variance=1 / 100, pilot=pilot)
    (outcome,) = replicate(on_normals([first], [1]), backend, 1).outcomes
    mean = outcome.estimates[0]
    students = stats.t.ppf(0.975, outcome.cost - 1) * mean.standard_error
    assert np.abs(np.subtract(mean.interval, mean.value)).min() == pytest.approx(allowed * students)


def failing(level, one_in, how=np.nan):
    def unreliable(z, seeds):
        unlucky = seeds % one_in == 0
        if how == "raise" and unlucky.any():
            raise RuntimeError("diverged")
        return np.where(unlucky, np.nan if how == "raise" else how, level(z))

    return unreliable


@pytest.mark.parametrize("how", [np.nan, -np.inf, 1e300, "raise"])
def test_failed_runs_do_not_end_the_sampling(how):
    result = drstrat.run(own([near, failing(first, 10, how)], (0.1, 1)), MLMC(), budget=300)
    outcome = result.replicates[0]
    assert 298 < outcome.cost <= 300
    assert outcome.found(FailedRuns).failed_runs == np.sum(~(np.abs(result.outputs) < 100)) > 0
    assert "samples of level 2 with level 1" in said(outcome)
    assert ("RuntimeError: diverged" in said(outcome)) == (how == "raise")
    assert abs(outcome.estimates[0].value) < 3 * outcome.estimates[0].standard_error < 0.1


def test_a_target_is_reached_though_most_runs_fail():
    def mostly_failing(z, seeds):
        return np.where(seeds % 8, np.nan, first(z))

    outcome = once(own([near, mostly_failing]), target_variance=1e-3, pilot=10)
    assert outcome.details["achieved_variance"] <= 1e-3


def test_failures_that_depend_on_an_input_are_located():
    outcome = once(own([lambda z: np.where(z[:, 1] > 1.5, np.nan, near(z)), first]), 100)
    assert "cluster at b of 1.5" in said(outcome)
    assert "biases the estimates by an unknown amount" in said(outcome)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"moments": (1, 0)}, "problem.moments"),
        ({"moments": (-1, 0, 3)}, "problem.moments"),
        ({"bounds": [[-1e308, 1e308]]}, "problem.bounds must be"),
    ],
)
def test_numbers_that_cannot_work_are_refused(keys, words):
    with pytest.raises(DrstratError, match=words):
        drstrat.MultilevelProblem(costs=[1], **keys)
