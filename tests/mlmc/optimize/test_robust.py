"""Robust designs, against closed forms."""

import json
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import norm

import drstrat
from drstrat.dr_strat.adaptive.report import OverSets
from drstrat.estimates import probability_estimate
from drstrat.mlmc.optimize.findings import Confirmation, SearchedDesign
from drstrat.mlmc.optimize.robust.correction import Correction, Miss, miss_of
from drstrat.mlmc.optimize.robust.solving import Solver, scatter
from drstrat.mlmc.optimize.robust.worst import read_worst
from drstrat.runs import draw_seeds

NOISE = 0.3
DEVIATION = np.hypot(1, NOISE)
SELDOM = {"statistic": "probability", "output": {"above": 0}, "offset": 0.05}
LEAST = 1 - ndtri(0.05) * DEVIATION  # the strength that meets it if the load's mean is 1
ONE_LAW = drstrat.ContinuousProblem(inputs={"load": {"family": "norm", "loc": 1}})
BOXES = drstrat.ContinuousProblem(
    inputs={"load": {"family": "norm", "loc": "mean"}},
    models={"calm": {"parameters": {"mean": 0.2}}, "rough": {"parameters": {"mean": [0.5, 1]}}},
)


def excess(inputs, noise):
    return inputs[:, -1] - inputs[:, 0] + NOISE * ndtri(noise)


def wall(inputs=ONE_LAW, function=excess, **changes):
    settings = {"bounds": {"strength": [0, 6]}, "objective": {"exact": "strength"}, "constraints": [SELDOM]}
    return drstrat.DesignProblem(inputs=inputs, simulator=drstrat.Formula(function), **settings | changes)


def search(estimator=None, rounds=1):
    estimator = estimator or drstrat.AdaptiveDRStrat(batches=2)
    return drstrat.Optimization(drstrat.RegressionSearch(rounds=rounds), estimator)


class Plain(drstrat.Backend):
    """A user's backend, with no sets, no quantities and no head start."""

    name = "plain"
    serves = drstrat.ContinuousProblem
    seen: ClassVar = []

    def plan(self, problem, budget, rng, progress):
        def steps(rng):
            self.seen.append(problem.task().pilot)
            g = problem.output((yield drstrat.Runs(problem.law.sample(rng, budget), draw_seeds(rng, budget))))
            value, error = np.nanmean(g), np.nanstd(g) / np.sqrt(budget)
            name = "probability" if problem.output.is_event else "mean"
            interval = value - 1.96 * error, value + 1.96 * error
            estimate = drstrat.Estimate(name=name, value=value, standard_error=error, interval=interval)
            return drstrat.Outcome(estimates=[estimate], cost=budget)

        return drstrat.Plan(steps=steps)


def quick(rounds=1):
    return drstrat.Optimization(drstrat.RegressionSearch(rounds=rounds, scatter_share=0.05), Plain())


def test_the_design_is_feasible_under_the_worst_member_of_a_box_and_reported(tmp_path):
    result = drstrat.run(wall(BOXES), search(), budget=300)
    (strength,) = result.found(SearchedDesign).design
    assert LEAST <= strength <= 1.12 * LEAST
    goal = result.found(Confirmation).goals[1]
    assert (goal.worst_model, goal.verdict) == ("rough", "met")
    assert goal.value == pytest.approx(ndtr((1 - strength) / DEVIATION), abs=3 * goal.standard_error)
    assert result.estimates[1].value == pytest.approx(goal.value - 0.05)
    assert result.replicates[0].cost == 300
    assert "feasible, with 95% confidence" in drstrat.save(result, tmp_path).read_text()
    stored = json.loads((tmp_path / "result.json").read_text())
    assert (stored["design_names"], stored["design"]) == (["strength"], [strength])


def test_every_kind_of_goal_is_estimated_at_once_from_named_outputs():
    def both(inputs, noise):
        return {"excess": excess(inputs, noise), "room": -excess(inputs, noise)}

    tail = {"of": "excess", "quantile": 0.9}
    problem = wall(
        function=both,
        objective={"output": {"of": "room"}},
        constraints=[
            {"statistic": "quantile", "output": tail},
            {"statistic": "cvar", "output": tail},
            {"statistic": "quantile", "output": {"of": "room", "quantile": 0.1}, "sign": -1, "offset": -1},
            {"statistic": "probability", "output": {"of": "room", "above": 0}, "sign": -1, "offset": 0.8},
        ],
    )
    result = drstrat.run(problem, search(), budget=240)
    (strength,) = result.found(SearchedDesign).design
    room, z = strength - 1, ndtri(0.9)
    beyond = DEVIATION * norm.pdf(z) / 0.1
    assert beyond <= room <= 1.3 * beyond  # the mean beyond the quantile binds
    truths = [room, z * DEVIATION - room, beyond - room, room - z * DEVIATION, ndtr(room / DEVIATION)]
    for goal, truth in zip(result.found(Confirmation).goals, truths, strict=True):
        assert goal.value == pytest.approx(truth, abs=3.5 * goal.standard_error)


