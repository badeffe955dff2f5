import itertools

import numpy as np
import pytest
from scipy import optimize, stats

from drstrat.mlmc.allocation import Aim, next_counts, optimal_counts, whole_counts
from drstrat.mlmc.diagnosis import term_costs
from drstrat.mlmc.estimators import (
    VarianceModel,
    fit_model,
    missed_tails,
    plain_model,
    sizes,
    steady_model,
)
from drstrat.mlmc.terms import Term, fourth_moments
from drstrat.mlmc.weights import fit_weights
from drstrat.problems import rosenbrock
from drstrat.problems.multilevel import STATISTICS

X, Y = np.array([1.0, 2, 4, 7, 11]), np.array([0.0, 3, 3, 8, 9])
COSTS, NONE_HELD = term_costs(np.array([0.001, 0.01, 0.1, 1])), np.full(4, 2.0)


def variance_of_variance(term):
    n = len(term)
    return term.unbiased.a / n + term.unbiased.b / (n * (n - 1))


def h4(x):
    m2, m4 = (np.mean((x - x.mean()) ** order) for order in (2, 4))
    return fourth_moments(m4, m2 * m2, m2, len(x))[0]


def covariance_of_variances(x, y):
    alone = variance_of_variance(Term(x, 0 * x)) + variance_of_variance(Term(y, 0 * y))
    return (alone - variance_of_variance(Term(x, y))) / 2


def problem18_model(**settings):
    factors = np.array([0, 1.5, 1.2 + 1 / 60, 1.1, 1])
    difference, product, mu2, mu4 = np.diff(factors), np.diff(factors**2), 1 / 448, 1 / 53248
    d, a, b = difference**2 * mu2, product**2 * (mu4 - mu2**2), 2 * product**2 * mu2**2
    return VarianceModel(d=d, a=a, b=b, k=0 * d, variance=mu2, **settings)


@pytest.mark.parametrize("offset", [0, 1e8])
def test_fixed_data(offset):
    x, y = X + offset, Y + offset
    term = Term(x, y)
    found = [h4(x), variance_of_variance(Term(x, 0 * x)), covariance_of_variances(x, y)]
    assert found == pytest.approx([2376 / 5, 1507 / 20, 1103 / 60])
    found = [term.variance, variance_of_variance(term), term.unbiased.k]
    assert found == pytest.approx([11 / 5, 3763 / 75, 151 / 15])


def test_unbiased_by_enumeration():
    points, chances = np.array([[0.0, 1], [1, 0], [3, 2]]), np.array([1 / 2, 1 / 3, 1 / 6])
    draws = np.array(list(itertools.product(range(3), repeat=5)))
    samples, chance = [points[draw].T for draw in draws], chances[draws].prod(axis=1)
    assert chance @ [h4(x) for x, _ in samples] == pytest.approx(1691 / 432)
    assert chance @ [variance_of_variance(Term(x, 0 * x)) for x, _ in samples] == pytest.approx(1693 / 2592)
    assert chance @ [covariance_of_variances(x, y) for x, y in samples] == pytest.approx(1529 / 12960)
    assert chance @ [Term(x, y).variance for x, y in samples] == pytest.approx(2 / 3)
    assert chance @ [variance_of_variance(Term(x, y)) for x, y in samples] == pytest.approx(22 / 45)
    for weights in [(), ((0.7, -0.4), (1.3, 0.5))]:
        terms = [Term(x, y, *weights) for x, y in samples]
        true = np.cov([[term.mean, term.variance] for term in terms], rowvar=False, aweights=chance, ddof=0)
        claimed = [[term.unbiased.d / 5, term.unbiased.k / 5, variance_of_variance(term)] for term in terms]
        assert chance @ claimed == pytest.approx(true[np.triu_indices(2)])


def test_a_negative_estimate_falls_back_to_plug_in_moments():
    term = Term(np.array([0.0, 0, 0, 1, 1, 1]), np.zeros(6))
    assert term.is_negative
    assert term.coefficients[1:3] == pytest.approx((0, 1 / 8))


def test_a_doubtful_variance_is_replaced_for_allocating():
    terms = [Term(X, 0 * X), Term(X, 2 * X)]
    model = fit_model(terms, 3, "delta", 100, None)
    assert steady_model(model, terms, first_round=False).variance == pytest.approx(X.var(ddof=1))


def test_a_missed_tail_is_seen_from_the_term_below():
    e = stats.expon.ppf((np.arange(4000) + 0.5) / 4000)
    tame, u = e[:3600:100], np.linspace(0, 1, 4000)
    expected = stats.moment(e, 4) / stats.moment(tame, 4) - 1
    assert missed_tails([Term(e, 0 * e), Term(2 * tame, tame)]) == pytest.approx([0, min(expected, 30)])
    assert not missed_tails([Term(u, 0 * u), Term(u[:20], u[:20])]).any()


def test_plain_monte_carlo_variances():
    for moments, expected in [
        ((1 / 448, 0, 1 / 53248), [2.232143e-6, 1.380756e-8, 1.546447e-6, 1.615016e-5]),
        (rosenbrock(noise=1).moments, [1.084459e-2, 0.3742866, 8.628419e-3, 8.850036e-2]),
    ]:
        found = [plain_model(moments, 3).total(name, np.array([1000])) for name in STATISTICS]
        assert found == pytest.approx(expected, rel=1e-6)


