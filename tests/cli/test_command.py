import csv
import json
import subprocess
import sys

import pytest

from drstrat.cli.choices import PACKAGED
from drstrat.cli.main import main

QUICK = ("outer=cutting_plane", "ambiguity=parametric")
TABLE = "x,stratum,mean,p_a,p_b\n1,low,0.01,5,1\n2,low,0.05,3,2\n3,high,0.2,1,3\n4,high,0.6,1,4\n"


def test_the_default_run_leaves_every_file(command):
    run = command()
    result = run.result
    assert result["format_version"] == 1
    assert sum(result["allocation"]) == 100
    assert result["worst_case_variance_continuous"] == pytest.approx(1.120527e-3, rel=1e-3)
    assert [estimate["name"] for estimate in result["estimates"]] == ["model_1", "model_2"]
    with (run.folder / "trace.csv").open() as trace, (run.folder / "design.csv").open() as design:
        assert len(list(csv.DictReader(trace))) == result["evaluations"]
        assert len(list(csv.DictReader(design))) == 100
    assert "report.html" in run.output
    assert (run.folder / "report.html").stat().st_size > 10_000


def test_evaluate(command):
    result = command("task=evaluate", "allocation=[14,14,14,14,14,15,15]", "ambiguity=moment").result
    assert result["worst_case_variance"] == pytest.approx(3.280572e-2, rel=1e-6)


def test_a_relative_path_is_found_after_hydra_changes_folder(command, tmp_path):
    (tmp_path / "site.csv").write_text(TABLE)
    arguments = ("problem=table", "problem.path=site.csv", "budget=20", "task=allocate", "backend=str_m")
    result = command(*arguments, "ambiguity.radius=[0.1,0.2]", "hydra.job.chdir=true").result
    assert sum(result["allocation"]) == 20
    assert "estimates" not in result


def test_one_seed_gives_one_result_in_another_process(command, tmp_path):
    here = command("seed=3", "ambiguity=moment", "report=false").result
    subprocess.run(
        [sys.executable, "-m", "drstrat", "seed=3", "ambiguity=moment", "report=false", "hydra.run.dir=out"],
        check=True,
        capture_output=True,
    )
    assert json.loads((tmp_path / "out/result.json").read_text()) == here


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("budget=3", ["budget of 3", "Raise budget to 7"]),
        ("bugdet=3", ["Did you mean budget?"]),
        ("budget=2.5", ["budget", "whole number"]),
        ("problem=nope", ["'nope'", "toy_2d"]),
        ("problem=3", ["takes a name"]),
        ("problem=table", ["problem.path=FILE"]),
        ("problem=table problem.path=absent.csv", ["absent.csv"]),
        ("ambiguity.radius=-1", ["ambiguity.radius", "-1"]),
        ("ambiguity.radius=nan", ["ambiguity.radius", "finite"]),
        ("ambiguity.radius=[1,2,3]", ["model_1, model_2"]),
        ("ambiguity=moment ambiguity.radius=1", ["ambiguity.mean_radius"]),
        ("allocation=[1,2", ["key=value"]),
        ("allocation=[1,2]", ["task=evaluate"]),
        ("task=evaluate", ["allocation="]),
        ("task=evaluate allocation=[1,2]", ["7 strata"]),
        ("task=sail", ["run, allocate"]),
        ("seed=0,1", ["--multirun"]),
        ("seed=${x}", ["seed"]),
        ("~seed", ["seed"]),
        ("+problem.colour=1", ["colour", "threshold"]),
        ("problem._target_=no.such", ["no.such", "cannot be imported"]),
        ("outer=bo_plain surrogate=cut_informed", ["surrogate=gp"]),
    ],
)
def test_a_mistake_gets_one_message(command, arguments, words):
    error = command(*arguments.split()).error
    assert error.startswith("drstrat: ")
    assert all(word in error for word in words), error


@pytest.mark.parametrize("arguments", [["--help"], ["budget=3"], ["ambiguity.radius=-1"], ["bugdet=1"]])
def test_help_and_mistakes_load_nothing_heavy(arguments, tmp_path):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "drstrat", *arguments],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "hydra" in loaded
    assert not loaded & {"torch", "cvxpy", "pandas", "matplotlib", "scipy.stats"}
    assert done.returncode == (arguments != ["--help"])
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("overrides", [[], ["problem=wind", "+experiment=outer_benchmark"]])
def test_the_quick_help_is_hydras_own(command, monkeypatch, capsys, overrides):
    hydras = command("--help", *overrides).output  # the fixture adds hydra.run.dir, which leaves it to Hydra
    monkeypatch.setattr("drstrat.cli.main._launch", None)
    monkeypatch.setattr(sys, "argv", ["drstrat", "--help", *overrides])
    main()
    assert capsys.readouterr().out == hydras
    assert "ambiguity: chi2" in hydras and "budget: null" in hydras


def test_overrides_without_effect_are_named(command):
    notes = command("backend=str_m", "ambiguity=parametric", "gap=0.1", "budget=50", "task=allocate").result[
        "notes"
    ]
    assert any(note.endswith("no effect: gap=0.1.") for note in notes)


def test_a_users_config_with_a_packaged_name_is_not_ignored_in_silence(command, tmp_path):
    (tmp_path / "conf/problem").mkdir(parents=True)
    (tmp_path / "conf/problem/toy.yaml").write_text((PACKAGED / "problem/toy.yaml").read_text())
    notes = command("--config-dir", "conf", *QUICK, "task=allocate").result["notes"]
    assert any("toy.yaml was ignored" in note for note in notes)
