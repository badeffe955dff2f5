"""The files of code that a command reaches through its scripts, found by reading them."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from drstrat.helpers.digests import file_digests, with_imports
from drstrat.simulators.command import CommandSimulator

# Not .fst or .exe, which a script often makes.
SOURCES = {".py", ".sh", ".bash", ".jl", ".m", ".r", ".pl", ".js", ".awk"}
NAME = re.compile(r"[\w./+-]+")
COMMENT = re.compile(r"^\s*#.*", re.MULTILINE)
WRITTEN = re.compile(r"""(?:>|\s-o\s|\btee\s|\b(?:cp|mv|sed -i)\b[^\n;&|]*\s)[ "']*([^\s;&|"']+)""")
MODULE = re.compile(r"\s-m\s+([\w.]+)")
LARGEST_SCRIPT = 1_000_000  # bytes; a larger file is a program or data


def script_digests(simulator: CommandSimulator) -> dict[str, str]:
    """Of the scripts that the command names, of those that they name or import, and so on."""
    start = simulator.start
    folders = [start, start / simulator.cwd.replace("{start}", str(start))]
    command = " ".join(simulator.words).replace("{start}", str(start))
    found = {start / name for name in simulator.identity()["files"]} | set(_named_in(command, folders))
    waiting = set(found)
    while waiting:
        new = set(_used_by(waiting.pop(), folders)) - found
        found |= new
        waiting |= new
    return file_digests(sorted(found), start)


def _used_by(file: Path, folders: list[Path]) -> Iterator[Path]:
    if file.suffix == ".py":
        for folder in [*folders, *_places_to_import_from(file)]:
            yield from with_imports([file], folder)
        yield from _files("__init__.py", _places_to_import_from(file))
    elif file.suffix.lower() in SOURCES or _has_shebang(file):
        yield from _named_in(COMMENT.sub("", _text(file)), [*folders, file.parent])


def _places_to_import_from(file: Path) -> list[Path]:
    """Its folder and the one above, and so on up to the one that holds its package."""
    places = list(file.parents[:2])
    while (places[-1] / "__init__.py").is_file() and places[-1].parent != places[-1]:
        places.append(places[-1].parent)
    return places


def _named_in(text: str, folders: list[Path]) -> Iterator[Path]:
    written = {Path(name).name for name in WRITTEN.findall(text)}
    for name in NAME.findall(text):
        if Path(name).name not in written:
            # The first part may be a variable, as in $HERE/solve.py.
            files = [*_files(name, folders), *_files(name.partition("/")[2], folders)]
            yield from (one for one in files if one.suffix.lower() in SOURCES or _has_shebang(one))
    for module in MODULE.findall(text):
        place = module.replace(".", "/")
        yield from [*_files(f"{place}.py", folders), *_files(f"{place}/__main__.py", folders)]


def _files(name: str, folders: list[Path]) -> list[Path]:
    """Only those within `folders`: a system's own scripts differ from machine to machine."""
    files = [Path(os.path.normpath(folder / name)) for folder in folders]
    return [one for one in files if any(map(one.is_relative_to, folders)) and os.path.isfile(one)]  # noqa: PTH113


def _has_shebang(file: Path) -> bool:
    return _text(file).startswith("#!")


def _text(file: Path) -> str:
    with suppress(OSError):  # its first use will report that
        if file.stat().st_size <= LARGEST_SCRIPT:
            return file.read_text(encoding="utf-8", errors="replace")
    return ""
