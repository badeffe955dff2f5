"""The verdict's statistics against known answers, and one whole verdict through the command."""

import csv
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import drstrat
from drstrat.bench.suite.contenders import RANDOM, Bayesian
from drstrat.bench.suite.problems import SUITE, suite_task
from drstrat.bench.verdict.ranking import compare_pairs, holm, tiers
from drstrat.report.blocks import Chart, Table, render_svg
from drstrat.report.paper import render_latex

WORST = """
from botorch.acquisition import PosteriorMean

class Worst(PosteriorMean):
    def forward(self, X):
        return -super().forward(X)
"""


def scores_of(rng, means, blocks=20):
    """The blocks differ far more than the contenders, so only a paired test can tell those apart."""
    hardness = rng.normal(size=blocks) * 10
    return {name: dict(enumerate(hardness + mean + rng.normal(size=blocks))) for name, mean in means.items()}


def test_holm_by_hand():
    assert holm(np.array([0.01, 0.04, 0.03, 0.005])) == pytest.approx([0.03, 0.06, 0.06, 0.02])


def test_equal_contenders_are_told_apart_at_most_one_time_in_twenty():
    rng = np.random.default_rng(0)
    alarms = [
        any(pair.differs for pair in compare_pairs(scores_of(rng, dict.fromkeys("abcd", 0))))
        for _ in range(200)
    ]
    assert np.mean(alarms) < 0.08


def test_tiers_and_copies():
    scores = scores_of(np.random.default_rng(0), {"best": 6, "middle": 3, "worst": 0})
    pairs = compare_pairs(scores | {"copy": scores["middle"]})
    assert tiers(["best", "middle", "copy", "worst"], pairs) == {
        "best": 1,
        "middle": 2,
        "copy": 2,
        "worst": 3,
    }
    assert [pair.p for pair in pairs if not pair.differs] == [1.0]


def test_six_wins_of_six_have_the_sign_tests_p():
    (pair,) = compare_pairs({"a": dict(enumerate([0] * 6)), "b": dict(enumerate(range(1, 7)))})
    assert (pair.better, pair.p) == ("b", pytest.approx(2 / 2**6))


@pytest.mark.parametrize("name", SUITE)
def test_every_problem_shares_its_starts_and_differs_by_seed(name):
    task = suite_task(name, 0, length=0.01)
    task.starts, task.evaluations = 2, 3
    greedy = Bayesian(drstrat.Acquisition("botorch.acquisition.PosteriorMean"), drstrat.CutSurrogate())
    first, second = (task.search(contender, []) for contender in (RANDOM, greedy))
    assert [each.source for each in second] == ["start", "start", "acquisition"]
    assert [each.value for each in first[:2]] == pytest.approx([each.value for each in second[:2]], rel=0.02)
    other = suite_task(name, 1)
    other.starts = other.evaluations = 1
    assert other.search(RANDOM, [])[0].value != first[0].value


@pytest.mark.parametrize("name", ["problem18", "rosenbrock"])
def test_a_design_is_estimated_about_its_true_value(name):
    measure = suite_task(name, 0).measurer(np.random.default_rng(0))
    found = [measure(np.full(1 + (name == "rosenbrock"), at)) for at in np.linspace(0.1, 0.9, 12)]
    errors = [(each.observed - each.true) / each.error for each in found]
    assert 0.3 < np.sqrt(np.mean(np.square(errors))) < 2 and min(each.true for each in found) >= 1


def test_a_failing_step_is_counted_and_takes_a_random_point():
    broken = Bayesian(drstrat.Acquisition(lambda model: 1 / 0), drstrat.CutSurrogate())
    for name in ("allocation_cuts", "problem18"):
        failures = []
        trace = suite_task(name, 0, length=0.01).search(broken, failures)
        assert trace[-1].source == "failed" and "ZeroDivisionError" in failures[0]


def test_a_verdict_from_the_command_to_the_paper_and_the_notebook(command):
    Path("conf/acquisition").mkdir(parents=True)
    Path("conf/acquisition/worst.yaml").write_text("_target_: my_worst.Worst\n")
    Path("my_worst.py").write_text(WORST)
    words = [
        "acquisition=worst",
        "seed=0,1",
        "suite.problems=[allocation_cuts,problem18]",
        "suite.length=0.4",
    ]
    done = command("--config-dir", "conf", "-m", "+experiment=verdict", *words)
    assert (
        done.error is None
        and "no difference found" in " ".join(done.output.split())
        and "Tier" in done.output
    )

    sweep = drstrat.load_sweep("out")
    scores = sweep.verdict.set_index("contender").score
    assert set(scores.index) == {"worst", "log_ei", "greedy", "random", "local_search", "cutting_plane"}
    assert scores["worst"] < scores["log_ei"] and "<table" in sweep._repr_html_()
    assert sweep.results.seed.tolist() == [0, 1] * 3 and set(sweep.results.status) == {"done"}
    starts = sweep.traces.query("problem == 'problem18' and source == 'start'")
    assert starts.groupby(["seed", "evaluation"]).value.nunique().tolist() == [1] * 6
    for kind in ("targets", "time", "regret"):
        axes = Figure().subplots()
        assert drstrat.plot(sweep, kind, ax=axes) is axes and len(axes.get_legend().texts) >= 5

    for name, inches in (("regret", 7.0), ("regret_one_column", 3.4)):
        assert f"/MediaBox [ 0 0 {72 * inches:g} ".encode() in Path(f"out/figures/{name}.pdf").read_bytes()
    own = sweep.verdict.set_index("contender").seconds
    times = list(csv.DictReader(Path("out/tables/results.csv").read_text(encoding="utf-8-sig").splitlines()))
    charged = {row["Contender"]: float(row["Seconds"].split()[0]) for row in times}
    assert charged == pytest.approx(own.to_dict(), rel=1e-3) and Path("out/figures/results.pdf").is_file()
    assert r"log\_ei" in Path("out/tables/verdict.tex").read_text()
    assert len(list(csv.DictReader(Path("out/tables/verdict.csv").read_text().splitlines()))) == 5
    assert "6 jobs, 0 to run" in command("--config-dir", "conf", "-m", "+experiment=verdict", *words).output


def test_latex_keeps_text_as_text():
    latex = render_latex(Table(["a_b", "x"], [[r"[\input{y}] 5%", "1.50e-04 ± 2"]]))
    assert r"{[}\textbackslash{}input\{y\}] 5\% & $1.50 \times 10^{-4}$ $\pm$ 2 \\" in latex


def test_no_logarithmic_axis_shows_raw_mathtext():
    for values in ([1e-5, 1e3], [2, 7]):
        assert "mathdefault" not in render_svg(
            Chart(lambda figure, at=values: figure.subplots().loglog(at, at), "")
        )


def test_a_result_shows_as_a_table_and_plots_on_given_axes():
    problem = drstrat.problems.toy()
    problem.name = "<script>"
    result = drstrat.run(problem, drstrat.DRStrat(outer=drstrat.CuttingPlane()))
    assert "model_1" in result._repr_html_() and "<script>" not in result._repr_html_()
    assert [
        bar.get_height() for bar in drstrat.plot(result, "allocation", ax=Figure().subplots()).patches[:7]
    ] == list(result.allocation.runs)
    assert all(
        drstrat.plot(result, kind, ax=Figure().subplots()).has_data() for kind in ("estimates", "convergence")
    )
    with pytest.raises(drstrat.DrstratError, match="has no convergence"):
        drstrat.plot(drstrat.run(problem, drstrat.Neyman()), "convergence", ax=Figure().subplots())
