"""What either release stored keeps opening, and the same seed keeps giving the same study."""

import json
import shutil
import sqlite3
import sys
from contextlib import ExitStack, closing

import numpy as np
import pytest

import drstrat
from drstrat.ledger import folder as folders
from drstrat.tables import read_table
from tests.released import cases, workbench

REUSABLE = [
    "dr_strat",
    "crude",
    "optimized_reference",
    "topped_up",
    "lhs",
    "study",
    "paid_pilot",
    "failed_runs",
]
ALLOW_FOR_JUMPS = ["own_discrete"]  # corrected: a mean's interval allows for the gaps between its outputs
# Corrected: weights were fitted on the samples that they weighted, which biased the estimates.
UNBIASED_WEIGHTS = ["mlmc_weights"]


def finished_runs(ledger):
    with closing(sqlite3.connect(ledger / "ledger.sqlite")) as db:
        return {
            run: rest for run, *rest in db.execute("SELECT run, seed, output FROM runs WHERE output NOT NULL")
        }


def kinds_of(kind):
    return [kind, *(each for child in kind.__subclasses__() for each in kinds_of(child))]


@pytest.fixture
def simulated(monkeypatch):
    """The number of each run that reaches a simulator."""
    numbers = set()

    def watched(each):
        def watching(simulator, runs):
            numbers.update(runs.tags["run"].tolist())
            return each(simulator, runs)

        return watching

    for kind in {*kinds_of(drstrat.Simulator), drstrat.PythonSimulator}:
        if "each" in vars(kind):
            monkeypatch.setattr(kind, "each", watched(kind.each))
    return numbers


