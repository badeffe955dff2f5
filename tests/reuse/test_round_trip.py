import csv
import json

import numpy as np
import pytest

import drstrat
from drstrat.results.files.results import record, write_result
from drstrat.results.stages import combined

TOY = drstrat.problems.toy()
PLAIN = ("backend=proportional", "ambiguity=none", "report=false")


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def write(path, rows, delimiter=","):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), delimiter=delimiter)
        writer.writeheader()
        writer.writerows(rows)
    return path


def planned(folder, problem=TOY, backend=None):
    """The result of `run`, and the rows of the design that `allocate` leaves, with that run's outputs."""
    backend = backend or drstrat.Proportional(drstrat.Nominal())
    write_result(drstrat.allocate(problem, backend, budget=100, seed=3), folder)
    ran = drstrat.run(problem, backend, budget=100, seed=3)
    rows = rows_of(folder / "design.csv")
    return ran, [row | {"output": repr(y)} for row, y in zip(rows, ran.outputs.tolist(), strict=True)]


@pytest.mark.parametrize(
    ("problem", "backend"),
    [
        (TOY, drstrat.StrM(drstrat.Nominal())),
        (drstrat.problems.toy_2d(), drstrat.Crude(drstrat.Nominal())),
        (drstrat.problems.tree_example1(threshold=None), drstrat.LHS()),
        (drstrat.problems.tree_example1(threshold=8.0), drstrat.Crude()),
    ],
)
def test_shuffled_and_rounded_rows_give_the_estimates_of_run(tmp_path, problem, backend):
    ran, rows = planned(tmp_path, problem, backend)
    for row in rows:
        row |= {name: f"{float(row[name]):.2f}" for name in problem.input_names}
    rows = [{key: value.replace(".", ",") for key, value in row.items()} for row in rows[::-1]]
    assert drstrat.estimate(tmp_path, write(tmp_path / "back.csv", rows, ";")).estimates == ran.estimates


