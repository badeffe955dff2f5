"""A simulator that is another program."""

import os
import shlex
import shutil
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, Unpack

from drstrat.errors import DrstratError
from drstrat.helpers.digests import file_digest, file_digests
from drstrat.simulators.arguments import ArgumentNames
from drstrat.simulators.command_task import CommandTask
from drstrat.simulators.execution.attempts import Task
from drstrat.simulators.external import ExternalSimulator, SharedSettings
from drstrat.simulators.openfast import channels_of
from drstrat.simulators.placeholders import PlaceholderText

# Any other file in a command may be one that it writes.
SCRIPTS = {".py", ".sh", ".bash", ".jl", ".m", ".r", ".pl", ".js", ".jar", ".awk", ".exe", ".fst"}
SHELL_WORDS = {"|", "||", "&&", "&", ";", ">", ">>", "<", "2>", "2>&1"}
PathName = str | os.PathLike[str]


class CommandSimulator(ExternalSimulator):
    """Starts `command`, with no shell, for each run.

    Args:
        command: one text or a list of words, with placeholders such as {x} and {seed}.
        cwd: where it runs. None is the present folder, {start}; "{folder}" is the run's own.
        folder: keeps a new folder for each attempt under this one. Without it, {folder} is temporary.
        templates: files that are copied to {folder} with their placeholders filled: a list, or a mapping
            from each copy's name to its template.
        output: {file, channel, statistic, start, end} for an OpenFAST text output. None reads the last line.
        watch: further files on which the outputs depend.
        **shared: `workers` (runs under way at once), `timeout` (seconds for one attempt), `retries` (further
            attempts at a failed run; 1 by default), `failure_values` (outputs that stand for a failure),
            `executor` (a `concurrent.futures.Executor` to make the runs), `slurm` (settings for job arrays)
            and `version` (text by which a ledger knows the code, in place of inspecting it).

    Examples:
        >>> import drstrat, numpy as np
        >>> from drstrat.runs import Runs
        >>> simulator = CommandSimulator("echo {x}", timeout=60).serving(drstrat.problems.toy())
        >>> simulator(Runs(np.array([[1.5], [2.5]]), seeds=np.array([1, 2]))).tolist()
        [1.5, 2.5]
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
        **shared: Unpack[SharedSettings],
    ) -> None:
        super().__init__(**shared)
        self.words = _split_words(command)
        self.cwd = "{start}" if cwd is None else str(checked_path("cwd", cwd))
        self.folder = None if folder is None else self.start / checked_path("folder", folder)
        self.templates = {name: self.start / file for name, file in _name_copies(templates).items()}
        self.watch = [self.start / one for one in _paths("watch", watch)]
        try:
            self.output = None if output is None else channels_of(output)
        except TypeError:
            raise DrstratError(
                f"simulator.output is {output!r}. Give file, with channel and statistic or else channels; "
                "and if need be start and end."
            ) from None

    def _make_task(self, names: ArgumentNames) -> Task:
        if clash := {"start", "folder"} & set(names.inputs):
            raise DrstratError(
                f"An input is named {clash.pop()}, which a command needs for itself. Rename it."
            )
        examples = names.examples()
        examples |= {"folder": "", "start": str(self.start)}
        for needed in [*self.templates.values(), *self.watch]:
            if not needed.is_file():
                raise DrstratError(
                    f"There is no file {needed}. Check simulator.templates and simulator.watch."
                )
        words = [PlaceholderText(word, examples, "simulator.command") for word in self.words]
        cwd = PlaceholderText(self.cwd, examples, "simulator.cwd")
        templates = {
            name: (
                PlaceholderText(template_text(file), examples, f"The template {file}"),
                file.stat().st_mode,
            )
            for name, file in self.templates.items()
        }
        given = set().union(*(one.used for one in [*words, cwd]))
        if templates and "folder" not in given:
            raise DrstratError(
                "Templates are filled in the run's own folder, which the command never sees. "
                "Put {folder} in the command, or set simulator.cwd to it."
            )
        used = given.union(*(template.used for template, _ in templates.values()))
        names.require_use(used, "The command", "{{{}}}")
        file = PlaceholderText(self.output.file, examples, "simulator.output.file") if self.output else None
        unique = {"run", "folder", *([] if names.levels else ["seed"])}
        if file and self.side_by_side and not (file.used | cwd.used) & unique:
            raise DrstratError(
                f"Runs side by side would all write {file.text}. Put {{folder}} or {{run}} in its name."
            )
        self._require_program(words, cwd)
        has_folder = (
            self.folder is not None or "folder" in given or (file is not None and "folder" in file.used)
        )
        return CommandTask(
            words=words,
            cwd=cwd,
            templates=templates,
            file=file,
            channel=self.output,
            start=self.start,
            kept_in=self.folder,
            has_folder=has_folder,
            timeout=self.timeout,
        )

    def _require_program(self, words: Sequence[PlaceholderText], cwd: PlaceholderText) -> None:
        """Check the first two words, the program and perhaps its script, unless they change from run to run."""
        if not _varies(cwd) and not self._working_folder().is_dir():
            raise DrstratError(f"There is no folder {self._working_folder()}. Check simulator.cwd.")
        for position, word in enumerate(words[:2]):
            name = self._fill_start(word.text)
            is_copied = "folder" in cwd.used and str(Path(name)) in self.templates
            if _varies(word) or is_copied:
                continue
            is_program = position == 0
            is_option = name.startswith("-") or "=" in name
            if is_program and os.sep not in name:
                self._require_on_path(name)
            elif is_program or (_is_script(name) and not is_option):
                self._require_file(name, cwd, executable=is_program)

    def _require_on_path(self, name: str) -> None:
        loaded_later = self.slurm is not None and "slurm_setup" in self.slurm.parameters
        if not loaded_later and not shutil.which(name):
            raise DrstratError(
                f"There is no program {name!r} on the PATH. Check its spelling, or give its path, as in ./{name}."
            )

    def _require_file(self, name: str, cwd: PlaceholderText, *, executable: bool) -> None:
        if not Path(name).is_absolute():
            if cwd.text == "{folder}":
                raise DrstratError(f"{name} is not in the run's own folder. Write {{start}}/{name}.")
            if _varies(cwd):
                return
        file = self._working_folder() / name
        if not file.is_file():
            raise DrstratError(f"There is no file {file}. Check simulator.command.")
        if executable and not os.access(file, os.X_OK):
            raise DrstratError(f"{file} is not executable. Use chmod +x, or put its interpreter first.")

    def _fill_start(self, text: str) -> str:
        return text.replace("{start}", str(self.start))

    def _working_folder(self) -> Path:
        return self.start / self._fill_start(self.cwd)

    def _scripts(self) -> list[Path]:
        """The files of code that the command names, whether or not they exist."""
        named = [self._fill_start(word).rpartition("=")[2] for word in self.words]
        scripts = [name for name in named if _is_script(name)]
        program = named[0]
        if os.sep in program and not Path(program).name.startswith("python"):
            scripts.append(program)
        scripts += [f"{module.replace('.', '/')}.py" for flag, module in pairwise(named) if flag == "-m"]
        return [self._working_folder() / script for script in scripts]

    def _identity(self) -> dict[str, Any]:
        inputs = list(filter(os.path.isfile, [*self.templates.values(), *self.watch]))
        contents: dict[str, Any]
        if self.version is None:
            contents = {
                "files": file_digests([*filter(os.path.isfile, self._scripts()), *inputs], self.start)
            }
        else:
            contents = {"watched": [file_digest(file) for file in inputs]}
        return {
            "kind": "command",
            "command": self.words,
            "cwd": self.cwd,
            "templates": {name: file.name for name, file in self.templates.items()},
            **contents,
            "output": self.output.identity() if self.output else None,
        }


def _varies(text: PlaceholderText) -> bool:
    """Whether it can differ from run to run."""
    return bool(text.used - {"start"})


def _is_script(name: str) -> bool:
    return Path(name).suffix.lower() in SCRIPTS


def _name_copies(templates: Sequence[PathName] | Mapping[str, PathName]) -> dict[str, Path]:
    """Each template, under the name that its copy gets in a run's folder."""
    if isinstance(templates, Mapping):
        copies = [
            (checked_path("templates", name), checked_path("templates", file))
            for name, file in templates.items()
        ]
    else:
        copies = [
            (Path(file.name.removesuffix(".template")), file) for file in _paths("templates", templates)
        ]
    by_name = {str(name): file for name, file in copies}
    leaves_folder = any(name.is_absolute() or ".." in name.parts for name, _ in copies)
    if leaves_folder or len(by_name) < len(copies):
        raise DrstratError("Give each of simulator.templates a name of its own inside the run's folder.")
    return by_name


def _split_words(command: str | Sequence[Any]) -> list[str]:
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
        words = [_as_word(item) for item in command]
    if not words or not words[0] or "\0" in "".join(words):
        raise DrstratError(
            f'simulator.command is {command!r}. Write it as in "python sim.py {{x}} {{seed}}".'
        )
    return [os.path.expanduser(word) if word.startswith("~/") else word for word in words]  # noqa: PTH111


def _as_word(item: Any) -> str:
    if isinstance(item, Mapping) and list(item.values()) == [None]:  # YAML reads a bare {x} as a mapping
        (name,) = item
        return f"{{{name}}}"
    return str(item)


def template_text(file: Path) -> str:
    """Every byte but the placeholders reaches the copy unchanged, whatever the code page or line end."""
    data = file.read_bytes()
    if b"\0" in data:
        raise DrstratError(f"The template {file} is binary or UTF-16. Save it as UTF-8.")
    return data.decode(errors="surrogateescape")


def checked_path(key: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise DrstratError(f"simulator.{key} has {value!r} where a path belongs. Put it in quotes.")
    return Path(value).expanduser()


def _paths(key: str, values: Any) -> list[Path]:
    return [checked_path(key, one) for one in (values if isinstance(values, list | tuple) else [values])]
