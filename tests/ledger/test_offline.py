"""Batches made elsewhere, and what a stopped study still gives."""

import csv
from pathlib import Path

import numpy as np
import pytest

import drstrat
from drstrat import DrstratError
from drstrat.problems import problem18, toy, tree_example1
from drstrat.runs import Runs, draw_seeds
from tests.paths import ROOT


class TwoBatches(drstrat.Backend):
    """A plug-in that settles nothing."""

    name = "two_batches"

    def plan(self, problem, budget, rng, progress):
        def steps(rng):
            first = yield Runs(rng.normal(size=(5, 3)), draw_seeds(rng, 5))
            second = yield Runs(rng.normal(size=(5, 3)) + first.mean() / 10, draw_seeds(rng, 5))
            value = second.mean()
            return drstrat.Outcome(
                estimates=[drstrat.Estimate(name="m", value=value, standard_error=1, interval=(0, 1))],
                cost=10,
            )

        return drstrat.Plan(steps=steps)


def piloted():
    models = {"iec": {"family": "rayleigh", "mean": 10, "radius": 0.02}}
    grid = {"name": "speed", "low": 4, "high": 24, "step": 2, "strata": 3}
    problem = drstrat.problems.study(grid, models, {"above": 15}, {"runs": 20})
    problem.simulator = drstrat.Formula(lambda inputs, noise: inputs[:, 0] + 4 * noise)
    return problem


def searching(optimizer):
    return drstrat.Optimization(optimizer, drstrat.MLMC(target_variance=1e-2), max_evaluations=8)


CONTINUOUS = "OptiTreeStrat ScoreStrata SurrogateTree EqualWidth WAMKSIS LHS Crude Sobol"
STUDIES = {
    **{name: (tree_example1, getattr(drstrat, name), 330) for name in CONTINUOUS.split()},
    "AdaptiveSS": (tree_example1, lambda: drstrat.AdaptiveSS(rounds=3), 90),
    "Neyman": (toy, drstrat.Neyman, 50),
    "paid pilot": (piloted, drstrat.StrM, 60),
    "MLMC": (problem18, drstrat.MLMC, 20),
    "MLBLUE": (problem18, drstrat.MLBLUE, 14),
    "rare event": (tree_example1, lambda: drstrat.AdaptiveDRStrat(batches=2), 40),
    "Snowpac": (lambda: problem18(constraint="none"), lambda: searching(drstrat.Snowpac()), None),
    "ConstrainedBO": (lambda: problem18(constraint="none"), lambda: searching(drstrat.ConstrainedBO()), None),
    "plug-in": (tree_example1, TwoBatches, 10),
}


def figures(result):
    return [(one.value, one.standard_error, *one.interval) for one in result.estimates]


@pytest.mark.parametrize("name", STUDIES)
def test_batch_by_batch_equals_an_unbroken_study(name):
    make_problem, make_backend, budget = STUDIES[name]
    problem, backend = make_problem(), make_backend()
    whole = drstrat.run(problem, backend, budget=budget)
    simulator, problem.simulator = problem.simulator, None
    result = drstrat.allocate(problem, backend, budget=budget, study_dir="study")
    while not result.estimates:
        result = drstrat.allocate(
            problem, backend, budget=budget, study_dir="study", outputs=simulator(result.runs)
        )
    assert figures(result) == figures(whole)
    assert result.replicates[0].cost == whole.replicates[0].cost


def test_a_top_up_works_offline():
    problem, backend = toy(), drstrat.Neyman()
    for budget in (40, 100):
        whole = drstrat.run(problem, backend, budget=budget, study_dir="here")
        batch = drstrat.allocate(problem, backend, budget=budget, study_dir="away").runs
        result = drstrat.allocate(
            problem, backend, budget=budget, study_dir="away", outputs=problem.simulator(batch)
        )
    assert len(batch) == 60
    assert figures(result) == figures(whole)


def fill(design, filled, problem, *, shift=0.0):
    with Path(design).open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    inputs = np.array([[float(row[name]) for name in problem.input_names] for row in rows])
    tags = {
        name: np.array([int(row[name]) for row in rows]) for name in ("level", "response") if name in rows[0]
    }
    outputs = problem.simulator(Runs(inputs, np.array([int(row["seed"]) for row in rows]), tags)) + shift
    with Path(filled).open("w", newline="") as file:
        writer = csv.DictWriter(file, [*rows[0], "output"])
        writer.writeheader()
        writer.writerows(
            row | {"output": output} for row, output in list(zip(rows, outputs, strict=True))[::-1]
        )


TREE = ["problem=tree_example1", "backend=tree", "backend.batches=2", "budget=200", "report=false"]


