"""A proved bound is never below a member's variance, however poor the worst case that it starts from."""

import itertools
import time

import cvxpy as cp
import numpy as np
import pytest

from inner_solvers import (
    Chi2Ball,
    ConicSet,
    KLBall,
    L2Ball,
    MomentSet,
    ParametricSet,
    ScipyFamily,
    TotalVariationBall,
    VarianceForm,
    WassersteinBall,
    WorstCase,
)
from inner_solvers.certify import can_certify, certified, intervals, methods, moves
from tests.inner_solvers import cases

SETS = {
    "l2": lambda case: L2Ball(case.nominal, 0.2),
    "chi2": lambda case: Chi2Ball(case.nominal, 0.4),
    "kl": lambda case: KLBall(case.nominal, 0.3),
    "total_variation": lambda case: TotalVariationBall(case.nominal, 0.2),
    "wasserstein": lambda case: WassersteinBall(case.nominal, case.support[:, 0], 0.2),
    "wasserstein_2d": lambda case: WassersteinBall(case.nominal, case.support, 0.5, order=2),
    "moment_2d": lambda case: MomentSet(case.nominal, case.support, 0.05, 0.7, 1.3),
    "conic": lambda case: ConicSet(case.nominal, lambda p: [cp.norm(p - case.nominal, 3) <= 0.15]),
}
FAMILIES = {
    "binomial": {"n": (10, 13), "p": (0.3, 0.5)},
    "poisson": {"mu": (2, 5), "loc": (0, 2)},
    "normal": {"loc": (3, 6), "scale": (1, 2)},
    "lognorm": {"s": (0.4, 0.8), "scale": (3, 5), "loc": (-0.5, 1.5)},
    "rayleigh": {"loc": (-1, 2), "scale": (2, 4)},
    "expon": {"loc": (-1, 2), "scale": (2, 4)},
    "gamma": {"a": (0.7, 3), "loc": (-2, -0.5)},
    "weibull": {"c": (1.2, 3), "scale": (3, 6), "loc": (-0.5, 1.5)},
}


def nominal_case(members, form):
    return WorstCase.among(members.center[None], form)


def without_mean(case):
    """The control variate's form."""
    case.mean = 0 * case.mean
    return case


@pytest.fixture
def blind(monkeypatch):
    """No help from the search, so that the relaxation alone must reach up to the maximum."""
    monkeypatch.setattr(methods._Proof, "_meet", lambda self, pmfs: None)


@pytest.mark.parametrize("kind", SETS)
@pytest.mark.parametrize("seed", range(3))
def test_from_the_nominal_pmf_the_proof_reaches_a_long_search(kind, seed):
    case = cases.awkward(seed, points=5 if kind == "conic" else 9, dimensions=2)
    form, members = (case if seed else without_mean(case)).form(10.0 ** -(2 * seed)), SETS[kind](case)
    effort = 0 if kind in ("conic", "moment_2d") else 2
    found = members.worst_case(form, np.random.default_rng(0), effort=effort)
    proved = certified(members, form, nominal_case(members, form), seconds=10)
    assert found.variance <= proved.upper_bound * (1 + 1e-7)
    assert proved.upper_bound <= proved.variance * 1.00011
    assert members.contains(proved.pmf)
    assert proved.variance == pytest.approx(form.value(proved.pmf))


