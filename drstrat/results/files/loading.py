"""Reading result.json back, and refusing one that is damaged, foreign or too new."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from drstrat.errors import FileError
from drstrat.helpers.notes import Kind, Note
from drstrat.results.files.versions import FORMAT_VERSION

RESULT_FILE = "result.json"
TEXT_KEYS = ("problem", "backend")  # every result has these
NUMBER_KEYS = {"seed", "budget", "cost", "lower_bound", "gap", "evaluations", "worst_case_variance"}
NUMBER_KEYS |= {"allocation", "reference", "value", "standard_error", "interval", "variance", "pmf"}


def load_result(path: str | Path) -> dict[str, Any]:
    """Read a result.json. One that is damaged, foreign or from a newer format is refused.

    Args:
        path: the file, or the folder that holds it.

    Returns:
        Its content as plain data. docs/reference/files.md gives each key.

    Examples:
        >>> import tempfile
        >>> import drstrat
        >>> result = drstrat.allocate(drstrat.problems.toy(), drstrat.Proportional(), budget=100)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = drstrat.save(result, folder)
        ...     content = drstrat.load_result(folder)
        >>> content["backend"], sum(content["allocation"])
        ('proportional', 100)
    """
    file = Path(path).expanduser()
    if file.is_dir():
        file /= RESULT_FILE
    way_out = f"Give the output folder of a finished run, or its {RESULT_FILE}."
    try:
        content = json.loads(file.read_bytes())  # from bytes, json detects a BOM and UTF-16
    except OSError as error:
        raise FileError(f"{file} cannot be read: {error.strerror}. {way_out}") from error
    except UnicodeDecodeError as error:
        raise FileError(f"{file} is not UTF-8 text. If it was edited, save it as UTF-8. {way_out}") from error
    except (ValueError, RecursionError) as error:
        raise FileError(f"{file} is damaged or is not JSON ({error}). {way_out}") from error
    if not isinstance(content, dict) or "format_version" not in content:
        raise FileError(f"{file} is not a drstrat result: it has no format_version. {way_out}")
    version = content["format_version"]
    if type(version) not in (int, float) or version < 1 or version % 1:
        raise FileError(
            f"{file} is damaged: format_version is {version!r}, not a number such as 1. {way_out}"
        )
    if version > FORMAT_VERSION:
        raise FileError(
            f"{file} has format {version}, and this drstrat reads up to format {FORMAT_VERSION}. "
            "Upgrade drstrat to open it."
        )
    if key := _damaged_key(content):
        raise FileError(f"{file} is damaged or is not a drstrat result: it has no valid {key}. {way_out}")
    return content


def notes_of(content: Mapping[str, Any], texts: Sequence[str] | None = None) -> list[Note]:
    """The notes of a result.json, each with its kind.

    Args:
        content: what `load_result` returned.
        texts: other notes in the same file, such as a stage's. None means the result's own.

    Returns:
        The notes in their order. One of a kind that only a later drstrat knows is a warning.
    """
    texts = [str(text) for text in (content.get("notes", ()) if texts is None else texts)]
    if "note_kinds" not in content:
        return [Note(text, _kind_by_wording(text)) for text in texts]
    known = {kind.value: kind for kind in Kind}
    stored = [content["note_kinds"].get(text, Kind.PLAIN.value) for text in texts]
    return [Note(text, known.get(kind, Kind.WARNING)) for text, kind in zip(texts, stored, strict=True)]


def _kind_by_wording(text: str) -> Kind:
    """For files that were written before notes had kinds."""
    if text.startswith("Please give a size"):
        return Kind.WARNING
    return Kind.STAND_IN if "stand-in" in text.lower() else Kind.PLAIN


def _damaged_key(content: dict[str, Any]) -> str | None:
    for key in TEXT_KEYS:
        if not isinstance(content.get(key), str):
            return key
    if not isinstance(content.get("notes", []), list):
        return "notes"
    kinds = content.get("note_kinds", {})
    if not (isinstance(kinds, dict) and all(isinstance(kind, str) for kind in kinds.values())):
        return "note_kinds"
    records = [content]
    for key in ("estimates", "worst_cases"):
        rows = content.get(key, [])
        if not (isinstance(rows, list) and all(isinstance(row, dict) for row in rows)):
            return key
        records += rows
    for record in records:
        for key, value in record.items():
            if key in NUMBER_KEYS and not _is_numeric(value):
                return key
    return None


def _is_numeric(value: Any) -> bool:
    """A number or a list of them. None stands for NaN."""
    items = value if isinstance(value, list) else [value]
    return all(isinstance(item, int | float | None) for item in items)
