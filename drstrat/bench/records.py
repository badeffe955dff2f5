"""A sweep on disk: sweep.json lists its jobs, and each job's job.json says how far it got.

Workers share no memory and may die, so these files are the only account of a sweep. Their paths are relative,
so that the folder can be moved.
"""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path, PurePath
from typing import Any, Literal

from drstrat.errors import FileError
from drstrat.results.files.loading import load_result
from drstrat.tables import atomic_write

FORMAT_VERSION = 1
SWEEP_FILE = "sweep.json"
JOB_FILE = "job.json"
FIGURES = "figures"  # the summary's folder of PDFs
TABLES = "tables"  # and of its tables, as LaTeX and CSV
STATES = ("waiting", "running", "done", "failed")
UNFINISHED = {"waiting": "It has not started.", "running": "It was stopped, or is still running."}
# What result.json says of its setting rather than of its findings.
NOT_RESULTS = {"format_version", "versions", "notes", "input_names", "support", "reference", "pmf", "strata"}
NOT_RESULTS |= {"plan", "design_sha256", "note_kinds", "sensitivity", "noise_shares"}
LONGEST_LIST = 200  # a longer one stays in result.json

Status = Literal["done", "failed", "unfinished"]


@dataclass(frozen=True)
class Job:
    """One job of a sweep, as its files show it."""

    number: int
    folder: Path
    keys: dict[str, str]  # each key that varied, with its value as typed
    status: Status
    error: str | None = None
    seconds: float | None = None
    result: dict[str, Any] | None = None  # the content of result.json, if the job is done


@dataclass(frozen=True)
class Sweep:
    """A sweep, as its files show it."""

    folder: Path
    varied: list[str]  # the keys whose values differ between jobs
    jobs: list[Job]
    experiment: str | None = None  # the name chosen by +experiment=
    fixed: list[str] = field(default_factory=list)  # the overrides that every job had
    notes: list[str] = field(default_factory=list)  # about the sweep as a whole


@dataclass(frozen=True)
class Entry:
    """A job as sweep.json lists it."""

    folder: str  # within the sweep's
    keys: dict[str, str]
    fingerprint: str


@dataclass(frozen=True)
class Record:
    """The content of job.json."""

    number: int
    label: str
    fingerprint: str
    state: str = "waiting"
    error: str | None = None
    seconds: float | None = None


def load_sweep(folder: str | Path) -> Sweep:
    """Read a sweep as it stands. A damaged job counts as failed, and does not hide the others."""
    folder = Path(folder).expanduser()
    if folder.name == SWEEP_FILE:
        folder = folder.parent
    content = _read_manifest(folder)
    jobs = [_load_job(number, folder, entry) for number, entry in enumerate(content["jobs"])]
    return Sweep(
        folder, content["varied"], jobs, content.get("experiment"), content["fixed"], content["notes"]
    )


def write_manifest(
    folder: Path,
    entries: Sequence[Entry],
    varied: Sequence[str],
    fixed: Sequence[str],
    experiment: str | None,
    notes: Sequence[str],
) -> None:
    content = {"experiment": experiment, "varied": varied, "fixed": fixed, "notes": notes}
    _write(folder / SWEEP_FILE, {**content, "jobs": [asdict(entry) for entry in entries]})


def write_record(folder: Path, record: Record) -> None:
    _write(folder / JOB_FILE, asdict(record))


def read_record(folder: Path) -> Record:
    way_out = "Run the sweep again to redo this job."
    content = _read(folder / JOB_FILE, way_out)
    seconds = content.get("seconds")
    valid = {
        "number": type(content.get("number")) is int,
        "label": isinstance(content.get("label"), str),
        "fingerprint": isinstance(content.get("fingerprint"), str),
        "state": content.get("state") in STATES,
        "error": isinstance(content.get("error"), str | None),
        "seconds": seconds is None or (isinstance(seconds, int | float) and 0 <= seconds < math.inf),
    }
    _require(folder / JOB_FILE, valid, way_out)
    return Record(**{key: content.get(key) for key in valid})  # type: ignore[arg-type]


def flat_result(result: Mapping[str, Any]) -> dict[str, Any]:
    """One cell for each finding, whatever the backend: `gap`, `estimates.model_1.value`, and so on."""
    cells = dict(_cells("", result))
    # Headline numbers first, and the vectors last.
    return dict(sorted(cells.items(), key=lambda cell: str(cell[1]).startswith("[")))


