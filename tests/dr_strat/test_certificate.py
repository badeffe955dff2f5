"""`certify=true`, from the backend to result.json."""

import numpy as np
import pytest
from scipy import stats

import drstrat
from drstrat.results.files.results import record
from inner_solvers import ParametricSet
from inner_solvers.certify import intervals

TOY = drstrat.problems.toy()


def robust(ambiguity, **settings):
    return drstrat.allocate(TOY, drstrat.DRStrat(ambiguity, outer=drstrat.CuttingPlane(), **settings))


@pytest.mark.parametrize(
    ("ambiguity", "optimum"),
    [(drstrat.L2(), 1.120527e-3), (drstrat.Parametric(), 1.676216e-3)],
    ids=["l2", "binomial"],
)
def test_the_bounds_bracket_the_optimum_and_leave_the_runs_alone(ambiguity, optimum):
    plain, proved = record(robust(ambiguity)), record(robust(ambiguity, certify=True))
    assert "upper_bound" not in plain
    assert proved["design_sha256"] == plain["design_sha256"]
    assert proved["lower_bound"] <= optimum * (1 + 1e-6) <= proved["upper_bound"]
    assert proved["upper_bound"] == max(case["upper_bound"] for case in proved["worst_cases"])
    gap = proved["upper_bound"] / proved["worst_case_variance"] - 1
    assert proved["upper_bound_gap"] == pytest.approx(gap)
    assert 0 < gap < 1.1e-4


def test_the_control_variate_with_an_optimized_reference_is_certified():
    result = robust(drstrat.L2(), reference="optimized", estimator="control_variate", certify=True)
    assert result.allocation.upper_bound_gap < 1.1e-4


def test_an_opaque_family_is_left_without_a_bound_and_says_so():
    family = drstrat.Parametric(lambda loc: stats.norm.pdf(TOY.support[:, 0], loc), {"loc": [-0.2, 0.2]})
    result = robust(family, certify=True)
    assert result.allocation.upper_bound is None
    assert any("No useful upper bound" in note for note in result.notes)


@pytest.mark.parametrize("name", ["toy", "toy_2d", "wind"])
def test_each_built_in_family_is_the_law_that_it_names(name):
    problem = getattr(drstrat.problems, name)()
    form, members = (
        problem.form(np.full(len(problem.stratum_names), 10)),
        drstrat.Parametric().sets(problem)[0],
    )
    assert isinstance(members, ParametricSet)
    some = members._grid[::37]
    bounds = intervals.box_bounds(members, form, np.array([some, some]))
    assert bounds == pytest.approx(form.value(members.members(some)), rel=1e-6)
