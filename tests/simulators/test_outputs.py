from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import drstrat
from drstrat import DrstratError, Formula, PythonSimulator, Runs, Simulator
from drstrat.backend import Sampler
from drstrat.ledger.recorder import Recorder
from drstrat.ledger.store import Store
from drstrat.simulators.base import Finished
from drstrat.simulators.levels import Levels
from tests.simulators.cases import ended, problem, runs

FILL = 9.969209968386869e36  # netCDF's
NO_VALUES = [np.ma.masked, np.ma.array([0.0], mask=True), None, pd.NA, pd.NaT, [np.nan], [None], np.inf]
SECOND_FAILS = [
    np.ma.masked_values([1.0, FILL, 3.0], FILL),
    np.ma.array([[1], [0], [3]], mask=[[0], [1], [0]]),
    [1.0, np.ma.masked, 3.0],
    [np.ma.array([1.0]), np.ma.array([0.0], mask=True), np.ma.array([3.0])],
    np.array([1, np.ma.masked, 3], dtype=object),
    (1, None, 3),
    [1, pd.NA, 3],
    pd.Series([1, None, 3], dtype="Int64"),
    pd.DataFrame({"y": [1, pd.NA, 3]}),
    ["1.0D0", "*****", "3"],
    np.array([1, -np.inf, 3]),
]


class Giving(Simulator):
    def __init__(self, outputs):
        self.outputs = outputs

    def __call__(self, runs):
        return self.outputs


class Yielding(Giving):
    def each(self, runs):
        return (Finished(row=row, output=output) for row, output in self.outputs)


def at_level_1(*inputs):
    plain = runs(*inputs)
    ones = np.ones(len(inputs), dtype=int)
    return Runs(plain.inputs, plain.seeds, {"level": ones, "response": 0 * ones})


@pytest.mark.parametrize("nothing", NO_VALUES, ids=repr)
def test_a_run_with_no_value_fails(nothing):
    bad, good = ended(PythonSimulator(lambda x: nothing if x == 1 else 0.0), 1, 2)
    assert np.isnan(bad.output) and bad.errors and good.output == 0
    (end,) = Yielding([(0, nothing)]).checked_each(runs(1))
    assert np.isnan(end.output)


def test_a_masked_value_fails_in_another_process():
    bad, good = ended(PythonSimulator(lambda x: np.ma.masked_less([x], 2).max(), isolate=True), 1, 2)
    assert np.isnan(bad.output) and "masked" in bad.errors[0] and good.output == 2


@pytest.mark.parametrize("given", SECOND_FAILS, ids=range(len(SECOND_FAILS)))
def test_every_simulator_reads_a_batch_alike(given):
    right, batch = [1, np.nan, 3], at_level_1(1, 2, 3)
    vectorized = PythonSimulator(lambda x: given, vectorized=True, retries=0).serving(problem())
    for simulator in (Giving(given), Formula(lambda x, u: given), Levels([[lambda x: given]], 0), vectorized):
        np.testing.assert_array_equal(simulator.checked_call(batch), right)
        np.testing.assert_array_equal([end.output for end in simulator.checked_each(batch)], right)

    def steps():
        return (yield batch)

    sampler = Sampler(steps())
    sampler.tell(given)
    np.testing.assert_array_equal(sampler.outcome, right)


@pytest.mark.parametrize("given", [None, 1.0, [1, 2], np.ones((3, 2)), [1j, 2, 3], ["a", "b", "c"], {}])
def test_wrong_outputs_get_one_message(given):
    with pytest.raises(DrstratError, match="Giving returned") as called:
        Giving(given).checked_call(runs(1, 2, 3))
    with pytest.raises(DrstratError) as iterated:
        list(Giving(given).checked_each(runs(1, 2, 3)))
    assert str(called.value) == str(iterated.value)


@pytest.mark.parametrize("rows", [[0], [0, 0], [0, 2], [0, -1]])
def test_each_run_must_end_once(rows):
    with pytest.raises(DrstratError, match="for each"):
        list(Yielding([(row, 1.0) for row in rows]).checked_each(runs(1, 2)))


