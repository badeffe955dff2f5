import numpy as np
import pytest

import drstrat
from drstrat import problems
from tests.problems.cases import SEASONS, needs_seasons


@pytest.mark.parametrize(
    ("make", "means", "str_m"),
    [
        (problems.toy, [0.0427631, 0.0563897], 2.722169e-4),
        (problems.wind, [0.0291370, 0.0369925], 1.131061e-5),
        pytest.param(
            lambda: problems.table(SEASONS),
            [0.0558996, 0.0525131, 0.0515078, 0.0526572],
            9.08475e-5,
            marks=needs_seasons,
        ),
    ],
)
def test_reference_values(make, means, str_m):
    problem = make()
    assert problem.nominal @ problem.mean == pytest.approx(means, abs=5e-8)
    result = drstrat.allocate(problem, drstrat.StrM(drstrat.Nominal()), budget=problem.budget or 500)
    assert result.allocation.variance_continuous == pytest.approx(str_m, rel=2e-6)


def test_str_m_allocation_of_the_toy():
    allocation = drstrat.allocate(problems.toy(), drstrat.StrM(drstrat.Nominal())).allocation
    assert allocation.continuous == pytest.approx([2.03, 22.32, 29.86, 11.05, 21.70, 12.05, 1], abs=0.006)


@pytest.mark.parametrize(
    ("kind", "worst"),
    [("L2", 1.589977e-3), ("Wasserstein", 1.482044e-2), ("Parametric", 2.461391e-3), ("Moment", 3.280572e-2)],
)
def test_worst_cases_of_the_toy(kind, worst):
    allocation = drstrat.evaluate(problems.toy(), [14] * 5 + [15] * 2, getattr(drstrat, kind)()).allocation
    assert allocation.variance == pytest.approx(worst, rel=1e-5)
    assert list(allocation.nominal_variances.values()) == pytest.approx([3.407323e-4, 4.529430e-4], rel=1e-6)


@pytest.mark.parametrize("make", [problems.toy, problems.toy_2d, problems.wind])
def test_the_simulator_has_the_stated_mean(make):
    problem, repeats = make(), 2000
    inputs = np.repeat(problem.support, repeats, axis=0)
    g = problem.output(problem.simulator(drstrat.Runs(inputs, 1 + np.arange(len(inputs)))))
    events, expected = g.reshape(-1, repeats).sum(axis=1), repeats * problem.mean
    assert np.all(np.abs(events - expected) < 4.5 * np.sqrt(expected * (1 - problem.mean)) + 2)


@pytest.mark.parametrize("make", [problems.toy, problems.toy_2d, problems.wind])
def test_each_parametric_box_is_centered_on_its_model(make):
    problem = make()
    centers = [member.center for member in drstrat.Parametric().sets(problem)]
    np.testing.assert_allclose(centers, problem.nominal, rtol=1e-9)


def test_wind_says_that_it_is_a_stand_in():
    result = drstrat.allocate(problems.wind(), drstrat.Proportional(drstrat.Nominal()))
    assert any("stand-in" in note for note in result.notes)


@pytest.mark.parametrize("threshold", [None, float("nan"), "high"])
def test_a_bad_threshold_is_named(threshold):
    with pytest.raises(drstrat.DrstratError, match=r"problem\.threshold must be a finite number"):
        problems.toy(threshold)
