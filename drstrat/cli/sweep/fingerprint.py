"""A digest of what decides a job's result, so that a resumed sweep knows which jobs still hold."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from drstrat.helpers.digests import file_digest, package_files, with_imports
from drstrat.results.files.versions import versions

WITHOUT_EFFECT = ("report", "sweep_dir")
# In a command line, any other file may be a log that the simulator writes.
SCRIPTS = {".py", ".sh", ".jl", ".m", ".r", ".bat", ".ps1", ".exe"}
LARGEST_READ = 2**28  # bytes; a larger file is known by its size and time
DIGITS = 16  # hexadecimal, so 64 bits: two jobs of a sweep will not share them
WORD = re.compile(r"\"[^\"]*\"|'[^']*'|\S+")  # of a command line, perhaps in quotes
DOTTED_NAME = re.compile(r"\w+([.:]\w+)+")


class Fingerprints:
    """Covers the settings, drstrat's version, the files that the settings name, and the user's plug-ins."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder  # where the command was typed
        self._digests: dict[str, list[str]] = {}

    def of(self, settings: Mapping[str, Any]) -> str:
        settings = {key: settings[key] for key in sorted(settings) if key not in WITHOUT_EFFECT}
        if isinstance(suite := settings.get("suite"), Mapping):  # the controls are other jobs
            settings["suite"] = {key: one for key, one in suite.items() if key != "controls"}
        if isinstance(
            simulator := settings.get("simulator"), Mapping
        ):  # jobs of earlier releases lack the key
            settings["simulator"] = {
                key: one for key, one in simulator.items() if (key, one) != ("version", None)
            }
        files = [digest for text in _texts(settings) for digest in self._digests_behind(text)]
        content = json.dumps([settings, files, versions()["drstrat"]], default=str)
        return hashlib.sha256(content.encode()).hexdigest()[:DIGITS]

    def _digests_behind(self, text: str) -> list[str]:
        if text not in self._digests:
            self._digests[text] = [_digest(file) for file in self._files_named_by(text)]
        return self._digests[text]

    def _files_named_by(self, text: str) -> list[Path]:
        words = [word.strip("\"'") for word in WORD.findall(text)]
        scripts = [word for word in words if Path(word).suffix.lower() in SCRIPTS]
        before_colon = text.rpartition(":")[0]  # as in model.py:function
        names = [text, *words[:1], *scripts, before_colon]
        files = []
        for name in dict.fromkeys(names):
            with suppress(OSError, RuntimeError, ValueError):  # not every text can be a path
                if (file := self._folder / Path(name).expanduser()).is_file():
                    files.append(file)
        if DOTTED_NAME.fullmatch(text):
            files += package_files(self._folder, text.replace(":", "."))
        return with_imports(files, self._folder, whole_packages=True)


def _texts(node: Any) -> Iterator[str]:
    if isinstance(node, str):
        yield node
    elif isinstance(node, Mapping | list):
        for item in node.values() if isinstance(node, Mapping) else node:
            yield from _texts(item)


def _digest(file: Path) -> str:
    try:
        if (status := file.stat()).st_size > LARGEST_READ:
            return f"{status.st_size} {status.st_mtime_ns}"
        return file_digest(file)
    except OSError:
        return "unreadable"
