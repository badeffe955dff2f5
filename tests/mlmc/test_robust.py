"""Levels under several input models, by `mlmc`, `mlblue` and `dr_adaptive`, against closed forms."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

import drstrat
from drstrat.dr_strat.adaptive.chains import levels_of
from drstrat.estimation.sample import Sample
from drstrat.regression.gaussian import GPRegressor
from drstrat.simulators.formula import uniforms
from experiments.adaptive.normal_levels import (
    CENTERS,
    COSTS,
    DEVIATION,
    EVERY,
    JUMP,
    JUMP_CHANCE,
    THRESHOLD,
    NormalLevels,
    RarelyApart,
    normal_problem,
    truths,
)
from tests.dr_strat.test_resume import Stopping

MEANS = np.array(list(CENTERS.values()))


class Changed(NormalLevels):
    def __init__(self, change):
        self.change = change

    def __call__(self, runs):
        return self.change(super().__call__(runs), runs.tags["level"], runs)


def quick(**settings):
    return drstrat.MLMC(max_rounds=2, **settings)


def scores(result, truth):
    return np.array(
        [(each.value - one) / each.standard_error for each, one in zip(result.estimates, truth, strict=True)]
    )


def last_terms(result):
    sample = result.found(Sample)
    return [levels_of(each) for each in sample.batches[sample.round_ends[-2] :]]


def on_a_grid(**settings):
    """Y is normal about the bin's center, so its mean is that of the centers."""
    models = {name: {"family": "norm", "loc": at, "radius": 0.05} for name, at in CENTERS.items()}
    problem = drstrat.problems.study({"name": "x", "low": 2, "high": 7, "step": 1}, models, **settings)
    problem.simulator, problem.budget = NormalLevels(), 120
    return problem


@pytest.mark.parametrize("backend", [quick(), drstrat.MLBLUE(), drstrat.AdaptiveDRStrat(batches=2)])
def test_every_kind_of_quantity_is_that_of_the_finest_level(backend):
    result = drstrat.run(normal_problem(quantities=EVERY), backend, budget=150)
    assert np.abs(scores(result, truths("every"))).max() < 3.5
    assert 145 < result.replicates[0].cost <= 150
    assert result.estimates[0].standard_error < 0.6 * DEVIATION / np.sqrt(150)
    sample = result.found(Sample)
    for start, end in zip(sample.round_ends, sample.round_ends[1:], strict=False):
        total = np.zeros(len(COSTS))
        for batch in sample.batches[start:end]:
            total[np.subtract(levels_of(batch), 1)] += batch.coefficients
        assert total == pytest.approx([0, 0, 1], abs=1e-12)


@pytest.mark.parametrize("costs", [None, COSTS])
def test_a_grid_gets_its_worst_case_with_no_gaussian_process(costs, monkeypatch):
    monkeypatch.delattr(GPRegressor, "fit")
    problem = on_a_grid(costs=costs or [1.0])
    result = drstrat.run(problem, quick(balance="regret"))
    shift = 0 if costs else 0.15  # a lone level is the simulator's first
    assert np.abs(scores(result, problem.nominal @ problem.support[:, 0] + shift)).max() < 3.5
    assert result.allocation.variance > result.estimates[0].standard_error ** 2
    assert not any("failed" in note for note in result.notes)


def test_monte_carlo_runs_the_finest_level_alone():
    result = drstrat.run(normal_problem(), quick(finest_only=True), budget=60)
    assert result.runs.tags["level"].tolist() == [3] * 60
    assert np.abs(scores(result, MEANS)).max() < 3.5


@pytest.mark.parametrize(("useless", "terms"), [(1, [(2,), (3, 2)]), (2, [(1,), (3, 1)])])
def test_a_useless_level_is_left_out(useless, terms):
    noise = Changed(lambda y, levels, runs: np.where(levels == useless, ndtri(uniforms(runs.seeds, 2)), y))
    assert last_terms(drstrat.run(normal_problem(noise), quick())) == terms


def test_a_shifted_level_serves_a_mean_and_not_an_event():
    shifted = Changed(lambda y, levels, runs: y + 20 * (levels == 1))
    of_mean = drstrat.run(normal_problem(shifted), quick())
    assert last_terms(of_mean)[0] == (1,)
    assert np.abs(scores(of_mean, MEANS)).max() < 3.5
    assert of_mean.estimates[0].standard_error < 0.04
    of_event = drstrat.run(normal_problem(shifted, output={"above": THRESHOLD}), quick())
    assert not any(1 in each for each in last_terms(of_event))


def test_mlblue_rescales_a_level_that_mlmc_cannot_use():
    problem = normal_problem(Changed(lambda y, levels, runs: np.where(levels < 3, -3 * y, y)))
    plain, blue = (drstrat.run(problem, each, budget=120) for each in (quick(), drstrat.MLBLUE()))
    assert last_terms(plain) == [(3,)]
    assert np.abs(scores(blue, MEANS)).max() < 3.5
    assert blue.estimates[0].standard_error < 0.6 * plain.estimates[0].standard_error


