import json
import pickle

import numpy as np
import pytest

import drstrat
from drstrat.errors import FileError
from drstrat.helpers.notes import Kind, kind_of
from drstrat.problems.provenance import Provenance
from drstrat.report import pilot, sources
from drstrat.results.files.results import write_result
from drstrat.tables import write_csv


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    x = np.random.default_rng(0).uniform(0, 4, 60)
    write_csv(folder / "runs.csv", {"x": x, "y": x + np.sin(40 * x)})
    problem = drstrat.problems.study(
        {"name": "x", "low": 0, "high": 4, "step": 0.5, "strata": 2},
        {"mast": {"path": folder / "runs.csv"}, "iec": {"family": "rayleigh", "mean": 2}},
        {"above": 3},
        {"path": folder / "runs.csv", "input": "x", "output": "y"},
    )
    simulator = drstrat.Formula(lambda inputs, noise: inputs[:, 0] + noise)
    return drstrat.run(problem, drstrat.Proportional(), simulator=simulator, budget=40)


def test_the_records_come_back_from_result_json_with_their_sections(result, tmp_path):
    write_result(result, tmp_path)
    again = drstrat.estimate(tmp_path)
    assert vars(again.problem.findings) == vars(result.problem.findings)
    assert [source.series and source.series.rows for source in again.problem.findings.sources] == [60, None]
    assert sources.sources(again)[0].tables == sources.sources(result)[0].tables
    assert pilot.pilot(again)[0].text == pilot.pilot(result)[0].text
    [request] = [note for note in again.notes if kind_of(note) is Kind.WARNING]
    assert request.startswith("Please give a size for iec")


def test_a_new_threshold_drops_only_the_pilot(result):
    assert list(drstrat.estimate(result, output=drstrat.Output(above=2)).problem.findings) == [
        "inputs",
        "sources",
    ]


def test_damaged_records_are_refused(result, tmp_path):
    write_result(result, tmp_path)
    content = drstrat.load_result(tmp_path)
    del content["study"]["pilot"]["mean"]
    (tmp_path / "result.json").write_text(json.dumps(content))
    with pytest.raises(FileError, match="is damaged"):
        drstrat.estimate(tmp_path)


def test_a_problem_pickled_with_plain_findings_gets_records():
    problem = drstrat.problems.toy()
    problem.findings = {}
    assert isinstance(pickle.loads(pickle.dumps(problem)).findings, Provenance)


def test_only_a_multilevel_problem_has_levels():
    problems = [drstrat.problems.toy(), drstrat.problems.tree_example1(), drstrat.problems.sde(levels=3)]
    assert [problem.level_count for problem in problems] == [0, 0, 3]
