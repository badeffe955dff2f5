"""Quantiles beyond the runs, against closed forms. experiments/extremes.py measures their coverage."""

import json
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import drstrat
from drstrat import DrstratError, Output
from drstrat.dr_strat.adaptive.predictions import FlatPrediction, WithFittedTail
from drstrat.dr_strat.adaptive.report import OverSets
from drstrat.estimation.extrapolation_checks import Extrapolations
from drstrat.ledger.store import LEDGER_FILE
from drstrat.regression.extremes.law import ExtremeLaws
from experiments.extremes import NOISES, true_load, turbine

CHANCE = 1e-7
FAR = Output(quantile=1 - CHANCE)
QUICK = drstrat.AdaptiveDRStrat(batches=3)


def ramp(output=FAR, noise=stats.gumbel_r, sign=1, **settings):
    """Y = x + E. Far out, P(Y > z) = exp(−z) E[exp(x)] under Gumbel's noise."""
    settings.setdefault("inputs", {"x": {"family": "norm"}})
    simulator = drstrat.Formula(lambda x, chances: sign * (x[:, 0] + noise.ppf(chances)))
    return drstrat.ContinuousProblem(output=output, simulator=simulator, **settings)


def ramp_quantile(mean=0.0):
    return mean + 0.5 - np.log(CHANCE)


def holds(estimate, truth):
    return estimate.interval[0] < truth < estimate.interval[1]


@pytest.fixture(scope="module")
def fifty_years():
    return drstrat.run(turbine(NOISES["bounded"]), QUICK, budget=300)


def test_the_reference_loads():
    assert [round(true_load(NOISES[name])) for name in ("gumbel", "bounded")] == [18_313, 15_629]


def test_a_load_out_of_reach_is_extrapolated_and_says_so(fifty_years):
    load, beyond = fifty_years.estimates
    assert holds(load, 15_629)
    assert load.value == pytest.approx(15_629, rel=0.1)
    assert beyond.value > load.value
    assert "not unbiased" in (note := next(each for each in fifty_years.notes if "extrapolation" in each))
    assert "noise puts it out of any run's reach" in note
    low, high = fifty_years.found(OverSets).ranges["quantile"]
    assert low < load.value < high


def test_the_files_hold_both_curves_and_the_answer_is_read_again(fifty_years, tmp_path):
    page = drstrat.save(fifty_years, tmp_path).read_text(encoding="utf-8")
    assert "The dashed one is the extrapolation" in page
    assert "The check of the fit passed" in page
    (check,) = drstrat.load_result(tmp_path)["details"]["extrapolations"]
    assert check["shape_interval"][0] < -0.1 < check["shape_interval"][1]
    curves = pd.read_csv(tmp_path / "exceedance.csv").groupby("extrapolated").threshold.max()
    assert curves[False] < fifty_years.estimates[0].value < curves[True]
    assert drstrat.estimate(tmp_path).estimates[0].value == pytest.approx(fifty_years.estimates[0].value)


def test_none_reads_the_runs_alone_and_gumbel_is_too_high_for_a_bounded_tail(fifty_years):
    def asked(law):
        return drstrat.estimate(fifty_years, output=replace(fifty_years.problem.output, extrapolate=law))

    assert asked("none").estimates[0].value in fifty_years.outputs
    assert asked("none").found(Extrapolations) is None
    assert asked("gumbel").estimates[0].interval[0] > 15_629


@pytest.mark.parametrize(
    "backend", [QUICK, drstrat.OptiTreeStrat(batches=2), drstrat.Crude()], ids=lambda each: each.name
)
def test_any_backend_s_runs_give_the_closed_form(backend):
    quantile, beyond = drstrat.run(ramp(replace(FAR, extrapolate="gumbel")), backend, budget=300).estimates
    assert quantile.value == pytest.approx(ramp_quantile(), abs=3 * quantile.standard_error)
    assert quantile.standard_error < 1.5
    assert beyond.value - quantile.value == pytest.approx(1, rel=0.25)


def test_a_lower_tail_mirrors_the_upper():
    output = Output(quantile=CHANCE, extrapolate="gumbel")
    quantile, beyond = drstrat.run(ramp(output, sign=-1), QUICK, budget=200).estimates
    assert holds(quantile, -ramp_quantile())
    assert beyond.value < quantile.value


