"""Stopping at a precision, and the runs that one would take."""

import math

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import drstrat
from drstrat.estimates import Z
from drstrat.estimation.sample import Sample
from drstrat.helpers.notes import Kind, kind_of
from drstrat.precision import further_cost, widest_reach

TRUTH = float(ndtr(-1 / 2**0.5))


def noisy(**asked):
    simulator = drstrat.Formula(lambda x, u: x[:, 0] + ndtri(u))
    return drstrat.ContinuousProblem(inputs={"a": {"family": "norm"}}, simulator=simulator, **asked)


EVENT = noisy(output={"above": 1})


def test_the_further_runs_follow_the_longer_side_of_the_widest_interval():
    def estimate(value, low, high):
        return drstrat.Estimate(name="", value=value, standard_error=1.0, interval=(low, high))

    found = [estimate(-8.0, -9.0, -6.0), estimate(1.0, 0.99, 1.01), estimate(0.0, 0.0, 0.0)]
    assert [further_cost(found, 100, each) for each in (0.125, 0.25, 0.5)] == [300, 0, 0]
    assert further_cost([estimate(0.0, 0.0, 0.1)], 100, 0.1) is None
    assert further_cost([estimate(1.0, 0.5, math.inf)], 100, 0.1) is None


def test_a_result_gives_the_runs_of_the_binomial_formula(command):
    result = drstrat.run(EVENT, drstrat.Crude(), budget=20_000)
    needed = Z**2 * (1 - TRUTH) / TRUTH / 0.01**2
    assert result.runs_for_precision == {
        "0.1": 0,
        "0.05": 0,
        "0.01": pytest.approx(needed - 20_000, rel=0.06),
    }
    assert list(command("backend=neyman", "report=false").result["runs_for_precision"]) == [
        "0.1",
        "0.05",
        "0.01",
    ]


def test_stopping_keeps_the_coverage_and_wastes_few_runs():
    results = [
        drstrat.run(EVENT, drstrat.Crude(), budget=9000, precision=0.2, seed=seed) for seed in range(200)
    ]
    assert all(widest_reach(each.estimates) <= 0.2 for each in results)
    assert (
        np.mean([each.estimates[0].interval[0] < TRUTH < each.estimates[0].interval[1] for each in results])
        > 0.92
    )
    needed = Z**2 * (1 - TRUTH) / TRUTH / 0.2**2
    assert needed < np.median([len(each.runs) for each in results]) < 1.6 * needed


@pytest.mark.parametrize(
    ("problem", "backend"),
    [
        (EVENT, drstrat.AdaptiveDRStrat()),
        (EVENT, drstrat.Sobol()),
        (EVENT, drstrat.ScoreStrata()),
        (EVENT, drstrat.OptiTreeStrat()),
        (drstrat.problems.toy(), drstrat.Neyman()),
        (drstrat.problems.problem18(), drstrat.MLMC()),
        (drstrat.problems.problem18(), drstrat.MLBLUE()),
        (drstrat.problems.volatility(), drstrat.AdaptiveDRStrat()),
    ],
    ids=lambda each: each.name,
)
def test_each_backend_stops_once_it_is_precise(problem, backend):
    result = drstrat.run(problem, backend, budget=20_000, precision=0.25)
    assert widest_reach(result.estimates) <= 0.25 and result.replicates[0].cost < 3000
    assert "not exactly unbiased" in result.notes[-1]


@pytest.mark.parametrize("backend", [drstrat.AdaptiveDRStrat(), drstrat.Crude()], ids=lambda each: each.name)
def test_a_study_goes_on_to_a_finer_precision_or_a_larger_budget(backend):
    def study(precision, budget):
        return drstrat.run(EVENT, backend, budget=budget, precision=precision, study_dir="study")

    rough, short = study(0.7, 200), study(0.15, 200)
    assert len(rough.runs) < len(short.runs) == 200
    assert kind_of(short.notes[-1]) is Kind.WARNING
    assert f"About {further_cost(short.estimates, 200, 0.15):,} more runs" in short.notes[-1]
    fine = study(0.15, 5000)
    assert widest_reach(fine.estimates) <= 0.15 and len(fine.runs) < 1500
    assert np.array_equal(fine.outputs[: len(rough.runs)], rough.outputs)
    assert study(0.5, 5000).estimates == study(0.15, 5000).estimates == fine.estimates


def test_a_stage_that_ended_early_stays_closed_once_a_later_one_has_runs(monkeypatch):
    def study(precision):
        return drstrat.run(EVENT, budget=240, precision=precision, study_dir="study")

    first = drstrat.run(EVENT, budget=200, precision=0.8, study_dir="study")
    verdicts = iter([True, False])  # the first stage is precise, and the second thinks not
    with monkeypatch.context() as patch:
        patch.setattr("drstrat.driver.planning.is_precise", lambda *_: next(verdicts, True))
        second = study(0.8)
    assert len(first.runs) < len(second.runs) < 100
    assert len(study(None).runs) == len(first.runs) + 40


def test_batches_made_elsewhere_stop_at_the_same_run():
    unbroken = drstrat.run(EVENT, drstrat.Crude(), budget=2000, precision=0.3)
    settings = {"budget": 2000, "precision": 0.3, "study_dir": "study"}
    result = drstrat.allocate(EVENT, drstrat.Crude(), **settings)
    while result.awaits_outputs:
        result = drstrat.allocate(EVENT, drstrat.Crude(), outputs=EVENT.simulator(result.runs), **settings)
    assert result.estimates == unbroken.estimates


def test_each_replication_stops_by_itself():
    result = drstrat.run(EVENT, budget=1000, precision=0.4, replications=3)
    assert all(widest_reach(each.estimates) <= 0.4 and each.cost < 400 for each in result.replicates)


def test_the_command_takes_it(command):
    result = command("backend=neyman", "budget=9000", "precision=0.3", "report=false").result
    assert result["cost"] < 3000
    assert all(each["interval"][1] <= 1.3 * each["value"] for each in result["estimates"])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["precision=10"], "such as 0.1"),
        (["precision=0"], "precision"),
        (["precision=0.1", "replications=2"], "Sweep over seeds"),
        (["precision=0.1", "problem=problem18"], "needs a budget"),
        (["precision=0.1", "problem=rosenbrock", "task=optimize"], "An optimization"),
    ],
)
def test_what_cannot_work_is_refused(command, words, message):
    assert message in command(*words).error


def test_the_first_small_batches_lose_their_weight_as_the_study_grows():
    result = drstrat.run(EVENT, budget=120, precision=0.01)
    assert result.found(Sample).is_counted.tolist() == [False] * 35 + [True] * 85
