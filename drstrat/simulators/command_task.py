"""One attempt at a command: fill its folder, start it, and read its output."""

import json
import math
import re
import stat
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from drstrat.errors import DrstratError
from drstrat.simulators.execution.attempts import Given, Run, RunFailed
from drstrat.simulators.execution.processes import Child, last_lines, with_stderr
from drstrat.simulators.openfast import Channel, Channels
from drstrat.simulators.openfast_log import abort_cause
from drstrat.simulators.placeholders import PlaceholderText
from drstrat.tables.fortran import OVERFLOW, is_overflow, parse_printed

# A failure is a row in the ledger, so it quotes only this much of stdout.
STDOUT_LINES = 3
STDOUT_CHARACTERS = 500
LINE_CHARACTERS = 200
PAIR = re.compile(r"([^\W\d][\w.]*)=([^\s,;=]+)")


@dataclass(frozen=True, kw_only=True)
class CommandTask:
    """A `CommandSimulator`'s checked settings, in a form that can be sent to another process."""

    words: list[PlaceholderText]
    cwd: PlaceholderText
    templates: dict[str, tuple[PlaceholderText, int]]  # with each file's mode
    file: PlaceholderText | None  # the output file, if `channel` is read from one
    channel: Channel | Channels | None
    start: Path
    kept_in: Path | None  # where each attempt's folder stays; None makes it temporary
    has_folder: bool
    timeout: float | None

    def __call__(self, run: Run) -> Given:
        with (
            self._folder(run) as folder,
            self._log(folder, "stdout") as out,
            self._log(folder, "stderr") as err,
        ):
            values = {**run.values, "folder": str(folder), "start": str(self.start)}
            if folder:
                self._copy_templates(folder, values)
            try:
                return self._run(values, run.batch, out, err)
            except RunFailed as failure:
                raise self._explain(failure, folder, out, err) from None

    def _copy_templates(self, folder: Path, values: Mapping[str, Any]) -> None:
        for name, (template, mode) in self.templates.items():
            copy = folder / name
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(template.fill(values).encode(errors="surrogateescape"))
            copy.chmod(mode | stat.S_IWUSR)

    def _explain(self, failure: RunFailed, folder: Path | None, out: IO[bytes], err: IO[bytes]) -> RunFailed:
        message = str(failure)
        said = last_lines(out, STDOUT_LINES)
        if cause := abort_cause(out):
            message += f"; stdout gives the cause: {cause}"
        elif self.channel and said and not last_lines(err, 1):  # some programs print their errors to stdout
            message += f"; stdout ends: {' '.join(said)[-STDOUT_CHARACTERS:]}"
        if self.kept_in:
            message += f" (see {folder})"
        return with_stderr(message, err)

    def _run(self, values: Mapping[str, Any], batch: str, out: IO[bytes], err: IO[bytes]) -> Given:
        words = [word.fill(values) for word in self.words]
        cwd = self.start / self.cwd.fill(values)
        path = cwd / self.file.fill(values) if self.file else None
        before = _version(path)
        try:
            child = Child(words, cwd=cwd, stdout=out, stderr=err)
        except OSError as error:
            raise DrstratError(
                f"{words[0]} cannot be started in {cwd} ({error}). Check the command."
            ) from error
        with child.working(batch, self.timeout):
            child.process.wait()
        child.end()
        if child.process.returncode:
            raise RunFailed(child.ending)
        if path and self.channel:
            if _version(path) == before:
                raise RunFailed(
                    f"did not write {path}{', which is left from an earlier run' if before else ''}"
                )
            return self.channel.read(path)
        return _last_number(out)

    @contextmanager
    def _folder(self, run: Run) -> Iterator[Path | None]:
        """Always a new one: nothing in it can be stale, and nothing of an earlier attempt is overwritten."""
        prefix = f"run_{run.values['run']:06d}_"
        if self.kept_in:
            self.kept_in.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix=prefix, dir=self.kept_in))
            folder.chmod(self.kept_in.stat().st_mode)
            yield folder
        elif self.has_folder:
            with tempfile.TemporaryDirectory(prefix=prefix, ignore_cleanup_errors=True) as temporary:
                yield Path(temporary)
        else:
            yield None

    def _log(self, folder: Path | None, name: str) -> IO[bytes]:
        """Files, unlike pipes, cannot fill up or be held open by something that the command leaves behind."""
        return (folder / f"{name}.log").open("w+b") if folder and self.kept_in else tempfile.TemporaryFile()


def _last_number(out: IO[bytes]) -> Given:
    line = "".join(last_lines(out, 1))
    if not line:
        raise RunFailed("printed nothing")
    if named := _named_numbers(line):
        return named
    if is_overflow(line):
        raise RunFailed(f"printed {line[-LINE_CHARACTERS:]!r} last, {OVERFLOW}")
    try:
        return parse_printed(line)
    except ValueError:
        raise RunFailed(f"printed {line[-LINE_CHARACTERS:]!r} last, which is not a number") from None


def _named_numbers(line: str) -> dict[str, float]:
    """From a JSON object, or from `flap=1.5 tower=2.5`. Empty for any other line."""
    try:
        pairs = json.loads(line).items() if line.lstrip().startswith("{") else []
    except ValueError:
        return {}
    if not pairs and not PAIR.sub("", line).strip(" \t,;"):
        pairs = PAIR.findall(line)
    return {name: _number_or_nan(value) for name, value in pairs}


def _number_or_nan(value: Any) -> float:
    try:
        return parse_printed(str(value))
    except ValueError:
        return math.nan


def _version(path: Path | None) -> tuple[int, ...] | None:
    """What changes whenever the file is written. None if there is no file."""
    if path is None or not path.exists():
        return None
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns
