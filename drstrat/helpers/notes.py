"""Notes: sentences for the user that travel with a result. Most are plain text; some have a kind."""

from enum import Enum
from typing import Self

MOST_NAMED = 12  # in one note
FALLBACK = "failed before a batch"  # marks the note on a part of a backend that was replaced for one batch


class Kind(Enum):
    PLAIN = "plain"
    STAND_IN = "stand_in"  # the figures describe an imitation of a real simulator
    WARNING = "warning"  # it changes what the figures mean, so it is shown before them


class Note(str):
    """A sentence that knows its kind. It is text in every other way."""

    kind: Kind

    def __new__(cls, text: str, kind: Kind = Kind.PLAIN) -> Self:
        note = super().__new__(cls, text)
        note.kind = kind
        return note


def kind_of(note: str) -> Kind:
    return note.kind if isinstance(note, Note) else Kind.PLAIN


def some_of(names: list[str]) -> str:
    """The first few, for a note, and how many more there are."""
    more = len(names) - MOST_NAMED
    return ", ".join(names[:MOST_NAMED]) + f" and {more} more" * (more > 0)
