"""Simulating through the ledger: stored runs are read back, and new ones are committed as they end."""

import json
import math
from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from datetime import datetime

import numpy as np

from drstrat.backend import Progress
from drstrat.errors import DrstratError, PluginError
from drstrat.results.files.versions import versions
from drstrat.results.ledger.store import LEDGER_FILE, Row, Store
from drstrat.runs import Runs
from drstrat.simulators.base import Finished, Simulator
from inner_solvers.arrays import Array, IntArray

HOPELESS = 8  # failures, with no success among them, that stop a study
FAILURE_LOG = "failures.log"


class Recorder:
    """Numbers the runs of a study in the order that they are asked for. With no store it only simulates."""

    def __init__(self, store: Store | None, simulator: Simulator, progress: Progress) -> None:
        self._store, self._simulator, self._progress = store, simulator, progress
        self.asked = 0
        self._done = self._resumed = 0
        self._failed: list[int] = []

    def outputs(self, runs: Runs, *, steers: bool = True) -> Array:
        """NaN marks a failure. `steers` says that later runs may be chosen from these outputs."""
        first, self.asked = self.asked + 1, self.asked + len(runs)
        if (store := self._store) is None:
            return self._simulator(runs)
        outputs, seen = self._recalled(store, runs, first)
        # Runs that were chosen in the light of a failure hold only while it stays one.
        pending = np.zeros_like(seen) if steers and store.last_run() > self.asked else np.isnan(outputs)
        self._resumed += int(np.sum(~np.isnan(outputs)))
        self._failed += (first + np.flatnonzero(np.isnan(outputs) & ~pending)).tolist()
        self._show()
        if pending.any():
            rows = np.concatenate([_spread(np.flatnonzero(pending & ~seen)), np.flatnonzero(pending & seen)])
            outputs[rows] = self._simulated(store, runs.take(rows), first + rows, int(np.sum(~seen)))
        return outputs

    def check_all_used(self) -> None:
        if self._store is not None and self._store.last_run() > self.asked:
            raise self._diverged(self._store, self.asked + 1)

    def notes(self) -> list[str]:
        if self._store is None or not self._failed:
            return []
        run = min(self._failed)
        log = f" {FAILURE_LOG} in the study's folder has every reason." if self._store.folder else ""
        return [
            f"Run {run} was the first of {len(self._failed)} to fail: {self._reason(self._store, run)}.{log}"
        ]

    def _recalled(self, store: Store, runs: Runs, first: int) -> tuple[Array, np.ndarray]:
        """The stored outputs, and which runs have been tried. They must be the very runs now asked for."""
        outputs, seen = np.full(len(runs), np.nan), np.zeros(len(runs), dtype=bool)
        if stored := store.rows(first, self.asked):
            places = np.array([row.run for row in stored]) - first
            asked = runs.take(places)
            inputs = np.array(json.loads(f"[{','.join(row.inputs for row in stored)}]"), dtype=np.float64)
            same = (asked.seeds == [row.seed for row in stored]) & (inputs.shape == asked.inputs.shape)
            same &= np.array([row.tags == tags for row, tags in zip(stored, _tags(asked), strict=True)])
            if same.all():
                same = np.isclose(inputs, asked.inputs, rtol=1e-9, atol=0, equal_nan=True).all(axis=1)
            if not same.all():
                raise self._diverged(store, stored[same.argmin()].run)
            outputs[places], seen[places] = np.array([row.output for row in stored], dtype=np.float64), True
        if not seen.all() and store.last_run() > self.asked:  # no batch starts before the last has ended
            raise self._diverged(store, first + int(seen.argmin()))
        return outputs, seen

    def _simulated(self, store: Store, runs: Runs, numbers: IntArray, untried: int) -> Array:
        outputs, tags, ended = np.full(len(runs), np.nan), _tags(runs), 0
        has_worked, all_failed = store.has_outputs(), True

        def as_row(end: Finished) -> Row:
            output = None if math.isnan(end.output) else float(end.output)
            inputs = json.dumps(runs.inputs[end.row].tolist())
            return Row(
                int(numbers[end.row]), int(runs.seeds[end.row]), inputs, tags[end.row], output, end.seconds
            )

        with closing(self._arrivals(replace(runs, tags={**runs.tags, "run": numbers}))) as arrivals:
            for ends in arrivals:
                self._keep(store, [as_row(end) for end in ends], ends)
                outputs[[end.row for end in ends]] = [end.output for end in ends]
                ended += len(ends)
                all_failed = all_failed and all(math.isnan(end.output) for end in ends)
                if all_failed and not has_worked and len(self._failed) >= HOPELESS:
                    raise self._hopeless(store, f"The first {len(self._failed)} runs all failed")
        if ended != len(runs):
            raise PluginError(f"The simulator gave {ended} outputs for {len(runs)} runs. Give one for each.")
        if all_failed and untried >= HOPELESS:  # an outage, most likely, which no backend should learn from
            raise self._hopeless(store, f"The last {ended} runs all failed")
        return outputs

    def _arrivals(self, runs: Runs) -> Generator[list[Finished], None, None]:
        """Each run as it ends, or all at once from a simulator that is a formula."""
        arrivals = self._simulator.each(runs)
        try:
            if self._simulator.external or type(self._simulator).each is not Simulator.each:
                yield from ([end] for end in arrivals)
            else:
                yield list(arrivals)
        finally:
            getattr(arrivals, "close", lambda: None)()

    def _keep(self, store: Store, rows: Sequence[Row], ends: Sequence[Finished]) -> None:
        now = datetime.now().astimezone().isoformat(timespec="seconds")
        failures = [
            (row.run, now, " ".join(reason.encode(errors="backslashreplace").decode().split()))
            for row, end in zip(rows, ends, strict=True)
            for reason in end.errors or (["the output was NaN"] if row.output is None else [])
        ]
        store.add(rows, failures)
        if failures and store.folder is not None:  # a copy that can be read while the ledger is locked
            with suppress(OSError), (store.folder / FAILURE_LOG).open("a", encoding="utf-8") as log:
                log.writelines(f"{time} run {run}: {reason}\n" for run, time, reason in failures)
        self._failed += [row.run for row in rows if row.output is None]
        self._done += sum(row.output is not None for row in rows)
        self._show()

    def _show(self) -> None:
        self._progress(
            f"Runs: {self._done + self._resumed:,} of {self.asked:,} done "
            f"({self._resumed:,} resumed), {len(self._failed):,} failed"
        )

    def _reason(self, store: Store, run: int) -> str:
        return store.reason(run).rstrip(".")

    def _hopeless(self, store: Store, what: str) -> DrstratError:
        run = self._failed[-1]
        return DrstratError(
            f"{what}, so the study was stopped. Run {run}: {self._reason(store, run)}. "
            "Mend that, and give the command again."
        )

    def _diverged(self, store: Store, run: int) -> DrstratError:
        then, now = store.fact("versions", {}), versions()
        moved = [f"{name} {version}" for name, version in then.items() if version != now.get(name)]
        way_out = (
            f"Go back to {', '.join(moved)}, with which it began"
            if moved
            else "Go back to the machine and the plug-ins with which it began"
        )
        return DrstratError(
            f"The study in {store.folder} cannot go on: from run {run}, the backend now asks for other runs "
            f"than {LEDGER_FILE} holds. They are all kept. {way_out}, or give another study_dir."
        )


def _tags(runs: Runs) -> list[str]:
    names = sorted(runs.tags)
    rows = list(zip(*(runs.tags[name].tolist() for name in names), strict=True)) or [()] * len(runs)
    texts = {row: json.dumps(dict(zip(names, row, strict=True)), default=str) for row in set(rows)}
    return [texts[row] for row in rows]


def _spread(rows: IntArray) -> IntArray:
    """A few from all over the batch first, so that one bad stratum does not pass for a broken simulator."""
    if len(rows) <= HOPELESS:
        return rows
    leaders = np.linspace(0, len(rows) - 1, HOPELESS).astype(int)
    return np.concatenate([rows[leaders], np.delete(rows, leaders)])
