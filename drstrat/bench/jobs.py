"""What became of a sweep's jobs: the count, the failures, the notes, and a link to each."""

import html
from collections import Counter, defaultdict
from collections.abc import Sequence
from urllib.parse import quote

from drstrat.bench.records import Job, Sweep
from drstrat.results.report.blocks import Section, Table, Tile, number, plural

MOST_NAMED, MOST_UNFOLDED = 8, 24  # jobs


class _Link(str):
    """A table cell that a page shows as a link to this relative path."""

    def __html__(self) -> str:
        return f'<a href="{quote(self)}">{html.escape(self)}</a>'


def setting(sweep: Sweep) -> str:
    over = f" over {', '.join(sweep.varied)}" if sweep.varied else ""
    return plural(len(sweep.jobs), "job") + over + (f", with {' '.join(sweep.fixed)}" if sweep.fixed else "")


def cautions(sweep: Sweep) -> list[Section]:
    """What changes the meaning of every figure below it."""
    lines = [*sweep.notes, *(note for note in _notes(sweep) if _labels_a_stand_in(note))]
    if undone := sum(job.status != "done" for job in sweep.jobs):
        lines.append(
            f"The results leave out {undone} of {plural(len(sweep.jobs), 'job')}: failed or unfinished."
        )
    return [Section(warnings=lines)] if lines else []


def failures(sweep: Sweep) -> list[Section]:
    causes = defaultdict(list)
    for job in sweep.jobs:
        if job.status != "done":
            causes[job.status, job.error].append(job)
    bullets = [f"{_named(jobs)}, {status}: {error}" for (status, error), jobs in causes.items()]
    return [Section("Failed and unfinished jobs", bullets=bullets)] if bullets else []


def notes(sweep: Sweep) -> list[Section]:
    bullets = [
        note if len(jobs) == len(sweep.jobs) else f"{_named(jobs)}: {note}"
        for note, jobs in _notes(sweep).items()
        if note not in sweep.notes and not _labels_a_stand_in(note)
    ]
    return [Section("Notes", bullets=bullets)] if bullets else []


def jobs(sweep: Sweep) -> list[Section]:
    counts = Counter(job.status for job in sweep.jobs)
    tiles = [Tile(status.capitalize(), f"{counts[status]:,}") for status in ("done", "failed", "unfinished")]
    tiles.append(Tile("Seconds in all jobs", number(sum(job.seconds or 0 for job in sweep.jobs), 3)))
    rows = [
        [
            str(job.number),
            *(job.keys[key] for key in sweep.varied),
            job.status,
            _link(sweep, job),
            "" if job.seconds is None else f"{job.seconds:,.2f}",
        ]
        for job in sweep.jobs
    ]
    header = ["Job", *sweep.varied, "Status", "File", "Seconds"]
    folded = f"All {len(rows):,} jobs" if len(rows) > MOST_UNFOLDED else ""
    return [Section("Jobs", tiles=tiles, tables=[Table(header, rows, labels=len(header) - 1, folded=folded)])]


def _link(sweep: Sweep, job: Job) -> str:
    for name in ("report.html", "result.json") if job.status == "done" else ("error.txt",):
        if (job.folder / name).is_file():
            return _Link((job.folder / name).relative_to(sweep.folder).as_posix())
    return ""


def _notes(sweep: Sweep) -> dict[str, list[Job]]:
    found = defaultdict(list)
    for job in sweep.jobs:
        for note in (job.result or {}).get("notes") or ():
            found[str(note)].append(job)
    return found


def _labels_a_stand_in(note: str) -> bool:
    return "stand-in" in note.lower()


def _named(some: Sequence[Job]) -> str:
    if len(some) == 1:
        keys = " ".join(f"{key}={value}" for key, value in some[0].keys.items())
        return f"Job {some[0].number}" + (f" ({keys})" if keys else "")
    more = f" and {len(some) - MOST_NAMED:,} more" if len(some) > MOST_NAMED else ""
    return f"Jobs {', '.join(str(job.number) for job in some[:MOST_NAMED])}{more}"
