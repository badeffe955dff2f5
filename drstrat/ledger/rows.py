"""Runs as rows of the ledger: writing them, reading them back, and checking that they are those asked for."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers.input_types import encoded, unless_all_real
from drstrat.ledger.store import LEDGER_FILE, Failure, Row, Store
from drstrat.results.files.versions import versions
from drstrat.runs import Runs
from drstrat.simulators.base import Finished
from inner_solvers.arrays import Array, BoolArray

FAILURE_LOG = "failures.log"
NAMED_OUTPUTS = "outputs"  # where a row's tags hold them
ROUND_OFF = 1e-9  # of an input's largest size in the batch; a backend that settles nothing may differ by this


class RunKeeper:
    """Commits the runs of one numbered batch as they end."""

    def __init__(self, store: Store, runs: Runs) -> None:
        self._store = store
        self._runs = runs
        self._tags = _tag_texts(runs)
        self._values = [column.tolist() for column in runs.columns()]

    def __call__(self, ends: Sequence[Finished]) -> list[int]:
        """Returns the numbers of those that failed."""
        rows = [self.row(end) for end in ends]
        now = timestamp()
        failures = [
            (row.run, now, " ".join(reason.encode(errors="backslashreplace").decode().split()))
            for row, end in zip(rows, ends, strict=True)
            for reason in end.errors or (["the output was NaN"] if row.output is None else [])
        ]
        self._store.add(rows, failures)
        log_failures(self._store, failures)
        return [row.run for row in rows if row.output is None]

    def row(self, end: Finished) -> Row:
        return Row(
            run=int(self._runs.tags["run"][end.row]),
            seed=int(self._runs.seeds[end.row]),
            inputs=json.dumps([values[end.row] for values in self._values]),
            tags=with_named_outputs(self._tags[end.row], end.named),
            output=None if math.isnan(end.output) else float(end.output),
            seconds=end.seconds,
        )


def timestamp() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


def log_failures(store: Store, failures: Sequence[Failure]) -> None:
    """Add them to a copy that can be read while the ledger is locked."""
    if failures:
        with suppress(OSError), (store.folder / FAILURE_LOG).open("a", encoding="utf-8") as log:
            log.writelines(f"{time} run {run}: {reason}\n" for run, time, reason in failures)


def with_named_outputs(tags: str, named: Mapping[str, float]) -> str:
    """A row's tags, with these outputs in place of any that it has."""
    if not named:
        return tags
    values = {name: value if math.isfinite(value) else None for name, value in named.items()}
    return json.dumps(json.loads(tags) | {NAMED_OUTPUTS: values})


class Recalled(NamedTuple):
    runs: Runs  # as they were first asked for
    outputs: Array  # NaN where a run failed or has not been tried
    tried: BoolArray
    is_stored: bool  # whether the batch itself is in the ledger
    named: dict[int, dict[str, float]]  # by the number of each run that gave several outputs


def recall(store: Store, runs: Runs, first: int, ahead: int = 0) -> Recalled:
    """What the ledger holds of the batch that begins at run `first`. The `ahead` runs after it may overlap it."""
    last = first + len(runs) - 1
    stored = store.batch(first)
    if stored is not None and not _same(stored, runs).all():
        if store.last_run() >= first:
            raise diverged(store, first)
        stored = None  # nothing depends on it yet
    rows = store.rows(first, last)
    places = np.array([row.run for row in rows], dtype=np.int64) - first
    if rows and stored is None:  # format 1 kept no batch, but only its runs
        same = _same(runs_of(rows), runs.take(places))
        if not same.all():
            raise diverged(store, rows[same.argmin()].run)
    outputs = np.full(len(runs), np.nan)
    outputs[places] = outputs_of(rows)
    tried = np.zeros(len(runs), dtype=bool)
    tried[places] = True
    if not tried.all() and store.last_run() > last + ahead:  # those were chosen once it had ended
        raise diverged(store, first + int(tried.argmin()))
    return Recalled(runs if stored is None else stored, outputs, tried, stored is not None, named_of(rows))


def runs_of(rows: Sequence[Row]) -> Runs:
    """With their numbers. A tag that a row lacks is empty there."""
    values = json.loads(f"[{','.join(row.inputs for row in rows)}]")
    typed = [encoded(column) for column in zip(*values, strict=True)]
    inputs = np.array([column for column, _ in typed]).T.reshape(len(rows), len(typed))
    tags = json.loads(f"[{','.join(row.tags for row in rows)}]")
    names = dict.fromkeys(name for row in tags for name in row if name != NAMED_OUTPUTS)
    columns = {name: np.array([row.get(name, "") for row in tags]) for name in names}
    columns["run"] = np.array([row.run for row in rows], dtype=np.int64)
    seeds = np.array([row.seed for row in rows], dtype=np.int64)
    return Runs(inputs, seeds, columns, unless_all_real([kind for _, kind in typed]))


def named_of(rows: Sequence[Row]) -> dict[int, dict[str, float]]:
    """The outputs by name of each run that has any."""
    stored = {row.run: json.loads(row.tags).get(NAMED_OUTPUTS) for row in rows if NAMED_OUTPUTS in row.tags}
    return {
        run: {name: math.nan if value is None else value for name, value in named.items()}
        for run, named in stored.items()
        if named
    }


def named_columns(named: Mapping[int, Mapping[str, float]], numbers: Iterable[int]) -> dict[str, Array]:
    """Each named output of the runs with these numbers, with NaN where one lacks it."""
    each = [named.get(number, {}) for number in numbers] if named else []
    names = dict.fromkeys(name for one in each for name in one)
    return {name: np.array([one.get(name, math.nan) for one in each]) for name in names}


def outputs_of(rows: Sequence[Row]) -> Array:
    return np.array([row.output for row in rows], dtype=np.float64)


def diverged(store: Store, run: int) -> DrstratError:
    then, now = store.fact("versions", {}), versions()
    moved = [f"{name} {version}" for name, version in then.items() if version != now.get(name)]
    way_out = (
        f"Go back to {', '.join(moved)}, with which it began"
        if moved
        else "Go back to the machine and the plug-ins with which it began"
    )
    return DrstratError(
        f"The study in {store.folder} cannot go on: from run {run}, the backend now asks for other runs "
        f"than {LEDGER_FILE} holds. They are all kept, and task=export writes them out. "
        f"{way_out}, or give another study_dir."
    )


def _tag_texts(runs: Runs) -> list[str]:
    """Each run's tags as JSON. Its number has a column of its own."""
    names = sorted(runs.tags.keys() - {"run"})
    rows = list(zip(*(runs.tags[name].tolist() for name in names), strict=True)) or [()] * len(runs)
    texts = {row: json.dumps(dict(zip(names, row, strict=True)), default=str) for row in set(rows)}
    return [texts[row] for row in rows]


def are_same_runs(first: Runs, second: Runs | None) -> bool:
    return second is not None and bool(_same(first, second).all())


def _same(stored: Runs, asked: Runs) -> BoolArray:
    if stored.inputs.shape != asked.inputs.shape:
        return np.zeros(1, dtype=bool)
    sizes = np.abs(np.nan_to_num(stored.inputs, posinf=0, neginf=0)).max(axis=0, initial=0.0)
    close = np.isclose(stored.inputs, asked.inputs, rtol=0, atol=ROUND_OFF * sizes, equal_nan=True)
    same_tags = np.array(_tag_texts(stored), dtype=object) == np.array(_tag_texts(asked), dtype=object)
    return close.all(axis=1) & (stored.seeds == asked.seeds) & same_tags
