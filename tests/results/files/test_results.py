import csv
import json
import math
import statistics
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import drstrat
from drstrat.errors import FileError
from drstrat.results.files.columns import design_columns
from drstrat.results.files.loading import load_result
from drstrat.results.files.results import record, write_result

STORED = Path(__file__).parent / "format_1"


def quick():
    return drstrat.DRStrat(outer=drstrat.CuttingPlane())


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def result():
    return drstrat.run(drstrat.problems.toy(), quick(), seed=3, replications=3)


@pytest.fixture
def folder(result, tmp_path):
    write_result(result, tmp_path)
    return tmp_path


def test_the_file_holds_the_record(result, folder):
    assert load_result(folder) == load_result(folder / "result.json") == record(result)


def test_the_worst_cases_follow_from_the_file(result, folder):
    saved = load_result(folder)
    assert sum(saved["allocation"]) == saved["budget"] == saved["cost"] == 100
    assert all(type(runs) is int for runs in saved["allocation"])
    form = result.problem.form(saved["allocation"], np.array(saved["reference"]))
    for case in saved["worst_cases"]:
        assert form.value(np.array(case["pmf"])) == pytest.approx(case["variance"])
    assert saved["worst_case_variance"] == max(case["variance"] for case in saved["worst_cases"])
    assert saved["lower_bound"] <= saved["worst_case_variance"] < saved["str_m"]["worst_case_variance"]
    assert saved["gap"] == pytest.approx(saved["worst_case_variance_continuous"] / saved["lower_bound"] - 1)


def test_the_estimates_follow_from_design_csv(result, folder):
    saved, design = load_result(folder), rows(folder / "design.csv")
    assert list(design[0]) == ["run", "x", "stratum", "seed", "output", "format_version"]
    support, reference = [x for (x,) in saved["support"]], np.array(saved["reference"])
    total = 0.0
    for run in design:
        point, k = support.index(float(run["x"])), saved["strata"].index(run["stratum"])
        expected_runs = saved["allocation"][k] * reference[point] / reference[5 * k : 5 * k + 5].sum()
        total += (float(run["output"]) > 5.2) * result.problem.models["model_1"][point] / expected_runs
    assert total > 0
    assert saved["estimates"][0]["value"] == pytest.approx(total)


def test_the_summary_follows_from_replicates_csv(folder):
    replicates = rows(folder / "replicates.csv")
    assert ",".join(replicates[0]) == "replication,name,value,standard_error,lower,upper,cost"
    for summary in load_result(folder)["replication_summary"]:
        own = [row for row in replicates if row["name"] == summary["name"]]
        values = [float(row["value"]) for row in own]
        assert [row["replication"] for row in own] == ["1", "2", "3"]
        assert summary["mean"] == pytest.approx(statistics.mean(values))
        assert summary["standard_deviation"] == pytest.approx(statistics.stdev(values))
        errors = [float(row["standard_error"]) for row in own]
        assert summary["mean_standard_error"] == pytest.approx(statistics.mean(errors))


def test_trace_csv_has_a_row_for_each_evaluation(folder):
    trace = rows(folder / "trace.csv")
    assert len(trace) == load_result(folder)["evaluations"]
    for row in trace:
        assert sum(float(row[f"n_{k}"]) for k in range(1, 8)) == pytest.approx(100)
        assert float(row["gap"]) == pytest.approx(float(row["best"]) / float(row["lower_bound"]) - 1)


def test_only_what_applies_is_written(folder):
    write_result(drstrat.allocate(drstrat.problems.toy(), drstrat.Neyman()), folder)
    assert {file.name for file in folder.iterdir()} == {"result.json", "design.csv"}
    assert not {"estimates", "cost", "lower_bound", "str_m"} & set(load_result(folder))
    assert "output" not in rows(folder / "design.csv")[0]


def test_details_become_strict_json(result):
    details = {"levels": np.array([1.0, np.nan]), 2: (np.int64(3), -math.inf, np.True_), "at": Path("a")}
    content = record(replace(result, replicates=[replace(result.replicates[0], details=details)]))
    assert json.loads(json.dumps(content, allow_nan=False))["details"] == {
        "levels": [1.0, None],
        "2": [3, None, True],
        "at": "a",
    }


def test_an_input_named_like_a_fixed_column_is_kept(result):
    problem = drstrat.problems.toy()
    problem.input_names = ("seed",)
    columns = design_columns(replace(result, problem=problem))
    assert np.array_equal(columns["input_seed"], result.runs.inputs[:, 0])
    assert np.array_equal(columns["seed"], result.runs.seeds)


def test_a_stored_result_of_format_1_still_opens(folder):
    stored = load_result(STORED)
    assert stored["allocation"] == [19, 13, 15, 5, 11, 9, 28]
    assert stored["worst_case_variance"] == pytest.approx(1.124e-3, rel=1e-3)
    assert set(stored) <= set(load_result(folder))  # no key has been dropped or renamed
    for name in ("design.csv", "trace.csv", "replicates.csv"):
        assert set(rows(STORED / name)[0]) <= set(rows(folder / name)[0])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_result_saved_by_an_editor_opens(encoding, tmp_path):
    text = (STORED / "result.json").read_text(encoding="utf-8")
    (tmp_path / "result.json").write_text(text, encoding=encoding, newline="\r\n")
    assert load_result(tmp_path) == load_result(STORED)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (None, "cannot be read"),
        (b"", "damaged"),
        (b'{"format_version": 1, "alloc', "damaged"),
        (b'{"problem": "caf\xe9"}', "not UTF-8"),
        (b"[1, 2]", "not a drstrat result"),
        (b'{"name": "other"}', "no format_version"),
        (b'{"format_version": "1"}', "format_version is '1'"),
        (b'{"format_version": 1}', "no valid problem"),
        (b'{"format_version": 1, "problem": "a", "backend": "b", "estimates": [{"value": "n/a"}]}', "value"),
        (b'{"format_version": 2}', "format 2.*Upgrade"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(content, complaint, tmp_path):
    if content is not None:
        (tmp_path / "result.json").write_bytes(content)
    with pytest.raises(FileError, match=f"result.json.*{complaint}"):
        load_result(tmp_path)
