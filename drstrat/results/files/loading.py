"""Reading result.json back, and refusing one that is damaged, foreign or too new."""

import json
from pathlib import Path
from typing import Any

from drstrat.errors import FileError
from drstrat.results.files.versions import FORMAT_VERSION

RESULT_FILE = "result.json"
TEXT_KEYS = ("problem", "backend")  # every result has these
NUMBER_KEYS = {"seed", "budget", "cost", "lower_bound", "gap", "evaluations", "worst_case_variance"}
NUMBER_KEYS |= {"allocation", "reference", "value", "standard_error", "interval", "variance", "pmf"}


def load_result(path: str | Path) -> dict[str, Any]:
    """Read a result.json, given the file or the folder that holds it."""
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


def _damaged_key(content: dict[str, Any]) -> str | None:
    for key in TEXT_KEYS:
        if not isinstance(content.get(key), str):
            return key
    records = [content]
    for key in ("estimates", "worst_cases"):
        rows = content.get(key, [])
        if not (isinstance(rows, list) and all(isinstance(row, dict) for row in rows)):
            return key
        records += rows
    for key, value in (item for row in records for item in row.items() if item[0] in NUMBER_KEYS):
        if not all(
            isinstance(n, int | float | None) for n in (value if isinstance(value, list) else [value])
        ):
            return key
    return None
