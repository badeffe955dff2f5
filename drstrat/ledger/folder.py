"""A study's folder: whose runs it holds, the stages of its budget, and the files that it is left with."""

import csv
import json
import os
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from drstrat.errors import DrstratError, FileError
from drstrat.helpers import checks
from drstrat.helpers.digests import digest
from drstrat.ledger.choices import BEGAN_IN_FORMAT_1
from drstrat.ledger.identity import VERSION, Identity, changes, may_vouch_for, with_shared_simulator
from drstrat.ledger.rows import timestamp
from drstrat.ledger.store import FORMAT_VERSION, LEDGER_FILE, Store
from drstrat.problems.base import Problem, default_input_names
from drstrat.result import Result
from drstrat.results.files.columns import design_columns
from drstrat.results.files.design import DESIGN_FILE, fingerprint
from drstrat.results.files.loading import load_result
from drstrat.results.files.results import write_result
from drstrat.results.files.versions import versions

PLAIN_COLUMNS = ("run", "stratum", "batch", "level", "term", "response", "seed", "format_version")
MOST_CHANGES_SHOWN = 4
CORRECTED = "corrected"  # the name of a fact


class Ledger:
    def __init__(self, store: Store) -> None:
        self.store = store

    def claim(self, identity: Identity, problem: Problem, vouch: str | None = None) -> None:
        """Refuse to mix runs. What no output depends on yet is free to change, as a mistyped command must be."""
        store = self.store
        stored = store.fact("identity", {})
        stored, identity = with_shared_simulator(stored, identity)
        changed = changes(stored, identity)
        begun = store.has_outputs(after=problem.pilot_runs)
        # A pilot serves any backend.
        binding = {
            key: how
            for key, how in changed.items()
            if begun or not key.startswith(("backend", "replications"))
        }
        facts: dict[str, Any] = {"identity": identity, "input_names": list(problem.input_names)}
        is_vouched = bool(binding) and store.has_outputs()
        if is_vouched:
            facts["vouched"] = [*store.fact("vouched", []), self._vouched(binding, vouch)]
        elif binding:
            facts["lineage"] = digest(identity)
        if store.format < FORMAT_VERSION:
            store.upgrade(**{BEGAN_IN_FORMAT_1: begun})
        if not begun:
            kept = problem.pilot_runs if is_vouched or not binding else 0
            store.forget_runs(after=kept)
            if changed:
                store.forget_choices(after=kept)
            facts |= {"versions": dict(versions()), "stages": []}
        store.set_facts(**{name: value for name, value in facts.items() if value != store.fact(name)})

    @property
    def lineage(self) -> str:
        """Changes whenever the outputs may, and so not with a change that the user has vouched for."""
        return self.store.fact("lineage", "")

    def notes(self) -> list[str]:
        changed = [
            f"After {entry['runs']:,} runs, {'; '.join(entry['changes'])}. The user vouched that this does not "
            f"change the outputs: {entry['reason']}"
            for entry in self.store.fact("vouched", [])
        ]
        corrected = [
            f"The outputs of {entry['runs']:,} runs were corrected: {entry['first']}. "
            f"The user's reason: {entry['reason']}"
            for entry in self.store.fact(CORRECTED, [])
        ]
        return [*changed, *corrected]

    def input_names(self, count: int) -> list[str]:
        """Format 1 holds them only in the identity, and there only if they are short."""
        names = self.store.fact("input_names")
        if names is None:
            with suppress(ValueError):
                names = json.loads(self.store.fact("identity", {}).get("problem.input_names", "null"))
        return names or default_input_names(count)

    def _vouched(self, changed: Mapping[str, str], reason: str | None) -> dict[str, Any]:
        """The record of a change that the user vouches for. Any other is refused."""
        can_vouch = all(map(may_vouch_for, changed))
        if can_vouch and reason:
            return {
                "time": timestamp(),
                "runs": self.store.run_count(),
                "changes": list(changed.values()),
                "reason": reason,
            }
        listed = list(changed.values())[:MOST_CHANGES_SHOWN]
        if more := len(changed) - len(listed):
            listed.append(f"and {more} more")
        if can_vouch and VERSION in changed:
            otherwise = "If the simulator still gives the same outputs, say so once: vouch='the same solver'."
        elif can_vouch:
            otherwise = "If the change cannot alter any output, say why: vouch='added a comment'."
        elif reason:
            otherwise = "vouch covers only a change to the simulator or to code."
        else:
            otherwise = "For a new input model or threshold, task=estimate reuses a finished study."
        raise DrstratError(
            f"{self.store.folder} holds the runs of another study: {'; '.join(listed)}. "
            f"Undo that to go on with it, or give another study_dir. {otherwise}"
        )

    def begun_budgets(self) -> list[float | None]:
        """The whole budget as it stood at each stage that has runs."""
        return [stage["budget"] for stage in self._stages(before=self.store.last_run() + 1)]

    def budgets(self, budget: float | None) -> list[float | None]:
        """The whole budget as it stood at each stage, ending with `budget`."""
        totals = self.begun_budgets()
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

    def protect_design(self, problem: Problem, *, simulates: bool, reads: Path | None = None) -> None:
        """Refuse, before any work, to replace a design.csv with outputs that the ledger cannot write again."""
        file = self.store.folder / DESIGN_FILE
        if not file.exists() or (self.store.has_outputs() and is_as_written(file)):
            return
        if reads is not None and reads.exists() and reads.samefile(file):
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
        self.store.set_facts(design_columns=list(design_columns(result)))
        write_result(result, self.store.folder)

    def _stages(self, before: int) -> list[dict]:
        return [stage for stage in self.store.fact("stages", []) if stage["first_run"] < before]


def is_as_written(design: Path) -> bool:
    """Whether a design.csv is still the one that drstrat wrote with the result.json beside it."""
    with suppress(FileError, OSError):
        return load_result(design.parent).get("design_sha256") == fingerprint(design.read_bytes())
    return False


def existing_store(folder: str | Path) -> Store:
    folder = Path(folder).expanduser()
    if not (folder / LEDGER_FILE).is_file():
        raise FileError(f"There is no {folder / LEDGER_FILE}. Give the study_dir of a study that has begun.")
    return Store(folder)


@contextmanager
def opened(folder: Path) -> Iterator[Ledger]:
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