@pytest.mark.parametrize("kind", SETS)
def test_the_bound_alone_is_above_every_member_of_a_grid(kind, blind):
    case = cases.awkward(5, points=5, dimensions=2, strata=2)
    form, members = case.form(), SETS[kind](case)
    directions = np.array(list(itertools.product((-1.0, 0.0, 1.0), repeat=5)))
    pmfs = members.repaired(members.farthest(directions[:: 4 if kind in ("conic", "moment_2d") else 1]))
    for seconds in (0.0, 0.1):
        bound = certified(members, form, nominal_case(members, form), seconds=seconds).upper_bound
        assert form.value(pmfs).max() <= bound * (1 + 1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_a_polytope_is_bounded_by_its_enumerated_vertices(seed):
    """Each vertex of a total variation ball is the farthest member for some ranking of the points."""
    case = cases.awkward(seed, points=6)
    form, members = case.form(), TotalVariationBall(case.nominal, 0.3)
    truth = form.value(members.farthest(np.array(list(itertools.permutations(np.arange(6.0)))))).max()
    as_cones = ConicSet(case.nominal, lambda p: [cp.norm1(p - case.nominal) <= 0.6])
    # Between the corners of a simplex, every move has the same length.
    as_transport = WassersteinBall(case.nominal, np.eye(6), 0.3 * np.sqrt(2))
    for same in (members, as_cones, as_transport):
        assert truth <= certified(same, form, nominal_case(same, form)).upper_bound <= truth * 1.00011


def test_the_toys_l2_maximum_is_proved_to_a_hundredth_of_a_percent():
    toy = cases.toy()
    balls = [L2Ball(pmf, 0.02) for pmf in toy.models]
    optimal = np.array([19.0, 13, 15, 5, 11, 9, 28])
    for form, truth in ((toy.form(), 1.589977e-3), (toy.form().at(optimal), 1.124272e-3)):
        bound = max(certified(ball, form, nominal_case(ball, form)).upper_bound for ball in balls)
        assert truth * (1 - 1e-6) <= bound <= truth * 1.00011


@pytest.mark.parametrize("name", FAMILIES)
def test_a_familys_boxes_bound_their_members(name):
    rng, form = np.random.default_rng(0), cases.awkward(1).form()
    family = ScipyFamily(name, np.arange(14.0))
    members = ParametricSet(family, FAMILIES[name], family.integers)
    low, high = members.bounds
    middles = members._grid[rng.integers(len(members._grid), size=300)]
    spread = members._free * (high - low) * 10.0 ** rng.uniform(-5, 0, (300, 1))
    boxes = np.clip([middles - spread, middles + spread], low, high)
    inside = boxes[0] + rng.choice([0, 0.3, 1], middles.shape) * (boxes[1] - boxes[0])
    ratios = intervals.box_bounds(members, form, boxes) / form.value(members.members(inside))
    assert 1 <= ratios.min() < 1.001
    scanned = members.worst_case(form, rng).variance
    assert scanned <= certified(members, form, nominal_case(members, form), seconds=0.05).upper_bound


def test_what_cannot_be_bounded_gets_no_bound():
    class Wider(L2Ball):
        pass

    case = cases.awkward(0)
    opaque = ParametricSet(lambda tilt: np.exp(tilt * case.support[:, 0]), {"tilt": (0, 1)})
    for members in (opaque, Wider(case.nominal, 0.1)):
        assert not can_certify(members)
        assert certified(members, case.form(), nominal_case(members, case.form())).upper_bound is None


def test_a_moment_set_past_the_searchs_node_limit_is_still_solved_exactly(monkeypatch):
    toy = cases.toy()
    members = MomentSet(toy.nominal, toy.support, 0.01, 0.8, 1.2)
    truth = members.worst_case(toy.form(), np.random.default_rng(0)).upper_bound
    monkeypatch.setattr("inner_solvers.moment.moment_set.MOST_NODES", -1)
    found = members.worst_case(toy.form(), np.random.default_rng(0))
    proved = certified(members, toy.form(), found)
    assert found.upper_bound is None
    assert proved.upper_bound == proved.variance == pytest.approx(truth)
    assert certified(members, toy.form(), found, seconds=0).upper_bound > truth


def test_a_large_support_keeps_to_the_time_limit(monkeypatch):
    wind = cases.wind()
    members, form = WassersteinBall(wind.nominal, wind.support, 0.025), wind.form()
    found, began = members.worst_case(form, np.random.default_rng(0), effort=0), time.process_time()
    bound = certified(members, form, found, seconds=0.2).upper_bound
    assert time.process_time() - began < 1
    monkeypatch.setattr(moves, "MOST_POINTS", 100)
    assert found.variance < bound < certified(members, form, found).upper_bound


def test_an_output_that_never_varies_has_the_bound_zero():
    pmf, zeros = np.full(4, 0.25), np.zeros(4)
    form = VarianceForm(
        strata=np.zeros(4, int), reference=pmf, mean=zeros, second_moment=zeros, allocation=[5]
    )
    assert certified(L2Ball(pmf, 0.1), form, nominal_case(L2Ball(pmf, 0.1), form)).upper_bound == 0


@pytest.mark.parametrize("nodes", [30, 300, 1000])
def test_triples_that_cannot_all_be_tried_still_give_a_bound(monkeypatch, nodes):
    toy = cases.toy()
    members, form = MomentSet(toy.nominal, toy.support, 0.01, 0.8, 1.2), toy.form()
    truth = members.worst_case(form, np.random.default_rng(0)).upper_bound
    monkeypatch.setattr(methods, "MOST_TRIPLES", nodes)
    quick = members.worst_case(form, np.random.default_rng(0), effort=0)
    assert truth * (1 - 1e-9) <= certified(members, form, quick).upper_bound <= truth * 1.31
