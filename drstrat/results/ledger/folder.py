"""A study's folder: whose runs it holds, the stages of its budget, and the files that it is left with."""

import csv
import os
import re
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from drstrat import checks
from drstrat.digests import digest
from drstrat.errors import DrstratError, FileError
from drstrat.problems.base import Problem
from drstrat.result import Result
from drstrat.results.files.columns import design_columns
from drstrat.results.files.results import write_result
from drstrat.results.files.versions import versions
from drstrat.results.ledger.identity import Identity, changes
from drstrat.results.ledger.store import Store

PLAIN_COLUMNS = ("run", "stratum", "batch", "level", "term", "response", "seed", "format_version")
MOST_CHANGES_SHOWN = 4


@dataclass(frozen=True)
class AutomaticFolder:
    """Where an external simulator's study goes when it has no folder: one named by all that decides it."""

    root: Path
    label: str  # tells apart the jobs of a sweep
    announce: Callable[[Path], None]

    def folder(self, name: str, settings: object) -> Path:
        self.announce(folder := self.root / folder_name(name, [settings, self.label]))
        return folder


def folder_name(text: str, content: object) -> str:
    return f"{re.sub(r'[^A-Za-z0-9_=.]+', '-', text)[:60].strip('-.')}-{digest(content)}"


class Ledger:
    def __init__(self, store: Store) -> None:
        self.store = store

    def claim(self, identity: Identity, pilot_runs: int) -> None:
        """Refuse to mix runs. What no output depends on yet is free to change, as a mistyped command must be."""
        store = self.store
        changed = changes(store.fact("identity", {}), identity)
        begun = store.has_outputs(after=pilot_runs)
        if not begun:  # a pilot serves any backend
            changed = {
                key: how for key, how in changed.items() if not key.startswith(("backend", "replications"))
            }
        if changed and store.has_outputs():
            listed = list(changed.values())
            more = len(listed) - MOST_CHANGES_SHOWN
            raise DrstratError(
                f"{store.folder} holds the runs of another study: {'; '.join(listed[:MOST_CHANGES_SHOWN])}"
                f"{f'; and {more} more' if more > 0 else ''}. Undo that to go on with it, or give another "
                "study_dir. For a new input model or threshold, task=estimate reuses a finished study."
            )
        if not begun:
            store.forget(after=0 if changed else pilot_runs)
            store.set_facts(identity=identity, versions=dict(versions()), stages=[])

    def budgets(self, budget: float | None) -> list[float | None]:
        """The whole budget as it stood at each stage, ending with `budget`."""
        totals = [stage["budget"] for stage in self._stages(before=self.store.last_run() + 1)]
        if not totals or totals[-1] == budget:
            return totals or [budget]
        if budget is None or totals[-1] is None:
            raise DrstratError(
                f"The study in {self.store.folder} has budget={totals[-1] or 'null'}, and only a number can be "
                "topped up, to a larger one. Give that budget, or another study_dir."
            )
        if checks.number("budget", budget) < totals[-1]:
            raise DrstratError(
                f"The study in {self.store.folder} has budget={totals[-1]}, and cannot shrink to {budget}. "
                f"Give budget={totals[-1]} to go on, more to top it up, or another study_dir."
            )
        return [*totals, budget]

    def begin_stage(self, budget: float | None, first_run: int) -> None:
        if first_run > self.store.last_run():
            stage = {"budget": np.asarray(budget).tolist(), "first_run": first_run}
            self.store.set_facts(stages=[*self._stages(before=first_run), stage])

    def protect_design(self, problem: Problem, *, simulates: bool) -> None:
        """Refuse, before any work, to replace a design.csv with outputs that the ledger cannot write again."""
        if self.store.folder is None or not (file := self.store.folder / "design.csv").exists():
            return
        ours = {*PLAIN_COLUMNS, *problem.input_names, *self.store.fact("design_columns", [])}
        if not (simulates and self.store.has_outputs()):
            ours.discard("output")
        with file.open(encoding="utf-8-sig", errors="replace", newline="") as stream:
            try:
                header, *rows = list(islice(csv.reader(stream), 2)) or [[]]
            except csv.Error:
                header, rows = ["unreadable"], []
        if {name.lstrip("'") for name in header} - ours or any(len(row) > len(header) for row in rows):
            raise FileError(
                f"{file} has outputs or other added columns, which would be overwritten. "
                "Read it with task=estimate, move it, or give another study_dir."
            )

    def leave(self, result: Result) -> None:
        if self.store.folder is not None:
            self.store.set_facts(design_columns=list(design_columns(result)))
            write_result(result, self.store.folder)

    def _stages(self, before: int) -> list[dict]:
        return [stage for stage in self.store.fact("stages", []) if stage["first_run"] < before]


@contextmanager
def opened(folder: Path | None) -> Iterator[Ledger]:
    with _tidy_termination(), closing(Store(folder)) as store:
        yield Ledger(store)


class _Terminated(KeyboardInterrupt):
    pass


@contextmanager
def _tidy_termination() -> Iterator[None]:
    """Let SIGTERM stop the running simulators and close the ledger, and then end the process as it would have."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    owner = os.getpid()

    def die() -> None:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)

    def unwind(*_: object) -> None:
        if os.getpid() != owner:  # a forked worker
            die()
        raise _Terminated

    signal.signal(signal.SIGTERM, unwind)
    try:
        yield
    except _Terminated:
        die()
        raise
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