def test_each_model_and_each_end_of_a_box_shifts_the_answer_by_its_mean():
    models = {"low": {"parameters": {"center": 0}}, "high": {"parameters": {"center": [0.5, 1.5]}}}
    inputs = {"x": {"family": "norm", "loc": "center"}}
    result = drstrat.run(
        ramp(replace(FAR, extrapolate="gumbel"), inputs=inputs, models=models), QUICK, budget=300
    )
    low, high = result.estimates[:2]
    assert holds(low, ramp_quantile(0))
    assert holds(high, ramp_quantile(1))
    assert high.value - low.value == pytest.approx(1, abs=0.6)
    assert np.diff(result.found(OverSets).ranges["quantile:high"]) == pytest.approx(1, abs=0.6)
    assert len(result.found(Extrapolations).extrapolations) == 1


def test_with_levels_only_the_finest_is_fitted():
    problem = ramp(replace(FAR, extrapolate="gumbel"), costs=[1, 10])
    simulator = drstrat.PythonSimulator(
        lambda x, seed, level: x + stats.gumbel_r.ppf(seed / 2**31) * (0.5 if np.all(level == 1) else 1),
        isolate=False,
    )
    result = drstrat.run(problem, QUICK, budget=2000, simulator=simulator)
    assert holds(result.estimates[0], ramp_quantile())
    assert result.found(Extrapolations).extrapolations[0].runs == np.sum(result.runs.tags["level"] == 2)


def test_the_interval_allows_for_a_shape_that_fades():
    """A GEV law that is fitted to normal noise has an upper end, well short of this quantile."""
    result = drstrat.run(ramp(noise=stats.norm(scale=5)), QUICK, budget=500, seed=2)
    truth = stats.norm(scale=np.sqrt(26)).isf(CHANCE)
    assert result.estimates[0].value < 0.85 * truth < truth < result.estimates[0].interval[1]


def test_the_check_warns_of_noise_with_long_tails():
    result = drstrat.run(ramp(replace(FAR, extrapolate="gev"), stats.t(3)), QUICK, budget=300)
    assert any("The check of the fit failed" in note for note in result.notes)


def test_a_quantile_that_the_inputs_reach_is_not_extrapolated():
    result = drstrat.run(ramp(noise=stats.norm(scale=0.01)), budget=150)
    assert result.found(Extrapolations) is None
    assert holds(result.estimates[0], stats.norm.isf(CHANCE))


def test_too_few_runs_are_said_to_be_so():
    result = drstrat.run(ramp(replace(FAR, extrapolate="gev")), budget=20)
    assert result.found(Extrapolations) is None
    assert any("needs 30 different runs" in note for note in result.notes)


def test_the_runs_are_aimed_by_the_fitted_law():
    laws = ExtremeLaws(np.array([[10.0, 0.0]]), np.array([[0.1, 1.0]]), np.zeros((1, 2)))
    chances = WithFittedTail(FlatPrediction(np.zeros(3), 2), laws, -1).posterior(Output(below=-12.0)).mean
    np.testing.assert_allclose(chances, stats.gumbel_r([10, 0], [0.1, 1]).sf(12), rtol=1e-3)
    # The exceedance comes from about x = 1, as the normal law tilted by exp(x) does.
    runs = drstrat.run(ramp(replace(FAR, extrapolate="gumbel")), QUICK, budget=300).runs
    assert 0.4 < np.median(runs.inputs[runs.tags["batch"] == 3]) < 1.6


def test_a_study_that_began_before_extrapolation_goes_on_without_it(tmp_path):
    study = {"backend": QUICK, "study_dir": tmp_path / "study"}
    drstrat.run(ramp(replace(FAR, extrapolate="none")), budget=60, **study)
    # As a release with no such setting left it:
    with closing(sqlite3.connect(tmp_path / "study" / LEDGER_FILE)) as ledger, ledger:
        ((text,),) = ledger.execute("SELECT value FROM facts WHERE name = 'identity'")
        older = {key: value for key, value in json.loads(text).items() if "extrapolate" not in key}
        ledger.execute("UPDATE facts SET value = ? WHERE name = 'identity'", [json.dumps(older)])
    for budget in (100, 140):
        result = drstrat.run(ramp(), budget=budget, **study)
        assert result.found(Extrapolations) is None
        assert any("began before quantiles were extrapolated" in note for note in result.notes)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"quantile": 0.9, "extrapolate": "pareto"}, "gev, gumbel, none"),
        ({"extrapolate": "gev"}, "serves a quantile"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(DrstratError, match=message):
        Output(**settings)
