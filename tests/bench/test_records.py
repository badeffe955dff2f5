import json
import shutil

import pytest

from drstrat.bench.records import load_sweep, summary_columns
from drstrat.errors import FileError
from tests.paths import ROOT

RESULT = ROOT / "tests/results/files/format_1/result.json"
# Format 1, written out, so that a change to the writer cannot hide a change to the format.
RECORD = {"format_version": 1, "number": 0, "label": "", "fingerprint": "f", "state": "done", "seconds": 1.5}
MANIFEST = {"format_version": 1, "experiment": None, "varied": ["seed"], "fixed": [], "notes": []}
MANIFEST["jobs"] = [{"folder": name, "keys": {"seed": name}, "fingerprint": "f"} for name in "01"]


@pytest.fixture
def folder(tmp_path):
    for name in "01":
        (tmp_path / name).mkdir()
        shutil.copy(RESULT, tmp_path / name)
        (tmp_path / name / "job.json").write_text(json.dumps(RECORD))
    (tmp_path / "sweep.json").write_text(json.dumps(MANIFEST))
    return tmp_path


def test_a_row_holds_the_keys_and_the_findings(folder):
    columns = summary_columns(load_sweep(folder))
    estimate = json.loads(RESULT.read_text())["estimates"][0]
    assert columns["seed"] == ["0", "1"] and columns["seconds"] == [1.5, 1.5]
    assert columns[f"estimates.{estimate['name']}.upper"] == [estimate["interval"][1]] * 2
    assert not any("pmf" in name for name in columns)


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        ({"state": "running"}, "unfinished", "stopped"),
        ({"fingerprint": "g"}, "unfinished", "other settings"),
        ({"state": "fine"}, "failed", "no valid state"),
        ({"seconds": "1,5"}, "failed", "no valid seconds"),
        ({"format_version": 2}, "failed", "Upgrade"),
    ],
)
def test_one_odd_record_does_not_hide_the_others(folder, change, status, words):
    (folder / "0/job.json").write_text(json.dumps(RECORD | change))
    odd, other = load_sweep(folder).jobs
    assert (odd.status, odd.result, other.status) == (status, None, "done")
    assert words in odd.error


@pytest.mark.parametrize("text", ["", "[]", json.dumps(MANIFEST | {"jobs": [{}]})])
def test_a_damaged_list_of_jobs_names_the_way_out(folder, text):
    (folder / "sweep.json").write_text(text)
    with pytest.raises(FileError, match="command again"):
        load_sweep(folder)


def test_a_jobs_folder_points_to_the_sweeps(folder):
    with pytest.raises(FileError, match="Did you mean"):
        load_sweep(folder / "0")