def test_masked_runs_are_not_zeros_in_a_study():
    depth = Formula(lambda x, noise: np.ma.array(10.0 * (x[:, 0] < 1), mask=x[:, 0] >= 1))
    shallow = drstrat.ContinuousProblem(inputs={"a": {"family": "norm"}}, output={"below": 5})
    result = drstrat.run(shallow, drstrat.Crude(), budget=100, simulator=depth)
    np.testing.assert_array_equal(np.isnan(result.outputs), result.runs.inputs[:, 0] >= 1)


class Own(Simulator):
    """Gives what `spoil` makes of its outputs."""

    def __init__(self, spoil):
        self.spoil = spoil

    def __call__(self, runs):
        return self.spoil(runs.inputs[:, 0])


def study_with(spoil, study_dir):
    normal = drstrat.ContinuousProblem(inputs={"a": {"family": "norm"}})
    return drstrat.run(normal, drstrat.Crude(), budget=100, simulator=Own(spoil), study_dir=study_dir)


@pytest.mark.parametrize("study_dir", [None, "study"])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: np.ma.masked_greater(x, 1),
        lambda x: np.where(x > 1, np.inf, x)[:, None],
        lambda x: ["****" if one > 1 else f"{one:.17e}".replace("e", "D") for one in x],
    ],
    ids=["masked", "infinite column", "printed"],
)
def test_a_study_reads_a_users_own_class_like_any_other(spoil, study_dir):
    result = study_with(spoil, study_dir)
    inputs = result.runs.inputs[:, 0]
    assert (inputs > 1).any()
    np.testing.assert_array_equal(result.outputs, np.where(inputs > 1, np.nan, inputs))


@pytest.mark.parametrize("study_dir", [None, "study"])
@pytest.mark.parametrize(
    "spoil",
    [lambda x: x[1:], lambda x: np.c_[x, x], lambda x: x + 1j, lambda x: ["done"] * len(x)],
    ids=["short", "wide", "complex", "text"],
)
def test_a_study_refuses_wrong_outputs_by_the_name_of_the_class(spoil, study_dir):
    with pytest.raises(DrstratError, match="The simulator Own returned"):
        study_with(spoil, study_dir)


@pytest.mark.parametrize(("key", "most"), [("workers", 10_000), ("retries", 100), ("timeout", 10**9)])
def test_a_setting_has_a_stated_limit(key, most):
    assert getattr(PythonSimulator(abs, **{key: most}), key) == most
    with pytest.raises(DrstratError, match=f"simulator.{key} .* to {most:,}"):
        PythonSimulator(abs, **{key: most + 1})


def diverging(inputs):
    if (inputs < 0).any():
        raise ArithmeticError("diverged")
    return inputs[:, 0]


def test_a_level_that_raises_fails_only_the_runs_to_blame():
    levels = Levels([[diverging]], 0)
    inputs = np.where(np.arange(100) % 37 == 5, -1.0, np.arange(100))
    np.testing.assert_array_equal(levels(at_level_1(*inputs)), np.where(inputs < 0, np.nan, inputs))
    assert all("diverged" in end.errors[0] for end in levels.each(at_level_1(-1, -2)))
    assert np.isnan(levels.serving(problem()).resuming()(at_level_1(-1, -2))).all()


@pytest.mark.parametrize("function", [diverging, lambda inputs: [1.0 if inputs[:, 0] > 0 else 0.0]])
def test_a_level_that_has_never_worked_is_a_mistake(function):
    with pytest.raises(DrstratError, match=r"level 1.*It is called as f\(inputs\)"):
        Levels([[function]], 0)(at_level_1(-1, -2))


def test_a_resumed_level_may_begin_with_runs_that_fail():
    def at_level_1_of_a_study(*inputs):
        with closing(Store(Path("study"))) as store:
            recorder = Recorder(store, Levels([[diverging]], 0), lambda text: None, drstrat.problems.toy())
            return recorder.outputs(at_level_1(*inputs))

    for _ in range(2):  # the second time, only the failed run is tried
        np.testing.assert_array_equal(at_level_1_of_a_study(1, -1), [1, np.nan])
