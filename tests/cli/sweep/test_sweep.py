"""Sweeps under the basic launcher: the summary, failures and resumption."""

import csv
import json
import shlex
import sys

import pytest
from hydra.errors import MissingConfigException

from drstrat.bench import summary
from drstrat.cli.choices import PACKAGED
from drstrat.cli.mistakes import describe
from drstrat.cli.sweep.fingerprint import Fingerprints
from drstrat.cli.sweep.folders import sole_use
from tests.test_docs import blocks

QUICK = ("-m", "backend=proportional", "ambiguity=none", "report=false")
TROUBLE = """
import os, sys, drstrat

def toy(trouble):
    if trouble == "raise":
        raise RuntimeError("the rotor fell off")
    if trouble == "exit":
        sys.exit(3)
    if trouble == "die":
        os._exit(9)
    if trouble == "interrupt" and not os.path.exists("calm"):
        raise KeyboardInterrupt
    return drstrat.problems.toy()
"""


@pytest.fixture(autouse=True)
def undrawn(monkeypatch):
    """Drawing takes longer than these jobs. The tests of the launchers and of the reports do draw."""
    monkeypatch.setattr("drstrat.report.blocks.render_svg", lambda chart: "")
    monkeypatch.setattr(summary, "render_pdf", lambda chart, width: b"")


@pytest.fixture
def troubled(tmp_path):
    (tmp_path / "troubled.py").write_text(TROUBLE)
    (tmp_path / "conf/problem").mkdir(parents=True)
    (tmp_path / "conf/problem/troubled.yaml").write_text("_target_: troubled.toy\ntrouble: none\n")
    yield ("--config-dir", "conf", "problem=troubled")
    sys.modules.pop("troubled", None)


