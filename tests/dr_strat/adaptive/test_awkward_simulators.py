"""Simulators that fail, collapse, or hide most of the answer in a rare category."""

import numpy as np
import pytest
from scipy.stats import norm

import drstrat
from drstrat.estimation.collapse import find_collapse
from drstrat.estimation.failing_region import FailingRegion
from drstrat.regression.gaussian import GPRegressor
from drstrat.results.files.results import write_result
from tests.dr_strat.adaptive.cases import figures, load, quick, site

TWO_NORMALS = {"x0": {"family": "norm"}, "x1": {"family": "norm"}}
EDGE = norm.isf(0.01)


def study(shape, output, budget=120, seed=0):
    """`shape` takes a standard normal y, and the run's noise."""
    simulator = drstrat.Formula(lambda x, noise: shape(x.sum(axis=1) / 2**0.5, noise))
    problem = drstrat.ContinuousProblem(inputs=TWO_NORMALS, output=output, simulator=simulator)
    return drstrat.run(problem, budget=budget, seed=seed)


def holds(interval, truth):
    return interval[0] <= truth <= interval[1]


def test_a_region_that_crashes_is_left_alone_and_measured(tmp_path):
    result = study(lambda y, _: np.where(y > norm.isf(0.05), np.nan, np.exp(0.2 * y)), {"wohler": 10}, 200)
    batch = result.runs.tags["batch"]
    assert np.isnan(result.outputs[batch == batch.max()]).mean() < 0.2
    region = result.found(FailingRegion)
    assert holds(region.failure_chances[0].interval, 0.05)
    # Y¹⁰ = exp(2 y), so the damage lies as a normal law of mean 2 does.
    assert region.forecast_shares["mean"] == pytest.approx(norm.sf(norm.isf(0.05) - 2), abs=0.1)
    assert any("forecast alone supplies" in note for note in result.notes)
    write_result(result, tmp_path)
    assert drstrat.estimate(tmp_path).found(FailingRegion).forecast_shares == region.forecast_shares


def test_the_bounds_hold_a_failing_region_that_later_runs_avoid():
    (found,) = study(lambda y, _: np.where(y < -norm.isf(0.03), np.nan, y), {"above": EDGE}, 200).estimates
    assert found.bounds[0] == pytest.approx(0.01, rel=0.1)
    assert holds(found.interval, 0.04) and found.interval[1] < 0.15


def test_random_failures_leave_a_useful_interval_beside_the_bounds():
    (found,) = study(lambda y, noise: np.where(noise < 0.05, np.nan, y), {"above": 4}).estimates
    assert found.interval[1] > 0.02
    low, high = found.interval_if_random
    assert low < norm.sf(4) < high < 2 * norm.sf(4)


def test_a_few_failures_hardly_move_the_lower_end_of_a_quantile():
    result = study(lambda y, noise: np.where(noise < 0.02, np.nan, y), {"quantile": 0.99}, seed=1)
    quantile = result.estimates[0]
    assert np.isnan(result.outputs).any() and 2 < quantile.interval[0] < EDGE
    assert holds(quantile.interval_if_random, EDGE) and np.ptp(quantile.interval_if_random) < 0.2


@pytest.mark.parametrize(
    "collapsed",
    [
        lambda y: np.where(y > EDGE, 9999, y),
        lambda y: np.where(y > EDGE, 8, y),
        lambda y: np.where(y > 2.8, 1e12 * y, y),
        lambda y: np.where(y > EDGE, y * np.exp(30 * (y - EDGE)), y),
        lambda y: np.where(y < -1.5, -9999, y),
    ],
)
def test_huge_outputs_do_not_spoil_the_forecast_of_an_event(collapsed):
    (found,) = study(lambda y, _: collapsed(y), {"above": EDGE}).estimates
    crude_error = (0.01 * 0.99 / 120) ** 0.5
    assert max(found.standard_error, abs(found.value - 0.01)) < crude_error / 5


