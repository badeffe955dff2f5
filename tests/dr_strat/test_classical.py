import itertools

import numpy as np
import pytest

import drstrat
from tests.problems.cases import random_problem, robust

NONE = drstrat.Nominal()


def stratum_moments(problem):
    """The mass of each stratum under the reference, and the deviation of g within it."""
    mass, first, second = (
        np.bincount(problem.strata, problem.reference * column)
        for column in (1, problem.mean, problem.second_moment)
    )
    return mass, np.sqrt(second / mass - (first / mass) ** 2)


@pytest.mark.parametrize("seed", range(3))
def test_textbook_allocations_and_variances(seed):
    problem = random_problem(seed, models={"a": np.random.default_rng(seed).uniform(1, 3, 12)})
    mass, deviation = stratum_moments(problem)
    neyman, str_m, proportional, crude = (
        drstrat.allocate(problem, backend(NONE), budget=600).allocation
        for backend in (drstrat.Neyman, drstrat.StrM, drstrat.Proportional, drstrat.Crude)
    )
    for best in (neyman, str_m):
        assert best.continuous == pytest.approx(600 * mass * deviation / (mass @ deviation))
        assert best.variance_continuous == pytest.approx((mass @ deviation) ** 2 / 600)
    assert proportional.continuous == pytest.approx(600 * mass)
    assert proportional.variance_continuous == pytest.approx(mass @ deviation**2 / 600)
    pmf = problem.reference
    assert crude.runs.tolist() == [600]
    assert crude.variance == pytest.approx((pmf @ problem.second_moment - (pmf @ problem.mean) ** 2) / 600)
    assert len(problem.stratum_names) == 3  # crude merged a copy


@pytest.mark.parametrize("seed", range(5))
def test_whole_str_m_is_the_best_of_all_whole_allocations(seed):
    problem = random_problem(seed, points=16, strata=4)
    every = np.array([n for n in itertools.product(range(2, 14), repeat=4) if sum(n) == 19])
    best = (problem.form(np.ones(4)).cuts(problem.nominal) @ (1 / every.T)).max(axis=0).min()
    assert drstrat.allocate(problem, drstrat.StrM(NONE), budget=19).allocation.variance == pytest.approx(best)


@pytest.mark.parametrize("backend", [drstrat.StrM, drstrat.Neyman, drstrat.Proportional, robust])
def test_whole_runs_spend_the_budget_and_respect_the_floors(backend):
    rng = np.random.default_rng(0)
    for seed in range(8):
        strata, floor = rng.integers(1, 7), rng.integers(1, 5)
        budget = strata * floor + (0, 1, 13, 100_003)[seed % 4]
        problem = random_problem(seed, strata=strata, models={m: rng.lognormal(0, 3, 12) for m in "ab"})
        result = drstrat.allocate(problem, backend(NONE, min_per_stratum=floor), budget=budget)
        runs = result.allocation.runs
        assert runs.dtype.kind == "i"
        assert runs.sum() == budget == len(result.runs)
        assert runs.min() >= floor
        assert result.allocation.continuous.sum() == pytest.approx(budget)


@pytest.mark.parametrize("backend", [drstrat.StrM, drstrat.Neyman, drstrat.Proportional])
def test_each_backend_reports_its_worst_case_which_dr_strat_beats(backend):
    problem, ball = random_problem(4), drstrat.L2(0.1)
    allocation = drstrat.allocate(problem, backend(ball)).allocation
    evaluated = drstrat.evaluate(problem, allocation.runs, ball).allocation
    assert allocation.variance == pytest.approx(evaluated.variance)
    assert allocation.variance > max(allocation.nominal_variances.values())
    assert drstrat.allocate(problem, robust(ball)).allocation.variance <= allocation.variance * (1 + 1e-3)
