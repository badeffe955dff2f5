"""Where the ledger of an external simulator goes when the user names no folder."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from drstrat.helpers.digests import digest
from drstrat.ledger.identity import Identity, as_in_format_1, changes, exact_part
from drstrat.ledger.store import LEDGER_FILE
from drstrat.tables import atomic_write

IDENTITY_FILE = "identity.json"  # a copy that can be read while the ledger is locked
LONGEST_NAME = 60


@dataclass(frozen=True)
class AutomaticFolder:
    """A folder under `root` that is named by all that decides the study, so the same call finds it again."""

    label: str = ""  # tells apart the jobs of a sweep
    announce: Callable[[Path], None] = lambda folder: None
    root: Path = Path("outputs", "studies")

    def folder(self, name: str, identity: Identity, budget: float | None, *, simulates: bool) -> Path:
        folder = self.begun(name, identity, budget, simulates=simulates)
        if not (folder / LEDGER_FILE).exists():
            with suppress(OSError):  # the ledger will say why it cannot be written
                folder.mkdir(parents=True, exist_ok=True)
                atomic_write(folder / IDENTITY_FILE, json.dumps(identity))
        self.announce(folder)
        return folder

    def begun(self, name: str, identity: Identity, budget: float | None, *, simulates: bool) -> Path:
        """The folder of this study if it has begun, and else the one that it would get. Nothing is written."""
        folder = self.in_format_1(name, identity, budget, simulates=simulates)
        if folder.exists():
            return folder
        return _kept_or_new(self._named(name, exact_part(identity), budget, simulates), identity)

    def in_format_1(self, name: str, identity: Identity, budget: float | None, *, simulates: bool) -> Path:
        return self._named(name, as_in_format_1(identity), budget, simulates)

    def _named(self, name: str, part: object, budget: float | None, simulates: bool) -> Path:
        return self.root / folder_name(name, [[part, budget, simulates], self.label])


def folder_name(text: str, content: object) -> str:
    readable = re.sub(r"[^A-Za-z0-9_=.]+", "-", text)[:LONGEST_NAME].strip("-.")
    return f"{readable}-{digest(content)}"


def _kept_or_new(stem: Path, identity: Identity) -> Path:
    """Computed numbers differ in their last digits from CPU to CPU, so the name alone cannot find a study."""
    for file in sorted(stem.parent.glob(f"{stem.name}-*/{IDENTITY_FILE}")):
        with suppress(OSError, ValueError):
            if not changes(json.loads(file.read_bytes()), identity):
                return file.parent
    return stem.with_name(f"{stem.name}-{digest(identity)[:6]}")
