"""Quantiles, the means beyond them and exceedance curves, against closed forms and enumeration."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import drstrat
from drstrat import DrstratError, Output
from drstrat.dr_strat.adaptive.report import OverSets
from drstrat.estimation.exceedance import Tails


def lognormal_problem(quantile, noise):
    return drstrat.ContinuousProblem(
        inputs={"x1": stats.norm(), "x2": stats.norm()},
        simulator=drstrat.Formula(lambda x, u: np.exp(x @ [0.3, 0.2] + noise * stats.norm.ppf(u))),
        output={"quantile": quantile},
    )


def truths(quantile, noise):
    """The quantile, and the mean beyond it."""
    sigma, z = np.sqrt(0.13 + noise**2), stats.norm.ppf(quantile)
    sign = 1 if quantile >= 0.5 else -1
    return np.exp(sigma * z), np.exp(sigma**2 / 2) * stats.norm.cdf(sign * (sigma - z)) / stats.norm.cdf(
        -sign * z
    )


@pytest.fixture(scope="module")
def upper():
    return drstrat.run(lognormal_problem(0.9999, 0.1), budget=300)


def assert_near(result, expected, width):
    assert [each.name for each in result.estimates] == ["quantile", "cvar"]
    for found, truth in zip(result.estimates, expected, strict=True):
        assert abs(found.value - truth) < 3 * found.standard_error
        assert found.interval[0] < found.value < found.interval[1] < found.interval[0] + width * truth


def test_an_upper_tail(upper):
    assert_near(upper, truths(0.9999, 0.1), 0.2)


def test_a_lower_tail():
    assert_near(drstrat.run(lognormal_problem(0.001, 0.1), budget=300), truths(0.001, 0.1), 0.2)


def test_the_curve_holds_the_true_one(upper):
    (curve,) = upper.found(Tails).exceedance
    truth = stats.lognorm(0.14**0.5).sf(curve.thresholds)
    assert np.mean((curve.lowers <= truth) & (truth <= curve.uppers)) > 0.8
    assert truth[0] > 0.5 and truth[-1] < 1e-5 and np.all(np.diff(curve.chances) <= 0)
    assert np.median(np.divide(curve.uppers, truth)) < 2


def test_the_files_hold_the_curve_and_answer_another_question(upper, tmp_path):
    drstrat.save(upper, tmp_path)
    table = pd.read_csv(tmp_path / "exceedance.csv")
    assert list(table) == ["threshold", "probability", "lower", "upper", "return_period_runs"]
    assert table.return_period_runs[5] == pytest.approx(1 / table.probability[5])
    assert "Exceedance curve" in (tmp_path / "report.html").read_text()
    assert drstrat.estimate(tmp_path).estimates == upper.estimates
    assert_near(drstrat.estimate(tmp_path, output=Output(quantile=0.99)), truths(0.99, 0.1), 0.5)
    (mean,) = drstrat.estimate(tmp_path, output=Output()).estimates
    assert mean.interval[0] < np.exp(0.07) < mean.interval[1]


def test_a_census_gives_the_exact_quantile_and_its_range():
    values = np.arange(20.0)
    problem = drstrat.DiscreteProblem(
        support=values,
        strata=values // 5,
        mean=values,
        variance=np.zeros(20),
        models={"even": np.full(20, 0.05)},
        output={"quantile": 0.88},
    )
    backend = drstrat.AdaptiveDRStrat(drstrat.Wasserstein(radius=0.25), deterministic=True, batches=2)
    result = drstrat.run(problem, backend, budget=40, simulator=drstrat.Formula(lambda x, u: x[:, 0]))
    quantile, cvar = result.estimates
    assert quantile.interval == (17, 17) and cvar.value == pytest.approx(17 + 0.15 / 0.12)
    # Moving 0.12 - 0.1 of mass up to 18 costs 0.02; filling 19 to 0.12 costs 0.05 + 0.04; both are within 0.25.
    assert result.found(OverSets).ranges["quantile"][1] == 19


def test_several_models_in_the_command(command, tmp_path):
    (tmp_path / "sim.py").write_text("def load(x, a):\n    return x / 10 + a\n")
    models = (
        "{calm: {family: rayleigh, mean: 7, radius: 0.03}, windy: {family: rayleigh, mean: 12, radius: 0.03}}"
    )
    command(
        "problem=study",
        "problem.input={name: x, low: 4, high: 24, step: 4}",
        f"problem.models={models}",
        "problem.other_inputs={a: {family: norm}}",
        "problem.output.return_period=50",
        "problem.output.runs_per_year=200",
        "simulator=python",
        "simulator.function=sim.load",
        "budget=150",
        "backend=dr_adaptive",
        "outer=cutting_plane",
    )
    content = json.loads(next(tmp_path.rglob("result.json")).read_text())
    names = [each["name"] for each in content["estimates"]]
    assert names == ["quantile:calm", "quantile:windy", "cvar:calm", "cvar:windy"]
    for found, pmf in zip(content["estimates"], content["plan"]["models"].values(), strict=False):
        chance = np.dot(pmf, stats.norm.sf(found["value"] - np.ravel(content["support"]) / 10))
        low, high = content["details"]["ranges"][found["name"]]
        assert chance == pytest.approx(1e-4, rel=0.35) and low < found["value"] < high


def test_a_first_batch_that_fails_whole_does_not_end_the_study():
    rng = np.random.default_rng(0)
    sampler = drstrat.AdaptiveDRStrat(batches=3).plan(lognormal_problem(0.9, 0), 120, rng, print).start(rng)
    sampler.tell(np.full(len(sampler.ask()), np.nan))
    while (runs := sampler.ask()) is not None:
        sampler.tell(np.exp(runs.inputs @ [0.3, 0.2]))
    assert sampler.outcome.estimates[0].value == pytest.approx(truths(0.9, 0)[0], rel=0.1)


def test_a_load_that_the_noise_puts_out_of_reach_has_an_interval_that_is_open_above(tmp_path):
    problem = drstrat.ContinuousProblem(
        inputs={"a": stats.uniform()},
        simulator=drstrat.Formula(lambda x, u: 100 + 40 * x[:, 0] + 5 * stats.gumbel_r.ppf(u)),
        output={"return_period": 50, "runs_per_year": 52_596, "extrapolate": "none"},
    )
    result = drstrat.run(problem, budget=150)
    assert [each.interval[1] for each in result.estimates] == [np.inf, np.inf]
    assert any("too few runs lie beyond" in note for note in result.notes)
    drstrat.save(result, tmp_path)
    assert drstrat.load_result(tmp_path)["estimates"][0]["interval"][1] is None


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"quantile": 1}, "output.quantile"),
        ({"quantile": 0.9, "above": 3}, "one of"),
        ({"return_period": 1}, "output.return_period"),
        ({"runs_per_year": 100}, "serves a quantile"),
    ],
)
def test_a_senseless_tail_is_refused(settings, words):
    with pytest.raises(DrstratError, match=words):
        Output(**settings)


def test_other_backends_name_the_one_that_can():
    with pytest.raises(DrstratError, match="backend=dr_adaptive"):
        drstrat.run(lognormal_problem(0.99, 0.1), drstrat.LHS(), budget=100)
    fixed = drstrat.run(drstrat.problems.toy(), drstrat.Crude(), budget=20)
    with pytest.raises(DrstratError, match="backend=dr_adaptive"):
        drstrat.estimate(fixed, output=Output(quantile=0.9))
