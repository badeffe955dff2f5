"""A user's own set: that it is solved rightly, and that its mistakes carry its name."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import drstrat
from inner_solvers import L2Ball
from tests.problems.cases import random_problem


def worst(ambiguity):
    cases = drstrat.evaluate(random_problem(0), [5, 5, 5], ambiguity).allocation.worst_cases
    return [case.variance for case in cases.values()]


def norm_ball(p, nominal, radius, order=1):
    return [cp.norm(p - nominal, order) <= radius]


def test_constraints_give_the_built_in_sets_worst_case_with_a_scaled_size_for_each_model():
    mine = drstrat.ConstraintSet(norm_ball, radius=[0.05, 0.1], order=1, scale=2)
    assert worst(mine) == pytest.approx(worst(drstrat.TotalVariation([0.05, 0.1])), rel=1e-5)


def test_a_function_gets_the_support_and_any_setting_can_be_a_size():
    def mean_within(p, support, nominal, shift):
        return [cp.abs((p - nominal) @ support[:, 0]) <= shift]

    problem = random_problem(0)
    mine = drstrat.ConstraintSet(mean_within, sizes=["shift"], shift={"b": 0.02, "a": 0.01}, scale=3)
    x = problem.support.T
    shifts = [((members.members.farthest(x) - members.center) @ x[0])[0] for members in mine.sets(problem)]
    assert shifts == pytest.approx([0.03, 0.06], abs=1e-6)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda p: [cp.norm(p) >= 0.1], "not convex"),
        (lambda p: [p <= cp.Variable(p.size, boolean=True)], "not convex"),
        (lambda p: [p[0] >= 0.99], "exclude the nominal"),
        (lambda p: [p <= 1 / 0], "raised ZeroDivisionError"),
        (lambda p: [p <= np.ones(2)], "raised ValueError"),
        (lambda p: [p <= np.nan], "NaN"),
        (lambda p: None, "list of cvxpy constraints on p, not None"),
        (lambda p: [p], "list of cvxpy constraints"),
        (lambda p: [cp.Variable() <= 1], "No constraint involves p"),
        (lambda p, width: [p <= width], "missing a required argument: 'width'"),
    ],
)
def test_a_mistake_in_the_constraints_names_them(function, message):
    with pytest.raises(drstrat.DrstratError, match=f"test_plugins.<lambda>.*{message}"):
        worst(drstrat.ConstraintSet(function))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: drstrat.ConstraintSet("no_such_file.band"), "no_such_file.band cannot be imported"),
        (lambda: drstrat.ConstraintSet(None), "must name a function"),
        (lambda: drstrat.ConstraintSet(norm_ball, radius=None), "norm_ball needs a size"),
        (lambda: drstrat.ConstraintSet(norm_ball, radius=-1), "radius must be"),
        (lambda: drstrat.ConstraintSet(norm_ball, radius=1, sizes=["raduis"]), "norm_ball: radius"),
        (lambda: drstrat.ConstraintSet(norm_ball, width=1, scale=2), "nothing to multiply"),
    ],
)
def test_bad_settings(make, message):
    with pytest.raises(drstrat.DrstratError, match=message):
        worst(make())


def made_of(ball):
    class Mine(drstrat.Ambiguity):
        def around(self, nominal, support):
            return ball(nominal, 0.05)

    return Mine()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda case: case.variance, "a float, not a WorstCase"),
        (lambda case: replace(case, variance=np.nan), "NaN"),
        (lambda case: replace(case, maxima=case.maxima * np.nan), "NaN"),
        (lambda case: replace(case, pmf=case.pmf[1:]), r"pmf of shape \(11,\), not \(12,\)"),
        (lambda case: replace(case, maxima=case.pmf), "maxima of shape"),
        (lambda case: replace(case, pmf=2 * case.pmf), "not a pmf .* sum 2"),
        (lambda case: replace(case, variance=1.01 * case.variance), "does not attain"),
        (lambda case: replace(case, maxima=np.eye(12)), "not the largest"),
        (lambda case: replace(case, upper_bound=0.0), "upper bound of 0"),
        (lambda case: case.missing, "raised AttributeError"),
    ],
)
def test_a_wrong_worst_case_names_the_set(spoil, message):
    class Spoilt(L2Ball):
        def worst_case(self, *arguments, **options):
            return spoil(super().worst_case(*arguments, **options))

    with pytest.raises(drstrat.DrstratError, match=f"ambiguity=Mine, input model a: .*{message}"):
        worst(made_of(Spoilt))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda pmfs: pmfs * np.nan, "NaN"),
        (lambda pmfs: pmfs[:, 1:], "shapes"),
        (lambda pmfs: np.roll(pmfs, 1, axis=1), "contains"),
    ],
)
def test_a_wrong_linear_maximizer_names_the_set(spoil, message):
    class Spoilt(L2Ball):
        def farthest(self, directions):
            return spoil(super().farthest(directions))

    with pytest.raises(drstrat.DrstratError, match=f"ambiguity=Mine.*{message}"):
        worst(made_of(Spoilt))


def test_a_sound_set_passes_the_guard_unchanged_and_a_non_set_does_not():
    assert worst(made_of(type("Sound", (L2Ball,), {}))) == worst(drstrat.L2(0.05))
    with pytest.raises(drstrat.DrstratError, match=r"Mine.*must return an AmbiguitySet"):
        worst(made_of(lambda nominal, radius: nominal))
