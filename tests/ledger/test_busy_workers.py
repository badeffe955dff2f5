"""Batches that overlap: one result for one number of workers, whatever order the runs end in."""

import re
import sqlite3
import threading
import time
from contextlib import closing

import numpy as np
import pytest

import drstrat
from drstrat.ledger.store import Store
from drstrat.ledger.tally import Tally

PROBLEM = drstrat.ContinuousProblem(
    inputs={"a": {"family": "norm"}, "b": {"family": "norm"}}, output={"above": 2}
)
BUDGET, WORKERS = 72, 12


def study(function, folder, workers=WORKERS, deterministic=False, **settings):
    simulator = drstrat.PythonSimulator(function, workers=workers, isolate=False, version="1", retries=0)
    backend = drstrat.AdaptiveDRStrat(deterministic=deterministic)
    return drstrat.run(
        PROBLEM, backend, simulator=simulator, study_dir=folder, **{"budget": BUDGET, **settings}
    )


def total(a, b):
    return a + b


def assert_same(result, other):
    assert np.array_equal(result.runs.inputs, other.runs.inputs)
    assert result.estimates == other.estimates


def stop_after(monkeypatch, count):
    add, kept = Store.add, []

    def add_until_stopped(store, rows, failures=()):
        add(store, rows, failures)
        kept.extend(rows)
        if len(kept) == count:
            monkeypatch.setattr(Store, "add", add)
            raise KeyboardInterrupt

    monkeypatch.setattr(Store, "add", add_until_stopped)
    return kept


def test_the_next_batch_runs_while_a_slow_run_is_awaited_and_no_more_than_the_workers():
    lock, under_way, crowds, overtaken = threading.Lock(), set(), [], threading.Event()

    def slow_first(a, b, run):
        with lock:
            under_way.add(run)
            crowds.append(len(under_way))
        if run == 2 * WORKERS:
            overtaken.set()
        assert run != 1 or overtaken.wait(60)
        with lock:
            under_way.remove(run)
        return a + b

    result = study(slow_first, "slow")
    assert not np.isnan(result.outputs).any() and 1 < max(crowds) <= WORKERS
    assert_same(result, study(total, "quick"))


def test_the_order_in_which_runs_end_changes_nothing():
    def shuffled(a, b):
        time.sleep(np.random.default_rng().random() / 100)
        return a + b

    assert_same(study(shuffled, "one"), study(shuffled, "other"))


@pytest.mark.parametrize(
    ("count", "workers", "settings"),
    [(1, 1, {}), (30, 40, {}), (50, 3, {"deterministic": True}), (40, 1, {"precision": 0.1, "budget": 300})],
)
def test_a_stopped_study_resumes_to_its_result_under_other_workers(monkeypatch, count, workers, settings):
    unbroken = study(total, "unbroken", **settings)
    kept = stop_after(monkeypatch, count)
    with pytest.raises(KeyboardInterrupt):
        study(total, "stopped", **settings)
    made = []
    resumed = study(lambda a, b, run: made.append(run) or a + b, "stopped", workers, **settings)
    assert_same(resumed, unbroken)
    assert sorted([*made, *(row.run for row in kept)]) == list(range(1, len(unbroken.runs) + 1))


def test_it_goes_on_elsewhere_and_is_estimated_as_it_stands(monkeypatch):
    unbroken = study(total, "unbroken")
    stop_after(monkeypatch, 60)
    with pytest.raises(KeyboardInterrupt):
        study(total, "stopped")
    so_far = drstrat.estimate("stopped")
    assert so_far.replicates[0].cost in (40, 56)
    settings = {"budget": BUDGET, "study_dir": "stopped"}
    backend = drstrat.AdaptiveDRStrat(deterministic=False)
    result = drstrat.allocate(PROBLEM, backend, **settings)
    while result.awaits_outputs:
        result = drstrat.allocate(PROBLEM, backend, outputs=result.runs.inputs.sum(axis=1), **settings)
    assert_same(result, unbroken)


def test_the_runs_of_an_outage_are_made_again_in_both_batches():
    def outage(a, b, run):
        return a + b if run <= 2 * WORKERS else np.nan

    with pytest.raises(drstrat.DrstratError, match="all failed"):
        study(outage, "stopped")
    assert_same(study(total, "stopped"), study(total, "unbroken"))


def test_a_study_whose_ledger_names_no_conditions_keeps_the_plain_schedule(monkeypatch):
    stop_after(monkeypatch, 5)
    with pytest.raises(KeyboardInterrupt):
        study(total, "stopped", workers=1)
    with closing(sqlite3.connect("stopped/ledger.sqlite")) as ledger, ledger:
        assert ledger.execute("DELETE FROM choices WHERE name = 'conditions'").rowcount == 1
    assert_same(study(total, "stopped"), study(total, "plain", workers=1))


def test_progress_shows_the_estimate_so_far_and_the_time_left():
    lines = []
    result = study(total, "study", progress=lines.append)
    shown = {
        found[1] for line in lines if (found := re.search(r"whole batch, probability is (\S+) .* left", line))
    }
    after = [f"{each['values'][0]:.4g}" for each in result.replicates[0].details["after_batches"]]
    assert shown == set(after[:-1])


def test_the_time_left_follows_the_runs_made_in_this_process(monkeypatch):
    monkeypatch.setattr(time, "monotonic", iter([0.0, 600.0]).__next__)
    tally = Tally(resumed=50, planned=100)
    tally.begin()
    tally.done = 10
    assert tally.line(70) == "Runs: 60 of 100 done (50 resumed), 0 failed. About 40 min left."


def test_a_backend_that_wraps_the_adaptive_one_is_asked_batch_by_batch():
    class Mirrored(drstrat.AdaptiveDRStrat):
        def plan(self, *arguments):
            inner = super().plan(*arguments)

            def steps(rng):
                sampler = inner.start(rng)
                while (runs := sampler.ask()) is not None:
                    sampler.tell((yield drstrat.Runs(-runs.inputs, runs.seeds)))
                return sampler.outcome

            return drstrat.Plan(steps=steps, adaptive=True)

    simulator = drstrat.PythonSimulator(total, workers=WORKERS, isolate=False)
    result = drstrat.run(PROBLEM, Mirrored(), simulator=simulator, budget=BUDGET)
    assert np.array_equal(result.outputs, result.runs.inputs.sum(axis=1))
