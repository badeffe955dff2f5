import numpy as np
import pytest
from scipy import stats

import drstrat
from drstrat import problems
from drstrat.dr_strat.estimator import StratifiedEstimator
from drstrat.estimation.failures import with_account
from drstrat.estimation.history import BatchHistory
from drstrat.result import FailedRuns
from drstrat.sampling.batches import outcome, stratified_batch
from drstrat.sampling.cube import CubeCells, plain_batch

MEAN = problems.tree_example3(threshold=None)
HALVES = CubeCells(np.array([[0.0], [0.5]]), np.array([[0.5], [1.0]]))
FIRST = np.array([1.0, 2.0, 3.0])  # both are symmetric, so that no skew enters
SECOND = np.array([-8.0, -1.0, 0.0, 1.0, 8.0])


def test_two_equal_strata_and_two_equal_batches_get_welchs_interval(monkeypatch):
    monkeypatch.setattr("drstrat.sampling.jumps.LEAST_JUMP", np.inf)  # so few runs lie far apart
    welch = np.array(stats.ttest_ind(FIRST, -SECOND, equal_var=False).confidence_interval()) / 2
    as_strata = [stratified_batch(HALVES, np.array([3, 5]), np.r_[FIRST, SECOND])]
    as_batches = [plain_batch(FIRST), plain_batch(SECOND)]
    for batches in (as_strata, as_batches):
        assert outcome(MEAN, batches).estimates[0].interval == pytest.approx(welch)


def test_discrete_and_continuous_inputs_give_the_same_runs_the_same_error():
    """The problem's moments are the runs' own here, so that pooling with them changes nothing."""
    means = np.array([FIRST.mean(), SECOND.mean()])
    variances = np.array([FIRST.var(ddof=1), SECOND.var(ddof=1)])
    problem = drstrat.DiscreteProblem(
        support=[0, 1],
        strata=[0, 1],
        mean=means,
        second_moment=means**2 + variances,
        models={"a": [0.5, 0.5]},
    )
    counts, g = np.array([3, 5]), np.r_[FIRST, SECOND]
    estimator = StratifiedEstimator(problem, counts, problem.reference)
    (discrete,) = estimator.outcome(np.repeat([0, 1], counts), g).estimates
    (continuous,) = outcome(MEAN, [stratified_batch(HALVES, counts, g)]).estimates
    assert (discrete.value, discrete.standard_error) == pytest.approx(
        (continuous.value, continuous.standard_error)
    )


@pytest.mark.parametrize("unit", [1e-120, 1e120])
def test_a_skewed_interval_scales_with_the_unit(unit):
    g = np.random.default_rng(0).exponential(size=20)
    usual, scaled = (outcome(MEAN, [plain_batch(g * each)]).estimates[0].interval for each in (1, unit))
    assert np.array(scaled) / unit == pytest.approx(usual)


def test_the_history_and_the_failures_are_typed_records():
    found = outcome(MEAN, [plain_batch(FIRST), plain_batch(SECOND)], pilot=FIRST[:2])
    outputs = np.r_[np.nan, 0.0, FIRST, SECOND]
    found = with_account(found, ["x"], np.arange(10.0)[:, None], outputs)
    assert [(row.runs, row.value) for row in found.found(BatchHistory).batches] == [(5, 2.0), (10, 1.0)]
    assert found.found(FailedRuns).failed_runs == 1
    assert "All were pilot runs" in found.notes[0]
    assert list(found.details) == ["pilot", "batches", "failed_runs"]
