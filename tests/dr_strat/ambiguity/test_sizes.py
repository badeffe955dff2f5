import numpy as np
import pytest
from scipy import stats

import drstrat
from drstrat import problems
from tests.problems.cases import random_problem


def radii(ambiguity, problem):
    return [size["radius"] for size in ambiguity.sizes(problem)]


def test_a_size_is_one_value_a_list_or_a_mapping():
    problem = random_problem(0)
    assert radii(drstrat.L2(0.1), problem) == [0.1, 0.1]
    assert radii(drstrat.L2([0.1, 0.2], scale=2), problem) == [0.2, 0.4]
    assert radii(drstrat.L2({"b": 0.2, "a": 0.1}), problem) == [0.1, 0.2]


def test_the_users_size_beats_the_problems_which_beats_the_generic_one():
    toy, other = problems.toy(), random_problem(0)
    assert radii(drstrat.L2(0), toy) == [0, 0]
    assert radii(drstrat.L2(), toy) == [0.02, 0.02]
    assert radii(drstrat.L2(), other) == pytest.approx(0.1 * np.linalg.norm(other.nominal, axis=1))
    assert not drstrat.L2().notes(toy)
    assert "Set ambiguity.radius" in drstrat.L2().notes(other)[0]


@pytest.mark.parametrize(
    "kind", ["L2", "Wasserstein", "Parametric", "Moment", "TotalVariation", "Chi2", "KL"]
)
def test_the_worst_case_grows_with_scale(kind):
    worst = [
        drstrat.evaluate(problems.toy(), [14] * 7, getattr(drstrat, kind)(scale=scale)).allocation.variance
        for scale in (0, 0.5, 1)
    ]
    assert worst[0] < worst[1] < worst[2]


@pytest.mark.parametrize("order", [1, 2])
def test_a_wasserstein_radius_is_in_the_inputs_units(order):
    x = np.arange(12.0)
    worst = [
        drstrat.evaluate(
            random_problem(1, support=x * unit), [5, 5, 5], drstrat.Wasserstein(0.3 * unit, order=order)
        ).allocation.variance
        for unit in (1, 1000)
    ]
    assert worst[0] == pytest.approx(worst[1], rel=1e-6)


def test_a_scipy_family_matches_a_scan_and_warns_when_it_misses_a_nominal_pmf():
    x = np.arange(1.0, 13)
    models = {"inside": stats.weibull_min.pdf(x, 2, scale=6), "outside": np.ones(12)}
    problem = random_problem(2, support=x, models=models)
    result = drstrat.evaluate(problem, [5, 5, 5], drstrat.Parametric("weibull", {"c": 2, "scale": [5, 8]}))
    scan = stats.weibull_min.pdf(x, 2, scale=np.linspace(5, 8, 3001)[:, None])
    worst = problem.form([5, 5, 5]).value(scan / scan.sum(axis=1, keepdims=True)).max()
    assert result.allocation.variance == pytest.approx(worst, rel=1e-6)
    assert "does not hold the nominal pmf of outside." in result.notes[0]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: drstrat.L2(-0.1), "ambiguity.radius must be a finite number, 0 or more, not -0.1"),
        (lambda: drstrat.L2(np.array([0.1, np.nan])), r"ambiguity.radius .* not nan\."),
        (lambda: drstrat.L2("wide"), "ambiguity.radius .* not 'wide'"),
        (lambda: drstrat.L2(10**400), "ambiguity.radius must be a finite number"),
        (lambda: drstrat.L2([1, 2, 3]), "input models are model_1, model_2. Give one value"),
        (lambda: drstrat.L2({"model_1": 1}), "Give one value for all, or one for each"),
        (lambda: drstrat.Wasserstein(order=0.5), "ambiguity.order must be .* from 1 to 1,000"),
        (lambda: drstrat.Moment(variance_low=1.1), "keep variance_low at most 1"),
        (lambda: drstrat.Parametric("weibull"), "needs a scipy.stats family and a box"),
        (lambda: drstrat.Parametric("wiebull", {"c": 2}), "not a scipy.stats family"),
        (lambda: drstrat.Parametric("norm", {"loc": [1, 0]}), r"ambiguity.box.loc .* \[low, high\]"),
        (lambda: drstrat.Parametric("norm", {"loc": 0}, integers=["lo"]), "ambiguity.integers names lo"),
        (lambda: drstrat.Parametric(box={"q": 1}), "has the parameters n, p"),
    ],
)
def test_bad_sizes(make, message):
    with pytest.raises(drstrat.DrstratError, match=message):
        make().sets(problems.toy())
