"""An adaptive study is resumed, run elsewhere, topped up, reused, reported, and started by the command."""

import csv
from pathlib import Path

import numpy as np
import pytest

import drstrat
from drstrat.estimation.sample import Sample
from drstrat.regression import calibration
from tests.dr_strat.adaptive.cases import (
    cell_truths,
    errors_in_standard_errors,
    figures,
    quick,
    site,
    table_site,
)
from tests.dr_strat.test_resume import LAST_BIT, Stopping, nudge

SITE = """
defaults: [study, _self_]
input: {name: speed, low: 0, high: 6, step: 1, strata: 2}
models: {calm: {family: rayleigh, mean: 2, radius: 0.05}}
output: {above: 5.5}
other_inputs: {path: runs.csv, input: U, columns: [shear]}
"""


def test_a_stopped_study_resumes_under_other_arithmetic(monkeypatch):
    problem, backend = site(), drstrat.AdaptiveDRStrat(batches=3)
    whole = drstrat.run(problem, backend, budget=100)
    stopping = Stopping(problem.simulator, stop=85)
    settings = {"budget": 100, "simulator": stopping, "study_dir": "study"}
    with pytest.raises(KeyboardInterrupt):
        drstrat.run(problem, backend, **settings)
    nudge(monkeypatch, LAST_BIT)
    monkeypatch.setattr(calibration, "LOGISTIC_SHARE", 0.5)
    resumed = drstrat.run(problem, backend, **settings)
    assert sorted(stopping.made) == list(range(1, 101))
    assert figures(resumed) == pytest.approx(figures(whole), rel=1e-12)


def test_a_stopped_study_gives_its_whole_batches(command):
    with pytest.raises(KeyboardInterrupt):
        drstrat.run(site(), quick(), budget=150, simulator=Stopping(site().simulator, 140), study_dir="study")
    whole = drstrat.run(site(), quick(), budget=150).replicates[0].details["after_batches"][0]
    assert [
        each["value"] for each in command("task=estimate", "study_dir=study").result["estimates"]
    ] == whole["values"]


def test_batches_made_elsewhere_give_the_same_study():
    problem = site()
    result = drstrat.allocate(problem, quick(), budget=90, study_dir="away")
    while result.awaits_outputs:
        result = drstrat.allocate(
            problem, quick(), budget=90, study_dir="away", outputs=problem.simulator(result.runs)
        )
    assert figures(result) == pytest.approx(figures(drstrat.run(problem, quick(), budget=90)))


def test_a_top_up_keeps_its_runs_and_goes_on_learning():
    first, both = (drstrat.run(site(None), quick(), budget=budget, study_dir="study") for budget in (60, 240))
    assert np.array_equal(both.runs.inputs[:60], first.runs.inputs) and both.replicates[0].cost == 240
    assert [batch.experience == 0 for batch in both.found(Sample).batches] == [True] + [False] * 5
    assert np.all(figures(both)[:, 1] < figures(first)[:, 1] / 1.5)
    assert errors_in_standard_errors(both, site().nominal @ cell_truths(None)).max() < 3
    assert figures(drstrat.estimate("study")) == pytest.approx(figures(both))


def test_a_saved_study_answers_for_a_new_site_and_a_new_threshold():
    result = drstrat.run(site(), quick(drstrat.L2()), budget=400)
    report = drstrat.save(result, "done").read_text(encoding="utf-8")
    assert all(
        title in report for title in ("Where the runs went", "Learning", "If the input models are wrong")
    )
    assert figures(drstrat.estimate("done")) == pytest.approx(figures(result), rel=1e-12)
    even = np.full(6, 1 / 6)
    assert (
        errors_in_standard_errors(drstrat.estimate("done", models={"even": even}), even @ cell_truths()) < 3
    )
    for above in (6.0, None):
        again = drstrat.estimate("done", output=drstrat.Output(above=above))
        assert errors_in_standard_errors(again, site().nominal @ cell_truths(above)).max() < 3


@pytest.mark.parametrize("pilot", [{"runs": 20}, {"path": "runs.csv", "input": "U", "output": "load"}])
def test_a_pilot_takes_the_place_of_the_first_batch(pilot):
    problem, cells = table_site(pilot=pilot)
    result = drstrat.run(problem, quick(), budget=120)
    assert all(batch.experience > 0 for batch in result.found(Sample).batches)
    assert result.replicates[0].cost == 120
    assert errors_in_standard_errors(result, problem.nominal @ cells).max() < 3


def test_the_command_takes_it_by_default_and_replays_the_rows(command):
    table_site()
    Path("conf/problem").mkdir(parents=True)
    Path("conf/problem/site.yaml").write_text(SITE)
    words = [
        "--config-dir",
        "conf",
        "problem=site",
        "simulator=replay",
        "simulator.output=load",
        "report=false",
    ]
    result = command(*words, "budget=60").result
    assert result["backend"] == "dr_adaptive" and len(result["worst_cases"][0]["range"]) == 2
    stored = {
        tuple(map(float, row.values())) for row in csv.DictReader(Path("runs.csv").read_text().splitlines())
    }
    made = csv.DictReader(Path("out/design.csv").read_text(encoding="utf-8-sig").splitlines())
    assert {tuple(float(row[name]) for name in ("speed", "shear", "output")) for row in made} <= stored
    assert command(*words, "budget=60", "backend=neyman", folder="fixed").result["backend"] == "neyman"


def test_the_ablation_compares_its_variants(command):
    words = ["+variant=full,no_learning,even", "seed=0", "budget=60", "backend.batches=2", "ambiguity=none"]
    assert command("-m", "+experiment=adaptive_ablation", *words).error is None
    rows = list(
        csv.DictReader(Path("out/adaptive_ablation.csv").read_text(encoding="utf-8-sig").splitlines())
    )
    assert [row["variant"] for row in rows] == ["full", "no_learning", "even"]
    reported = [drstrat.load_result(f"out/{job}")["worst_case_variance"] for job in range(3)]
    assert [float(row["worst_case_variance"]) for row in rows] == reported and len(set(reported)) == 3
    assert Path("out/figures/ablation.pdf").exists()
