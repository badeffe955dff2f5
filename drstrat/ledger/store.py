"""The ledger's file: its format, its lock, and what happens when it cannot be read or written."""

import copy
import json
import os
import sqlite3
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from drstrat.errors import FileError
from drstrat.ledger.locks import sqlite_address
from drstrat.results.files.codec import decode, encode
from drstrat.runs import Runs

FORMAT_VERSION = 3  # it has the tables of format 2, and stores an adaptive batch in another form
APPLICATION_ID = int.from_bytes(b"DRst")
SQLITE_MAGIC = b"SQLite format 3\0"
LEDGER_FILE, RESERVE_FILE = "ledger.sqlite", "ledger.reserve"
RESERVE_BYTES = 2**14
FORMAT_1 = f"""
BEGIN;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = 1;
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE runs (
    run INTEGER PRIMARY KEY, seed INTEGER NOT NULL, inputs TEXT NOT NULL, tags TEXT NOT NULL,
    output REAL, seconds REAL NOT NULL, checksum INTEGER NOT NULL
);
CREATE TABLE failures (run INTEGER NOT NULL, time TEXT NOT NULL, reason TEXT NOT NULL);
COMMIT;
"""
TO_FORMAT_2 = (
    "CREATE TABLE batches (first_run INTEGER PRIMARY KEY, last_run INTEGER NOT NULL, runs BLOB NOT NULL)",
    "CREATE TABLE choices (scope TEXT, place INTEGER, name TEXT NOT NULL, answer BLOB NOT NULL, "
    "PRIMARY KEY (scope, place))",
)
PILOT_SCOPE = "pilot"

_held: set[Path] = set()  # a process that so much as reads a file it has locked loses the lock


class Row(NamedTuple):
    run: int
    seed: int
    inputs: str  # this and the next are JSON
    tags: str
    output: float | None  # None if the run failed
    seconds: float

    def checksum(self) -> int:
        output = None if self.output is None else self.output + 0.0  # SQLite drops the sign of a zero
        return zlib.crc32(f"{self.run} {self.seed} {self.inputs} {self.tags} {output!r}".encode())


Failure = tuple[int, str, str]  # a row of the table `failures`


class Choice(NamedTuple):
    """One answer of `memory.settle`."""

    scope: str  # the plan or the replication that made it
    place: int  # its turn there
    name: str
    answer: bytes


