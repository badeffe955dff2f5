"""When the rows of a measured table were taken, and the months, seasons or labels that they are split by."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from drstrat.errors import FileError
from drstrat.problems.discrete import MOST_MODELS
from drstrat.problems.study.settings import section
from drstrat.tables import Table
from inner_solvers.arrays import IntArray

MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
SEASONS = ("DJF", "MAM", "JJA", "SON")  # by their months, which hold in both hemispheres


class Timeline(NamedTuple):
    labels: list[str]  # of the parts; a table that is not split has the one label ""
    parts: IntArray  # the index of each row's label, or -1
    order: IntArray  # the rows from first to last
    clock: IntArray  # each row's time as a whole number

    def each_part(self) -> Iterator[tuple[str, IntArray]]:
        """Each label, with its rows in time order."""
        for part, label in enumerate(self.labels):
            yield label, self.order[self.parts[self.order] == part]

    def notes_on_repeats(self, table: Table) -> list[str]:
        """The parts of a split may well share their times."""
        repeats = int((np.diff(self.clock[self.order]) == 0).sum()) if self.labels == [""] else 0
        note = f"{table.path}: rows that repeat an earlier row's time were kept ({repeats:,} of them)."
        return [note] * bool(repeats)


def read_timeline(
    what: str, settings: Mapping[str, Any], table: Table, missing: Sequence[str], notes: list[str]
) -> Timeline:
    """From the keys `time` and `split`. `missing` are the words that stand for no label."""
    times = _times(table, settings, notes)
    labels, parts = _parts(f"{what}.split", settings.get("split"), table, times, missing, notes)
    return Timeline(labels, parts, *_time_order(table, times, notes))


def timeline_columns(settings: Mapping[str, Any], table: Table) -> list[str]:
    """Those that tell the time or the part."""
    split = settings.get("split")
    named = [
        settings.get("time", table.date_column),
        split.get("column") if isinstance(split, Mapping) else split,
    ]
    return [column for each in named if each for column in table.made_of(str(each))]


def _times(table: Table, settings: Mapping[str, Any], notes: list[str]) -> np.ndarray | None:
    """None where the rows' own order must serve as the time."""
    stated = settings.get("time")
    column = table.date_column if stated is None else stated
    if not column:
        return None
    by_date = settings.get("split") in ("month", "season")
    try:
        return table.dates(str(column), allow_missing=by_date)
    except FileError as error:
        if stated or by_date:
            raise
        notes.append(
            f"The rows are taken as evenly spaced in time, since their dates cannot be used. {error}"
        )
        return None


def _parts(
    what: str, split: Any, table: Table, times: np.ndarray | None, missing: Sequence[str], notes: list[str]
) -> tuple[list[str], IntArray]:
    """The labels, and the index of each row's label (-1 for none)."""
    if split is None:
        return [""], np.zeros(len(table), dtype=np.int64)
    if split in ("month", "season") and times is not None:
        months = times.astype("datetime64[M]").astype(np.int64) % 12
        seasons = (months + 1) % 12 // 3  # December opens the first
        names: Sequence[str] = MONTHS if split == "month" else SEASONS
        codes = np.where(np.isnat(times), -1, months if split == "month" else seasons)
    elif split in ("month", "season") and not table.has(split):
        raise FileError(
            f"{what} is {split}, and {table.path} shows no dates. Name their column with time: NAME."
        )
    else:
        column = section(what, split, ["column"])["column"] if isinstance(split, Mapping) else split
        labelled = zip(table.labels(str(column)), table.categories(str(column), missing), strict=True)
        spellings: dict[str | bool | None, str] = {None: ""}  # so that TRUE and true are one part
        cells = [spellings.setdefault(category, label) for label, category in labelled]
        names = [label for label in dict.fromkeys(cells) if label]
        if len(names) > MOST_MODELS:
            raise FileError(
                f"{what}: {table.path} has {len(names):,} different values of {column}, and the limit is "
                f"{MOST_MODELS} input models. Split by a column of labels, or by month or season."
            )
        numbers = {label: k for k, label in enumerate(names)}
        codes = np.array([numbers.get(cell, -1) for cell in cells])
    seen = np.unique(codes[codes >= 0])
    if not len(seen):
        raise FileError(f"{what}: no row of {table.path} has a value to split by. Choose another column.")
    if unplaced := int((codes < 0).sum()):
        notes.append(f"{table.path}: {unplaced:,} rows have no value to split by, and were dropped.")
    return [names[code] for code in seen], np.where(codes < 0, -1, np.searchsorted(seen, codes))


def _time_order(table: Table, times: np.ndarray | None, notes: list[str]) -> tuple[IntArray, IntArray]:
    """The rows from first to last, and each row's time as a whole number."""
    if times is None:
        return np.arange(len(table)), np.arange(len(table))
    clock = times.astype(np.int64)
    if (np.diff(clock[~np.isnat(times)]) < 0).any():
        notes.append(f"{table.path} is not in time order. Its rows were sorted by their dates.")
    return np.argsort(clock, kind="stable"), clock
