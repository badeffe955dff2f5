import numpy as np
import pytest

import drstrat
from drstrat import problems
from drstrat.driver.streams import SAMPLING, stream
from drstrat.loop import quietly
from tests.problems.cases import random_problem

BACKEND = drstrat.StrM(drstrat.Nominal())


def test_one_seed_gives_one_result():
    first, again, other = (drstrat.run(problems.toy(), BACKEND, seed=seed) for seed in (1, 1, 2))
    assert first.estimates == again.estimates != other.estimates


def test_replications_differ_and_leave_the_first_unchanged():
    single, many = (drstrat.run(problems.toy(), BACKEND, replications=count) for count in (1, 5))
    assert many.estimates == single.estimates
    assert len({outcome.estimates[0].value for outcome in many.replicates}) == 5
    assert {outcome.cost for outcome in many.replicates} == {100}


def test_allocate_lists_the_runs_that_run_makes():
    planned, made = (task(problems.toy(), BACKEND, seed=3) for task in (drstrat.allocate, drstrat.run))
    np.testing.assert_array_equal(planned.runs.inputs, made.runs.inputs)
    np.testing.assert_array_equal(planned.runs.seeds, made.runs.seeds)
    assert not planned.estimates


def test_ask_and_tell_by_hand():
    problem = problems.toy()
    sampler = BACKEND.plan(problem, 100, np.random.default_rng(0), quietly).start(stream(0, SAMPLING, 0))
    with pytest.raises(drstrat.DrstratError, match="100 runs await"):
        sampler.tell(np.zeros(99))
    sampler.tell(problem.simulator(sampler.ask()))
    assert sampler.ask() is None
    assert sampler.outcome.estimates == drstrat.run(problem, BACKEND).estimates


def test_evaluate_takes_a_continuous_allocation():
    problem, runs = random_problem(0), [1.5, 2.25, 7]
    allocation = drstrat.evaluate(problem, runs, drstrat.Nominal()).allocation
    assert allocation.variance == pytest.approx(problem.form(runs).value(problem.nominal).max())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"budget": 6}, "budget of 6 cannot give 7 strata 1 run each. Raise budget to 7"),
        ({"budget": 50.5}, "budget must be a whole number"),
        ({"budget": float("nan")}, "budget must be a whole number"),
        ({"seed": -1}, "seed must be a whole number, 0 or more"),
        ({"replications": 0}, "replications must be a whole number from 1 to"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(drstrat.DrstratError, match=message):
        drstrat.run(problems.toy(), BACKEND, **settings)


@pytest.mark.parametrize(
    ("allocation", "message"),
    [
        ([10, 10], "2 entries, and toy has 7 strata"),
        ([], "0 entries, and toy has 7 strata"),
        ([10] * 6 + [0], "entry of allocation must be .* from 1 to .*, not 0"),
        (None, "List the runs of each stratum"),
    ],
)
def test_bad_allocations(allocation, message):
    with pytest.raises(drstrat.DrstratError, match=message):
        drstrat.evaluate(problems.toy(), allocation)


def test_a_missing_budget_or_simulator_is_named():
    with pytest.raises(drstrat.DrstratError, match="budget=500"):
        drstrat.allocate(random_problem(0, budget=None), BACKEND)
    with pytest.raises(drstrat.DrstratError, match="no simulator"):
        drstrat.run(random_problem(0), BACKEND)


@pytest.mark.parametrize("setting", ["efort", "min_per_stratum"])
def test_evaluate_names_an_unknown_setting(setting):
    with pytest.raises(drstrat.DrstratError, match=f"no setting '{setting}'. It takes: effort, "):
        drstrat.evaluate(problems.toy(), [14] * 7, **{setting: 2})
