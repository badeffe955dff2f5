"""No experiment ignores a setting in silence."""

from pathlib import Path

import pytest

from drstrat.bench.records import load_sweep

ONE_JOB = ("seed=0", "ambiguity=parametric", "max_evaluations=1")


@pytest.fixture(autouse=True)
def no_drawings(monkeypatch):
    monkeypatch.setattr("drstrat.report.blocks.render_svg", lambda chart: "")
    monkeypatch.setattr("drstrat.bench.summary._save_figures", lambda *_: None)


@pytest.mark.parametrize("setting", ["density=doubt", "problem=wind", "budget=50,60", "outer.patience=1"])
def test_a_verdict_refuses_what_it_would_ignore(command, setting):
    refused = command("-m", "+experiment=verdict", "seed=0", setting)
    assert f"would ignore {setting.partition('=')[0]}. Leave that out" in refused.error
    assert not list(refused.folder.glob("*/job.json"))


def test_also_if_it_lies_in_the_users_own_experiment(command):
    Path("conf/experiment").mkdir(parents=True)
    text = "# @package _global_\ndefaults:\n  - override /density: doubt\ntask: bench\n"
    Path("conf/experiment/mine.yaml").write_text(text)
    assert "would ignore density" in command("-cd", "conf", "-m", "+experiment=mine").error


def test_a_setting_that_no_job_reads_heads_the_summary(command):
    done = command("-m", "+experiment=outer_benchmark", "outer=random", "acquisition=pi", *ONE_JOB)
    assert "No job of this experiment reads acquisition." in done.output


def test_variants_that_a_typed_key_makes_the_same_are_named(command, monkeypatch):
    monkeypatch.setattr("drstrat.cli.job.compute", lambda *_: 1 / 0)  # the plan is what is tested
    words = ("-m", "+experiment=adaptive_ablation", "+variant=full,even", "seed=0")
    assert load_sweep(command(*words).folder).notes == []
    (note,) = load_sweep(command(*words, "density=doubt", folder="masked").folder).notes
    assert "differ only in name, such as variant=full and variant=even" in note


def test_without_the_flag_an_experiment_says_that_it_swept_nothing(command):
    notes = command("+experiment=outer_benchmark", "outer=random", *ONE_JOB).result["notes"]
    assert any(note.endswith("Add -m to sweep outer, seed.") for note in notes)
