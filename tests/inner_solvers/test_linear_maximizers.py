"""Each fast linear maximizer against the same program in cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from inner_solvers import (
    Chi2Ball,
    ConicSet,
    KLBall,
    L2Ball,
    MomentSet,
    TotalVariationBall,
    WassersteinBall,
)
from inner_solvers.wasserstein import transport
from tests.inner_solvers.cases import awkward


def directions(points):
    rng = np.random.default_rng(0)
    ties = rng.integers(0, 2, points).astype(float)
    return np.vstack([rng.normal(size=(3, points)), np.eye(points)[:1], ties, np.ones(points)])


def assert_agrees(members, constraints):
    pmf = cp.Variable(len(members.center), nonneg=True)
    direction = cp.Parameter(pmf.shape)
    program = cp.Problem(cp.Maximize(direction @ pmf), [cp.sum(pmf) == 1, *constraints(pmf)])
    rows = directions(pmf.size)
    for direction.value, found in zip(rows, members.farthest(rows), strict=True):
        assert members.contains(found)
        assert direction.value @ found == pytest.approx(program.solve(solver=cp.CLARABEL), abs=2e-6)


def transported(case, radius, order):
    def constraints(pmf):
        plan = cp.Variable((pmf.size, pmf.size), nonneg=True)
        cost = cp.sum(cp.multiply(cdist(case.support, case.support) ** order, plan))
        return [plan.sum(axis=1) == case.nominal, plan.sum(axis=0) == pmf, cost <= radius**order]

    return constraints


@pytest.mark.parametrize("radius", [1e-3, 0.1, 0.6, 5.0])
def test_l2(radius):
    case = awkward(1)
    assert_agrees(L2Ball(case.nominal, radius), lambda pmf: [cp.norm(pmf - case.nominal) <= radius])


@pytest.mark.parametrize("radius", [1e-3, 0.1, 0.6, 5.0])
def test_total_variation(radius):
    q = awkward(1).nominal
    assert_agrees(TotalVariationBall(q, radius), lambda pmf: [cp.norm1(pmf - q) / 2 <= radius])


@pytest.mark.parametrize("radius", [1e-3, 0.1, 2.0, 500.0])
@pytest.mark.parametrize(
    ("ball", "divergence"),
    [
        (Chi2Ball, lambda p, q: cp.sum_squares((p - q) / np.sqrt(q))),
        (KLBall, lambda p, q: cp.sum(cp.rel_entr(p, q))),
    ],
)
def test_divergences(ball, divergence, radius):
    q = awkward(1).nominal
    assert_agrees(ball(q, radius), lambda pmf: [divergence(pmf[q > 0], q[q > 0]) <= radius, pmf[q == 0] == 0])
    assert not ball(q, radius).contains(0.999 * q + 0.001 * np.eye(len(q))[q.argmin()])


@pytest.mark.parametrize("radius", [1e-6, 0.05, 3.0])
@pytest.mark.parametrize("ball", [Chi2Ball, KLBall])
def test_divergences_spend_their_radius_on_vanishing_tails(ball, radius):
    """The masses fall to 1e-87, far beyond what a conic solver can resolve."""
    q = np.exp(-(np.arange(-20.0, 21) ** 2) / 2)
    q /= q.sum()
    rows = np.vstack([np.eye(41)[:17], np.random.default_rng(0).normal(size=(20, 41)) / np.sqrt(q)])
    for pmf in ball(q, radius).farthest(rows):
        assert ball(q, radius).contains(pmf, 1e-10)
        assert not ball(q, 0.999 * radius).contains(pmf, 1e-10)


@pytest.mark.parametrize("tabulated", [0, 512])
@pytest.mark.parametrize("dimensions", [1, 3])
@pytest.mark.parametrize(("radius", "order"), [(0.02, 1), (0.5, 1), (50.0, 1), (0.3, 2), (0.6, 3.5)])
def test_wasserstein(radius, order, dimensions, tabulated, monkeypatch):
    monkeypatch.setattr(transport, "MOST_POINTS_TABULATED", tabulated)
    case = awkward(2, dimensions=dimensions)
    ball = WassersteinBall(case.nominal, case.support, radius, order)
    assert_agrees(ball, transported(case, radius, order))


@pytest.mark.parametrize("dimensions", [1, 2])
@pytest.mark.parametrize("order", [1, 2.5])
def test_wasserstein_membership_turns_at_the_distance(order, dimensions):
    case = awkward(3, dimensions=dimensions)
    margins = transported(case, 1, 1)(cp.Constant(case.models[1]))[:2]
    (plan,) = margins[0].variables()
    cost = cp.sum(cp.multiply(cdist(case.support, case.support) ** order, plan))
    distance = cp.Problem(cp.Minimize(cost), margins).solve(solver=cp.CLARABEL) ** (1 / order)
    for factor, inside in [(1.0001, True), (0.9999, False)]:
        ball = WassersteinBall(case.nominal, case.support, factor * distance, order)
        assert ball.contains(case.models[1]) is inside


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("sizes", [(0.01, 0.8, 1.2), (2.0, 0.0, 3.0), (0.0, 0.9, 1.0), (0.0, 1.0, 1.0)])
def test_moment(sizes, dimensions, monkeypatch):
    """The constraints are equation 4.10 as printed, with no whitening."""
    monkeypatch.setattr(MomentSet, "_conic", None)  # so that the fast method has to answer
    case = awkward(4, points=24, dimensions=dimensions)
    mean_radius, low, high = sizes
    x = case.support - case.nominal @ case.support
    covariance = (x.T * case.nominal) @ x

    def constraints(pmf):
        shift, second = (pmf @ x)[:, None], x.T @ cp.diag(pmf) @ x
        if low == high:
            return [shift == 0, second == covariance]
        return [
            cp.norm(np.linalg.inv(np.linalg.cholesky(covariance)) @ shift) <= np.sqrt(mean_radius),
            second << high * covariance,
            cp.bmat([[second - low * covariance, shift], [shift.T, np.full((1, 1), 0.5)]]) >> 0,
        ]

    assert_agrees(MomentSet(case.nominal, case.support, *sizes), constraints)


@pytest.mark.parametrize(("dimensions", "tolerance"), [(1, 1e-6), (2, 1e-6)])
def test_the_hand_written_moment_solvers_agree_with_clarabel(dimensions, tolerance):
    case = awkward(4, points=24, dimensions=dimensions)
    rows = directions(24)
    members = MomentSet(case.nominal, case.support, 0.01, 0.8, 1.2)
    by_hand, solved = members._maximizer.farthest(rows)  # with no help from Clarabel
    assert solved.all()
    assert (rows * by_hand).sum(axis=1) == pytest.approx(
        (rows * members._conic.farthest(rows)).sum(axis=1), abs=tolerance
    )


def test_a_conic_set_finds_the_same_worst_case_as_the_fast_path():
    case = awkward(5, points=8)
    moments = MomentSet(case.nominal, case.support, 0.01, 0.8, 1.2)
    for fast, constraints in [
        (L2Ball(case.nominal, 0.1), lambda pmf: [cp.norm(pmf - case.nominal) <= 0.1]),
        (WassersteinBall(case.nominal, case.support, 0.1), transported(case, 0.1, 1)),
        (moments, moments.constraints),
    ]:
        conic = ConicSet(case.nominal, constraints)
        found, expected = (
            s.worst_case(case.form(), np.random.default_rng(0), effort=0) for s in (conic, fast)
        )
        assert conic.contains(found.pmf)
        assert found.variance == pytest.approx(expected.variance, rel=1e-4)