def test_oracle_allocations():
    model = problem18_model()
    for name, target, cost in zip(
        STATISTICS,
        (1 / 448000, 1.380756e-8, 1.5493e-6, 1.6175e-5),
        (48.72, 213.96, 213.57, 191.15),
        strict=True,
    ):
        counts = optimal_counts(model, Aim(name, target), COSTS, NONE_HELD, numerical=True)
        assert counts @ COSTS == pytest.approx(cost, abs=0.006)
        assert model.total(name, counts) == pytest.approx(target, rel=1e-5)
    counts = optimal_counts(model, Aim("mean", 1 / 448000), COSTS, NONE_HELD, numerical=False)
    assert counts == pytest.approx([10469.9, 596.3, 77.6, 21.0], abs=0.06)
    assert model.total("variance", counts) / 1.380756e-8 == pytest.approx(4.60, abs=0.01)
    aim = Aim("scalarization", 1.6175e-5)
    counts = optimal_counts(problem18_model(pearson=True), aim, COSTS, NONE_HELD, numerical=True)
    assert counts @ COSTS == pytest.approx(262.22, abs=0.01)
    assert model.total("scalarization", counts) / 1.6175e-5 == pytest.approx(0.729, abs=0.001)


@pytest.mark.parametrize("seed", range(8))
def test_allocation_against_a_general_solver(seed):
    rng = np.random.default_rng(seed)
    a, b, costs = np.exp(rng.normal(size=(3, 4)) * 1.5)
    model, held = VarianceModel(d=a, a=a, b=10 * b, k=0 * a, variance=1), rng.integers(6, 60, 4) * 1.0
    target = model.total("variance", held) / 2
    counts = optimal_counts(model, Aim("variance", target), costs, held, numerical=True)
    best = optimize.minimize(
        lambda x: np.log(np.exp(x) @ costs),
        np.log(3 * held),
        method="SLSQP",
        bounds=[(low, 15) for low in np.log(held)],
        constraints={"type": "ineq", "fun": lambda x: np.log(target / model.total("variance", np.exp(x)))},
        tol=1e-10,
    )
    assert counts @ costs == pytest.approx(np.exp(best.fun), rel=1e-4)
    within = optimal_counts(model, Aim("variance", budget=counts @ costs), costs, held, numerical=True)
    assert within == pytest.approx(counts, rel=1e-3)
    assert whole_counts(counts, costs, held, counts @ costs) @ costs <= counts @ costs


def test_a_round_at_most_doubles_and_keeps_proportions():
    assert next_counts(np.array([1000.0, 400, 50]), np.array([100.0, 50, 20]), 2).tolist() == [200, 80, 20]


@pytest.mark.parametrize(
    ("treatment", "expected", "tolerance"),
    [
        ("delta", 1.3675e-3, 0.02),
        ("pearson", 1.99602e-3, 0.02),
        ("lift", 7.75e-4, 0.02),
        ("bootstrap", 7.6e-4, 0.15),
    ],
)
def test_skewed_covariances(treatment, expected, tolerance):
    e = stats.expon.ppf((np.arange(40_000) + 0.5) / 40_000)
    terms = [Term(1.5 * e, 0 * e), Term(1.2 * e, 1.5 * e), Term(e, 1.2 * e)]
    model = fit_model(terms, 1.0, treatment, 500, np.random.default_rng(0))
    mean, variance, sigma, both = (model.total(name, np.array([4000, 800, 400])) for name in STATISTICS)
    assert [mean, variance] == pytest.approx([7.75e-4, 2.056311e-2], rel=0.02)
    assert (both - mean - sigma) / 2 == pytest.approx(expected, rel=tolerance)


def test_ishigami_coefficients_and_weights():
    problem = rosenbrock(start=(1, 1), noise=1)
    z = np.pi * (2 * stats.qmc.Sobol(3, seed=0).random(2**14) - 1)
    q = [np.zeros(len(z)), *(level(np.ones((len(z), 2)), z) for level in problem.simulator.responses[0])]
    terms, costs = [Term(q[j + 1], q[j]) for j in range(3)], term_costs(problem.costs)
    model = fit_model(terms, 3, "delta", 100, None)
    assert [each.mean() for each in q[1:]] == pytest.approx([1.5, 2.125, 2.5], rel=1e-3)
    assert model.d == pytest.approx([12.476018, 0.996137, 0.0703125], rel=0.01)
    assert model.a == pytest.approx([372.7642, 34.06149, 2.547141], rel=0.01)
    for name, cost in zip(STATISTICS, (65.35, 70.99, 70.99, 70.42), strict=True):
        target = plain_model(problem.moments, 3).total(name, np.array([1000]))
        better = fit_model(fit_weights(terms, model, Aim(name, target / 1e4), costs), 3, "delta", 100, None)
        first, _ = better.orders(name, sizes(terms))
        assert np.sqrt(first * costs).sum() ** 2 / target == pytest.approx(cost, rel=0.01)