def test_a_design_that_cannot_meet_its_limit_says_so():
    result = drstrat.run(wall(bounds={"strength": [0, 2]}), quick(), budget=800)
    searched = result.found(SearchedDesign)
    assert searched.design == pytest.approx([2], abs=0.01)
    assert not searched.feasible
    assert any("breaks constraint_1" in note for note in result.notes)
    assert any("found no design" in note for note in result.notes)


def test_a_design_on_the_boundary_is_seldom_confirmed():
    result = drstrat.run(wall(start=[LEAST]), quick(0), budget=4000, replications=200)
    verdicts = [each.found(Confirmation).goals[1].verdict for each in result.replicates]
    assert 2 <= verdicts.count("met") <= 20
    unconfirmed = result.replicates[verdicts.index("not confirmed")]
    assert "do not confirm" in unconfirmed.notes[0]
    assert not unconfirmed.details["feasible"]


def test_a_noisy_objective_is_maximized_away_from_designs_that_fail():
    def profit(inputs, noise):
        return np.where(inputs[:, 0] > 5, np.nan, inputs[:, 1] / 10 - (inputs[:, 0] - 6) ** 2)

    problem = wall(function=profit, objective={"sign": -1}, constraints=[])
    result = drstrat.run(problem, quick(2), budget=1600)
    assert 4 < result.found(SearchedDesign).design[0] <= 5
    assert result.replicates[0].details["failed_runs"] > 0


def test_the_head_start_holds_earlier_runs_moved_to_the_new_design():
    Plain.seen.clear()
    result = drstrat.run(wall(), quick(), budget=800)
    inputs, outputs = Plain.seen[-1]
    errors = outputs - (inputs[:, 0] - result.found(SearchedDesign).design[0])
    assert abs(errors.mean()) < 0.1
    assert errors.std() == pytest.approx(NOISE, rel=0.3)


def test_passes_and_fails_reach_the_head_start_as_they_are():
    drstrat.run(wall(function=lambda inputs, noise: 1.0 * (excess(inputs, noise) > 0)), quick(), budget=800)
    assert set(Plain.seen[-1][1]) == {0, 1}


def test_a_stopped_search_resumes_to_the_same_answer_and_repeats_no_run(tmp_path):
    class Counting(drstrat.Simulator):
        version = "1"
        made, most = 0, 600

        def __call__(self, runs):
            if Counting.made + len(runs) > Counting.most:
                raise KeyboardInterrupt
            Counting.made += len(runs)
            return drstrat.Formula(excess)(runs)

    settings = {"budget": 800, "simulator": Counting(), "study_dir": tmp_path}
    with pytest.raises(KeyboardInterrupt):
        drstrat.run(wall(), quick(), **settings)
    assert Counting.made > 500
    Counting.most = 800
    resumed = drstrat.run(wall(), quick(), **settings)
    assert Counting.made == 800
    assert resumed.estimates == drstrat.run(wall(), quick(), budget=800).estimates


def test_snowpac_searches_on_the_estimates_alone():
    backend = drstrat.Optimization(drstrat.Snowpac(), Plain(), max_evaluations=12)
    result = drstrat.run(wall(), backend, budget=100_000)
    assert result.found(SearchedDesign).design[0] == pytest.approx(LEAST, rel=0.03)
    assert result.replicates[0].cost <= 100_000


def test_the_worst_model_gives_the_value_and_the_least_sure_one_the_bound():
    def estimate(name, value, error):
        return drstrat.Estimate(
            name=name,
            value=value,
            standard_error=error,
            interval=(value - 1.96 * error, value + 1.96 * error),
        )

    over_sets = OverSets(
        ranges={"a": (1.0, 3.0), "b": (0.0, 2.5)},
        range_standard_errors={"a": (0.1, 0.2), "b": (0.3, 1.0)},
        worst_standard_errors={},
    )
    outcome = drstrat.Outcome(
        estimates=[estimate("a", 2, 0.1), estimate("b", 1, 0.5)], cost=1, findings=[over_sets]
    )
    below, above = wall(objective={"offset": 1}, constraints=[{"sign": -1}]).targets
    worst = read_worst(below, outcome, "", ["a", "b"], "")
    assert (worst.estimate.value, worst.estimate.standard_error) == (2, 0.2)
    assert worst.bound(2) == pytest.approx(2.5 + 2 * 1.0 - 1, rel=1e-3)
    assert read_worst(above, outcome, "", ["a", "b"], "").bound(2) == pytest.approx(0.6, rel=1e-3)