@pytest.mark.parametrize("backend", [quick(), drstrat.MLBLUE(), drstrat.AdaptiveDRStrat(batches=2)])
def test_levels_that_have_always_agreed_may_still_differ(backend):
    agreeing = Changed(
        lambda y, levels, runs: RarelyApart()(drstrat.Runs(runs.inputs, runs.seeds, {"level": levels * 0}))
    )
    estimate = drstrat.run(normal_problem(agreeing), backend, budget=120).estimates[0]
    # At most 100 samples ran the finest level, and they miss a jump of chance 2% one time in eight.
    assert np.ptp(estimate.interval) / 2 > JUMP * 2 * JUMP_CHANCE


def test_a_level_that_fails_where_the_finest_does_not_is_left_out():
    unstable = Changed(lambda y, levels, runs: np.where((levels == 1) & (runs.inputs[:, 0] > 4.5), np.nan, y))
    result = drstrat.run(normal_problem(unstable), quick())
    assert last_terms(result) == [(2,), (3, 2)]
    assert np.abs(scores(result, MEANS)).max() < 3.5


def test_failed_runs_bound_a_probability():
    failing = Changed(lambda y, levels, runs: np.where(uniforms(runs.seeds, 3) < 0.05, np.nan, y))
    estimate = drstrat.run(normal_problem(failing, output={"above": 5}), quick()).estimates[0]
    assert estimate.interval[0] < stats.norm.sf(5, MEANS[0], DEVIATION) < estimate.interval[1]
    assert np.ptp(estimate.bounds) == pytest.approx(0.05, abs=0.03)


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_outputs_of_any_size(size):
    result = drstrat.run(normal_problem(Changed(lambda y, levels, runs: size * y)), quick(), budget=80)
    assert np.abs(scores(result, size * MEANS)).max() < 3.5


def test_a_study_is_resumed_topped_up_and_asked_again():
    problem = on_a_grid(costs=COSTS)
    whole = drstrat.run(problem, quick())
    stopping = Stopping(problem.simulator, stop=len(whole.runs) - 5)
    settings = {"simulator": stopping, "study_dir": "study"}
    with pytest.raises(KeyboardInterrupt):
        drstrat.run(problem, quick(), **settings)
    assert drstrat.run(problem, quick(), **settings).estimates == whole.estimates
    more = drstrat.run(problem, quick(), budget=300, **settings)
    assert len(stopping.made) == len(more.runs)
    assert more.estimates[0].standard_error < 0.8 * whole.estimates[0].standard_error
    chances = problem.nominal @ stats.norm.sf(5, problem.support[:, 0], 0.75)
    assert np.abs(scores(drstrat.estimate(more, output=drstrat.Output(above=5)), chances)).max() < 3.5


def test_a_level_that_is_all_but_free_is_not_run_without_end():
    result = drstrat.run(normal_problem(costs=[1e-9, 0.2, 1]), quick(max_runs=5000), budget=100)
    assert len(result.runs) <= 5000
    assert result.replicates[0].cost > 95


def test_settings_that_cannot_act_are_named():
    notes = drstrat.run(normal_problem(), quick(target="sigma", weights=True), budget=30).notes
    assert any("no effect: target, weights." in note for note in notes)
    notes = drstrat.run(drstrat.problems.skewed(), drstrat.MLMC(ambiguity=drstrat.L2()), budget=50).notes
    assert any("no effect: ambiguity." in note for note in notes)


def test_a_budget_that_cannot_pay_for_the_levels_names_one_that_can():
    problem = normal_problem(costs=[0.8, 0.9, 1])
    with pytest.raises(drstrat.DrstratError, match="as much as 17 runs"):
        drstrat.run(problem, quick(), budget=14)
    assert drstrat.run(problem, quick(), budget=17).replicates[0].cost <= 17


def test_the_command_reports_what_each_level_cost(command):
    done = command("problem=volatility", "backend=mlblue", "ambiguity=chi2", "budget=40")
    assert "Share of cost" in done.output
    assert not any("no effect" in note for note in done.result["notes"])


def test_a_sure_forecast_expects_levels_to_disagree_only_near_the_threshold():
    noiseless = Changed(
        lambda y, levels, runs: runs.inputs[:, 0] + 0.05 * (3 - levels) * np.sin(9 * runs.inputs[:, 0])
    )
    result = drstrat.run(
        normal_problem(noiseless, output={"above": 7}), drstrat.AdaptiveDRStrat(batches=2), budget=80
    )
    chances = stats.norm.sf(7, MEANS)
    assert np.abs(scores(result, chances)).max() < 3.5
    assert result.estimates[0].standard_error < chances[0]
