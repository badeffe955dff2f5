"""A sweep's summary uses every replication, and measures errors against a stated truth."""

import csv
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.test_docs import blocks

CRUDE = ["backend=crude", "ambiguity=none", "budget=200", "replications=10"]


def shown():
    (row,) = csv.DictReader(Path("out/tables/results.csv").read_text(encoding="utf-8-sig").splitlines())
    return row


def first_estimates():
    frame = pd.concat(map(pd.read_csv, sorted(Path("out").glob("*/replicates.csv"))))
    return frame[frame.name == "model_1"]


def mean_of(cell):
    return float(cell.split()[0])


def test_errors_against_the_truth_pool_seeds_and_replications(command):
    assert command("-m", *CRUDE, "seed=0,1", "truth=0.0428", "report=false").error is None
    row, all_ = shown(), first_estimates()
    assert len(all_) == 20
    assert mean_of(row["Estimate, model_1"]) == pytest.approx(all_.value.mean(), rel=0.02)
    assert mean_of(row["Error"]) == pytest.approx(np.sqrt(np.mean((all_.value - 0.0428) ** 2)), rel=0.02)
    assert mean_of(row["Coverage"]) == pytest.approx(np.mean((all_.lower <= 0.0428) & (all_.upper >= 0.0428)))


def test_with_no_truth_the_scatter_is_shown(command):
    assert command("-m", *CRUDE, "report=false").error is None
    assert mean_of(shown()["Scatter"]) == pytest.approx(first_estimates().value.std(), rel=0.02)


def test_the_manuals_sweep_over_budgets(command):
    (line,) = (block for block in blocks("docs/guides/sweeps.md", "bash") if "truth=" in block)
    assert command(*shlex.split(line)[1:]).error is None
    errors = pd.read_csv("out/tables/results.csv").Error.map(mean_of).tolist()
    assert errors[0] > errors[-1] > 0


def test_one_study_states_its_errors_and_a_wrong_name_loses_nothing(command):
    done = command(*CRUDE, "truth={model_2: 0.0564, nope: 1}", "report=false")
    assert done.result["truth"] == {"model_2": 0.0564} and "Against the stated truth" in done.output
    assert any("truth names nope" in note for note in done.result["notes"])
    assert "truth" in command(*CRUDE, "truth=soon").error