def test_xlsx_with_its_own_column_name(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    ran, rows = planned(tmp_path)
    book = openpyxl.Workbook()
    book.active.append([*list(rows[0])[:-1], "Tip load"])
    for row in rows:
        book.active.append([float(value) for value in row.values()])
    book.save(file := tmp_path / "back.xlsx")
    with pytest.raises(drstrat.DrstratError, match="output_column=NAME"):
        drstrat.estimate(tmp_path, file)
    assert drstrat.estimate(tmp_path, file, output_column="tip load").estimates == ran.estimates


def test_every_faulty_row_is_named(tmp_path):
    _, rows = planned(tmp_path)
    rows[1]["seed"], rows[2]["stratum"], rows[3]["x"] = "7", "other", str(float(rows[3]["x"]) + 0.01)
    write(tmp_path / "design.csv", [*rows[:-1], rows[5], rows[0] | {"run": "500"}])
    with pytest.raises(drstrat.DrstratError) as caught:
        drstrat.estimate(tmp_path)
    for part in (
        "Missing: run 100.",
        "Repeated: run 6 (lines 7, 101)",
        "Not planned: run 500 (line 102)",
        "run 2 (line 3: seed is 7",
        "run 3 (line 4: stratum is other",
        "run 4 (line 5: x is",
    ):
        assert part in str(caught.value)


def test_empty_nan_and_declared_outputs_are_failed_runs(tmp_path):
    ran, rows = planned(tmp_path)
    outputs = ran.outputs.copy()
    for row, mark in zip((3, 40, 60, 99), ("", "NaN", "9999", "crashed"), strict=True):
        rows[row]["output"], outputs[row] = mark, np.nan
    write(tmp_path / "design.csv", rows)
    with pytest.raises(drstrat.DrstratError, match=r"line 101.*failure_values"):
        drstrat.estimate(tmp_path)
    result = drstrat.estimate(tmp_path, failure_values=[9999, "crashed"])
    assert result.estimates == drstrat.estimate(ran, outputs).estimates
    assert record(result)["details"]["failed_runs"] == 4
    low, high = record(result)["estimates"][0]["bounds"]
    assert low < high


def test_a_filled_in_design_is_never_overwritten(tmp_path):
    ran, rows = planned(tmp_path)
    text = write(tmp_path / "design.csv", rows[::-1]).read_bytes()
    backend = drstrat.Proportional(drstrat.Nominal())
    write_result(drstrat.allocate(TOY, backend, budget=100, seed=3), tmp_path)
    with pytest.raises(drstrat.DrstratError, match="filled in"):
        write_result(drstrat.allocate(TOY, backend, budget=100, seed=4), tmp_path)
    reused = drstrat.estimate(tmp_path, output=drstrat.Output(below=0), models={"even": np.ones(35)})
    write_result(reused, tmp_path)
    assert (tmp_path / "design.csv").read_bytes() == text
    assert drstrat.estimate(tmp_path).estimates == ran.estimates  # the plan has outlived the reuse


def test_a_topped_up_study_reads_back(tmp_path):
    backend = drstrat.Neyman(drstrat.Nominal())
    whole = combined([drstrat.run(TOY, backend, budget=n, seed=n) for n in (50, 150)])
    write_result(whole, tmp_path)
    assert drstrat.estimate(tmp_path).estimates == whole.estimates
    low = drstrat.Output(above=2)
    parts = [drstrat.estimate(stage, output=low).estimates[0].value for stage in whole.stages]
    assert drstrat.estimate(tmp_path, output=low).estimates[0].value == pytest.approx(
        0.25 * parts[0] + 0.75 * parts[1]
    )


def test_a_pilot_keeps_its_run_numbers_and_its_cost(tmp_path):
    class Piloted(drstrat.DiscreteProblem):
        pilot_runs = 5

        def pilot(self, rng):
            return drstrat.Runs(self.support[:5], np.arange(1, 6))

        def informed(self, runs, outputs):
            return TOY

    problem = Piloted(support=TOY.support, strata=TOY.strata, mean=TOY.mean, models=TOY.models)
    simulator = drstrat.Formula(lambda inputs, noise: 8 * noise, stand_in="This is a stand-in.")
    for budget in (50, 90):
        ran = drstrat.run(problem, drstrat.Neyman(), budget=budget, simulator=simulator, study_dir=tmp_path)
        back = drstrat.estimate(tmp_path)
        assert (back.estimates, back.replicates[0].cost) == (ran.estimates, budget)
        assert "This is a stand-in." in back.notes
    with pytest.raises(drstrat.DrstratError, match="Missing: run 6"):
        drstrat.estimate(tmp_path, write(tmp_path / "short.csv", rows_of(tmp_path / "design.csv")[1:]))


@pytest.mark.parametrize("key", ["seeds", "inputs", "stages", "mean"])
def test_a_damaged_plan_is_refused(tmp_path, key):
    planned(tmp_path)
    content = drstrat.load_result(tmp_path)
    content["plan"][key].pop()
    (tmp_path / "result.json").write_text(json.dumps(content))
    with pytest.raises(drstrat.DrstratError, match="damaged"):
        drstrat.estimate(tmp_path)


def test_the_command_finds_the_plan_or_makes_it_again(command, tmp_path):
    ran = command(*PLAIN, "seed=2", folder="ran").result
    command(*PLAIN, "seed=2", "task=allocate", folder="plan")
    rows = rows_of(tmp_path / "ran/design.csv")
    write(tmp_path / "plan/design.csv", rows)
    write(tmp_path / "back.csv", rows)
    for arguments in (
        ["runs=plan/design.csv"],
        ["study_dir=plan"],
        ["runs=back.csv", "study_dir=plan"],
        ["runs=back.csv", "seed=2", *PLAIN[:2]],
    ):
        assert command("task=estimate", "report=false", *arguments).result["estimates"] == ran["estimates"]
    assert "planned again" in command("task=estimate", "runs=back.csv", *PLAIN).error
    assert "runs=FILE" in command("task=estimate").error
    assert command("task=estimate", "runs=back.csv").error.startswith("drstrat: There is no result.json")
    ignored = command("task=estimate", "study_dir=plan", "estimator=control_variate", "report=false").result
    assert "estimator=control_variate" in ignored["notes"][-1]
    lower = command("task=estimate", "study_dir=ran", "threshold.above=2", "report=false")
    assert "Effective runs" in lower.output
    assert lower.result["estimates"][0]["value"] > ran["estimates"][0]["value"]
    by_problem = command("task=estimate", "study_dir=ran", "problem.threshold=2", "report=false")
    assert by_problem.result["estimates"] == lower.result["estimates"]
