import numpy as np
import pytest

from inner_solvers import ConvexSet, MomentSet
from inner_solvers.moment import moment_set as moment
from inner_solvers.moment import triples as moment_triples
from tests.inner_solvers.cases import awkward, wind


@pytest.mark.parametrize("seed", range(12))
def test_the_proved_maximum_matches_a_long_ascent(seed):
    rng = np.random.default_rng(seed)
    case = awkward(seed, points=int(rng.integers(5, 25)))
    sizes = rng.choice([0, 0.01, 2]), rng.choice([0, 0.8, 1]), rng.choice([1, 1.2, 3])
    members = MomentSet(case.nominal, case.support, *sizes)
    exact = members._triples.better_than(case.form(), 0.0)  # with no help from an ascent
    assert all(members.contains(pmf) for pmf in exact)
    climbed = ConvexSet.worst_case(members, case.form(), rng, effort=2)
    assert case.form().value(exact).max() == pytest.approx(climbed.variance, rel=1e-7)


def near_winds_optimum():
    case = wind()
    low = [1.0, 1.2, 1.7, 3.0, 5.1, 5.6, 4.5, 5.6, 10.4, 23.1, 52.3]
    case.allocation = np.array([*low, 95.1, 127.1, 141.8, 137.7, 117.5, 92.7, 70.0, 48.1, 30.2, 17.3, 8.7])
    return case


def test_a_maximum_with_two_heavy_points_is_found_and_proved():
    """Near wind's optimum, the ascent tends to miss this pmf."""
    case = near_winds_optimum()
    members = MomentSet(case.models[1], case.support, 0.01, 0.8, 1.2)
    found = members.worst_case(case.form(), np.random.default_rng(0))
    assert found.upper_bound == found.variance
    assert np.flatnonzero(found.pmf)[-1] == 210
    assert (
        found.variance > 1.0005 * members.worst_case(case.form(), np.random.default_rng(0), effort=0).variance
    )


@pytest.mark.parametrize("coarse_points", [200, 24])
def test_the_search_that_takes_over_from_the_proof_finds_it_too(monkeypatch, coarse_points):
    case = near_winds_optimum()
    members = MomentSet(case.models[1], case.support, 0.01, 0.8, 1.2)
    proved = members.worst_case(case.form(), np.random.default_rng(0))
    monkeypatch.setattr(moment, "MOST_NODES", 0)
    monkeypatch.setattr(moment_triples, "COARSE_POINTS", coarse_points)
    for seed in range(3):
        found = members.worst_case(case.form(), np.random.default_rng(seed))
        assert found.upper_bound is None
        assert found.variance == pytest.approx(proved.variance, rel=1e-6)
