"""A stopped study resumes where the arithmetic differs, and pays for no finished run again."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

import drstrat
from drstrat import MLMC, ConstrainedBO, Optimization, Snowpac, problems
from drstrat.mlmc import allocation
from drstrat.mlmc.optimize.base import Answer, Observation, Optimizer, Trial
from drstrat.mlmc.optimize.bayesian import state
from drstrat.mlmc.optimize.bayesian.region import Region
from drstrat.mlmc.optimize.findings import SearchedDesign
from drstrat.mlmc.optimize.snowpac import iteration
from drstrat.problems import multilevel
from drstrat.results.files.codec import decode

LAST_BIT = 1 + 2**-52


class Stopping(drstrat.Simulator):
    """The problem's own simulator, which is interrupted at one batch."""

    def __init__(self, problem, made, batch=None):
        self._inner, self._made, self._left = problem.simulator, made, batch

    def __call__(self, runs):
        if self._left == 0:
            raise KeyboardInterrupt
        self._left = self._left and self._left - 1
        self._made += runs.tags["run"].tolist()
        return self._inner(runs)

    def identity(self):
        return {"kind": "stopping"}


def study(problem, backend, made, batch=None, folder="study", **settings):
    return drstrat.run(
        problem, backend, simulator=Stopping(problem, made, batch), study_dir=folder, **settings
    )


def stop(problem, backend, batch, **settings):
    made = []
    with pytest.raises(KeyboardInterrupt):
        study(problem, backend, made, batch, **settings)
    return made


def nudge(monkeypatch, owner, name, factor):
    own = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments, **keys: factor * own(*arguments, **keys))


def change_the_random_stream(monkeypatch):
    monkeypatch.setattr(multilevel, "draw_seeds", lambda rng, count: rng.integers(1, 2**30, count))


def so_far():
    with closing(sqlite3.connect("study/ledger.sqlite")) as db:
        [row] = db.execute("SELECT * FROM choices WHERE scope = 'so far'")
    return decode(row[-1])


@pytest.mark.parametrize("factor", [LAST_BIT, 0.6, 1.7])
@pytest.mark.parametrize("settings", [{}, {"finest_only": True}, {"weights": True, "target": "sigma"}])
def test_an_estimate_resumes_on_another_machine(settings, factor, monkeypatch):
    problem, backend = problems.problem18(), MLMC(target_variance=1e-5, **settings)
    made = stop(problem, backend, 2)
    assert so_far()["cost"] > 0
    nudge(monkeypatch, allocation, "_scale_to_aim", max(factor, 1))
    nudge(monkeypatch, drstrat.mlmc.estimators.VarianceModel, "total", factor)
    change_the_random_stream(monkeypatch)
    result = study(problem, backend, made)
    assert sorted(made) == list(range(1, len(result.runs) + 1))
    assert result.estimates[0].value == pytest.approx(1, abs=4 * result.estimates[0].standard_error)
    assert study(problem, backend, made, 0).estimates == result.estimates


@pytest.mark.parametrize(
    "backend",
    [
        MLMC(target="scalarization", covariance="bootstrap", target_variance=1e-4),
        Optimization(Snowpac(), MLMC(target_variance=1e-3), max_evaluations=8),
    ],
)
def test_a_stop_changes_nothing(backend):
    problem = problems.problem18()
    resumed = study(problem, backend, stop(problem, backend, 2))
    assert (
        resumed.estimates
        == study(problem, backend, [], 0).estimates
        == drstrat.run(problem, backend).estimates
    )


def search(optimizer, evaluations):
    return Optimization(optimizer, MLMC(target_variance=1e-3, pilot=6), max_evaluations=evaluations)


@pytest.mark.parametrize("optimizer", [Snowpac, ConstrainedBO])
@pytest.mark.parametrize(("name", "factor"), [("problem18", 0.7), ("rosenbrock", LAST_BIT)])
def test_a_search_resumes_on_another_machine(name, optimizer, factor, monkeypatch):
    problem, backend = getattr(problems, name)(), search(optimizer(), 16)
    before = drstrat.run(problem, backend).found(SearchedDesign)
    made = stop(problem, backend, 22 if name == "problem18" else 12)
    interim = so_far()
    done = interim["evaluations"] - 1
    assert interim["design"] in [step.design for step in before.path[:done]]

    nudge(monkeypatch, iteration, "best_step", factor)
    nudge(monkeypatch, Region, "_draw_candidates", factor)
    change_the_random_stream(monkeypatch)
    after = study(problem, backend, made).found(SearchedDesign)
    assert sorted(made) == list(range(1, len(made) + 1))
    for old, new in zip(before.path[:done], after.path, strict=False):
        assert (new.design, new.values) == (old.design, old.values)
    assert after.feasible
    if name == "problem18":
        assert after.design == pytest.approx([1.46], abs=0.15)


@pytest.mark.parametrize("optimizer", [Snowpac, ConstrainedBO])
def test_an_optimizer_learns_at_the_designs_that_were_evaluated(optimizer):
    stored = iter([0.9, 1.0, 0.1, 0.7, 0.5, 0.2])
    steps = optimizer().search(np.array([[0.0, 1.0]]), np.array([0.9]), 12, np.random.default_rng(0))
    trial = next(steps)
    with pytest.raises(StopIteration) as end:
        while True:
            design = np.array([next(stored, trial.design[0])])
            trial = steps.send(Observation(values=(design - 0.3) ** 2, errors=np.zeros(1), design=design))
    assert end.value.value.design == pytest.approx([0.3], abs=0.01)


@pytest.mark.parametrize("optimizer", [Snowpac, ConstrainedBO])
@pytest.mark.parametrize("earlier", [True, False])
def test_a_search_that_would_now_end_elsewhere_keeps_what_is_stored(optimizer, earlier, monkeypatch):
    def search_until(early, batch):
        with monkeypatch.context() as patch:
            if early:
                patch.setattr(state, "SMALLEST_RADIUS", 1.0)
                patch.setattr(
                    iteration.TrustRegion, "_iterate", lambda self: setattr(self, "radius", 1e-7) or ()
                )
            return study(problems.problem18(constraint="none"), search(optimizer(), 8), [], batch)

    first = search_until(not earlier, None)
    assert (first.found(SearchedDesign).evaluations == 8) == earlier
    again = search_until(earlier, 0)
    assert again.found(SearchedDesign).design == first.found(SearchedDesign).design
    assert again.estimates == first.estimates


class Walk(Optimizer):
    """It does not read where an observation was made."""

    name = "walk"
    stride = 0.25

    def search(self, bounds, start, evaluations, rng):
        seen = {}
        for x in start[0] + Walk.stride * np.arange(evaluations):
            seen[x] = (yield Trial(design=[x], source="walk", incumbent=start)).values[0]
        return Answer(design=[min(seen, key=seen.get)], values=[], feasible=True, stopped="max_evaluations")


def test_a_plug_in_is_never_told_of_another_design_as_its_own(monkeypatch):
    problem, backend = problems.problem18(constraint="none"), search(Walk(), 12)
    made = stop(problem, backend, 9)
    monkeypatch.setattr(Walk, "stride", 0.05)
    resumed = study(problem, backend, made, vouch="a shorter stride")
    assert resumed.found(SearchedDesign).design == pytest.approx([2], abs=0.2)
    assert len(set(made)) == len(made)
