"""What the terminal and the page show of input models of continuous inputs."""

import re
import runpy
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import drstrat
from drstrat.dr_strat.adaptive.report import OverSets
from drstrat.estimation.failing_region import FailingRegion
from drstrat.report import adaptive, blocks, by_model, caveats, general, output, over_sets
from drstrat.report.inspection import inspection
from drstrat.result import Outcome, Result

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

DOCS = Path(__file__).parents[2] / "docs"
INPUTS = {"u": {"family": "norm", "loc": "m"}, "kind": {"categories": ["a", "b"]}}
RISING = drstrat.Formula(lambda x, noise: x[:, 0] + 0.1 * noise)


def run(models, ambiguity=None, **more):
    problem = drstrat.ContinuousProblem(**{"inputs": INPUTS} | more, models=models, simulator=RISING)
    return drstrat.run(problem, drstrat.AdaptiveDRStrat(ambiguity, batches=2), budget=40)


def table_of(sections):
    table = sections[0].tables[0]
    return {row[0]: dict(zip(table.header, row, strict=True)) for row in table.rows}


def numbers(cell):
    return [float(each) for each in re.findall(r"-?\d[\d.]*(?:e-?\d+)?", cell)]


def given(estimates, *findings):
    """A result with these estimates, and a model for each."""
    models = {each.name: {} for each in estimates}
    problem = drstrat.ContinuousProblem(inputs={"u": {"family": "norm"}}, models=models)
    outcome = Outcome(estimates=estimates, cost=1, findings=findings)
    return Result(problem=problem, backend="given", seed=0, budget=1, replicates=[outcome])


def estimate(name, value, error=0.1, **more):
    interval = (value - 2 * error, value + 2 * error)
    return drstrat.Estimate(name=name, value=value, standard_error=error, interval=interval, **more)


@pytest.fixture(scope="module")
def boxed():
    return run({name: {"parameters": {"m": m}} for name, m in (("low", -1), ("box", [0, 2]), ("top", 1.5))})


def test_a_box_shows_its_range_its_errors_and_where_they_are_reached(boxed):
    rows = table_of(over_sets.ranges(boxed))
    assert list(rows) == ["box"]
    assert numbers(rows["box"]["Range of the estimate"]) == pytest.approx([0, 2], abs=0.3)
    errors = boxed.found(OverSets).range_standard_errors["box"]
    assert numbers(rows["box"]["Errors of its ends"]) == pytest.approx(errors, rel=0.05)
    places = table_of(over_sets.boxes(boxed))["box"]
    assert (places["Least at"], places["Largest at"]) == ("0", "2")


def test_the_governing_models_are_named(boxed):
    assert over_sets.governing(boxed)[0].tables[0].rows[0][:3] == ["top", "low", "box"]
    page = output.report_page(boxed)
    assert (
        "top governs, of 3" in page
        and "Least precise model" in page
        and "Stratum" not in page
        and "pmf" not in page
    )


def test_the_learning_is_drawn_as_the_least_precise_model_weighs_the_runs(boxed):
    model, weights = adaptive._least_precise_view(boxed, list(boxed.estimates))
    errors = boxed.found(OverSets).worst_standard_errors
    assert model == max(errors, key=errors.get)
    mean = np.average(boxed.runs.inputs[:, 0], weights=weights)
    assert mean == pytest.approx({"low": -1, "box": 1, "top": 1.5}[model], abs=0.6)


def test_the_cells_of_a_set_are_listed_with_their_labels():
    result = run({"a": {"parameters": {"m": 0}}}, drstrat.KL(0.02))
    (table,) = over_sets.cells(result)[0].tables
    assert table.header == ["u", "kind", "Mass", "Mean of g"]
    assert {row[1] for row in table.rows} == {"a", "b"}
    for bounds, _, mass, _ in table.rows:
        low = numbers(bounds)[0] if "over" in bounds else -np.inf
        high = numbers(bounds)[-1] if "up to" in bounds else np.inf
        assert numbers(mass)[0] / 100 == pytest.approx(np.diff(stats.norm.cdf([low, high]))[0] / 2, abs=1e-3)


def test_each_statistic_has_its_models_effective_rows():
    frame = pd.DataFrame({"u": np.linspace(0, 1, 300), "even": 1.0, "half": np.arange(300) % 2})
    models = {name: {"weights": name} for name in ("even", "half")}
    quantities = {"mean": {}, "high": {"quantile": 0.7}}
    result = run(models, inputs=None, rows={"path": frame, "columns": ["u"]}, quantities=quantities)
    assert list(by_model.by_statistic(result)) == ["mean", "high:quantile", "high:cvar"]
    rows = table_of(general.estimates(result))
    assert [row["Effective rows"] for row in rows.values()] == ["300", "150"] * 3
    assert "high:cvar:half" in output.report_page(result)


