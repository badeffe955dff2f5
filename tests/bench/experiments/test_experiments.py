"""Each named study, through the command, against values found another way."""

import base64
import csv
import re

import pytest

import drstrat
from drstrat.bench.records import load_sweep
from drstrat.report.blocks import render_svg

# The toy's continuous optimum under the parametric set, and its best whole allocations, from separate prototypes.
OPTIMUM = 1.676216e-3
BEST = {"l2": 1.124272e-3, "parametric": 1.681136e-3}
MINE = """
from botorch.acquisition import UpperConfidenceBound

class Greedy(UpperConfidenceBound):
    def __init__(self, model):
        super().__init__(model, beta=0.0)
"""


@pytest.fixture(autouse=True)
def fewer_drawings(monkeypatch):
    """Drawing is most of the time, so draw only the experiments' charts, and only on the page."""
    monkeypatch.setattr(
        "drstrat.report.blocks.render_svg",
        lambda chart: render_svg(chart) if ".experiments." in _home(chart) else "",
    )
    monkeypatch.setattr("drstrat.bench.summary._save_figures", lambda *_: None)


def _home(chart):
    return getattr(chart.paint, "func", chart.paint).__module__


def rows(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def drawings(folder):
    page = (folder / "summary.html").read_text(encoding="utf-8")
    return [base64.b64decode(image).decode() for image in re.findall(r"svg\+xml;base64,([^\"]+)", page)]


def study(command, name, *more, flags=()):
    run = command(*flags, "-m", f"+experiment={name}", *more)
    assert run.error is None, run.error
    return run.folder


def test_the_ablation(command):
    folder = study(command, "ambiguity_ablation", "ambiguity=l2,parametric", "ambiguity.scale=1")
    gains = {row["ambiguity"]: row for row in rows(folder / "ambiguity_ablation.csv")}
    cross = {(row["allocated_for"], row["faces"]): row for row in rows(folder / "cross_table.csv")}
    toy, first = drstrat.problems.toy(), load_sweep(folder).jobs[0].result
    for name, best in BEST.items():
        assert float(gains[name]["worst_case_variance"]) == pytest.approx(best, rel=1e-3)
        assert float(cross[name, name]["over_least"]) == pytest.approx(1)
        assert float(cross["Str-M", name]["over_least"]) == pytest.approx(float(gains[name]["gain"]))
    own, str_m = (toy.form(each["allocation"]).value(toy.nominal).max() for each in (first, first["str_m"]))
    assert float(gains["l2"]["price"]) == pytest.approx(own / str_m)
    alone = drstrat.evaluate(toy, first["allocation"], drstrat.Moment()).allocation.variance
    assert float(cross["l2", "moment"]["worst_case_variance"]) == pytest.approx(alone)
    assert any("allocated for" in drawing for drawing in drawings(folder))


def test_misspecification_on_the_turbine(command):
    swept = ("problem=wind", "ambiguity=parametric", "ambiguity.scale=0.5,4", "face.scales=[0.5,4]")
    folder = study(command, "radius_misspecification", *swept)
    table = rows(folder / "radius_misspecification.csv")
    assert len(table) == 4
    for row in table:
        assert (float(row["over_least"]) == 1) == (row["assumed_scale"] == row["true_scale"])
    runs = load_sweep(folder).jobs[0].result["allocation"]
    alone = drstrat.evaluate(drstrat.problems.wind(), runs, drstrat.Parametric(scale=4)).allocation.variance
    assert float(table[1]["worst_case_variance"]) == pytest.approx(alone)
    assert "assumed 0.5" in drawings(folder)[0]


def test_a_users_acquisition_is_in_the_benchmarks_plot(command, tmp_path):
    (tmp_path / "conf/acquisition").mkdir(parents=True)
    (tmp_path / "conf/acquisition/mine.yaml").write_text("_target_: greedy_acquisition.Greedy\n")
    (tmp_path / "greedy_acquisition.py").write_text(MINE)
    swept = ("acquisition=log_ei,mine", "surrogate=cut_informed", "seed=0", "ambiguity=parametric")
    folder = study(command, "acquisition_benchmark", *swept, "max_evaluations=2", flags=("-cd", "conf"))
    assert [row["acquisition"] for row in rows(folder / "acquisition_benchmark.csv")] == ["log_ei", "mine"]
    assert "mine · " in drawings(folder)[0]


def test_the_searches_regret_is_true_and_is_rebuilt_from_disk(command):
    swept = ("outer=cutting_plane,random", "seed=0,1", "ambiguity=parametric", "max_evaluations=8")
    folder = study(command, "outer_benchmark", *swept)
    planes, random = table = rows(folder / "outer_benchmark.csv")
    assert float(random["optimum_low"]) == pytest.approx(OPTIMUM, rel=1e-4)
    assert float(random["optimum_low"]) <= OPTIMUM * (1 + 1e-6) <= float(random["optimum_high"]) * (1 + 2e-6)
    jobs = load_sweep(folder).jobs
    traces = [[float(row["best"]) / OPTIMUM - 1 for row in rows(job.folder / "trace.csv")] for job in jobs]
    assert float(planes["evaluations"]) == 1 + sum(regret > 0.01 for regret in traces[0])
    assert (random["reached"], float(random["evaluations"])) == ("0", 8)
    assert float(random["final_regret"]) == pytest.approx((traces[2][-1] + traces[3][-1]) / 2, abs=1e-3)

    (jobs[3].folder / "trace.csv").unlink()
    assert command("task=summarize", f"sweep_dir={folder}", folder="again").error is None
    after = rows(folder / "outer_benchmark.csv")
    assert (after[0], after[1]["seeds"]) == (table[0], "1")
    assert "Job 3 is left out" in (folder / "summary.html").read_text(encoding="utf-8")


def test_keys_that_a_search_ignores_add_no_curves_and_other_problems_are_kept_apart(command):
    swept = ("outer=random", "acquisition=log_ei,pi", "surrogate=gp", "seed=0", "budget=50,100")
    folder = study(command, "acquisition_benchmark", *swept, "ambiguity=parametric", "max_evaluations=1")
    table = rows(folder / "acquisition_benchmark.csv")
    assert [(row["case"], row["search"], row["seeds"]) for row in table] == [
        ("budget=50", "random", "1"),
        ("budget=100", "random", "1"),
    ]
    assert "known only to" in (folder / "summary.html").read_text(encoding="utf-8")