def rows(run):
    with (run.folder / "summary.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def column(run, name):
    return [row[name] for row in rows(run)]


def stamps(folder):
    return {file.stat().st_mtime_ns for file in folder.rglob("result.json")}


def test_the_manuals_examples(command, tmp_path):
    first, rebuild, _, extend = (
        [*(word for word in shlex.split(block)[1:] if not word.startswith("hydra.sweep.dir"))]
        for block in blocks("docs/guides/sweeps.md", "bash")
    )
    run = command(*first, folder="compare")
    assert run.error is None
    assert "4 jobs, 4 to run" in run.output and "Worst-case" in run.output
    assert [(row["backend"], row["seed"], row["status"]) for row in rows(run)] == [
        (backend, seed, "done") for backend in ("str_m", "proportional") for seed in "01"
    ]
    alone = command("backend=proportional", "ambiguity=parametric", "seed=1", "report=false")
    assert float(rows(run)[3]["estimates.model_2.value"]) == alone.result["estimates"][1]["value"]
    assert not (alone.folder / "report.html").exists()
    assert 'href="3/report.html"' in (run.folder / "summary.html").read_text()

    table = (run.folder / "summary.csv").read_text()
    (run.folder / "summary.csv").unlink()
    assert command(*rebuild).error is None
    assert (run.folder / "summary.csv").read_text() == table
    assert "6 jobs, 2 to run" in command(*extend, "report=false", folder="compare").output


def test_failed_jobs_are_recorded_and_the_others_go_on(command, troubled):
    run = command(*troubled[:2], *QUICK, troubled[2], "problem.trouble=raise,none,exit", "budget=3,20")
    assert "5 of 6 jobs" in run.error
    assert column(run, "status") == ["failed"] * 3 + ["done"] + ["failed"] * 2
    errors = column(run, "error")
    assert errors[0] == "RuntimeError: the rotor fell off"
    assert "budget of 3" in errors[2] and errors[3] == "" and errors[4] == "SystemExit: 3"
    assert "troubled.py" in (run.folder / "0/error.txt").read_text()
    assert "the rotor fell off" in (run.folder / "summary.html").read_text()


def test_a_config_that_cannot_be_composed_fails_alone(command):
    run = command(*QUICK, "problem=nope,toy")
    assert column(run, "status") == ["failed", "done"]
    assert "no problem named 'nope'" in run.error
    assert "'nix'" in command(*QUICK, "problem=nix,nope").error
    assert column(run, "status") == ["failed", "done"] and (run.folder / "1/result.json").exists()


def test_an_interrupted_sweep_leaves_a_summary_and_resumes(command, troubled, tmp_path):
    arguments = (*troubled[:2], *QUICK, troubled[2], "problem.trouble=none,interrupt,later")
    run = command(*arguments)
    assert run.error == "130"
    assert column(run, "status") == ["done", "unfinished", "unfinished"]
    before = stamps(run.folder)
    (tmp_path / "calm").touch()
    run = command(*arguments)
    assert run.error is None and "2 to run" in run.output
    assert before < stamps(run.folder)
    assert (run.folder / "2/result.json").stat().st_mtime_ns < (
        run.folder / "1/result.json"
    ).stat().st_mtime_ns


def test_a_sweep_may_grow_change_and_change_back(command):
    folder = command(*QUICK, "budget=20,30", "seed=0").folder
    first = stamps(folder)
    run = command(*QUICK, "budget=20,30", "seed=0,1")
    assert "2 to run" in run.output and first < stamps(folder)
    for row in rows(run):
        result = json.loads((folder / row["job"] / "result.json").read_text())
        assert (result["budget"], result["seed"]) == (int(row["budget"]), int(row["seed"]))

    run = command(*QUICK, "budget=20", "seed=0", "problem.threshold=4")
    assert "1 to run" in run.output and len(rows(run)) == 1
    every = stamps(folder)
    assert len(every) == 5
    assert "0 to run" in command(*QUICK, "seed=1,0", "budget=30,20").output
    assert stamps(folder) == every

    (folder / "2/result.json").write_text("{")
    assert "1 to run" in command(*QUICK, "seed=1,0", "budget=30,20").output


def test_params_from_a_file_own_subfolders_and_a_shadowed_config(command, tmp_path):
    for name, text in {
        "experiment/mine": "# @package _global_\nseed: ${hydra:job.num}\nhydra: {sweeper: {params: {budget: '20,30'}}}",
        "problem/toy": (PACKAGED / "problem/toy.yaml").read_text(),
    }.items():
        (tmp_path / "conf" / name).parent.mkdir(parents=True)
        (tmp_path / f"conf/{name}.yaml").write_text(text)
    arguments = ("--config-dir", "conf", *QUICK, "+experiment=mine", "hydra.sweep.subdir='runs/b ${budget}'")
    command(*arguments, "budget=20")
    run = command(*arguments)
    assert "1 to run" in run.output and "ignored" in run.output
    assert column(run, "folder") == ["runs/b 20", "runs/b 30"] and column(run, "seed") == ["0", "1"]
    page = (run.folder / "summary.html").read_text()
    assert "toy.yaml was ignored" in page and "<h1>mine</h1>" in page


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("task=summarize", "sweep_dir=DIR"),
        ("task=summarize sweep_dir=absent", "not a sweep's folder"),
        ("-m task=summarize sweep_dir=a", "without -m"),
        ("-m seed=0,1 hydra.sweep.subdir=same", "a folder of its own"),
        ("-m seed=range(0)", "no jobs"),
        ("-m seed=0,1 bugdet=3", "Did you mean budget?"),
        ("report=maybe", "true or false"),
    ],
)
def test_a_mistake_gets_one_message(command, arguments, words):
    assert words in command(*arguments.split()).error


@pytest.mark.skipif(sys.platform == "win32", reason="There is no lock on Windows")
def test_a_folder_in_use_is_refused(command, tmp_path):
    with sole_use(tmp_path / "out"):
        assert "Another sweep" in command(*QUICK).error


@pytest.mark.parametrize(("launcher", "extra"), [("joblib", "[joblib]"), ("submitit_slurm", "[slurm]")])
def test_a_missing_launcher_names_its_extra(launcher, extra):
    assert extra in describe(MissingConfigException("", f"hydra/launcher/{launcher}", ["basic", "slurm"]))


@pytest.mark.parametrize(
    ("changed", "matters"),
    [
        ("site.csv", True),
        ("mine.py", True),
        ("shared/deep.py", True),
        ("my sim.py", True),
        ("sim.log", False),
    ],
)
def test_a_fingerprint_follows_files_and_sources(tmp_path, changed, matters):
    (tmp_path / "shared").mkdir()
    for name in ("site.csv", "shared/deep.py", "my sim.py", "sim.log"):
        (tmp_path / name).write_text("1")
    (tmp_path / "mine.py").write_text("from shared import deep\n")
    settings = {
        "problem": {"path": "site.csv"},
        "acquisition": {"_target_": "mine.Mine"},
        "simulator": {"command": "python 'my sim.py' {x} sim.log"},
    }
    before = Fingerprints(tmp_path).of(settings)
    with (tmp_path / changed).open("a") as file:
        file.write("0")
    assert (Fingerprints(tmp_path).of(settings) != before) == matters
