"""Input models that are stated wrongly are refused in words, and nothing that is stated is silently ignored."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import drstrat

LAWS = {"u": {"family": "rayleigh", "mean": 9}, "v": {"family": "norm"}}
OF_M = LAWS | {"u": {"family": "rayleigh", "mean": "m"}}
RECORD = {"path": "mast.csv"}
SITES = {"table": "sites.csv", "name": "site"}
JOINED = {"u": {"v": 0.3}}
FILES = {
    "mast.csv": "u,v\n4.5,0.1\n6.5,-0.2\n9.5,0.4\n",
    "short.csv": "u\n4.5\n6.5\n",
    "kinds.csv": "kind\na\nb\nc\nNA\n",
    "sites.csv": "site,m,reach,built\nA,9,0.5,2020-01-01\nB,8,1,2021-05-01\n",
    "text.csv": "site,m\nA,9\nB,high\n",
    "gap.csv": "site,m,reach\nA,9,1\nB,,-1\n",
    "unnamed.csv": "site,m\nA,9\n,8\n",
}


@pytest.fixture(autouse=True)
def files(empty_folder):
    for name, text in FILES.items():
        Path(name).write_text(text)


def stated(inputs=None, rows=None, correlation=None, **models):
    return drstrat.ContinuousProblem(inputs=inputs, rows=rows, correlation=correlation, models=models or None)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"a": {"paht": "mast.csv"}}, "Did you mean path"),
        ({"a": RECORD | {"read": "x"}}, r"a\.read is 'x'"),
        ({"a": RECORD | {"missing": {"u": 9.5}}}, "one list for all columns"),
        ({"inputs": RECORD, "a": {}}, r"problem\.inputs names a file"),
        ({"a": {"inputs": RECORD}}, r"a\.inputs names a file"),
        ({"inputs": LAWS | {"w": {"formula": "log(v)"}}, "a": RECORD}, r"line 3: w = log\(v\) has no value"),
        ({"inputs": LAWS | {"w": {"formula": "k * v"}}, "a": RECORD}, "reads k, and the rows"),
        ({"inputs": LAWS, "a": {}, "b": {"inputs": {"v": {"categories": ["x"]}}}}, "labels of v"),
        ({"inputs": OF_M, "f": SITES | {"table": "text.csv", "parameters": {"m": 5}}}, "line 3.*'high'"),
        ({"inputs": OF_M, "f": SITES | {"table": "gap.csv"}}, r"line 3 has no m.*models\.f\.parameters"),
        ({"inputs": OF_M, "f": {"table": "mast.csv"}}, r"has no column m.*models\.f\.parameters"),
        ({"inputs": OF_M, "f": SITES | {"table": "unnamed.csv"}}, "line 3 has no site"),
        ({"inputs": OF_M, "f": SITES | {"parameters": {"mm": 5}}}, "has mm, which no law reads"),
        ({"inputs": OF_M, "f": SITES | {"parameters": [5]}}, r"f\.parameters is \[5\]"),
        ({"inputs": OF_M, "f": SITES | {"read": 3}}, r"f\.read is 3"),
        ({"inputs": OF_M, "f": {"table": "gap.csv", "plus_minus": {"m": "reach"}}}, "line 3: reach must be"),
        ({"rows": RECORD | {"columns": ["v"]}, "a": {"weights": 1}}, "name of a column"),
        ({"rows": RECORD | {"columns": ["v"]}}, "something to weigh it by"),
    ],
)
def test_a_mistake_is_refused_in_words(settings, words):
    with pytest.raises(drstrat.DrstratError, match=words):
        stated(**settings)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"correlation": JOINED, "a": RECORD}, "no effect: problem.correlation."),
        (
            {"inputs": LAWS, "correlation": JOINED, "a": {"correlation": JOINED}},
            "no effect: problem.correlation.",
        ),
        ({"inputs": LAWS, "a": RECORD}, "the law of u in problem.inputs, the law of v"),
        (
            {"inputs": LAWS, "a": {"inputs": {"v": stats.expon()}}},
            "no effect: the law of v in problem.inputs.",
        ),
        ({"inputs": stats.norm(), "a": RECORD}, "no effect: problem.inputs."),
        ({"inputs": OF_M, "a": {"inputs": LAWS, "parameters": {"m": [8, 9]}}}, "has m, to no effect"),
        ({"inputs": OF_M, "f": SITES}, "No law reads the columns reach, built of sites.csv"),
        ({"inputs": OF_M, "f": SITES | {"parameters": {"m": 5}}}, "f.parameters.m has no effect"),
        ({"a": {"path": "short.csv"}, "b": RECORD}, "only the first record's inputs were read: u."),
    ],
)
def test_what_has_no_effect_is_named(settings, words):
    assert words in " ".join(stated(**settings).notes)


def test_what_some_model_reads_gets_no_note():
    assert not stated(LAWS, correlation=JOINED, a={}, b=RECORD, c={"inputs": {"v": stats.expon()}}).notes
    assert not stated({"u": None, "w": {"formula": "2 * u"}}, a=RECORD).notes


def test_a_box_comes_from_an_array_a_column_or_the_value_for_empty_cells():
    models = stated(
        OF_M,
        own={"parameters": {"m": np.array([6, 7])}},
        f=SITES | {"plus_minus": {"m": "reach"}},
        g={"table": "gap.csv", "parameters": {"m": [4, 5]}},
    ).population.models
    boxes = {name: [*each.low, *each.high] for name, each in models.items()}
    assert boxes == {"own": [6, 7], "A": [8.5, 9.5], "B": [7, 9], "g_1": [9, 9], "g_2": [4, 5]}


def test_a_records_unknown_label_is_refused_with_two_ways_out():
    record, law = {"path": "kinds.csv"}, {"kind": {"categories": {"a": 1, "b": 1}}}
    with pytest.raises(drstrat.DrstratError, match="line 4: kind is 'c', which no law has"):
        stated(law, law={}, mast=record)
    kept = stated({"kind": {"categories": {"a": 1, "b": 1, "c": 0}}}, law={}, mast=record)
    dropped = stated(law, law={}, mast=record | {"missing": ["c"]})
    assert [each.population.table[:, 0].tolist() for each in (kept, dropped)] == [[0, 1, 2], [0, 1]]
