"""A simulator that is another program."""

import os
import re
import shlex
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

from drstrat.digests import file_digests
from drstrat.errors import DrstratError
from drstrat.simulators.execution.attempts import Run, RunFailed, Task
from drstrat.simulators.execution.processes import Child, last_lines, with_stderr
from drstrat.simulators.external import External, Names
from drstrat.simulators.openfast import Channel
from drstrat.simulators.placeholders import Blanks

# Any other file in a command may be one that it writes.
SCRIPTS = {".py", ".sh", ".bash", ".jl", ".m", ".r", ".pl", ".js", ".jar", ".awk", ".exe", ".fst"}
SHELL_WORDS = {"|", "||", "&&", "&", ";", ">", ">>", "<", "2>", "2>&1"}
NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
PathName = str | os.PathLike[str]


class CommandSimulator(External):
    """Starts `command`, with no shell, for each run.

    Args:
        command: one text or a list of words, with placeholders such as {x} and {seed}.
        cwd: where it runs. None is the present folder, {start}; "{folder}" is the run's own.
        folder: keeps a new folder for each attempt under this one. Without it, {folder} is temporary.
        templates: files that are copied to {folder} with their placeholders filled: a list, or a mapping
            from each copy's name to its template.
        output: {file, channel, statistic, start, end} for an OpenFAST text output. None reads the last line.
        watch: further files on which the outputs depend.
        shared: see `External`.
    """

    def __init__(
        self,
        command: str | Sequence[Any],
        *,
        cwd: PathName | None = None,
        folder: PathName | None = None,
        templates: Sequence[PathName] | Mapping[str, PathName] = (),
        output: Mapping[str, Any] | None = None,
        watch: Sequence[PathName] = (),
        **shared: Any,
    ) -> None:
        super().__init__(**shared)
        self.words = _words(command)
        self.cwd = "{start}" if cwd is None else str(_path("cwd", cwd))
        self.folder = None if folder is None else self.start / _path("folder", folder)
        if isinstance(templates, Mapping):
            copies = [(_path("templates", name), _path("templates", one)) for name, one in templates.items()]
        else:
            copies = [
                (Path(one.name.removesuffix(".template")), one) for one in _paths("templates", templates)
            ]
        self.templates = {str(name): self.start / one for name, one in copies}
        if len(self.templates) < len(copies) or any(
            one.is_absolute() or ".." in one.parts for one, _ in copies
        ):
            raise DrstratError("Give each of simulator.templates a name of its own inside the run's folder.")
        self.watch = [self.start / one for one in _paths("watch", watch)]
        try:
            self.output = None if output is None else Channel(**output)
        except TypeError:
            raise DrstratError(
                f"simulator.output is {output!r}. Give file, channel and statistic, and if need be start and end."
            ) from None

    def _task(self, names: Names) -> Task:
        if clash := {"start", "folder"} & set(names.inputs):
            raise DrstratError(
                f"An input is named {clash.pop()}, which a command needs for itself. Rename it."
            )
        examples: dict[str, Any] = {name: 1 if name in names.counters else 0.5 for name in names.all}
        examples |= {"folder": "", "start": str(self.start)}
        for needed in [*self.templates.values(), *self.watch]:
            if not needed.is_file():
                raise DrstratError(
                    f"There is no file {needed}. Check simulator.templates and simulator.watch."
                )
        words = [Blanks(word, examples, "simulator.command") for word in self.words]
        cwd = Blanks(self.cwd, examples, "simulator.cwd")
        templates = {
            name: (Blanks(_template_text(file), examples, f"The template {file}"), file.stat().st_mode)
            for name, file in self.templates.items()
        }
        given = set().union(*(one.used for one in [*words, cwd]))
        if templates and "folder" not in given:
            raise DrstratError(
                "Templates are filled in the run's own folder, which the command never sees. "
                "Put {folder} in the command, or set simulator.cwd to it."
            )
        names.require_use(given.union(*(one.used for one, _ in templates.values())), "The command", "{{{}}}")
        file = Blanks(self.output.file, examples, "simulator.output.file") if self.output else None
        unique = {"run", "folder", *([] if names.levels else ["seed"])}
        if file and self.side_by_side and not (file.used | cwd.used) & unique:
            raise DrstratError(
                f"Runs side by side would all write {file.text}. Put {{folder}} or {{run}} in its name."
            )
        self._require_program(words, cwd)
        has_folder = (
            self.folder is not None or "folder" in given or (file is not None and "folder" in file.used)
        )
        return _Launch(
            words, cwd, templates, file, self.output, self.start, self.folder, has_folder, self.timeout
        )

    def _require_program(self, words: Sequence[Blanks], cwd: Blanks) -> None:
        moves = bool(cwd.used - {"start"})
        if not moves and not self._place().is_dir():
            raise DrstratError(f"There is no folder {self._place()}. Check simulator.cwd.")
        for position, word in enumerate(words[:2]):
            name = word.text.replace("{start}", str(self.start))
            if word.used - {"start"} or ("folder" in cwd.used and str(Path(name)) in self.templates):
                continue
            if position == 0 and os.sep not in name:
                loaded_later = self.slurm is not None and "slurm_setup" in self.slurm.parameters
                if not loaded_later and not shutil.which(name):
                    raise DrstratError(
                        f"There is no program {name!r} on the PATH. Check its spelling, or give its path, "
                        f"as in ./{name}."
                    )
            elif position == 0 or (Path(name).suffix.lower() in SCRIPTS and not re.search(r"^-|=", name)):
                if cwd.text == "{folder}" and not Path(name).is_absolute():
                    raise DrstratError(f"{name} is not in the run's own folder. Write {{start}}/{name}.")
                if moves and not Path(name).is_absolute():
                    continue
                if not (file := self._place() / name).is_file():
                    raise DrstratError(f"There is no file {file}. Check simulator.command.")
                if position == 0 and not os.access(file, os.X_OK):
                    raise DrstratError(
                        f"{file} is not executable. Use chmod +x, or put its interpreter first."
                    )

    def _place(self) -> Path:
        return self.start / self.cwd.replace("{start}", str(self.start))

    def _identity(self) -> dict[str, Any]:
        named = [word.replace("{start}", str(self.start)).rpartition("=")[2] for word in self.words]
        scripts = [one for one in named if Path(one).suffix.lower() in SCRIPTS]
        scripts += [named[0]] if os.sep in named[0] and not Path(named[0]).name.startswith("python") else []
        scripts += [f"{one.replace('.', '/')}.py" for flag, one in pairwise(named) if flag == "-m"]
        files = [*(self._place() / one for one in scripts), *self.templates.values(), *self.watch]
        return {
            "kind": "command",
            "command": self.words,
            "cwd": self.cwd,
            "templates": {name: file.name for name, file in self.templates.items()},
            "files": file_digests(filter(os.path.isfile, files), self.start),
            "output": asdict(self.output) if self.output else None,
        }


