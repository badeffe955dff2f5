import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import drstrat

X = np.arange(8.0)


def line(above=7.0, models=None, reference=None):
    """Y = x + a standard normal."""
    return drstrat.DiscreteProblem(
        support=X,
        strata=X // 2,
        mean=ndtr(X - above),
        models=models or {"flat": np.ones(8)},
        reference=reference,
        output=drstrat.Output(above=above),
        simulator=drstrat.Formula(lambda inputs, noise: inputs[:, 0] + ndtri(noise)),
    )


@pytest.mark.parametrize(
    ("output", "means"),
    [(drstrat.Output(above=5), ndtr(X - 5)), (drstrat.Output(below=0), ndtr(-X)), (drstrat.Output(), X)],
)
def test_a_new_threshold_and_model_are_unbiased_and_covered(output, means):
    problem, pmf = line(), (9 - X) / (9 - X).sum()
    plan = drstrat.Proportional(drstrat.Nominal())
    found = [
        drstrat.estimate(drstrat.run(problem, plan, budget=80, seed=seed), output=output, models={"low": pmf})
        for seed in range(150)
    ]
    values = np.array([result.estimates[0].value for result in found])
    lower, upper = np.array([result.estimates[0].interval for result in found]).T
    assert abs(values.mean() - pmf @ means) < 3.5 * values.std() / np.sqrt(len(values))
    assert np.mean((lower <= pmf @ means) & (pmf @ means <= upper)) > 0.91


def test_the_planned_moments_play_no_part_in_a_new_threshold():
    problem = line()
    ran = drstrat.run(problem, drstrat.Proportional(drstrat.Nominal()), budget=40)
    before = drstrat.estimate(ran, output=drstrat.Output(above=4)).estimates
    problem.mean = problem.second_moment = problem.mean[::-1]
    assert drstrat.estimate(ran, output=drstrat.Output(above=4)).estimates == before


@pytest.mark.parametrize("ambiguity", [drstrat.L2(0.05), drstrat.Wasserstein(0.3, order=2)])
def test_only_a_model_outside_the_plan_is_warned_of(ambiguity):
    ran = drstrat.run(line(), drstrat.Proportional(ambiguity), budget=80)
    models = {"flat": np.ones(8), "near": 1 + 0.002 * X, "far": X >= 6}
    result = drstrat.estimate(ran, problem=line(models=models))
    (warning,) = [note for note in result.notes if note.startswith("Warning")]
    assert "far lies outside every ambiguity set" in warning and "times the planned worst case" in warning
    assert result.estimates[0] == ran.estimates[0]
    sizes = result.replicates[0].details["effective_sample_size"]
    assert (sizes["flat"], sizes["far"]) == pytest.approx((80, 20))


def test_mass_that_could_not_be_drawn_and_other_supports_are_refused():
    ran = drstrat.run(line(models={"cut": X > 0}), drstrat.Proportional(drstrat.Nominal()), budget=40)
    with pytest.raises(drstrat.DrstratError, match=r"12\.5% of its mass where the study could draw no run"):
        drstrat.estimate(ran, models={"flat": np.ones(8)})
    with pytest.raises(drstrat.DrstratError, match="very same points"):
        drstrat.estimate(ran, problem=drstrat.problems.toy())


def test_a_hypercube_takes_a_new_threshold_only():
    ran = drstrat.run(drstrat.problems.tree_example1(), drstrat.LHS(), budget=200)
    reused = drstrat.estimate(ran, output=drstrat.Output(below=3))
    assert reused.estimates[0].value == pytest.approx(np.mean(ran.outputs < 3))
    assert ran.problem.output.below is None
    with pytest.raises(drstrat.DrstratError, match="continuous"):
        drstrat.estimate(ran, models={"a": [1]})
