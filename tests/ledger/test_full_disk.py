"""Wherever the disk fills, the user gets one message, and the same call works once there is room."""

import errno
import os
import resource
import signal
import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path

import pandas as pd
import pytest

import drstrat
from drstrat.errors import FileError
from drstrat.problems import tree_example1
from tests.ledger.test_offline import figures


@contextmanager
def files_of_at_most(size):
    usual, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        signal.signal(signal.SIGXFSZ, handler)


def study(folder):
    return drstrat.run(tree_example1(), drstrat.Crude(), budget=16, study_dir=folder)


def test_a_ledger_survives_any_limit_from_its_birth():
    unbroken = figures(study("roomy"))
    for size in [0, 50, 511, 600, *range(4095, 45_000, 4100)]:
        with pytest.raises(FileError, match="cannot be written"), files_of_at_most(size):
            study(str(size))
        assert figures(study(str(size))) == unbroken


def test_another_programs_database_is_still_left_alone():
    Path("study").mkdir()
    with closing(sqlite3.connect("study/ledger.sqlite")) as database:
        database.execute("CREATE TABLE theirs (value)")
    with pytest.raises(FileError, match="not a drstrat ledger"):
        study("study")


@pytest.mark.parametrize("failing", [1, 2])
@pytest.mark.parametrize("batch", [0, 1])
def test_a_batch_filled_in_place_survives_a_failure_to_write_the_next(failing, batch, monkeypatch):
    problem, backend, design = tree_example1(), drstrat.OptiTreeStrat(batches=1), Path("study/design.csv")

    def step(outputs=None):
        return drstrat.allocate(problem, backend, budget=200, study_dir="study", outputs=outputs)

    written = []

    def fills_up(descriptor, sync=os.fsync):
        written.append(descriptor)
        if len(written) == failing + 1:  # the first is the ledger's reserve
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        sync(descriptor)

    result = step()
    for turn in range(2):
        pd.read_csv(design).assign(output=problem.simulator(result.runs)).to_csv(design, index=False)
        if turn == batch:
            with monkeypatch.context() as patch, pytest.raises(FileError, match="No space"):
                patch.setattr(os, "fsync", fills_up)
                step(design)
        result = step(design)
    assert figures(result) == figures(drstrat.run(problem, backend, budget=200))
    assert figures(step()) == figures(result)
