import json
from dataclasses import replace

import pytest

import drstrat
from drstrat.errors import FileError
from drstrat.helpers.notes import Kind, Note, kind_of
from drstrat.report import general
from drstrat.results.files.loading import notes_of
from drstrat.results.files.results import record, write_result
from drstrat.results.stages import combined

LABEL = "Only a rough imitation."


def run(seed=0, label=LABEL):
    simulator = drstrat.Formula(lambda inputs, noise: 10 * noise, stand_in=label)
    backend = drstrat.Proportional(drstrat.Nominal())
    return drstrat.run(drstrat.problems.toy(), backend, simulator=simulator, seed=seed)


def warnings(result):
    return [warning for section in general.warnings(result) for warning in section.warnings]


@pytest.mark.parametrize("stages", [1, 2])
@pytest.mark.parametrize("output", [None, drstrat.Output(above=3)])
def test_a_stand_in_is_a_warning_in_any_words_and_survives_reuse(stages, output, tmp_path):
    result = combined([run(seed) for seed in range(stages)])
    write_result(result, tmp_path)
    assert drstrat.load_result(tmp_path)["note_kinds"] == {LABEL: "stand_in"}
    for shown in (result, drstrat.estimate(result, output=output), drstrat.estimate(tmp_path, output=output)):
        assert warnings(shown) == [LABEL]


def test_the_wording_counts_only_in_a_file_without_kinds():
    texts = ["Read stand-in.csv.", "Please give a size for iec.", "Nothing was cut."]
    content = record(replace(run(label=None), notes=texts))
    assert [note.kind for note in notes_of(content)] == [Kind.PLAIN] * 3
    del content["note_kinds"]
    assert [note.kind for note in notes_of(content)] == [Kind.STAND_IN, Kind.WARNING, Kind.PLAIN]


def test_a_kind_from_a_later_version_is_a_warning():
    [note] = notes_of({"notes": ["Mind this."], "note_kinds": {"Mind this.": "alarm"}})
    assert (note, note.kind) == ("Mind this.", Kind.WARNING)


def test_a_stage_keeps_the_kind_of_its_outcomes_note():
    first = run(label=None)
    warned = replace(first.replicates[0], notes=[Note("Mind this.", Kind.WARNING)])
    whole = combined([replace(first, replicates=[warned]), run(1, label=None)])
    assert [note for note in whole.notes if kind_of(note) is Kind.WARNING] == ["Stage 1: Mind this."]


@pytest.mark.parametrize(("key", "value"), [("note_kinds", []), ("note_kinds", {"a": []}), ("notes", 3)])
def test_damaged_notes_are_refused(key, value, tmp_path):
    (tmp_path / "result.json").write_text(json.dumps(record(run()) | {key: value}))
    with pytest.raises(FileError, match=f"no valid {key}"):
        drstrat.load_result(tmp_path)