@dataclass(frozen=True)
class _Launch:
    words: list[Blanks]
    cwd: Blanks
    templates: dict[str, tuple[Blanks, int]]  # with each file's mode
    file: Blanks | None
    channel: Channel | None
    start: Path
    kept_in: Path | None
    has_folder: bool
    timeout: float | None

    def __call__(self, run: Run) -> float:
        with (
            self._folder(run) as folder,
            self._log(folder, "stdout") as out,
            self._log(folder, "stderr") as err,
        ):
            values = {**run.values, "folder": str(folder), "start": str(self.start)}
            for name, (template, mode) in self.templates.items():
                copy = Path(str(folder), name)
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.write_bytes(template.filled(values).encode(errors="surrogateescape"))
                copy.chmod(mode | 0o200)
            try:
                return self._output(values, run.batch, out, err)
            except RunFailed as failure:
                if not last_lines(err, 1) and (said := last_lines(out, 3)) and self.channel:
                    failure = RunFailed(
                        f"{failure}; stdout ends: {' '.join(said)[-500:]}"
                    )  # OpenFAST's errors
                raise with_stderr(f"{failure}{f' (see {folder})' if self.kept_in else ''}", err) from None

    def _output(self, values: Mapping[str, Any], batch: str, out: IO[bytes], err: IO[bytes]) -> float:
        words, cwd = [word.filled(values) for word in self.words], self.start / self.cwd.filled(values)
        path = cwd / self.file.filled(values) if self.file else None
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
        line = "".join(last_lines(out, 1))
        if not NUMBER.fullmatch(line):
            raise RunFailed(
                f"printed {line[-200:]!r} last, which is not a number" if line else "printed nothing"
            )
        return float(line.lower().replace("d", "e"))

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


def _version(path: Path | None) -> tuple[int, ...] | None:
    if path is None or not path.exists():
        return None
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def _words(command: str | Sequence[Any]) -> list[str]:
    words = []
    if isinstance(command, str):
        try:
            words = shlex.split(command)
        except ValueError as error:
            raise DrstratError(f"simulator.command cannot be split into words: {error}.") from None
        if shell := SHELL_WORDS.intersection(command.split()).intersection(words):
            raise DrstratError(
                f"simulator.command runs without a shell, so {shell.pop()} has no meaning. Put the steps in a script."
            )
    elif isinstance(command, Sequence):
        # YAML reads a bare {x} as a mapping.
        bare = [isinstance(one, Mapping) and list(one.values()) == [None] for one in command]
        words = [
            f"{{{next(iter(one))}}}" if is_bare else str(one)
            for one, is_bare in zip(command, bare, strict=True)
        ]
    if not words or not words[0] or "\0" in "".join(words):
        raise DrstratError(
            f'simulator.command is {command!r}. Write it as in "python sim.py {{x}} {{seed}}".'
        )
    return [os.path.expanduser(word) if word.startswith("~/") else word for word in words]  # noqa: PTH111


def _template_text(file: Path) -> str:
    """Every byte but the placeholders reaches the copy unchanged, whatever the code page or line end."""
    data = file.read_bytes()
    if b"\0" in data:
        raise DrstratError(f"The template {file} is binary or UTF-16. Save it as UTF-8.")
    return data.decode(errors="surrogateescape")


def _path(key: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise DrstratError(f"simulator.{key} has {value!r} where a path belongs. Put it in quotes.")
    return Path(value).expanduser()


def _paths(key: str, values: Any) -> list[Path]:
    return [_path(key, one) for one in (values if isinstance(values, list | tuple) else [values])]
