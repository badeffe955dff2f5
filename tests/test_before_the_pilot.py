"""A mistake that no pilot can cure is refused before the pilot is paid for."""

import pytest

import drstrat
from drstrat.problems.study.pilot import PilotedProblem


@pytest.mark.parametrize(
    ("backend", "budget", "words"),
    [
        (drstrat.StrM(), 31, "Raise budget to 37"),
        (drstrat.StrM(drstrat.L2({"zz": 0.1})), 100, "zz"),
        (
            drstrat.DRStrat(outer=drstrat.BayesianSearch(acquisition=drstrat.Acquisition("no.Such"))),
            100,
            "no.Such",
        ),
    ],
)
def test_no_run_is_made(backend, budget, words):
    calls = []
    simulator = drstrat.Formula(lambda inputs, noise: calls.append(len(noise)) or noise)
    problem = PilotedProblem(drstrat.problems.toy(), runs=30, table={})
    with pytest.raises(drstrat.DrstratError, match=words):
        drstrat.run(problem, backend, budget=budget, simulator=simulator)
    assert calls == []


def test_a_threshold_on_a_simulator_that_gives_the_event_is_pointed_out():
    simulator = drstrat.Formula(lambda inputs, noise: 1.0 * (noise < 0.3))
    result = drstrat.run(drstrat.problems.toy(), drstrat.StrM(drstrat.Nominal()), simulator=simulator)
    assert any("remove the threshold" in note for note in result.notes)


def test_crude_needs_no_floor_for_each_stratum():
    problem = PilotedProblem(drstrat.problems.toy(), runs=30, table={})
    result = drstrat.run(problem, drstrat.Crude(drstrat.Nominal()), budget=33)
    assert result.allocation.runs.tolist() == [3]


@pytest.mark.parametrize("pilot", [None, {"runs": 20}])
@pytest.mark.parametrize(
    "backend", [drstrat.AdaptiveDRStrat(), drstrat.AdaptiveDRStrat(robust=False), drstrat.DRStrat()]
)
def test_too_large_a_load_is_refused_before_any_run_or_search(backend, pilot, monkeypatch):
    monkeypatch.setattr("drstrat.dr_strat.ambiguity.guard.MOST_LOAD", 15)
    monkeypatch.setattr("inner_solvers.convex.ConvexSet.worst_case", None)
    problem = drstrat.problems.study(
        input={"name": "speed", "low": 4, "high": 24, "step": 1, "strata": 3},
        models={"coast": {"family": "rayleigh", "mean": 9, "radius": 0.02}},
        other_inputs={"gust": {"family": "norm"}},
        output={"above": 1},
        pilot=pilot,
    )
    with pytest.raises(drstrat.DrstratError, match="the limit is 15"):
        drstrat.allocate(problem, backend, budget=60)