@pytest.mark.parametrize("task", ["allocate", "estimate"])
def test_the_command_reads_a_design_that_was_filled_in_place(command, task):
    whole = command(*TREE).result
    result = command(*TREE, "task=allocate", "study_dir=study", folder="0").result
    for turn in "123":
        assert result["awaits_outputs"]
        fill("study/design.csv", "study/design.csv", tree_example1())
        result = command(
            *TREE, f"task={task}", "study_dir=study", "runs=study/design.csv", folder=turn
        ).result
    assert result["estimates"] == whole["estimates"]
    assert len(list(Path("study").glob("batch-*.csv"))) == 3


def test_a_file_is_read_back_once_and_never_changed(command):
    command(*TREE, "task=allocate")
    fill("out/design.csv", "first.csv", tree_example1())
    fill("out/design.csv", "edited.csv", tree_example1(), shift=1)
    second = command(*TREE, "task=allocate", "runs=first.csv").result
    again = command(*TREE, "task=allocate", "runs=first.csv").result
    assert again["design_sha256"] == second["design_sha256"]
    assert "read back already" in again["notes"][-1]
    assert "another output" in command(*TREE, "task=allocate", "runs=edited.csv").error
    assert "does not match" in command(*TREE, "seed=1", "task=allocate", "runs=first.csv").error
    assert "task=allocate runs=FILE" in command("task=estimate", "study_dir=out").error


def test_an_optimization_goes_offline_in_the_command(command):
    words = ["task=optimize", "problem=problem18", "simulator=offline", "report=false"]
    assert command(*words).result["awaits_outputs"]
    fill("out/design.csv", "done.csv", problem18())
    result = command(*words, "runs=done.csv").result
    assert result["awaits_outputs"]
    assert not any("no effect" in note for note in result["notes"])


class Stopping(drstrat.Simulator):
    external = True

    def __init__(self, problem, runs):
        self._inner, self._left = problem.simulator, runs

    def __call__(self, runs):
        return self._inner(runs)

    def each(self, runs):
        for finished in super().each(runs):
            if (left := self._left) == 0:
                raise KeyboardInterrupt
            self._left = left - 1
            yield finished


def stop(problem, backend, runs, folder="study", **settings):
    with pytest.raises(KeyboardInterrupt):
        drstrat.run(problem, backend, simulator=Stopping(problem, runs), study_dir=folder, **settings)
    return folder


def test_a_stopped_allocation_is_estimated_without_bias():
    problem = toy(1.0)
    backend = drstrat.Proportional(drstrat.Nominal(), min_per_stratum=8)
    found = [
        drstrat.estimate(stop(problem, backend, 60, str(seed), seed=seed, budget=200)) for seed in range(60)
    ]
    truth = problem.nominal[0] @ problem.mean
    values = [result.estimates[0].value for result in found]
    assert abs(np.mean(values) - truth) < 3.5 * np.std(values) / np.sqrt(60)
    assert (
        np.mean([low <= truth <= high for low, high in (result.estimates[0].interval for result in found)])
        > 0.9
    )
    assert found[0].replicates[0].cost == 60
    assert "60 of its 200" in found[0].notes[0]
    assert found[0].allocation is None


def test_strata_without_a_run_are_bounded():
    result = drstrat.estimate(stop(toy(), drstrat.Neyman(), 3))
    assert result.estimates[0].bounds[1] > 0.1
    assert "no run had ended" in result.notes[0]


def test_a_stopped_study_is_exported_and_estimated_by_the_command(command):
    whole = drstrat.run(tree_example1(), drstrat.Crude(), budget=300)
    stop(tree_example1(), drstrat.Crude(), 120, budget=300)
    assert command("task=export", "study_dir=study").error is None
    table = np.genfromtxt("out/runs.csv", delimiter=",", names=True, encoding="utf-8-sig")
    assert len(table) == 120
    rows = table["run"].astype(int) - 1
    assert np.array_equal(table["output"], whole.outputs[rows])
    assert np.array_equal(table["x2"], whole.runs.inputs[rows, 1])
    [estimate] = command("task=estimate", "study_dir=study", "threshold.above=5").result["estimates"]
    assert estimate["value"] == pytest.approx(np.mean(table["output"] > 5))


@pytest.mark.parametrize(
    ("make", "backend", "budget", "runs"),
    [(tree_example1, drstrat.ScoreStrata(), 400, 300), (problem18, drstrat.MLMC(), 20, 300)],
)
def test_a_stopped_adaptive_study_gives_its_whole_batches(make, backend, budget, runs, command):
    whole = drstrat.run(make(), backend, budget=budget).estimates[0]
    result = command("task=estimate", f"study_dir={stop(make(), backend, runs, budget=budget)}").result
    assert "whole batches" in result["notes"][0]
    assert result["cost"] < budget
    assert abs(result["estimates"][0]["value"] - whole.value) < 4 * result["estimates"][0]["standard_error"]


def test_a_study_stopped_in_its_pilot_says_so():
    with pytest.raises(DrstratError, match=r"nothing to estimate from.*task=export"):
        drstrat.estimate(stop(tree_example1(), drstrat.ScoreStrata(), 5))
    with pytest.raises(DrstratError, match="There is no"):
        drstrat.export(ROOT / "docs")
