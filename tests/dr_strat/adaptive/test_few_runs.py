"""A deterministic simulator: learning first, the unbiased correction, and the forecast beside it."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import drstrat
from drstrat.bench.sampling.exact import batch_variances, study_variances
from drstrat.dr_strat.adaptive import probing
from drstrat.dr_strat.adaptive.forecasts import LABEL
from drstrat.dr_strat.adaptive.report import LOOKS_DETERMINISTIC
from drstrat.estimation.sample import Sample
from drstrat.helpers.notes import Kind, kind_of
from drstrat.regression.noise_free import NoiseFreeRegressor
from drstrat.regression.telling import farthest, most_telling
from drstrat.reuse.weighted import LEARNT_FIRST
from experiments.adaptive.benchmark_problems import JUDGING, TUNING, integrated
from experiments.peers import active

NORMALS = {"a": {"family": "norm"}, "b": {"family": "norm"}}


def of_normals(response, **asked):
    return drstrat.ContinuousProblem(inputs=NORMALS, simulator=drstrat.Formula(response), **asked)


def total(inputs, chances):
    return inputs.sum(axis=1) / 2**0.5


def study(problem, budget=60, seed=0, **settings):
    return drstrat.run(
        problem, drstrat.AdaptiveDRStrat(deterministic=True, **settings), budget=budget, seed=seed
    )


def exact_error(case, budget, *, deterministic=True, seed=0):
    with batch_variances(case.moments) as variances:
        result = drstrat.run(
            case.problem(), drstrat.AdaptiveDRStrat(deterministic=deterministic), budget=budget, seed=seed
        )
    return study_variances(result, variances).item() ** 0.5 / case.probability, result


def test_sixty_runs_give_a_series_system_to_a_few_percent():
    case = TUNING["four_branch"]
    error, result = exact_error(case, 60)
    assert error < 0.06 and exact_error(case, 60, deterministic=False)[0] > 3 * error
    assert result.estimates[0].forecast == pytest.approx(case.probability, rel=0.04)
    assert result.found(Sample).is_counted.tolist() == [False] * 42 + [True] * 18
    assert LABEL in result.notes


def test_a_corner_that_the_fit_cuts_off_is_still_drawn():
    assert exact_error(TUNING["rp25"], 60)[0] < 0.6  # about 2 with no doubt beyond the fit's own ranking


def test_the_scouts_find_a_main_branch_that_a_minor_one_hides(monkeypatch):
    case = TUNING["late_branch"]

    def found():
        values = [study(case.problem(), seed=seed).estimates[0].forecast for seed in (3, 6, 9)]
        return sum(value > case.probability / 2 for value in values)

    assert found() >= 2
    monkeypatch.setattr(probing, "SCOUT_SHARE", 0.0)
    assert found() < 2


class Shifted(drstrat.Forecaster):
    """Sure that the event lies beyond 0, wherever it does."""

    def learn(self, scores, outputs, output, candidates, state, rng):
        chances = np.where(candidates.sum(axis=1) > 0, 0.9, 0.1)
        return drstrat.Learnt(posterior=drstrat.Posterior(mean=chances, deviation=np.full(len(chances), 0.3)))


def test_a_wrong_model_leaves_the_estimate_unbiased_and_is_warned_of(monkeypatch):
    monkeypatch.setattr("drstrat.dr_strat.adaptive.chooser.FINE_POOL", 2**10)
    problem = of_normals(total, output={"above": 1})
    results = [study(problem, 120, seed, forecaster=Shifted(), batches=3) for seed in range(25)]
    values = np.array([each.estimates[0].unbiased_value for each in results])
    assert abs(values.mean() - ndtr(-1)) < 3 * stats.sem(values) < 0.06
    assert results[0].estimates[0].forecast == pytest.approx(0.5, abs=0.02)
    assert any(
        "forecast of probability" in note and kind_of(note) is Kind.WARNING for note in results[0].notes
    )


def test_every_kind_of_quantity_has_a_forecast_under_every_model():
    problem = drstrat.ContinuousProblem(
        inputs={"a": {"family": "norm", "loc": "shift"}, "b": {"family": "norm"}},
        models={"low": {"parameters": {"shift": 0.0}}, "high": {"parameters": {"shift": 2**0.5 / 2}}},
        simulator=drstrat.Formula(lambda x, u: 10 + total(x, u)),
        quantities={"event": {"above": 13}, "top": {"quantile": 0.99}, "mean": {}, "wear": {"wohler": 2}},
    )
    found = {each.name: each.forecast for each in study(problem, 40, batches=4).estimates}
    z = stats.norm.ppf(0.99)
    for model, mean in (("low", 10.0), ("high", 10.5)):
        assert found[f"event:{model}"] == pytest.approx(ndtr(mean - 13), rel=0.06)
        assert found[f"top:quantile:{model}"] == pytest.approx(mean + z, abs=0.03)
        assert found[f"top:cvar:{model}"] == pytest.approx(mean + stats.norm.pdf(z) / 0.01, abs=0.03)
        assert found[f"mean:{model}"] == pytest.approx(mean, abs=0.03)
        assert found[f"wear:{model}"] == pytest.approx(np.hypot(mean, 1), abs=0.03)


def test_a_mean_has_a_forecast_and_gives_no_runs_to_learning():
    result = study(of_normals(lambda x, u: np.exp(total(x, u) / 2)))
    assert result.estimates[0].forecast == pytest.approx(np.exp(1 / 8), rel=0.005)
    assert result.found(Sample).is_counted.sum() == 40


def test_runs_that_fail_do_not_stop_the_learning():
    problem = of_normals(lambda x, u: np.where(x[:, 0] < -1.5, np.nan, total(x, u)), output={"above": 3})
    assert study(problem).estimates[0].forecast == pytest.approx(ndtr(-3), rel=0.02)


@pytest.mark.parametrize("collapses_at", [3, 3.5])
def test_a_collapse_does_not_spoil_the_fit(collapses_at):
    problem = of_normals(
        lambda x, u: np.where(total(x, u) > collapses_at, 9999, total(x, u)), output={"above": 3}
    )
    assert study(problem).estimates[0].forecast == pytest.approx(ndtr(-3), rel=0.03)


def test_a_steep_output_is_not_taken_for_a_collapse():
    assert exact_error(JUDGING["rp24"], 60, seed=4)[0] < 0.1


def test_a_finished_study_is_topped_up_and_answers_a_new_question():
    problem, backend = of_normals(total, output={"above": 3}), drstrat.AdaptiveDRStrat(deterministic=True)
    first = drstrat.run(problem, backend, budget=20, study_dir="study")
    later = drstrat.run(problem, backend, budget=40, study_dir="study")
    assert np.array_equal(later.outputs[:20], first.outputs) and len(later.outputs) == 40
    assert later.estimates[0].value == pytest.approx(ndtr(-3), rel=0.02)
    assert LEARNT_FIRST in drstrat.estimate("study", output=drstrat.Output(above=2.5)).notes
    assert LEARNT_FIRST not in drstrat.estimate("study").notes


def test_the_setting_is_found_when_it_is_typed_at_the_top_level(command):
    assert "Did you mean backend.deterministic?" in command("backend=dr_adaptive", "deterministic=true").error


@pytest.mark.parametrize(
    ("noise", "said", "is_suggested"), [(0, None, True), (0, False, False), (0.5, None, False)]
)
def test_the_setting_is_suggested_for_outputs_with_no_noise(noise, said, is_suggested):
    problem = of_normals(lambda x, u: total(x, u) + noise * stats.norm.ppf(u), output={"above": 2})
    result = drstrat.run(problem, drstrat.AdaptiveDRStrat(deterministic=said), budget=60)
    assert (LOOKS_DETERMINISTIC in result.notes) == is_suggested
    assert result.estimates[0].forecast is None


def test_the_regression_passes_through_a_smooth_function_in_any_unit():
    rng = np.random.default_rng(0)
    points, others = rng.normal(size=(40, 2)), rng.uniform(-1, 1, size=(50, 2))
    for unit in (1e-80, 1e80):
        belief = NoiseFreeRegressor().fit(points, unit * (points[:, 0] * points[:, 1] + 5), None, rng)
        law = belief.at(others).law_of_y()
        np.testing.assert_allclose(law.centers / unit, others.prod(axis=1) + 5, atol=1e-3)


def test_telling_runs_go_to_the_heavy_clusters_and_avoid_those_under_way():
    candidates = np.repeat([[-4.0], [0.0], [4.0]], 5, axis=0) + np.tile(np.linspace(-0.1, 0.1, 5), 3)[:, None]
    settings = {
        "known": np.array([[30.0]]),
        "candidates": candidates,
        "weights": np.repeat([3.0, 1.0, 2.0], 5),
    }
    assert (most_telling([None], under_way=candidates[:0], count=2, **settings) // 5).tolist() == [0, 2]
    assert (most_telling([None], under_way=candidates[2:3], count=1, **settings) // 5).tolist() == [2]
    assert farthest(np.array([[-3.0]]), candidates, 2).tolist() == [14, 9]


@pytest.mark.parametrize("name", [*JUDGING, *TUNING])
def test_each_benchmark_has_the_probability_that_it_lists(name):
    case = {**JUDGING, **TUNING}[name]
    value, error = integrated(case, 13, 8)
    assert abs(value - case.probability) < 4 * error < 0.25 * case.probability


def test_the_rival_finds_a_smooth_edge():
    case = TUNING["rp75"]
    assert active.study(case, [30], 0) == pytest.approx([case.probability], rel=0.01)
