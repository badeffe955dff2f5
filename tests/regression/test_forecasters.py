"""The forecasters beside the default one, each against a truth of its own."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import drstrat
from drstrat.bench.sampling.exact import batch_variances, study_variances
from drstrat.regression.forecaster import GPForecaster, regressor_of
from drstrat.testing import check_forecaster

ADAPTIVE = ["problem=wind_site", "ambiguity=none", "budget=30", "backend.batches=2", "report=false"]


def fitted(forecaster, features, outputs):
    return regressor_of(forecaster, try_smooth=False).fit(features, outputs, None, np.random.default_rng(0))


@pytest.mark.parametrize(
    "forecaster",
    [
        drstrat.SparseForecaster(),
        drstrat.VariationalForecaster(30),
        drstrat.ModelForecaster("botorch.models.SingleTaskGP"),
        drstrat.ModelForecaster("sklearn.linear_model.Ridge", alpha=0.01),
    ],
    ids=["sparse", "variational", "botorch", "scikit-learn"],
)
def test_the_contract(forecaster):
    check_forecaster(forecaster)


def test_the_contract_refuses_a_forecaster_that_learns_nothing_or_has_its_own_randomness():
    class Unseeded(drstrat.Forecaster):
        def learn(self, scores, outputs, output, candidates, state, rng):
            means = np.random.default_rng().random(len(candidates))
            return drstrat.Learnt(posterior=drstrat.Posterior(mean=means, deviation=means))

    with pytest.raises(drstrat.DrstratError, match="randomness from rng"):
        check_forecaster(Unseeded())
    with pytest.raises(drstrat.DrstratError, match="times a constant's"):
        check_forecaster(drstrat.ModelForecaster("sklearn.dummy.DummyRegressor"))


def test_the_sparse_prior_finds_an_input_that_no_line_or_parabola_shows():
    features = np.random.default_rng(1).normal(size=(120, 60))
    outputs = features[:, 7] + np.sin(3 * features[:, 41]) + features[:, 50] ** 2 / 2
    kept = set(fitted(drstrat.SparseForecaster(), features, outputs).kept.tolist())
    assert {7, 41, 50} <= kept and len(kept) <= 6


def test_idle_inputs_do_not_spoil_the_pool_of_an_event():
    """With a focus along all 60 inputs, the pool's own error is over a tenth of the chance."""
    problem = drstrat.ContinuousProblem(
        inputs={f"x{number}": stats.norm() for number in range(60)},
        simulator=drstrat.Formula(lambda x, _: (x[:, 3] + x[:, 40]) / np.sqrt(2)),
        output={"above": stats.norm.isf(0.003)},
    )
    backend = drstrat.AdaptiveDRStrat(forecaster=drstrat.SparseForecaster(), batches=2)
    with batch_variances(lambda x: (problem.output((x[:, 3] + x[:, 40]) / np.sqrt(2)), 0 * x[:, 0])) as parts:
        result = drstrat.run(problem, backend, budget=120)
    assert np.sqrt(study_variances(result, parts)[0]) < 0.06 * 0.003
    assert result.estimates[0].value == pytest.approx(0.003, rel=0.2)


def test_the_variational_process_learns_from_every_run():
    rng = np.random.default_rng(0)
    features, at = rng.normal(size=(6000, 2)), rng.normal(size=(500, 2))
    outputs = np.sin(features[:, 0]) + rng.normal(size=6000)

    def error(belief):
        return np.sqrt(np.mean((belief.at(at).posterior(drstrat.Output()).mean - np.sin(at[:, 0])) ** 2))

    of_all = error(fitted(drstrat.VariationalForecaster(100), features, outputs))
    assert of_all < 0.08 and of_all < error(fitted(GPForecaster(), features[:100], outputs[:100])) / 2


def test_the_classifier_recovers_a_probit_and_refuses_a_third_value():
    rng = np.random.default_rng(0)
    features, at = rng.normal(size=(300, 2)), rng.normal(size=(200, 2))
    outputs = np.where(rng.random(300) < stats.norm.cdf(2 * features[:, 0] - 1), 7.0, -2.0)
    belief = fitted(drstrat.ClassifierForecaster(), features, outputs)
    chances = belief.at(at).posterior(drstrat.Output(above=0)).mean
    assert np.abs(chances - stats.norm.cdf(2 * at[:, 0] - 1)).mean() < 0.05
    assert belief.at(at).posterior(drstrat.Output(below=0)).mean == pytest.approx(1 - chances)
    with pytest.raises(drstrat.DrstratError, match="two values"):
        fitted(drstrat.ClassifierForecaster(), features, features[:, 0])


def test_another_librarys_chances_are_calibrated():
    """Ridge regression gives no variance, so the noise and the tail are all ours."""
    rng = np.random.default_rng(0)
    features, at = rng.normal(size=(400, 2)), rng.normal(size=(2000, 2))
    outputs = features[:, 0] + rng.normal(size=400) / 2
    belief = fitted(drstrat.ModelForecaster("sklearn.linear_model.Ridge", alpha=0.01), features, outputs)
    chances = belief.at(at).posterior(drstrat.Output(above=1.5)).mean
    assert np.abs(chances - stats.norm.sf(1.5, at[:, 0], 0.5)).mean() < 0.025


def test_one_line_of_yaml_and_a_stopped_study(command):
    Path("conf/forecaster").mkdir(parents=True)
    Path("conf/forecaster/ridge.yaml").write_text("model: sklearn.linear_model.Ridge\n")
    words = ["--config-dir", "conf", *ADAPTIVE, "forecaster=ridge", "study_dir=kept"]
    first = command(*words).result
    assert not any("failed" in note or "no effect" in note for note in first["notes"])
    assert first["estimates"] != command(*ADAPTIVE, folder="usual").result["estimates"]
    assert command(*words, folder="again").result["estimates"] == first["estimates"]


@pytest.mark.parametrize(
    ("model", "words"), [("no.such.Model", "no.such.Model"), ("torch.add", "has no posterior")]
)
def test_a_wrong_model_is_refused_before_any_run(command, model, words):
    assert words in command(*ADAPTIVE, "~forecaster", f"+forecaster.model={model}").error
