"""Fitting a sweep into a folder that may hold an earlier one. Job folders are moved, and never deleted."""

import itertools
import os
import sys
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from drstrat.bench.records import (
    JOB_FILE,
    Entry,
    Record,
    load_sweep,
    read_record,
    write_manifest,
    write_record,
)
from drstrat.cli.sweep.plan import EARLIER, PlannedJob, SweepPlan
from drstrat.errors import DrstratError, FileError
from drstrat.ledger.locks import MOUNT_WITH_LOCKS, WITHOUT_LOCKS
from drstrat.results.files.loading import load_result


def arrange(plan: SweepPlan, in_use: Collection[Path] = ()) -> list[PlannedJob]:
    """Give each job the folder of an earlier job with its fingerprint, if any. Return those still to run.

    The folders `in_use` belong to jobs that are in a queue, and are not touched.
    """
    queued = [job for job in plan.jobs if job.folder in in_use]
    idle = [job for job in plan.jobs if job.folder not in in_use]
    found = {folder: record for folder, record in _find_earlier_jobs(plan).items() if folder not in in_use}
    sources = _match_jobs(idle, found)

    # Every step leaves each folder where the next attempt would look, so a crash here loses nothing.
    aside = {
        folder: _set_aside(folder, plan.folder / EARLIER, found.get(folder))
        for folder in dict.fromkeys([*found, *(job.folder for job in idle)])
        if folder.exists() and sources.get(folder) != folder and folder.parent != plan.folder / EARLIER
    }
    entries = [
        Entry(job.folder.relative_to(plan.folder).as_posix(), job.keys, job.record.fingerprint)
        for job in plan.jobs
    ]
    write_manifest(plan.folder, entries, plan.varied, plan.fixed, plan.experiment, plan.notes)
    fresh: list[PlannedJob] = []
    cut_short: list[PlannedJob] = []
    for job in idle:
        record = job.record
        source = sources.get(job.folder)
        state = found[source].state if source else None
        if source and source != job.folder:
            _move(aside.get(source, source), job.folder)
        if source and state == "done":
            record = replace(found[source], number=record.number, label=record.label)
        write_record(job.folder, record)
        if record.state == "waiting":
            (cut_short if state == "running" else fresh).append(job)
    with suppress(OSError):
        (plan.folder / EARLIER).rmdir()  # only if it is empty
    # A job that brought down the whole process must not block the others again.
    return queued + fresh + cut_short


@contextmanager
def sole_use(folder: Path) -> Iterator[None]:
    """Refuse a second sweep in a folder. The system frees the lock when a process dies."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / ".lock").open("w") as lock:
        if sys.platform != "win32" and os.environ.get(WITHOUT_LOCKS) != "1":
            import fcntl

            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise DrstratError(
                    f"Another sweep is running in {folder}. Wait for it, or choose another hydra.sweep.dir."
                ) from None
            except OSError as error:  # as on Lustre without flock, or NFS with no lock daemon
                print(
                    f"The file system of {folder} gives no file lock ({error.strerror}), so nothing keeps a second "
                    f"sweep out. Run one in it at a time, or {MOUNT_WITH_LOCKS}. {WITHOUT_LOCKS}=1 silences this.",
                    file=sys.stderr,
                )
        yield


def _match_jobs(jobs: Sequence[PlannedJob], found: Mapping[Path, Record]) -> dict[Path, Path]:
    """For each job's folder, the earlier one that it takes over: one that is done, and then its own, first."""
    by_fingerprint = defaultdict(list)
    for folder, record in sorted(found.items(), key=lambda item: item[1].state != "done"):
        by_fingerprint[record.fingerprint].append(folder)
    sources = {}
    for job in jobs:
        if matches := by_fingerprint[job.record.fingerprint]:
            best_state = found[matches[0]].state
            best = [folder for folder in matches if found[folder].state == best_state]
            sources[job.folder] = job.folder if job.folder in best else best[0]
            matches.remove(sources[job.folder])
    return sources


def _move(source: Path, target: Path) -> None:
    if source.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        source.rename(target)


def _find_earlier_jobs(plan: SweepPlan) -> dict[Path, Record]:
    folders = [job.folder for job in plan.jobs]
    folders += [
        file.parent for place in ("*", f"{EARLIER}/*") for file in plan.folder.glob(f"{place}/{JOB_FILE}")
    ]
    with suppress(FileError):
        folders += [job.folder for job in load_sweep(plan.folder).jobs]
    found = {}
    for folder in sorted(set(folders)):
        with suppress(FileError):
            record = read_record(folder)
            found[folder] = replace(record, state="failed") if record.state == "done" else record
            if record.state == "done":
                load_result(folder)  # it stays failed unless its result still opens
                found[folder] = record
    return found


def _set_aside(folder: Path, earlier: Path, record: Record | None) -> Path:
    name = record.fingerprint if record and record.fingerprint.isalnum() else "unknown"
    places = (earlier / (f"{name}_{copy}" if copy else name) for copy in itertools.count())
    place = next(place for place in places if not place.exists())
    earlier.mkdir(exist_ok=True)
    return folder.rename(place)
