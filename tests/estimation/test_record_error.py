"""The sampling error of a measured record, against closed forms and fresh records."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from scipy.special import ndtr, ndtri

import drstrat
from drstrat.estimation.interval import ANY, EVENT
from drstrat.estimation.record_error import Misses, RecordScatter
from drstrat.problems.study.bootstrap import Points, Record
from tests.dr_strat.adaptive.cases import quick

NOISE = 0.5
LOAD = drstrat.Formula(lambda x, noise: 10 + x[:, 0] + NOISE * ndtri(noise))
GRID = {"name": "x", "low": -5, "high": 5, "step": 0.25, "strata": 4}
NO_RUNS = Misses(np.zeros(0, dtype=np.int64), *np.zeros((3, 0)))


def series(rows, correlation, rng):
    shocks = rng.normal(size=rows)
    shocks[1:] *= np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], shocks)


def scatter_of(values):
    rows = np.arange(len(values))
    return RecordScatter(Record(rows, rows, Points(values[:, None])), len(values))


@pytest.mark.parametrize("correlation", [0, 0.9])
@pytest.mark.parametrize("chance", [None, 0.05])
def test_the_interval_covers_fresh_records_and_is_not_much_too_wide(correlation, chance):
    rng, found = np.random.default_rng(1), []
    for _ in range(300):
        x = series(300, correlation, rng)
        values = x if chance is None else ndtr((x + ndtri(chance) * np.hypot(1, 0.2)) / 0.2)
        _, below, above = scatter_of(x).errors(values, NO_RUNS, ANY if chance is None else EVENT)
        found.append((values.mean(), values.mean() - below, values.mean() + above))
    means, lows, highs = np.transpose(found)
    assert np.mean((lows <= (chance or 0)) & ((chance or 0) <= highs)) >= 0.92
    assert np.mean(highs - (np.maximum(lows, 0) if chance else lows)) < 1.5 * 3.92 * means.std()


def test_a_record_with_no_event_does_not_rule_it_out():
    x = series(300, 0, np.random.default_rng(0))
    assert 3 / 300 < scatter_of(x).errors(np.zeros(300), NO_RUNS, EVENT).above < 5 / 300
    assert 3 / 300 < scatter_of(x).errors(np.ones(300), NO_RUNS, EVENT).below < 5 / 300


def test_the_runs_make_up_for_a_blind_forecast_and_their_noise_is_left_out():
    rng, variances = np.random.default_rng(0), []
    for _ in range(100):
        x, rows = rng.normal(size=200), rng.integers(200, size=400)
        errors = x[rows] + 2 * rng.normal(size=400)
        misses = Misses(rows, np.full(400, 0.5), errors, np.ones(400))
        variances.append(scatter_of(x).errors(np.zeros(200), misses, ANY).standard ** 2)
    assert np.mean(variances) == pytest.approx(1 / 200, rel=0.2)  # with the noise it would be 3.5 times that


def stated(route, x, output=None, simulator=LOAD, **more):
    models = {"mast": {"path": pd.DataFrame({"x": x})}}
    if route == "continuous":
        models["law"] = {}
        inputs = {"x": {"family": "norm"}}
        return drstrat.ContinuousProblem(
            inputs=inputs, models=models, output=output, simulator=simulator, **more
        )
    models["law"] = {"family": "norm"}
    problem = drstrat.problems.study(GRID, models, output, {"runs": 30} if route == "fixed" else None, **more)
    problem.simulator = simulator
    return problem


def run(route, problem, budget=400, **options):
    backend = drstrat.Neyman(drstrat.Nominal()) if route == "fixed" else quick()
    return drstrat.run(problem, backend, budget=budget, **options)


def of_the_record(estimate):
    return np.sqrt(estimate.standard_error_with_inputs**2 - estimate.standard_error**2)


X = series(4000, 0.9, np.random.default_rng(3))
ERROR_OF_THE_MEAN = np.sqrt(19 / 4000)  # (1 + ρ) / (1 − ρ) rows tell as much as one
ROUTES = ["continuous", "binned", "fixed"]


@pytest.mark.parametrize("route", ROUTES)
def test_a_top_up_shrinks_only_the_share_of_the_runs(route, tmp_path):
    first = run(route, stated(route, X), 200, study_dir=tmp_path / "study")
    later = run(route, stated(route, X), 1000, study_dir=tmp_path / "study")
    shares = []
    for result in (first, later):
        mast, law = result.estimates
        assert law.interval_with_inputs is None
        assert of_the_record(mast) == pytest.approx(ERROR_OF_THE_MEAN, rel=0.25)
        assert np.ptp(mast.interval_with_inputs) == pytest.approx(
            4 * mast.standard_error_with_inputs, rel=0.1
        )
        shares.append(result.replicates[0].details["error_shares"]["mast"])
        assert shares[-1]["record"] == pytest.approx(
            (of_the_record(mast) / mast.standard_error_with_inputs) ** 2
        )
        assert sum(f"{shares[-1]['runs']:.0%} for mast" in note for note in result.notes) == 1
    assert shares[1]["runs"] < shares[0]["runs"] / 2
    drstrat.save(later, tmp_path / "out")
    stored = json.loads((tmp_path / "out" / "result.json").read_text())["estimates"]
    assert stored[0]["interval_with_inputs"] == pytest.approx(later.estimates[0].interval_with_inputs)
    assert "interval_with_inputs" not in stored[1]


@pytest.mark.parametrize("route", ROUTES[:2])
def test_every_kind_of_quantity_has_the_error_that_moving_the_whole_record_gives(route):
    quantities = {"q": {"quantile": 0.8}, "load": {"wohler": 3}, "p": {"above": 10}}
    found = {each.name: each for each in run(route, stated(route, X, quantities=quantities), 2000).estimates}
    for name in ("q:quantile:mast", "q:cvar:mast", "load:mast"):
        assert of_the_record(found[name]) == pytest.approx(ERROR_OF_THE_MEAN, rel=0.45)
    density = 1 / np.sqrt(2 * np.pi * (1 + NOISE**2))
    assert of_the_record(found["p:mast"]) == pytest.approx(density * ERROR_OF_THE_MEAN, rel=0.3)


def test_a_fixed_design_gives_the_error_of_a_load_in_the_loads_own_unit():
    huge = drstrat.Formula(lambda x, noise: 1e25 * (10 + x[:, 0] + NOISE * ndtri(noise)))
    mast, _ = run("fixed", stated("fixed", X, {"wohler": 4}, huge)).estimates
    assert of_the_record(mast) == pytest.approx(1e25 * ERROR_OF_THE_MEAN, rel=0.3)


def test_running_every_row_leaves_only_the_records_error():
    x = np.random.default_rng(1).normal(size=60)
    problem = drstrat.ContinuousProblem(
        models={"mast": pd.DataFrame({"x": x})}, simulator=drstrat.Formula(lambda x, noise: x[:, 0])
    )
    result = drstrat.run(problem, quick(deterministic=True), budget=80)
    assert result.estimates[0].standard_error_with_inputs == pytest.approx(x.std() / np.sqrt(60), rel=0.25)
    assert result.replicates[0].details["error_shares"] == {"mast": {"runs": 0, "record": 1}}


@pytest.mark.parametrize("route", ["continuous", "fixed"])
def test_failed_runs_widen_it_unless_they_are_said_to_be_random(route):
    flaky = drstrat.Formula(lambda x, noise: np.where(noise * 1000 % 1 < 0.1, np.nan, x[:, 0] + ndtri(noise)))
    problem = stated(route, X, {"above": 1}, flaky)
    worst, hoped = (run(route, problem, failures=each).estimates[0] for each in ("unknown", "random"))
    for each in (worst, hoped):
        assert (
            each.interval_with_inputs[0] < each.interval[0] < each.interval[1] < each.interval_with_inputs[1]
        )
    assert np.ptp(hoped.interval_with_inputs) < np.ptp(worst.interval_with_inputs) - 0.03


def test_a_record_that_is_too_short_for_its_event_is_named():
    short, long = (run("continuous", stated("continuous", x, {"above": 12.5}), 3000) for x in (X[:60], X))
    assert any("record is too short for mast" in note for note in short.notes)
    assert not any("record is too short" in note for note in long.notes)
    assert short.estimates[0].interval_with_inputs[0] >= 0


@pytest.mark.parametrize("route", ROUTES)
def test_it_is_found_again_for_a_new_question(route):
    again = drstrat.estimate(run(route, stated(route, X, {"above": 10.5}), 1000), output=drstrat.Output())
    assert of_the_record(again.estimates[0]) == pytest.approx(ERROR_OF_THE_MEAN, rel=0.35)
    assert sum("More runs would remove" in note for note in again.notes) == 1


@pytest.mark.parametrize("route", ROUTES[1:])
def test_a_stored_study_takes_the_series_from_the_problem_that_it_is_given(route, tmp_path):
    drstrat.save(run(route, stated(route, X, {"above": 10.5}), 1000), tmp_path)
    assert drstrat.estimate(tmp_path, output=drstrat.Output()).estimates[0].interval_with_inputs is None
    for rows in (4000, 1000):
        mast, _ = drstrat.estimate(tmp_path, problem=stated(route, X[:rows])).estimates
        assert of_the_record(mast) == pytest.approx(np.sqrt(19 / rows), rel=0.4)


def test_a_record_that_comes_after_the_runs_has_its_error_too():
    planned = drstrat.ContinuousProblem(inputs={"x": {"family": "norm", "scale": 1.3}}, simulator=LOAD)
    site = drstrat.estimate(run("continuous", planned), models={"mast": {"path": pd.DataFrame({"x": X})}})
    assert of_the_record(site.estimates[0]) == pytest.approx(ERROR_OF_THE_MEAN, rel=0.3)
