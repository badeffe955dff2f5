"""What became of a sweep's jobs: the count, the failures, the notes, and a link to each."""

import html
from collections import Counter, defaultdict
from collections.abc import Sequence
from urllib.parse import quote

from drstrat.bench.records import Job, Sweep
from drstrat.helpers.notes import Kind, Note
from drstrat.report.blocks import Section, Table, Tile, number, plural
from drstrat.results.files.loading import notes_of

MOST_NAMED = 8  # jobs that a bullet lists by number
MOST_UNFOLDED = 24  # a longer table of jobs is folded away


class _Link(str):
    """A table cell that a page shows as a link to this relative path."""

    def __html__(self) -> str:
        return f'<a href="{quote(self)}">{html.escape(self)}</a>'


def setting(sweep: Sweep) -> str:
    """Such as "4 jobs over seed, with problem=wind"."""
    over = f" over {', '.join(sweep.varied)}" if sweep.varied else ""
    fixed = f", with {' '.join(sweep.fixed)}" if sweep.fixed else ""
    return plural(len(sweep.jobs), "job") + over + fixed


def cautions(sweep: Sweep) -> list[Section]:
    """What changes the meaning of every figure below it."""
    lines = [*sweep.notes, *(note for note in _jobs_by_note(sweep) if note.kind is Kind.STAND_IN)]
    if undone := sum(job.status != "done" for job in sweep.jobs):
        lines.append(
            f"The results leave out {undone} of {plural(len(sweep.jobs), 'job')}: failed or unfinished."
        )
    if sweep.experiment == "radius_misspecification" and _faced_no_set(sweep):
        lines.append(
            f"+experiment={sweep.experiment} judges fixed allocations on binned inputs, and no job made one. To "
            "compare sets on an adaptive study, use +experiment=ambiguity_ablation."
        )
    return [Section(warnings=lines)] if lines else []


def _faced_no_set(sweep: Sweep) -> bool:
    results = [job.result for job in sweep.jobs if job.result]
    return bool(results) and not any(each.get("faced") for each in results)


def failures(sweep: Sweep) -> list[Section]:
    causes = defaultdict(list)
    for job in sweep.jobs:
        if job.status != "done":
            causes[job.status, job.error].append(job)
    bullets = [f"{_name_jobs(jobs)}, {status}: {error}" for (status, error), jobs in causes.items()]
    return [Section("Failed and unfinished jobs", bullets=bullets)] if bullets else []


def notes(sweep: Sweep) -> list[Section]:
    bullets = [
        note if len(jobs) == len(sweep.jobs) else f"{_name_jobs(jobs)}: {note}"
        for note, jobs in _jobs_by_note(sweep).items()
        if note not in sweep.notes and note.kind is not Kind.STAND_IN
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


def _jobs_by_note(sweep: Sweep) -> dict[Note, list[Job]]:
    found = defaultdict(list)
    for job in sweep.jobs:
        for note in notes_of(job.result or {}):
            found[note].append(job)
    return found


def _name_jobs(some: Sequence[Job]) -> str:
    if len(some) == 1:
        keys = " ".join(f"{key}={value}" for key, value in some[0].keys.items())
        return f"Job {some[0].number}" + (f" ({keys})" if keys else "")
    more = f" and {len(some) - MOST_NAMED:,} more" if len(some) > MOST_NAMED else ""
    return f"Jobs {', '.join(str(job.number) for job in some[:MOST_NAMED])}{more}"