@pytest.fixture
def resume(command, frozen, tmp_path, monkeypatch):
    workbench.lay_out(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def resumed(name, state, *changes, release=1):
        shutil.copytree(frozen[release] / name / state, tmp_path / "ledger")
        with ExitStack() as stack:
            url = stack.enter_context(workbench.umbridge_server()) if name == "umbridge" else None
            return command(*cases.words(name, "ledger", url), *changes)

    yield resumed
    for module in ("models", "loads"):
        sys.modules.pop(module, None)


def assert_same_answers(now, then, *, wider=False):
    assert now.get("allocation") == then.get("allocation")
    assert now["cost"] == pytest.approx(then["cost"])
    for key in {"worst_case_variance", "design"} & then.keys():
        assert now[key] == pytest.approx(then[key], rel=1e-6)
    for new, old in zip(now["estimates"], then["estimates"], strict=True):
        assert new["name"] == old["name"]
        # Another BLAS kernel moves a searched design in its last digits, and with it an estimate that is near 0.
        close = {"rel": 1e-7, "abs": 1e-8} if "design" in then else {"rel": 1e-7}
        for key in ("value", "standard_error"):
            assert new[key] == pytest.approx(old[key], **close), key
        if wider:
            assert (
                new["interval"][0] - 1e-9
                < old["interval"][0]
                < old["interval"][1]
                < new["interval"][1] + 1e-9
            )
        else:
            assert new["interval"] == pytest.approx(old["interval"], **close)


def assert_like_answers(now, then):
    """An adaptive study replays its stored batches. The later ones, and the intervals, are today's."""
    assert now["cost"] == then["cost"]
    for new, old in zip(now["estimates"], then["estimates"], strict=True):
        assert new["name"] == old["name"]
        (new_low, new_high), (old_low, old_high) = (np.array(each["interval"], float) for each in (new, old))
        assert not (new_high < old_low or old_high < new_low)  # an open end is NaN here


@pytest.mark.parametrize(
    ("release", "name"), [(each, name) for each in cases.NAMES for name in cases.NAMES[each]]
)
def test_a_stopped_ledger_resumes_to_the_released_result(
    release, name, resume, frozen, simulated, tmp_path, monkeypatch
):
    compared, changes = [], folders.changes
    monkeypatch.setattr(folders, "changes", lambda old, new: compared.append((old, new)) or changes(old, new))
    before, whole = (finished_runs(frozen[release] / name / state) for state in ("stopped", "finished"))
    assert 0 < len(before) < len(whole)

    result = resume(name, "stopped", release=release).result

    assert simulated.isdisjoint(before)
    assert simulated >= whole.keys() - before.keys()
    assert before.items() <= finished_runs(tmp_path / "ledger").items()
    then = drstrat.load_result(frozen[release] / name / "finished")
    if name in UNBIASED_WEIGHTS:
        assert finished_runs(tmp_path / "ledger").keys() == whole.keys()
        assert result["cost"] == pytest.approx(then["cost"])
        for new, old in zip(result["estimates"], then["estimates"], strict=True):
            assert new["value"] == pytest.approx(old["value"], abs=old["standard_error"] / 2)
            assert new["standard_error"] == pytest.approx(old["standard_error"], rel=0.2)
    elif name in cases.ADAPTIVE:
        assert_like_answers(result, then)
    else:
        assert_same_answers(result, then, wider=name in ALLOW_FOR_JUMPS)
    assert then.keys() <= result.keys()
    assert then.get("details", {}).keys() <= result.get("details", {}).keys()
    # A renamed attribute would be passed over in silence, and a change to it would no longer be refused.
    stored, current = compared[0]
    assert stored.keys() <= current.keys()


@pytest.mark.parametrize("name", ["neyman", "score_strata", "mlmc", "snowpac", "command"])
def test_a_finished_ledger_answers_with_no_run(name, resume, frozen, simulated):
    assert_same_answers(resume(name, "finished").result, drstrat.load_result(frozen[1] / name / "finished"))
    assert not simulated


@pytest.mark.parametrize(
    ("name", "change"),
    [("dr_strat", "ambiguity.radius=0.01"), ("tree", "problem.threshold=17"), ("mlmc", "backend.pilot=21")],
)
def test_a_released_ledger_still_refuses_another_study(name, change, resume):
    assert "another study" in resume(name, "stopped", change).error


@pytest.mark.parametrize("name", REUSABLE)
def test_a_released_result_is_estimated_from_again(name, frozen):
    then = drstrat.load_result(frozen[1] / name / "finished")
    again = drstrat.estimate(frozen[1] / name / "finished")
    assert [one.value for one in again.estimates] == pytest.approx(
        [one["value"] for one in then["estimates"]]
    )


def test_a_released_sweep_is_summarized(command, frozen, tmp_path):
    shutil.copytree(frozen[1] / "sweep", tmp_path / "sweep")
    (tmp_path / "sweep/summary.csv").unlink()
    assert command("task=summarize", "sweep_dir=sweep").error is None
    assert (tmp_path / "sweep/summary.csv").read_text() == (frozen[1] / "sweep/summary.csv").read_text()


@pytest.mark.parametrize("name", ["dr_strat", "score_strata", "mlmc", "snowpac", "failed_runs", "paid_pilot"])
def test_a_released_ledger_is_exported_whole_and_left_as_it_is(name, frozen, tmp_path):
    ledger = shutil.copytree(frozen[1] / name / "stopped", tmp_path / "ledger")
    table = read_table(drstrat.export(ledger))
    outputs = dict(zip(table.numbers("run"), table.numbers("output", allow_missing=True), strict=True))
    assert {run: output for run, (_, output) in finished_runs(ledger).items()}.items() <= outputs.items()
    assert all(map(table.has, drstrat.load_result(frozen[1] / name / "finished")["input_names"]))
    assert (ledger / "ledger.sqlite").read_bytes() == (
        frozen[1] / name / "stopped/ledger.sqlite"
    ).read_bytes()


@pytest.mark.parametrize("name", ["dr_strat", "score_strata", "lhs"])
def test_a_released_stopped_study_is_estimated_once_its_plan_is_stored(name, resume, command, simulated):
    assert resume(name, "stopped", "task=allocate").result["awaits_outputs"]
    assert "stopped" in command("task=estimate", "study_dir=ledger", "report=false").result["notes"][0]
    assert not simulated


def values(content):
    return [one["value"] for one in content["estimates"]]


@pytest.mark.parametrize("name", cases.ADAPTIVE)
def test_a_finished_adaptive_study_gives_its_estimates_again(name, resume, frozen, simulated):
    folder = frozen[2] / name / "finished"
    then = values(drstrat.load_result(folder))
    assert values(resume(name, "finished", release=2).result) == pytest.approx(then, rel=1e-9)
    assert [one.value for one in drstrat.estimate(folder).estimates] == pytest.approx(then, rel=1e-9)
    assert simulated.isdisjoint(finished_runs(folder))  # a run that failed is tried again


@pytest.mark.parametrize("name", ["event", "several_at_sites"])
def test_a_finished_adaptive_study_is_topped_up(name, resume, simulated):
    assert resume(name, "finished", "budget=120", release=2).result["cost"] == 120
    assert simulated == set(range(91, 121))


def test_an_offline_study_goes_on_from_the_batch_that_it_awaited(command, frozen, tmp_path):
    workbench.lay_out(tmp_path)
    ledger = shutil.copytree(frozen[2] / "offline", tmp_path / "ledger")
    before = finished_runs(ledger)
    for _ in range(2):
        result = command(*cases.offline_words("ledger"), f"runs={workbench.filled_in(ledger)}").result
    assert before.items() < finished_runs(ledger).items()
    assert_like_answers(result, drstrat.load_result(frozen[2] / cases.OFFLINE / "finished"))


def test_a_released_adaptive_study_keeps_its_batches_under_many_workers(resume, frozen, tmp_path):
    assert resume(
        "adaptive_failed_runs", "stopped", "simulator.workers=16", "simulator.isolate=false", release=2
    ).result
    batches = [
        [tags["batch"] for tags in map(json.loads, tags_in(ledger))]
        for ledger in (tmp_path / "ledger", frozen[2] / "adaptive_failed_runs" / "finished")
    ]
    assert batches[0] == batches[1]


def tags_in(ledger):
    with closing(sqlite3.connect(ledger / "ledger.sqlite")) as db:
        return [tags for (tags,) in db.execute("SELECT tags FROM runs ORDER BY run")]
