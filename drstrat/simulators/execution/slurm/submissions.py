"""A folder for each call of sbatch. It is complete before the call, so no kill leaves a job unaccounted for.

Job ids are never stored, since they repeat. A job is known by the random name of its folder.
"""

import json
import os
import re
import secrets
import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from drstrat.errors import FileError
from drstrat.simulators.execution.slurm import worker
from drstrat.tables import atomic_write

NAME = re.compile(r"drstrat-[0-9a-f]{16}")
MANIFEST_FILE = "tasks.json"
SCRIPT_FILE = "job.sh"


@dataclass(frozen=True, eq=False)
class Submission:
    entry: Path  # in its owner's folder: its own folder, or a link to it
    folder: Path
    keys: list[str]  # of each task's work
    throttle: int  # tasks that may run at once
    note: dict[str, Any]  # for the driver that takes it over
    first_entry: Path  # differs from `entry` once the owner's folder was moved or copied

    @classmethod
    def write(
        cls,
        home: Path,
        shared: Path,
        function: bytes,
        calls: Mapping[str, bytes],
        throttle: int,
        note: dict[str, Any],
    ) -> Self:
        """A new one in `shared`, which the nodes see, that `submissions_in(home)` finds again."""
        name = f"drstrat-{secrets.token_hex(8)}"
        entry = home / name
        folder = shared / name
        try:
            home.mkdir(parents=True, exist_ok=True)
            folder.mkdir(parents=True)
            if not entry.exists():
                entry.symlink_to(folder)
            (folder / worker.FUNCTION_FILE).write_bytes(function)
            for index, call in enumerate(calls.values()):
                worker.call_file(folder, index).write_bytes(call)
        except OSError as error:
            raise FileError(
                f"The jobs' files cannot be written to {folder}: {error.strerror}. "
                "Check its permissions and the free space."
            ) from error
        manifest = {"keys": list(calls), "throttle": throttle, "note": note, "entry": str(entry)}
        atomic_write(folder / MANIFEST_FILE, json.dumps(manifest))
        return cls(entry, folder, list(calls), throttle, note, entry)

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def is_displaced(self) -> bool:
        """Whether it was moved or copied. Its jobs then write to another place."""
        return self.entry != self.first_entry

    @property
    def is_copy(self) -> bool:
        """Whether its jobs belong to an original that is still there."""
        return self.is_displaced and self.first_entry.exists()

    def tasks(self) -> list["ArrayTask"]:
        return [ArrayTask(self, index) for index in range(len(self.keys))]

    def list_files(self) -> set[str]:
        """One listing is cheaper than a question for each task, and makes NFS look again."""
        with suppress(OSError):
            return set(os.listdir(self.folder))  # noqa: PTH208 (only the names are wanted)
        return set()

    def retire(self) -> None:
        """Once no task has anything more to give, keep only the logs that say something, and their script."""
        if any(name.endswith((".call", ".answer")) for name in self.list_files()):
            return
        with suppress(OSError):  # what is left is only litter
            (self.folder / MANIFEST_FILE).unlink()
            for file in self.folder.iterdir():
                if file.name == worker.FUNCTION_FILE or not file.stat().st_size:
                    file.unlink()
            if self.list_files() <= {SCRIPT_FILE}:
                shutil.rmtree(self.folder)
                self.entry.unlink(missing_ok=True)


@dataclass(frozen=True)
class ArrayTask:
    submission: Submission
    index: int

    @property
    def key(self) -> str:
        return self.submission.keys[self.index]

    @property
    def call_file(self) -> Path:
        return worker.call_file(self.submission.folder, self.index)

    @property
    def answer_file(self) -> Path:
        return worker.answer_file(self.submission.folder, self.index)

    @property
    def log(self) -> Path:
        """The one that holds its errors."""
        errors = self.submission.folder / f"{self.index}.err"
        return errors if errors.exists() else errors.with_suffix(".out")

    def answer(self) -> worker.Answer | None:
        """Only an answer to this task's own work counts."""
        answer = worker.read_answer(self.submission.folder, self.index)
        return answer if answer and answer.key == self.key else None

    def has_succeeded(self) -> bool:
        answer = self.answer()
        return answer is not None and answer.is_success

    def revoke(self) -> None:
        self.call_file.unlink(missing_ok=True)

    def erase(self) -> None:
        self.revoke()
        self.answer_file.unlink(missing_ok=True)


def submissions_in(home: Path) -> list[Submission]:
    found = []
    for file in sorted(home.glob(f"*/{MANIFEST_FILE}")):
        entry = file.parent
        try:
            manifest = json.loads(file.read_bytes())
            keys, throttle, note = manifest["keys"], manifest["throttle"], manifest["note"]
            submission = Submission(entry, entry.resolve(), keys, throttle, note, Path(manifest["entry"]))
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise FileError(
                f"{file} cannot be read ({error}), so its jobs cannot be taken over. "
                f"Cancel any that are still queued, and delete {entry}."
            ) from error
        if not (submission.is_copy and entry.is_symlink()):  # a copied link leads to the original's own files
            found.append(submission)
    return found