def summary_columns(sweep: Sweep) -> dict[str, list[Any]]:
    """The content of summary.csv."""
    jobs = sweep.jobs
    first: dict[str, list[Any]] = {"job": [job.number for job in jobs]}
    first |= {key: [job.keys.get(key) for job in jobs] for key in sweep.varied}
    first |= {"status": [job.status for job in jobs], "seconds": [job.seconds for job in jobs]}
    last: dict[str, list[Any]] = {
        "error": [job.error for job in jobs],
        "folder": [job.folder.relative_to(sweep.folder).as_posix() for job in jobs],
        "format_version": [FORMAT_VERSION] * len(jobs),
    }
    rows = [flat_result(job.result or {}) for job in jobs]
    names = dict.fromkeys(name for row in rows for name in row if name not in first | last)
    return first | {name: [row.get(name) for row in rows] for name in names} | last


def _cells(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            if key not in NOT_RESULTS:
                yield from _cells(f"{name}.{key}" if name else key, item)
    elif not isinstance(value, list):
        yield name, value
    elif name.endswith(".interval") and len(value) == 2:
        stem = name.removesuffix("interval")
        yield f"{stem}lower", value[0]
        yield f"{stem}upper", value[1]
    elif all(isinstance(item, Mapping) for item in value):
        for item in value:
            if label := next((key for key in ("name", "model") if key in item), None):
                yield from _cells(f"{name}.{item[label]}", {key: item[key] for key in item if key != label})
    elif len(value) <= LONGEST_LIST and not any(isinstance(item, list | Mapping) for item in value):
        yield name, json.dumps(value, separators=(",", ":"))


def _load_job(number: int, sweep_folder: Path, entry: Mapping[str, Any]) -> Job:
    folder = sweep_folder / entry["folder"]
    keys = entry["keys"]
    if not (folder / JOB_FILE).exists():
        return Job(number, folder, keys, "unfinished", f"Its {JOB_FILE} is missing.")
    try:
        record = read_record(folder)
        if record.fingerprint != entry["fingerprint"]:
            return Job(number, folder, keys, "unfinished", "Its folder holds a job with other settings.")
        if record.state in UNFINISHED:
            return Job(number, folder, keys, "unfinished", UNFINISHED[record.state])
        if record.state == "failed":
            return Job(
                number, folder, keys, "failed", record.error or "No cause is recorded.", record.seconds
            )
        return Job(number, folder, keys, "done", None, record.seconds, load_result(folder))
    except FileError as error:
        return Job(number, folder, keys, "failed", str(error))


def _read_manifest(folder: Path) -> dict[str, Any]:
    file = folder / SWEEP_FILE
    if not file.is_file():
        near = sorted([*folder.parent.glob(SWEEP_FILE), *folder.glob(f"*/{SWEEP_FILE}")])
        hint = f"Did you mean {near[-1].parent}?" if near else "Give the folder that drstrat -m wrote to."
        raise FileError(f"{folder} is not a sweep's folder: there is no {file}. {hint}")
    way_out = "Run the sweep's command again in this folder: it keeps the finished jobs."
    content = _read(file, way_out)
    jobs = content.get("jobs")
    valid = {
        "varied": _is_texts(content.get("varied")),
        "fixed": _is_texts(content.get("fixed")),
        "notes": _is_texts(content.get("notes")),
        "experiment": isinstance(content.get("experiment"), str | None),
    }
    _require(file, valid, way_out)
    listed = isinstance(jobs, list) and bool(jobs) and all(_is_entry(job, content["varied"]) for job in jobs)
    _require(file, {"jobs": listed}, way_out)
    return content


def _is_texts(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(item, str) for item in value)


def _is_entry(entry: object, varied: Sequence[str]) -> bool:
    return (
        isinstance(entry, dict)
        and _is_texts([entry.get("folder"), entry.get("fingerprint")])
        and not PurePath(entry["folder"]).is_absolute()
        and isinstance(entry.get("keys"), dict)
        and _is_texts([entry["keys"].get(key) for key in varied])
    )


def _require(file: Path, valid: Mapping[str, bool], way_out: str) -> None:
    for key, is_valid in valid.items():
        if not is_valid:
            raise FileError(f"{file} is damaged: it has no valid {key}. {way_out}")


def _read(file: Path, way_out: str) -> dict[str, Any]:
    try:
        content = json.loads(file.read_bytes())  # from bytes, json detects a BOM and UTF-16
    except OSError as error:
        raise FileError(f"{file} cannot be read: {error.strerror}. {way_out}") from error
    except (ValueError, RecursionError) as error:
        raise FileError(f"{file} is damaged or is not JSON ({error}). {way_out}") from error
    version = content.get("format_version") if isinstance(content, dict) else None
    if type(version) is not int or version < 1:
        raise FileError(f"{file} is damaged: it has no valid format_version. {way_out}")
    if version > FORMAT_VERSION:
        raise FileError(
            f"{file} has format {version}, and this drstrat reads up to format {FORMAT_VERSION}. "
            "Upgrade drstrat to open it."
        )
    return content


def _write(file: Path, content: Mapping[str, Any]) -> None:
    atomic_write(file, json.dumps({"format_version": FORMAT_VERSION, **content}, indent=2) + "\n")
