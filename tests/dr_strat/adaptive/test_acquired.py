"""A BoTorch acquisition as a density, and the look-ahead rule against simulation."""

from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.special import ndtr

import drstrat
from drstrat.bo.level_set import LevelSetLookAhead
from drstrat.regression.forecaster import GPForecaster, regressor_of
from drstrat.testing import check_density

ADAPTIVE = ["problem=wind_site", "ambiguity=none", "budget=30", "backend.batches=2", "report=false"]


def belief_with_a_gap():
    """Noisy runs of a line, with none between 0.5 and 2.5."""
    rng = np.random.default_rng(0)
    features = np.r_[rng.uniform(-2, 0.5, 25), rng.uniform(2.5, 3, 5)][:, None]
    outputs = np.sin(2 * features[:, 0]) + rng.normal(size=30) / 10
    return regressor_of(GPForecaster(), try_smooth=False).fit(features, outputs, None, rng)


@pytest.mark.parametrize(
    "acquisition",
    [
        "botorch.acquisition.qNegIntegratedPosteriorVariance",
        "botorch.acquisition.LogExpectedImprovement",
        LevelSetLookAhead,
    ],
)
def test_the_contract(acquisition):
    check_density(drstrat.AcquisitionDensity(acquisition, points=32))


@pytest.mark.parametrize(
    ("score", "rule"),
    [
        (lambda posterior: posterior.mean - 5, "0 or more"),
        (lambda posterior: posterior.mean[:3], "shape"),
        (lambda posterior: np.add(posterior.deviation, 1, out=posterior.deviation), "must not change"),
    ],
)
def test_the_contract_names_the_broken_rule(score, rule):
    broken = type("Broken", (drstrat.Density,), {"score": staticmethod(score)})
    with pytest.raises(drstrat.DrstratError, match=rule):
        check_density(broken())


def test_the_integrated_variance_prefers_the_gap():
    candidates = np.linspace(-2, 3, 200)[:, None]
    density = drstrat.AcquisitionDensity("botorch.acquisition.qNegIntegratedPosteriorVariance", points=64)
    scores = density.score(belief_with_a_gap().at(candidates).posterior(drstrat.Output()))
    assert 0.8 < candidates[scores.argmax(), 0] < 2.2


def test_the_look_ahead_equals_a_simulated_run():
    model = belief_with_a_gap().model
    run, point = (torch.tensor([[at]], dtype=torch.float64) for at in (1.2, 1.6))
    margin = 0.4
    with torch.no_grad():
        found = LevelSetLookAhead(model, point, torch.tensor([margin]))(run[None]).item()
        covariance = model.posterior(torch.cat([run, point])).distribution.covariance_matrix.numpy()
        run_variance = model.posterior(run, observation_noise=True).variance.item()
    surprises = np.random.default_rng(0).normal(size=200_000) * np.sqrt(run_variance)
    means = margin * np.sqrt(covariance[1, 1]) + covariance[0, 1] / run_variance * surprises
    chances = ndtr(means / np.sqrt(covariance[1, 1] - covariance[0, 1] ** 2 / run_variance))
    assert found == pytest.approx(ndtr(margin) * ndtr(-margin) - np.mean(chances * (1 - chances)), rel=0.02)


@pytest.mark.parametrize("key", ["acquisition", "_target_"])
def test_from_a_yaml_file(command, key):
    Path("conf/density").mkdir(parents=True)
    Path("conf/density/mine.yaml").write_text(f"{key}: botorch.acquisition.UpperConfidenceBound\nbeta: 2\n")
    result = command("--config-dir", "conf", *ADAPTIVE, "density=mine").result
    assert not any("failed" in note for note in result["notes"])
    assert result["estimates"] != command(*ADAPTIVE, folder="usual").result["estimates"]


def test_an_acquisition_needs_a_botorch_model():
    backend = drstrat.AdaptiveDRStrat(
        density=drstrat.AcquisitionDensity(LevelSetLookAhead),
        forecaster=drstrat.ModelForecaster("sklearn.linear_model.Ridge"),
    )
    with pytest.raises(drstrat.DrstratError, match="needs a BoTorch model"):
        drstrat.run(drstrat.problems.toy(), backend, budget=30)