def test_ordinary_outputs_are_seldom_taken_for_a_collapse():
    rng = np.random.default_rng(0)
    found = [find_collapse(drstrat.Output(above=1.5), rng.normal(size=100)) for _ in range(200)]
    assert sum(each is not None for each in found) <= 6
    assert find_collapse(drstrat.Output(above=0.5), 1.0 * (rng.random(100) < 0.2)) is None
    assert find_collapse(drstrat.Output(), np.r_[rng.normal(size=99), 9999]) is None


@pytest.mark.parametrize(
    ("weld", "output", "truth"),
    [
        ({"categories": {"ok": 0.9999, "flaw": 0.0001}}, {"above": 4}, 0.9999 * norm.sf(4) + 0.00005),
        ({"family": "bernoulli", "p": 1e-5}, {"above": 4.5}, norm.sf(4.5) + 1e-5 * norm.sf(0.5)),
    ],
)
def test_a_rare_category_that_holds_most_of_an_event_is_explored(weld, output, truth):
    problem = drstrat.ContinuousProblem(
        inputs={"a": {"family": "norm"}, "weld": weld},
        simulator=drstrat.Formula(lambda x, noise: x[:, 0] + 4 * x[:, 1]),
        output=output,
    )
    for seed in (1, 5):
        (found,) = drstrat.run(problem, budget=120, seed=seed).estimates
        assert abs(found.value - truth) < 3 * found.standard_error < truth


def test_a_rare_category_that_holds_half_of_a_mean_is_tried_in_the_first_batch():
    problem = drstrat.ContinuousProblem(
        inputs={"a": {"family": "norm"}, "weld": {"categories": {"ok": 0.99999, "flaw": 0.00001}}},
        simulator=drstrat.Formula(lambda x, noise: (1 + 0.1 * x[:, 0]) * (1 + 1e5 * x[:, 1])),
    )
    result = drstrat.run(problem, budget=120)
    assert result.runs.inputs[result.runs.tags["batch"] == 1, 1].any()
    assert abs(result.estimates[0].value - 2) < 3 * result.estimates[0].standard_error < 0.5


@pytest.mark.parametrize(
    ("output", "unit"),
    [({}, 2.0**-565), ({}, 2.0**600), ({"wohler": 20}, 2.0**60), ({"quantile": 0.99}, 2.0**-565)],
)
def test_no_answer_depends_on_the_size_of_the_output(output, unit, tmp_path):
    def at(unit):
        problem = site(None, lambda x, noise: unit * (9 + load(x, noise)))
        problem.output = drstrat.Output(**output)
        return drstrat.run(problem, quick(drstrat.L2(), forecaster=None), budget=48)

    plain, scaled = at(1.0), at(unit)
    assert figures(scaled) / unit == pytest.approx(figures(plain), rel=1e-4)
    for name, span in plain.replicates[0].details["ranges"].items():
        assert np.divide(scaled.replicates[0].details["ranges"][name], unit) == pytest.approx(span, rel=1e-4)
    write_result(scaled, tmp_path)
    assert figures(drstrat.estimate(tmp_path)) / unit == pytest.approx(figures(scaled) / unit)
    mean, scaled_mean = (drstrat.estimate(each, output=drstrat.Output(wohler=2)) for each in (plain, scaled))
    assert figures(scaled_mean) / unit == pytest.approx(figures(mean), rel=1e-4)


def test_after_a_fit_fails_the_last_good_one_is_used(monkeypatch):
    fit = GPRegressor.fit

    def failing_on_many(regressor, features, *rest):
        if len(features) > 60:
            raise ValueError("no amplitude")
        return fit(regressor, features, *rest)

    monkeypatch.setattr(GPRegressor, "fit", failing_on_many)
    result = study(lambda y, _: y, {"above": 4})
    assert any("no amplitude" in note and "last good fit" in note for note in result.notes)
    assert result.estimates[0].value == pytest.approx(norm.sf(4), rel=0.1)
