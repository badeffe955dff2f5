import itertools

import numpy as np
import pytest

import drstrat
from drstrat import problems
from drstrat.dr_strat.estimator import StratifiedEstimator
from tests.problems.cases import random_problem

NONE = drstrat.Nominal()


@pytest.mark.parametrize("runs", [(1, 2), (2, 2)])
def test_mean_variance_and_error_by_enumerating_every_sample(runs):
    values = np.array([[-1.0, 2.0], [0.5, 3.0], [-4.0, 1.0], [0.0, 7.0]])  # g | x takes two values
    chances = np.array([[0.3, 0.7], [0.9, 0.1], [0.5, 0.5], [0.8, 0.2]])
    pmf, reference = np.array([0.1, 0.2, 0.3, 0.4]), np.array([0.4, 0.1, 0.2, 0.3])
    problem = drstrat.DiscreteProblem(
        support=range(4),
        strata=[0, 1, 0, 1],
        mean=(values * chances).sum(axis=1),
        second_moment=(values**2 * chances).sum(axis=1),
        models={"a": pmf},
        reference=reference,
    )
    estimator = StratifiedEstimator(problem, np.array(runs), reference)
    within = reference / [0.6, 0.4, 0.6, 0.4]
    draws = [list(itertools.product(points, (0, 1))) for points in [(0, 2)] * runs[0] + [(1, 3)] * runs[1]]
    rows = []
    for sample in itertools.product(*draws):
        points, sides = np.array(sample).T
        (estimate,) = estimator.outcome(points, values[points, sides]).estimates
        rows.append(
            (np.prod(within[points] * chances[points, sides]), estimate.value, estimate.standard_error)
        )
    chance, value, error = np.array(rows).T
    truth, variance = pmf @ problem.mean, problem.form(runs).value(pmf)
    assert chance @ value == pytest.approx(truth, rel=1e-12)
    assert chance @ (value - truth) ** 2 == pytest.approx(variance, rel=1e-12)
    assert chance @ error**2 == pytest.approx(variance, rel=1e-12)


def test_draws_follow_the_reference_within_each_stratum():
    reference = np.array([0, 1, 2, 3, 4, 0, 1, 1, 5, 1, 1, 0])
    problem = random_problem(0, strata=3, models={"a": reference})
    result = drstrat.allocate(problem, drstrat.Proportional(NONE), budget=100_000)
    shares = np.bincount(problem.points_at(result.runs.inputs), minlength=12) / 100_000
    assert shares == pytest.approx(reference / reference.sum(), abs=0.004)
    assert not shares[reference == 0].any()
    assert len(set(result.runs.seeds)) == 100_000


@pytest.mark.parametrize("backend", [drstrat.StrM, drstrat.Proportional, drstrat.Crude])
def test_replications_of_the_toy(backend):
    problem, count = problems.toy(), 1000
    result = drstrat.run(problem, backend(NONE), replications=count)
    for model, variance in enumerate(result.allocation.nominal_variances.values()):
        truth = problem.nominal[model] @ problem.mean
        rows = [(o.estimates[model].value, *o.estimates[model].interval) for o in result.replicates]
        value, lower, upper = np.array(rows).T
        assert abs(value.mean() - truth) < 4 * np.sqrt(variance / count)
        assert value.var() == pytest.approx(variance, rel=0.2)
        assert np.mean((lower <= truth) & (truth <= upper)) >= 0.93
        assert np.mean(upper - lower) < 1.25 * 2 * 1.96 * np.sqrt(variance)
    assert sum("predicts" in note for outcome in result.replicates for note in outcome.notes) <= 4


@pytest.mark.parametrize("second_moment", [None, "squared"])
@pytest.mark.parametrize("constant", [0.0, 1.0])
@pytest.mark.parametrize("budget", [3, 60])
def test_runs_that_never_vary_do_not_give_a_zero_error(constant, second_moment, budget):
    mean = np.full(12, constant)
    problem = random_problem(
        0, mean=mean, second_moment=second_moment and mean, models={"a": np.ones(12)}, min_per_stratum=1
    )
    simulator = drstrat.Formula(lambda inputs, noise: np.full(len(noise), constant))
    (estimate,) = drstrat.run(problem, drstrat.StrM(NONE), budget=budget, simulator=simulator).estimates
    assert estimate.value == pytest.approx(constant)
    assert estimate.standard_error > 0.5 / budget
    assert estimate.interval[0] <= constant <= estimate.interval[1]
    assert estimate.interval[1] - estimate.interval[0] > 1 / budget


def test_runs_that_contradict_the_moments_are_reported():
    failing = drstrat.Formula(lambda inputs, noise: 20 * noise)
    result = drstrat.run(problems.toy(12), drstrat.Proportional(NONE), simulator=failing)
    assert any("exceedances in" in note and "predicts" in note for note in result.notes)
    shifted = drstrat.Formula(lambda inputs, noise: 50 + noise)
    result = drstrat.run(random_problem(0), drstrat.Proportional(NONE), simulator=shifted)
    assert any("The runs give" in note for note in result.notes)


def test_an_infinite_output_is_a_failed_run():
    problem = random_problem(0, mean=np.full(12, 0.5), second_moment=np.ones(12))
    simulator = drstrat.Formula(lambda inputs, noise: np.where(noise < 0.2, np.inf, noise))
    result = drstrat.run(problem, drstrat.Proportional(NONE), simulator=simulator)
    assert result.replicates[0].details["failed_runs"] == np.sum(~np.isfinite(result.outputs)) > 0
    assert np.isfinite(result.estimates[0].interval).all()


def test_an_output_that_cannot_be_g_is_refused():
    problem = random_problem(0, mean=np.full(12, 0.5), second_moment=None)
    simulator = drstrat.Formula(lambda inputs, noise: np.where(noise < 0.2, 2.5, 1.0))
    with pytest.raises(drstrat.DrstratError, match=r"returned 2\.5 at x = .* Give the threshold"):
        drstrat.run(problem, drstrat.Proportional(NONE), simulator=simulator)


def test_a_model_that_saw_no_event_gets_an_interval_of_use():
    models = {"calm": [9, 1, 1e-5], "windy": [3, 4, 3]}
    problem = drstrat.DiscreteProblem(
        support=[1, 2, 3], strata=[1, 2, 3], mean=[0.001, 0.001, 0.3], models=models
    )
    simulator = drstrat.Formula(lambda x, u: 1.0 * (u < problem.mean[x[:, 0].astype(int) - 1]))
    result = drstrat.run(
        problem, drstrat.Neyman(drstrat.Nominal()), budget=100, simulator=simulator, replications=300
    )
    calm = result.to_frame().query("name == 'calm'")
    assert calm.upper.median() < 0.03 and np.mean((calm.lower <= 0.001) & (calm.upper >= 0.001)) > 0.93
    assert any("By the runs alone" in note for note in result.notes)