def test_of_many_models_the_terminal_shows_the_telling_ones_and_the_page_all(capsys):
    values = np.random.default_rng(0).permutation(120)
    result = given([estimate(f"t{value}", float(value), 9 if value == 60 else 0.1) for value in values])
    drstrat.show(result)
    text = capsys.readouterr().out
    listed = re.findall(r"^t(\d+) +\d", text, re.MULTILINE)
    assert list(map(int, listed)) == [*range(119, 111, -1), 60, 0] and "10 of 120 rows" in text
    (section,) = general.estimates(result)
    assert len(section.tables[0].rows) == 120
    with blocks.drawn(section.figures[0], blocks.WIDTH, {}) as figure:
        assert figure.axes[0].lines[0].get_xdata().tolist() == list(range(119, -1, -1))


def test_an_open_interval_reaches_the_edge_of_the_chart():
    result = given([replace(estimate("a", 1.0), interval=(0.5, np.inf)), estimate("b", 0.0)])
    with blocks.drawn(by_model.sorted_charts(result)[0], blocks.WIDTH, {}) as figure:
        (axes,) = figure.axes
        assert axes.collections[0].get_segments()[0][:, 0].tolist() == [0.5, axes.get_xlim()[1]]


def test_further_intervals_and_the_failing_region_are_shown_where_they_are_set():
    region = FailingRegion(failure_chances=[estimate("a", 0.25)], forecast_shares={"a": 0.4})
    first = estimate("a", 1.0, interval_if_random=(0.9, 1.1))
    result = given([first, estimate("b", 2.0, interval_with_inputs=(1.5, 2.5))], region)
    assert caveats.if_random(result)[0].tables[0].rows == [["a", "0.900 to 1.100"]]
    assert caveats.with_inputs(result)[0].tables[0].rows == [["b", "1.500 to 2.500"]]
    assert caveats.failing_region(result)[0].tables[0].rows == [["a", "25%", "5% to 45%", "40%"]]


def test_inspection_gives_each_models_inputs():
    mast = pd.DataFrame({"u": [1.0, 3.0, 1.0, 3.0], "kind": list("abbb")})
    problem = drstrat.ContinuousProblem(
        inputs=INPUTS, models={"box": {"parameters": {"m": [4, 6]}}, "mast": mast}
    )
    stated, inputs = inspection(problem, [])
    assert stated.tables[0].rows == [["box", "law", "m 4 to 6", ""], ["mast", "record", "", "4"]]
    assert [numbers(row[1]) for row in inputs.tables[0].rows] == [[5, 1], [2, 1]]
    assert inputs.tables[0].rows[1][2] == "b (75%)"


def test_inspection_shows_that_the_rows_miss_half_of_a_law():
    rows = {"path": pd.DataFrame({"u": np.linspace(0, 6, 2000)}), "density": 1}
    _, weighed, law = inspection(drstrat.ContinuousProblem(inputs={"u": {"family": "norm"}}, rows=rows), [])
    half_normal = [stats.halfnorm.mean(), stats.halfnorm.std()]
    assert numbers(weighed.tables[0].rows[0][1]) == pytest.approx(half_normal, abs=0.005)
    assert numbers(law.tables[0].rows[0][1]) == pytest.approx([0, 1], abs=0.005)


def test_the_guides_farm_runs_and_holds_the_truth(command, tmp_path):
    shutil.copytree(DOCS / "examples/farm", tmp_path, dirs_exist_ok=True)
    guide = (DOCS / "guides/data.md").read_text(encoding="utf-8")
    assert Path("conf/problem/farm.yaml").read_text() in guide
    lines = re.findall(
        r"^drstrat (.*problem=farm.*)", guide.replace("budget=300", "budget=60 report=false"), re.MULTILINE
    )
    looked, done = (command(*shlex.split(line)) for line in lines)
    assert "mean_speed 9.5 to 10.5" in looked.output and "Where in each box" in done.output
    median_peak, rng = runpy.run_path("farm_loads.py")["median_peak"], np.random.default_rng(0)
    turbines = pd.read_csv("turbines.csv").itertuples()
    for turbine, found in zip(turbines, done.result["estimates"], strict=True):
        speed = rng.rayleigh(turbine.mean_speed * np.sqrt(2 / np.pi), 100_000)
        speed = speed[(speed > 3) & (speed < 25)]
        spread = np.sqrt(np.log(1 + 0.25**2))
        turbulence = turbine.iref * (0.75 + 3.8 / speed) * rng.lognormal(-(spread**2) / 2, spread, len(speed))
        medians = median_peak(speed, turbulence, rng.normal(0.2, 0.1, len(speed)))
        truth = stats.norm.cdf(np.log(medians / 6500) / 0.04).mean()
        assert found["name"] == turbine.turbine
        assert abs(found["value"] - truth) < 3.5 * found["standard_error"]


def test_an_experiment_on_fixed_allocations_says_that_it_has_none_to_judge(command, tmp_path):
    shutil.copytree(DOCS / "examples/farm", tmp_path, dirs_exist_ok=True)
    sweep = (
        "-m +experiment=radius_misspecification problem=farm budget=60 ambiguity=parametric ambiguity.scale=1"
    )
    assert "no job made one" in " ".join(command("--config-dir", "conf", *sweep.split()).output.split())
