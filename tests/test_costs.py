"""`problem.costs` through the whole of a study: its budget, pilot, ledger, files and simulators."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import drstrat
from drstrat.errors import DrstratError
from tests.dr_strat.adaptive.cases import Plane
from tests.paths import ROOT

COSTS = [0.5, 4.0]
BY_LEVEL = drstrat.Formula(lambda x, noise, level: x[:, 0] + noise + 10 * level)
TRUTH = 22.5  # at the finest level


def binned(costs=COSTS, **settings):
    grid = {"name": "a", "low": 0, "high": 4, "step": 1, "strata": 2}
    models = {"even": {"family": "uniform", "low": 0, "high": 4, "radius": 0.02}}
    problem = drstrat.problems.study(grid, models, costs=costs, **settings)
    problem.simulator = BY_LEVEL
    return problem


def continuous(costs=COSTS):
    return drstrat.ContinuousProblem(
        inputs={"a": {"family": "norm", "loc": 2}}, costs=costs, simulator=BY_LEVEL
    )


def adaptive():
    return drstrat.AdaptiveDRStrat(forecaster=Plane(), batches=2, outer=drstrat.CuttingPlane())


def cost_of(result):
    return result.replicates[0].cost


def spent_in(folder):
    return np.array(COSTS)[pd.read_csv(Path(folder, "design.csv")).level - 1].sum()


CASES = {
    "plain runs": (continuous, drstrat.LHS),
    "weighted runs": (binned, drstrat.Crude),
    "levels": (continuous, adaptive),
}


@pytest.mark.parametrize("case", CASES)
def test_a_study_its_top_up_and_its_reuse_count_in_the_unit_of_the_costs(case):
    problem, backend = (make() for make in CASES[case])
    for budget in (162, 322):
        result = drstrat.run(problem, backend, budget=budget, study_dir="study")
        assert result.budget == budget and budget - 12 < cost_of(result) <= budget
        assert cost_of(result) == pytest.approx(spent_in("study"))
    assert abs(result.estimates[0].value - TRUTH) < 4 * result.estimates[0].standard_error
    assert cost_of(drstrat.estimate("study")) == pytest.approx(cost_of(result))
    assert any("uses no cheaper levels" in note for note in result.notes) == (case != "levels")
    with pytest.raises(DrstratError, match="has budget=322, and cannot shrink to 200"):
        drstrat.run(problem, backend, budget=200, study_dir="study")


def test_a_pilot_runs_the_finest_level_and_pays_for_it():
    problem = binned(pilot={"runs": 20})
    result = drstrat.run(problem, drstrat.Neyman(), budget=240, replications=2)
    assert [each.cost for each in result.replicates] == [240, 240] and len(result.runs) == 40
    assert result.problem.mean == pytest.approx(np.arange(4) + 21, abs=0.5)
    assert cost_of(drstrat.estimate(result)) == 240
    with pytest.raises(
        DrstratError, match=r"leave none.* Each costs 4 by problem.costs, so budget=60 pays for 15"
    ):
        drstrat.run(problem, drstrat.Neyman(), budget=60)


def test_a_budget_that_is_too_small_is_refused_in_its_own_unit():
    with pytest.raises(DrstratError, match="one run of the finest level costs 4"):
        drstrat.run(continuous(), budget=3)
    with pytest.raises(DrstratError, match="budget=20 pays for 5"):
        drstrat.run(continuous(), drstrat.Sobol(), budget=20)


@pytest.mark.parametrize(("before", "after"), [(COSTS, [0.25, 4]), (None, [1]), ([1], None)])
def test_a_ledger_notices_other_costs(before, after):
    simulator = drstrat.Formula(lambda x, noise, level=1: x[:, 0])
    drstrat.run(continuous(before), drstrat.Crude(), budget=40, simulator=simulator, study_dir="study")
    with pytest.raises(DrstratError, match=r"another study.*level_costs"):
        drstrat.run(continuous(after), drstrat.Crude(), budget=40, simulator=simulator, study_dir="study")


def test_runs_made_elsewhere_show_their_level_and_a_pair_shares_its_seed():
    whole, outputs = drstrat.run(continuous(), adaptive(), budget=200), None
    while True:
        step = drstrat.allocate(continuous(), adaptive(), budget=200, study_dir="study", outputs=outputs)
        if not step.awaits_outputs:
            break
        design = pd.read_csv("study/design.csv")
        pairs = design[design.duplicated("seed", keep=False)].groupby("seed")
        assert len(pairs) and (pairs.a.nunique() == 1).all() and (pairs["level"].nunique() == 2).all()
        outputs = BY_LEVEL(step.runs)
    assert step.estimates == whole.estimates and cost_of(step) == cost_of(whole)


def test_a_stopped_study_of_levels_answers_from_its_whole_rounds():
    whole = drstrat.run(continuous(), drstrat.AdaptiveDRStrat(forecaster=Plane(), batches=4), budget=600)
    last = np.flatnonzero(whole.runs.tags["batch"] == whole.runs.tags["batch"].max())[0]

    def stopping(a, seed, run, level):
        if run > last + 1:
            raise KeyboardInterrupt
        return a + 10 * level + seed % 100 / 99

    backend, simulator = (
        drstrat.AdaptiveDRStrat(forecaster=Plane(), batches=4),
        drstrat.PythonSimulator(stopping),
    )
    with pytest.raises(KeyboardInterrupt):
        drstrat.run(continuous(), backend, budget=600, simulator=simulator, study_dir="study")
    found = drstrat.estimate("study")
    assert abs(found.estimates[0].value - TRUTH) < 4 * found.estimates[0].standard_error
    assert cost_of(found) == pytest.approx(np.array(COSTS)[found.runs.tags["level"] - 1].sum())


def test_one_level_only_sets_the_unit():
    simulator = drstrat.Formula(lambda x, noise: x[:, 0] + noise)
    plain = drstrat.run(continuous(None), adaptive(), budget=30, simulator=simulator)
    priced = drstrat.run(continuous([0.1]), adaptive(), budget=3, simulator=simulator)
    assert priced.estimates == plain.estimates and cost_of(priced) == pytest.approx(3)


def test_a_table_takes_costs_and_then_the_adaptive_backend(command):
    words = ["problem=table", f"problem.path={ROOT / 'docs/examples/site.csv'}", "problem.costs=[1,10]"]
    result = command(*words, "budget=900", "task=allocate", "outer=cutting_plane", "report=false")
    assert result.result["backend"] == "dr_adaptive"
    assert set(pd.read_csv(result.folder / "design.csv").level) == {1, 2}


@pytest.mark.parametrize(
    "simulator",
    [drstrat.PythonSimulator(lambda a, level: level), drstrat.CommandSimulator("sh -c 'echo {level}' {a}")],
    ids=["python", "command"],
)
def test_a_simulator_is_told_the_level(simulator):
    assert drstrat.run(continuous(), drstrat.Crude(), budget=8, simulator=simulator).outputs.tolist() == [
        2,
        2,
    ]


def test_a_simulator_that_ignores_the_level_is_refused():
    with pytest.raises(DrstratError, match="never uses the level"):
        drstrat.run(continuous(), budget=100, simulator=drstrat.PythonSimulator(lambda a: a))


def test_a_replay_reads_each_level_from_one_row():
    fine = np.arange(40.0)
    table = pd.DataFrame({"a": fine / 10, "coarse": fine - 100, "fine": fine})
    replay = drstrat.Replay(table, levels=["coarse", "fine"]).serving(binned())
    runs = drstrat.Runs(np.full((20, 1), 1.5), np.tile(np.arange(1, 11), 2), {"level": np.repeat([1, 2], 10)})
    coarse, finest = replay(runs).reshape(2, -1)
    assert np.array_equal(coarse + 100, finest) and set(finest) <= set(range(10, 20)) and np.ptp(finest)
    with pytest.raises(DrstratError, match=r"has 2 levels in problem.costs, and simulator.levels names 0"):
        drstrat.Replay(table, output="fine").serving(binned())
    assert drstrat.Replay(table, output="fine").serving(binned([3]))(runs).min() >= 10


def test_a_record_cannot_be_read_from_the_nearest_runs_of_several_levels():
    result = drstrat.run(continuous(), adaptive(), budget=200)
    with pytest.raises(DrstratError, match="are of several levels"):
        drstrat.estimate(result, models={"mast": {"path": pd.DataFrame({"a": np.linspace(1, 3, 50)})}})
