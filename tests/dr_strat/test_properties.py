"""What must hold for DR-strat on any problem."""

import numpy as np
import pytest

import drstrat
from tests.problems.cases import random_columns, random_problem, robust

BALLS = [drstrat.L2, drstrat.Wasserstein]
SETS = [drstrat.L2(0.1), drstrat.Wasserstein(0.1), drstrat.Moment()]
each_set = pytest.mark.parametrize("ambiguity", SETS, ids=lambda ambiguity: ambiguity.name)


def solve(problem, ambiguity, **settings):
    return drstrat.allocate(problem, robust(ambiguity), **settings).allocation


def scaled(seed, factor):
    columns = random_columns(seed)
    return random_problem(
        seed, mean=columns["mean"] * factor, second_moment=columns["second_moment"] * factor**2
    )


@pytest.mark.parametrize("kind", [*BALLS, drstrat.Moment])
@pytest.mark.parametrize("seed", range(3))
def test_a_larger_radius_never_lowers_the_worst_case(kind, seed):
    problem = random_problem(seed)
    worst = np.array(
        [
            drstrat.evaluate(problem, [9, 20, 31], kind(r)).allocation.variance
            for r in (0, 0.02, 0.021, 0.3, 50)
        ]
    )
    assert np.all(worst[1:] >= worst[:-1] * (1 - 1e-7))
    if kind in BALLS:  # the last ball is the whole simplex, whose worst pmf is a corner
        assert worst[-1] == pytest.approx(problem.form([9, 20, 31]).value(np.eye(12)).max())


@pytest.mark.parametrize("kind", BALLS)
@pytest.mark.parametrize("seed", range(3))
def test_radius_zero_gives_str_m(kind, seed):
    problem = random_problem(seed)
    ours, str_m = (
        solve(problem, kind(0)),
        drstrat.allocate(problem, drstrat.StrM(drstrat.Nominal())).allocation,
    )
    assert ours.continuous == pytest.approx(str_m.continuous, rel=1e-4)
    assert ours.runs.tolist() == str_m.runs.tolist()


@each_set
@pytest.mark.parametrize("seed", range(2))
def test_the_scale_of_g_does_not_matter(ambiguity, seed):
    plain, small = solve(scaled(seed, 1), ambiguity), solve(scaled(seed, 1e-6), ambiguity)
    assert small.runs.tolist() == plain.runs.tolist()
    assert small.variance * 1e12 == pytest.approx(plain.variance, rel=1e-6)


def test_the_scale_of_g_does_not_matter_to_the_bayesian_search():
    plain, small = (
        drstrat.allocate(scaled(0, factor), drstrat.DRStrat(drstrat.L2(0.1))).allocation
        for factor in (1, 1e-6)
    )
    assert len(plain.search.trace) > 1
    assert small.runs.tolist() == plain.runs.tolist()
    assert small.variance_continuous * 1e12 == pytest.approx(plain.variance_continuous, rel=1e-3)


def test_row_order_does_not_matter():
    columns, rows = random_columns(5), np.random.default_rng(0).permutation(12)
    shuffled = {key: columns[key][rows] for key in ("support", "strata", "mean", "second_moment")}
    shuffled["models"] = {name: pmf[rows] for name, pmf in columns["models"].items()}
    first, second = (
        drstrat.allocate(drstrat.DiscreteProblem(**columns | changes), robust()) for changes in ({}, shuffled)
    )
    assert first.allocation.variance == pytest.approx(second.allocation.variance, rel=1e-9)
    np.testing.assert_array_equal(first.runs.inputs, second.runs.inputs)


@each_set
@pytest.mark.parametrize(("points", "strata", "budget"), [(12, 1, 20), (1, 1, 20), (12, 3, 6)])
def test_only_one_allocation_is_possible(ambiguity, points, strata, budget):
    problem = random_problem(0, points, strata)
    allocation = drstrat.allocate(problem, drstrat.DRStrat(ambiguity), budget=budget).allocation
    assert allocation.runs.tolist() == [budget // strata] * strata
    assert allocation.search.stopped == "gap"
    assert allocation.search.lower_bound == pytest.approx(allocation.variance)


@pytest.mark.parametrize("ambiguity", [*SETS, drstrat.Nominal()], ids=lambda ambiguity: ambiguity.name)
@pytest.mark.parametrize("constant", [0.0, 3.0])
def test_constant_g(ambiguity, constant):
    mean = np.full(12, constant)
    problem = random_problem(0, mean=mean, second_moment=mean**2, models={"a": np.arange(1, 13)})
    allocation = drstrat.allocate(problem, drstrat.DRStrat(ambiguity)).allocation
    assert allocation.runs.sum() == 60
    assert allocation.search.stopped == "gap"
    # The weights p / r still vary if p may leave the reference.
    assert allocation.variance == 0


@each_set
@pytest.mark.parametrize("empty", [[5], [0, 1, 2, 3]], ids=["a point", "a stratum"])
def test_a_reference_of_zero_is_raised_where_there_may_be_mass(ambiguity, empty):
    reference = np.ones(12)
    reference[empty] = 0
    result = drstrat.allocate(random_problem(0, reference=reference), robust(ambiguity))
    assert result.allocation.reference.min() > 0
    assert result.allocation.reference.sum() == pytest.approx(1)
    assert np.isfinite(result.allocation.variance)
    assert any("reference is 0" in note for note in result.notes)


def test_estimates_stay_unbiased_when_the_reference_misses_the_only_point_that_matters():
    g = np.eye(12)[5]
    problem = random_problem(0, mean=g, second_moment=None, reference=1 - g)
    simulator = drstrat.Formula(lambda inputs, noise: g[problem.points_at(inputs)])
    result = drstrat.run(problem, drstrat.StrM(drstrat.Nominal()), budget=100_000, simulator=simulator)
    for estimate, pmf in zip(result.estimates, problem.nominal, strict=True):
        assert estimate.value == pytest.approx(pmf[5], rel=0.1)
