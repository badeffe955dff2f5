"""Sobol's indices, against closed forms and quadrature."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

import drstrat
from drstrat import DrstratError
from drstrat.effects.forecast import Moments
from drstrat.effects.indices import Analysis
from drstrat.effects.study import Effects
from drstrat.regression.process import Process
from drstrat.regression.varying_noise import OF_OUTPUTS, OF_SMOOTH_OUTPUTS
from experiments.sensitivity import ANGLES, ishigami, ishigami_totals

NORMALS = {name: {"family": "norm"} for name in "ab"}
QUICK = drstrat.AdaptiveDRStrat(batches=3)


def explained(function, inputs, masses=None):
    """With the function itself in place of a forecast."""

    def drawn(x):
        means = np.tile(function(x), (40, 1))
        return Moments(means, np.ones_like(means))

    return Analysis(
        inputs=inputs,
        masses=np.ones(len(inputs)) if masses is None else masses,
        rough=function(inputs),
        drawn=drawn,
        places={str(place): place for place in range(inputs.shape[1])},
        points=4096,
        has_bands=True,
    ).explained(np.random.default_rng(0))


def scores(count):
    return ndtri(stats.qmc.Sobol(count, rng=0).random(2**14))


def indices(found, kind):
    return [getattr(each, kind) for each in found.inputs.values()]


@pytest.mark.parametrize("correlation", [0, 0.6, -0.9])
def test_a_sum_of_correlated_inputs(correlation):
    inputs = scores(3)
    inputs[:, 1] = correlation * inputs[:, 0] + np.sqrt(1 - correlation**2) * inputs[:, 1]
    found, variance = explained(lambda x: x.sum(axis=1), inputs), 3 + 2 * correlation
    assert indices(found, "first") == pytest.approx(
        np.array([(1 + correlation) ** 2] * 2 + [1]) / variance, abs=0.03
    )
    assert indices(found, "total") == pytest.approx(
        np.array([1 - correlation**2] * 2 + [1]) / variance, abs=0.03
    )
    assert found.noise_share == pytest.approx(1 / (1 + variance), abs=0.01)
    assert found.dependent == ["0", "1"] * bool(correlation)


def test_an_input_whose_law_bends_with_another():
    inputs = scores(2)
    inputs[:, 1] += inputs[:, 0] ** 2
    assert explained(lambda x: x[:, 1], inputs).inputs["1"].total == pytest.approx(1 / 3, abs=0.04)


def test_a_rare_event_and_the_bands_that_it_comes_from():
    inputs = 2 * scores(2)
    masses = np.prod(stats.norm.pdf(inputs) / stats.norm.pdf(inputs, scale=2), axis=1)
    found = explained(lambda x: 1.0 * (x[:, 0] > 4) * (x[:, 1] > 0), inputs, masses)
    assert indices(found, "first") == pytest.approx([0.5, 0], abs=0.06)
    assert indices(found, "total") == pytest.approx([1, 0.5], abs=0.06)
    bands = found.inputs["1"].bands
    chances = np.diff(stats.norm.cdf([-np.inf, *bands.edges[1:-1], np.inf]))
    assert bands.masses == pytest.approx(chances, abs=0.01)
    assert bands.shares == pytest.approx(2 * chances * (np.array(bands.edges[1:]) > 0), abs=0.05)


@pytest.mark.parametrize("prior", [OF_OUTPUTS, OF_SMOOTH_OUTPUTS])
def test_paths_have_the_posterior_s_moments(prior):
    rng = np.random.default_rng(0)
    points, new = rng.normal(size=(15, 2)), 2 * rng.normal(size=(20, 2))
    process = Process(points, np.sin(points[:, 0]), np.ones(15), prior, np.array([0.0, 0.5, 0.3, -3.0, 0.2]))
    draws = np.vstack([process.paths(200, rng)(new) for _ in range(20)])
    means, variances = process.predict(new, spread=True)
    assert np.all(np.abs(draws.mean(axis=0) - means) < 0.08 * np.sqrt(variances))
    np.testing.assert_allclose(draws.var(axis=0), variances, rtol=0.15)


def test_ishigami_from_300_runs_reaches_result_json(tmp_path):
    problem = drstrat.ContinuousProblem(**ANGLES, simulator=drstrat.Formula(lambda x, chance: ishigami(x)))
    result = drstrat.run(problem, QUICK, budget=300)
    drstrat.save(result, tmp_path)
    content = drstrat.load_result(tmp_path)
    found = list(content["sensitivity"]["mean"].values())
    assert ishigami_totals() == pytest.approx([0.5576, 0.4424, 0.2437], abs=1e-4)
    assert [each["total"] for each in found] == pytest.approx(ishigami_totals(), abs=0.03)
    assert [each["first"] for each in found] == pytest.approx([0.3139, 0.4424, 0], abs=0.03)
    assert all(each["total_interval"][0] < each["total"] < each["total_interval"][1] for each in found)
    assert content["noise_shares"]["mean"]["value"] < 0.01


def test_each_model_and_quantity_has_its_own_and_a_derived_input_has_none():
    problem = drstrat.ContinuousProblem(
        inputs={
            "a": {"family": "norm", "scale": "width"},
            "b": {"family": "norm"},
            "twice": {"formula": "2 * a"},
        },
        models={"narrow": {"parameters": {"width": 0.5}}, "wide": {"parameters": {"width": 2}}},
        quantities={"level": {}, "high": {"quantile": 0.9}},
        simulator=drstrat.Formula(lambda x, chance: x[:, 0] + x[:, 1] + ndtri(chance)),
    )
    result = drstrat.run(problem, QUICK, budget=250)
    found = drstrat.sensitivity(result).estimates
    assert list(found) == [each.name for each in result.estimates]
    assert indices(found["level:narrow"], "total") == pytest.approx([0.2, 0.8], abs=0.1)
    assert indices(found["level:wide"], "total") == pytest.approx([0.8, 0.2], abs=0.1)
    assert found["level:wide"].noise_share == pytest.approx(1 / 6, abs=0.06)


def test_any_backend_s_runs_serve_and_too_few_are_said_to_be_so():
    problem = drstrat.ContinuousProblem(
        inputs=NORMALS, simulator=drstrat.Formula(lambda x, chance: 2 * x[:, 0] + x[:, 1])
    )
    found = drstrat.sensitivity(drstrat.run(problem, drstrat.LHS(), budget=60))
    assert indices(found.estimates["mean"], "total") == pytest.approx([0.8, 0.2], abs=0.03)
    assert "need 30 runs" in drstrat.sensitivity(drstrat.run(problem, drstrat.LHS(), budget=20)).note
    with pytest.raises(DrstratError, match="finished study"):
        drstrat.sensitivity(drstrat.allocate(problem, drstrat.LHS(), budget=60))


def test_a_forecast_that_fails_does_not_lose_the_result(tmp_path, monkeypatch):
    problem = drstrat.ContinuousProblem(inputs=NORMALS, simulator=drstrat.Formula(lambda x, chance: x[:, 0]))
    result = drstrat.run(problem, QUICK, budget=40)
    monkeypatch.setattr(Effects, "_forecast", lambda *_: 1 / 0)
    assert "ZeroDivisionError" in drstrat.save(result, tmp_path).read_text(encoding="utf-8")
    assert "ZeroDivisionError" in drstrat.load_result(tmp_path)["sensitivity_note"]