class Store:
    """One process holds it at a time, by a lock that the system drops when the process dies."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._file = folder.resolve() / LEDGER_FILE
        self._check_header(self._file)
        with self._explained():
            self._db = sqlite3.connect(sqlite_address(self._file), timeout=0.25, uri=True)
        try:
            with self._explained():
                self._open()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._db.close()
        _held.discard(self._file)

    @contextmanager
    def trial_copy(self) -> Iterator["Store"]:
        """A copy in memory, on which a change can be tried."""
        trial = copy.copy(self)
        with closing(sqlite3.connect(":memory:")) as trial._db:
            with self._explained():
                self._db.backup(trial._db)
            yield trial

    def fact(self, name: str, default: Any = None) -> Any:
        found = self._ask("SELECT value FROM facts WHERE name = ?", name)
        try:
            return json.loads(found[0][0]) if found else default
        except ValueError as error:
            raise self._damaged(f"its {name} cannot be read") from error

    def revise(
        self, rows: Sequence[Row], failures: Sequence[Failure], standing: Mapping[str, int], **facts: Any
    ) -> None:
        """Commit rows and facts, whole or not at all. Of each scope in `standing`, only that many choices stay."""
        with self._explained(), self._db:
            self._db.executemany("DELETE FROM choices WHERE scope = ? AND place > ?", standing.items())
            self._db.executemany("REPLACE INTO facts VALUES (?, ?)", _as_rows(facts))
            self._commit(rows, failures)

    def set_facts(self, **facts: Any) -> None:
        with self._explained(), self._db:
            self._db.executemany("REPLACE INTO facts VALUES (?, ?)", _as_rows(facts))

    def rows(self, first: int, last: int) -> list[Row]:
        found = self._ask("SELECT * FROM runs WHERE run BETWEEN ? AND ? ORDER BY run", first, last)
        rows = [Row(*values[:-1]) for values in found]
        for row, values in zip(rows, found, strict=True):
            if not isinstance(row.output, float | None) or row.checksum() != values[-1]:
                raise self._damaged(f"run {row.run} is not as it was written")
        return rows

    def last_run(self) -> int:
        return self._ask("SELECT max(run) FROM runs")[0][0] or 0

    def run_count(self) -> int:
        return self._ask("SELECT count(*) FROM runs")[0][0]

    def has_outputs(self, after: int = 0) -> bool:
        return bool(self._ask("SELECT 1 FROM runs WHERE run > ? AND output IS NOT NULL LIMIT 1", after))

    def reason(self, run: int) -> str:
        found = self._ask("SELECT reason FROM failures WHERE run = ? ORDER BY rowid DESC LIMIT 1", run)
        return found[0][0] if found else "no reason was given"

    def forget_runs(self, after: int) -> None:
        with self._explained(), self._db:
            self._db.execute("DELETE FROM runs WHERE run > ?", (after,))
            self._db.execute("DELETE FROM failures WHERE run > ?", (after,))

    def forget_choices(self, after: int) -> None:
        """Those that led to the runs after run `after`, which is 0 or the end of the pilot."""
        with self._explained(), self._db:
            self._db.execute("DELETE FROM batches WHERE first_run > ?", (after,))
            self._db.execute("DELETE FROM choices WHERE scope != ? OR ? = 0", (PILOT_SCOPE, after))

    def upgrade(self, **facts: Any) -> None:
        """Take it to today's format, whole or not at all. No stored row changes. `facts` are for one of format 1."""
        with self._explained(), self._db:
            self._db.execute("BEGIN")
            if self.format == 1:
                for statement in TO_FORMAT_2:
                    self._db.execute(statement)
                self._db.executemany("REPLACE INTO facts VALUES (?, ?)", _as_rows(facts))
            self._db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        self.format: int = FORMAT_VERSION

    def batch(self, first_run: int) -> Runs | None:
        found = self._ask("SELECT runs FROM batches WHERE first_run = ?", first_run)
        return self._decoded(found[0][0], f"the batch from run {first_run}") if found else None

    def choice(self, scope: str, place: int) -> tuple[str, Any] | None:
        """Its name and its answer."""
        if self.format == 1:
            return None
        found = self._ask("SELECT name, answer FROM choices WHERE scope = ? AND place = ?", scope, place)
        return (found[0][0], self._decoded(found[0][1], f"a choice of {scope}")) if found else None

    def has_choice(self, scope: str, place: int) -> bool:
        """Whether that choice is stored. It is not decoded."""
        query = "SELECT 1 FROM choices WHERE scope = ? AND place = ?"
        return self.format > 1 and bool(self._ask(query, scope, place))

    def first_choices(self, name: str, count: int) -> list[Any]:
        """The answers of the first `count` choices of that name, in the order in which they were made."""
        found = self._ask("SELECT answer FROM choices WHERE name = ? ORDER BY rowid LIMIT ?", name, count)
        return [self._decoded(content, f"a choice of a {name}")[0] for (content,) in found]

    def add_choices(self, choices: Sequence[Choice], batch: tuple[int, Runs] | None = None) -> None:
        """Commit choices together with the batch that they led to, given with the number of its first run."""
        with self._explained(), self._db:
            self._db.executemany("REPLACE INTO choices VALUES (?, ?, ?, ?)", choices)
            if batch is not None:
                first, runs = batch
                values = (first, first + len(runs) - 1, encode(runs))
                self._db.execute("REPLACE INTO batches VALUES (?, ?, ?)", values)

    def add(self, rows: Sequence[Row], failures: Sequence[Failure] = ()) -> None:
        """Commit. If the disk is full, the rows go into space that was set aside, and the study stops."""
        with self._explained():
            try:
                self._commit(rows, failures)
            except KeyboardInterrupt:
                self._commit(rows, ())
                raise
            except sqlite3.OperationalError:
                text = json.dumps([[*row, row.checksum()] for row in rows])
                if len(text) <= RESERVE_BYTES:
                    with suppress(OSError):
                        self._reserve(text)
                raise

    def _commit(self, rows: Sequence[Row], failures: Sequence[Failure]) -> None:
        with self._db:
            values = ((*row, row.checksum()) for row in rows)
            self._db.executemany("REPLACE INTO runs VALUES (?, ?, ?, ?, ?, ?, ?)", values)
            self._db.executemany("INSERT INTO failures VALUES (?, ?, ?)", failures)

    def _open(self) -> None:
        # In exclusive mode the write-ahead log needs no shared memory, which network drives lack.
        self._db.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT;")
        is_new = not self._ask("SELECT 1 FROM sqlite_master")
        _held.add(self._file)
        if is_new:
            self._file.with_name(RESERVE_FILE).unlink(missing_ok=True)
            self._db.executescript(FORMAT_1)
        self.format = self._ask("PRAGMA user_version")[0][0]
        self._check_format(self.format)  # the header lags behind the write-ahead log
        if is_new:
            self.upgrade()
        if (verdict := self._ask("PRAGMA quick_check(1)")[0][0]) != "ok":
            raise self._damaged(" ".join(verdict.split()))
        self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")
        if rescued := self._rescued():
            self._commit(rescued, ())
        self._reserve("")

    def _rescued(self) -> list[Row]:
        with suppress(FileNotFoundError, ValueError, TypeError):  # blank, or cut short
            found = json.loads(self._file.with_name(RESERVE_FILE).read_bytes())
            return [Row(*values) for *values, checksum in found if Row(*values).checksum() == checksum]
        return []

    def _reserve(self, text: str) -> None:
        """Overwrite in place, which needs no new space."""
        self._file.with_name(RESERVE_FILE).touch()
        with self._file.with_name(RESERVE_FILE).open("r+b") as reserve:
            reserve.write(text.encode().ljust(RESERVE_BYTES))
            reserve.flush()
            os.fsync(reserve.fileno())

    def _check_header(self, file: Path) -> None:
        """Before SQLite opens the file, since it may write to one that it only meant to read."""
        if file in _held:
            raise self._busy()
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            with file.open("rb") as stream:
                header = stream.read(100)
        except OSError as error:
            if isinstance(error, FileNotFoundError) and file.parent.is_dir():
                return
            raise FileError(
                f"{self.folder} cannot hold a study: {error.strerror}. Set study_dir to a folder that you can write to."
            ) from error
        if _is_blank(header):
            return
        if not header.startswith(SQLITE_MAGIC) or int.from_bytes(header[68:72]) != APPLICATION_ID:
            raise FileError(
                f"{file} is not a drstrat ledger, or is damaged. It was left as it is. "
                "Restore it from a copy, or give another study_dir."
            )
        self._check_format(int.from_bytes(header[60:64]))

    def _check_format(self, version: int) -> None:
        if version > FORMAT_VERSION:
            raise FileError(
                f"{self._file} has format {version}, and this drstrat reads up to format {FORMAT_VERSION}. "
                "Upgrade drstrat to open it."
            )

    def _decoded(self, content: bytes, what: str) -> Any:
        try:
            return decode(content)
        except ValueError as error:
            raise self._damaged(f"{what} cannot be read: {error}") from error

    def _ask(self, query: str, *values: Any) -> list[Any]:
        with self._explained():
            return self._db.execute(query, values).fetchall()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.DatabaseError, OSError, UnicodeDecodeError) as error:
            code = getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_")
            if code.startswith("BUSY"):
                raise self._busy() from error
            if isinstance(error, OSError) or code.startswith(("FULL", "IOERR", "READONLY", "CANTOPEN")):
                raise FileError(
                    f"{self._file} cannot be written ({error}). Free some space or mend the permissions, "
                    "and give the same command again: the finished runs are kept."
                ) from error
            raise self._damaged(str(error)) from error

    def _busy(self) -> FileError:
        return FileError(
            f"The study in {self.folder} is in use by another process. "
            "Wait for it or stop it, or give another study_dir."
        )

    def _damaged(self, why: str) -> FileError:
        return FileError(
            f"{self._file} is damaged ({why}). Restore it from a copy, or give another study_dir."
        )


def _is_blank(header: bytes) -> bool:
    """Whether the file has never held a table, as when the disk filled or the process died while it was made."""
    schema_changes, application = header[40:44], header[68:72]
    return SQLITE_MAGIC.startswith(header[: len(SQLITE_MAGIC)]) and not any(schema_changes + application)


def _as_rows(facts: dict[str, Any]) -> list[tuple[str, str]]:
    return [(name, json.dumps(value)) for name, value in facts.items()]
