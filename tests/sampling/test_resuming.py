"""Every backend for continuous inputs resumes from what it stored, whatever its arithmetic now gives."""

import numpy as np
import pytest
from scipy import stats

import drstrat
from drstrat.problems.laws import base, cells, kinds
from drstrat.regression.metamodels.forecast import Forecast
from drstrat.results.files.results import record
from drstrat.simulators.base import Finished, Simulator
from drstrat.tree_strata import opti_tree
from drstrat.tree_strata.baselines import adaptive, equal_width, wamk

BUDGET = 300
STOP = 230  # in a late batch of every backend
LAWS = {
    "independent": lambda: {"a": stats.norm(), "b": stats.norm()},
    "chained": lambda: {"a": stats.norm(), "b": lambda a: stats.norm(a / 2)},
    "observed": lambda: drstrat.Observed(np.random.default_rng(0).normal(size=(500, 2)), ["a", "b"]),
}
ADAPTIVE = ["OptiTreeStrat", "SurrogateTree", "ScoreStrata", "AdaptiveSS", "WAMKSIS"]
CASES = [
    *((name, law) for name in [*ADAPTIVE, "EqualWidth", "LHSD"] for law in LAWS),
    ("Crude", "observed"),
    ("LHS", "independent"),
    ("OALHS", "chained"),
    ("RankLHS", "chained"),
]
MADE = []  # the number of each finished run; kept out of the simulator, which the ledger would see change
STOPS = []


class Stopping(Simulator):
    external = True

    def __call__(self, runs):
        return runs.inputs.sum(axis=1) + runs.seeds % 101 / 101

    def each(self, runs):
        for row, output in enumerate(self(runs)):
            if len(MADE) in STOPS:
                STOPS.clear()
                raise KeyboardInterrupt
            MADE.append(int(runs.tags["run"][row]))
            yield Finished(row=row, output=output)


def study(backend, law, folder=None):
    problem = drstrat.ContinuousProblem(inputs=LAWS[law](), output={"above": 2}, rough_probability=0.15)
    return drstrat.run(problem, backend, simulator=Stopping(), budget=BUDGET, study_dir=folder)


def stop(backend, law, folder):
    MADE.clear()
    STOPS[:] = [STOP]
    with pytest.raises(KeyboardInterrupt):
        study(backend, law, folder)


def nudge(monkeypatch, change):
    """Put what the planners compute through `change`."""

    def changed(function):
        return lambda *args, **kwargs: change(function(*args, **kwargs))

    for owner, name in [
        (kinds.Chain, "from_unit"),
        (kinds.Chain, "evenly"),
        (kinds.Observed, "from_unit"),
        (base.InputLaw, "value_at"),
        (cells.BoxCells, "draw"),
        (cells.PoolCells, "draw"),
        (Forecast, "predict"),
        (opti_tree, "deviations"),
        (adaptive, "_shares"),
        (equal_width, "_deviations"),
        (wamk, "fitted_chances"),
    ]:
        monkeypatch.setattr(owner, name, changed(getattr(owner, name)))


def answer(result):
    return {key: record(result)[key] for key in ("estimates", "details", "cost")}


@pytest.mark.parametrize(("name", "law"), CASES)
def test_a_stopped_study_resumes_on_another_cpu(name, law, tmp_path, monkeypatch):
    backend = getattr(drstrat, name)()
    unbroken = study(backend, law, tmp_path / "unbroken")
    stop(backend, law, tmp_path / "study")
    nudge(monkeypatch, lambda x: np.nextafter(x, np.inf))

    resumed = study(backend, law, tmp_path / "study")

    assert sorted(MADE) == list(range(1, BUDGET + 1))
    assert np.array_equal(resumed.runs.inputs[:STOP], unbroken.runs.inputs[:STOP])
    (now,), (then,) = resumed.estimates, unbroken.estimates
    assert abs(now.value - then.value) < then.standard_error

    nudge(monkeypatch, lambda x: 0.7 * x + 0.1)  # a finished study owes nothing to today's arithmetic
    assert answer(study(backend, law, tmp_path / "unbroken")) == answer(unbroken)
    assert len(MADE) == BUDGET


@pytest.mark.parametrize("name", ADAPTIVE)
def test_a_stopped_study_has_an_estimate_and_resumes_to_the_same_result(name, tmp_path):
    backend = getattr(drstrat, name)()
    unbroken = study(backend, "chained", tmp_path / "unbroken")
    stop(backend, "chained", tmp_path / "study")
    (interim,) = drstrat.estimate(tmp_path / "study").estimates
    assert interim.interval[0] < unbroken.estimates[0].value < interim.interval[1]
    assert answer(study(backend, "chained", tmp_path / "study")) == answer(unbroken)


FITTED = []


class Counted(drstrat.Splines):
    def fit(self, scores, outputs, rng):
        FITTED.append(len(outputs))
        return super().fit(scores, outputs + rng.normal(size=len(outputs)), rng)


class FailsLate(Counted):
    def fit(self, scores, outputs, rng):
        if len(outputs) > STOP:
            raise ValueError("singular")
        return super().fit(scores, outputs, rng)


@pytest.mark.parametrize("kind", [drstrat.ScoreStrata, drstrat.SurrogateTree])
def test_no_metamodel_is_fitted_for_a_stored_batch(kind, tmp_path):
    backend = kind(Counted(), batches=5)
    stop(backend, "independent", tmp_path / "study")
    FITTED.clear()
    study(backend, "independent", tmp_path / "study")
    assert FITTED == [246]  # a pilot of 30 and four batches of 54


def test_a_fit_that_fails_after_resuming_goes_by_the_last_good_one(tmp_path):
    backend = drstrat.ScoreStrata(FailsLate(), batches=5)
    unbroken = study(backend, "independent", tmp_path / "unbroken")
    stop(backend, "independent", tmp_path / "study")
    resumed = study(backend, "independent", tmp_path / "study")
    assert answer(resumed) == answer(unbroken)
    assert any("singular" in note for note in resumed.notes)