def test_estimates_at_one_design_are_pooled_and_say_less_of_another():
    here = np.array([0.5])
    correction = Correction.of([Miss(here, 0.3, 0.1, 1), Miss(here, 0.2, 0.05, 4)], slope=10)
    assert correction.at(here) == pytest.approx((0.22, 500**-0.5), rel=1e-3)
    assert correction.at(here + 0.2)[1] > 3 * correction.at(here)[1]


@pytest.mark.parametrize("chance", [0, 0.01, 0.05, 0.3])
def test_a_plain_estimate_anywhere_foretells_the_error_at_the_limit(chance):
    """Or a safe design, whose few events leave its score in doubt, would call for a safer one still."""
    seen = probability_estimate("", chance, chance * (1 - chance) / 400, event_weight=1 / 400)
    goal = replace(seen, value=chance - 0.05, interval=tuple(end - 0.05 for end in seen.interval))
    miss = miss_of(wall().targets[1], goal, -3.0, np.zeros(1), 400)
    assert miss.unit_error == pytest.approx(np.sqrt(0.05 * 0.95) / norm.pdf(ndtri(0.05)), rel=0.05)


@pytest.mark.parametrize("integers", [[], ["a"], ["a", "b"]])
def test_the_solver_finds_what_enumeration_finds(integers):
    problem = wall(bounds={"a": [1, 40], "b": [1, 40]}, integers=integers, objective={})

    def goals(design):
        assert np.array_equal(design, problem.nearest(design))
        return np.array([3 * design[0] + 2 * design[1], np.log(131 / design.prod())])

    starts = scatter(problem, 32, np.random.default_rng(0))
    design, is_feasible = Solver(problem, goals, np.zeros(2, dtype=bool)).solve(starts)
    a = np.arange(4, 41) if integers else np.linspace(4, 40, 10_000)
    b = np.ceil(131 / a) if "b" in integers else 131 / a
    assert is_feasible
    assert goals(design)[0] == pytest.approx(np.min(3 * a + 2 * b), rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"inputs": {"load": {"family": "norm"}}}, "a problem of their own"),
        ({"bounds": {"strength": [2, 1]}}, "Write it as"),
        ({"bounds": {"strength": [1, 2, 3, 4]}}, "Write it as"),
        ({"bounds": {"load": [0, 1]}}, "both a design variable and a random input"),
        ({"integers": ["height"]}, "Choose from: strength"),
        ({"integers": ["strength"], "bounds": {"strength": [0, 1.5]}}, "must be whole"),
        ({"start": [7]}, "problem.start is"),
        ({"objective": {"exact": "2 * load"}}, "no design variable"),
        ({"constraints": []}, "statistics of the simulator's output"),
        ({"constraints": [{"statistic": "cvar"}]}, "needs a chance"),
        ({"constraints": [{"statistic": "sigma"}]}, "Choose from: mean, probability"),
        ({"constraints": [{**SELDOM, "offset": 0}]}, "between 0 and 1"),
        ({"constraints": [SELDOM, {"output": {"of": "a"}}]}, "Some goals name an output"),
    ],
)
def test_a_bad_problem_is_refused(changes, words):
    with pytest.raises(drstrat.DrstratError, match=words):
        wall(**changes)


@pytest.mark.parametrize(
    ("problem", "backend", "words"),
    [
        (wall(), search(rounds=3), "needs a budget of 238"),
        (wall(BOXES), search(Plain()), "cannot serve several input models"),
        (wall(objective={}), search(Plain()), "cannot estimate several goals"),
        (wall(integers=["strength"]), drstrat.Optimization(drstrat.Snowpac(), Plain()), "takes no integers"),
        (wall(), drstrat.Optimization(drstrat.Snowpac(), Plain()), "lower max_evaluations"),
        (drstrat.problems.problem18(), search(drstrat.MLMC()), "serves a DesignProblem"),
    ],
)
def test_a_search_that_cannot_work_is_refused(problem, backend, words):
    with pytest.raises(drstrat.DrstratError, match=words):
        drstrat.run(problem, backend, budget=200)


def test_a_multilevel_problem_refuses_the_goals_of_a_design_problem():
    with pytest.raises(drstrat.DrstratError, match="use a DesignProblem"):
        drstrat.MultilevelProblem(costs=[1], constraints=[SELDOM])
