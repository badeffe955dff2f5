import copy
import gc
import json
import os
import sqlite3
import sys
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from hydra._internal.hydra import Hydra
from omegaconf._utils import get_yaml_loader
from threadpoolctl import threadpool_limits

from drstrat.cli.main import main


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    """The suite runs in two processes, which more threads would only slow."""
    import scipy.linalg  # noqa: F401

    gc.set_threshold(100_000)  # as the command does

    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True, scope="session")
def no_waiting_for_the_disk():
    """Only a power cut can tell whether a write was synced, and waiting for it takes most of a small study's time."""

    def keep_unsynced(action, name, *_):
        return sqlite3.SQLITE_IGNORE if name == "synchronous" else sqlite3.SQLITE_OK

    def connect(*arguments, plain=sqlite3.connect, **options):
        database = plain(*arguments, **options)
        with suppress(sqlite3.DatabaseError):  # it is damaged or locked, which the ledger must find itself
            database.execute("PRAGMA synchronous = OFF")
        database.set_authorizer(keep_unsynced)
        return database

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sqlite3, "connect", connect)
        patch.setattr(os, "fsync", lambda descriptor: None)
        yield


@pytest.fixture(autouse=True, scope="session")
def configs_are_read_once():
    """Hydra composes each config twice, first only for a hydra.mode that none sets, and parses every file anew."""
    parse = cache(yaml.load)

    def load(stream, Loader):
        text = stream if isinstance(stream, str) else stream.read()
        try:
            return copy.deepcopy(parse(text, loader))
        except yaml.YAMLError:  # only the file itself can give the message its name
            if not isinstance(stream, str):
                stream.seek(0)
            return yaml.load(stream, loader)

    loader = get_yaml_loader()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Hydra, "get_mode", lambda *_, **__: None)
        patch.setattr("omegaconf.omegaconf.yaml", SimpleNamespace(**vars(yaml) | {"load": load}))
        yield


@pytest.fixture(autouse=True)
def rough_indices(request, monkeypatch):
    """Every saved adaptive study works out its sensitivity indices, whose precision only their own tests need."""
    if request.path.parent.name != "effects":
        monkeypatch.setattr("drstrat.effects.study.POINTS", (256, 256))


@pytest.fixture(autouse=True)
def figures_for_papers_only_where_they_are_read(request, monkeypatch):
    """A sweep draws each figure for its page, and twice more as a PDF."""
    if not mentions_pdf(request.path):
        monkeypatch.setattr("drstrat.bench.summary.COLUMN_WIDTHS", {})


@cache
def mentions_pdf(test_file):
    return '.pdf"' in test_file.read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    """An external simulator's ledger goes under the working folder, and must not meet another test's."""
    monkeypatch.chdir(tmp_path)


@dataclass
class Finished:
    folder: Path
    output: str
    error: str | None  # the message of a non-zero exit

    @property
    def result(self):
        assert self.error is None, self.error
        return json.loads((self.folder / "result.json").read_text(encoding="utf-8"))


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the drstrat command in this process, from an empty folder."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("HYDRA_FULL_ERROR", "1")  # so that it is undone afterwards

    def run(*arguments, folder="out"):
        place = "hydra.sweep.dir" if "-m" in arguments else "hydra.run.dir"
        monkeypatch.setattr(sys, "argv", ["drstrat", *arguments, f"{place}={folder}"])
        error = None
        try:
            main()
        except SystemExit as end:
            error = str(end.code) if end.code else None
        return Finished(tmp_path / folder, capsys.readouterr().out, error)

    return run
