"""Files that are written whole or not at all."""

import os
import re
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from drstrat.errors import FileError
from drstrat.tables.cells import JOIN, guarded

# Any delimiter that a reader might guess, and whatever would make a line a comment.
NEEDS_QUOTES = re.compile(r'[,;|"\s]|^[#`%!/]|^sep=', re.IGNORECASE)


def atomic_write(path: str | Path, text: str | bytes) -> None:
    """Write UTF-8 text. After a crash or a full disk, the file holds the old text or the new, never a part.

    Args:
        path: the file. Its folder is made if need be.
        text: all that it is to hold. Bytes are written as they are.
    """
    target = Path(path).resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("xb") as file:
            file.write(text if isinstance(text, bytes) else text.encode(errors="backslashreplace"))
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    except OSError as error:
        raise FileError(
            f"{path} cannot be written: {error.strerror}. Check the folder, its permissions and the free "
            "space, and close any program that has the file open."
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_csv(path: str | Path, columns: Mapping[str, Any]) -> None:
    """Write `csv_text` of the columns to a file, whole or not at all.

    Args:
        path: the file. Its folder is made if need be.
        columns: a sequence or an array for each name, all of one length.
    """
    atomic_write(path, csv_text(columns))


def csv_text(columns: Mapping[str, Any]) -> str:
    """Render columns as CSV that `read_table` reads back exactly.

    Floats are written in full and None as an empty cell. Text that a spreadsheet would run as a formula
    gets an apostrophe before it.

    Args:
        columns: a sequence or an array for each name, all of one length.

    Returns:
        The header and a line for each row.

    Examples:
        >>> from drstrat.tables import csv_text
        >>> print(csv_text({"run": [1, 2], "output": [0.25, None]}), end="")
        run,output
        1,0.25
        2,
    """
    lengths = {name: len(values) for name, values in columns.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"The columns differ in length: {lengths}.")
    cells = [[_cell(str(name)), *map(_cell, values)] for name, values in columns.items()]
    text = "".join(f"{','.join(row)}\n" for row in zip(*cells, strict=True))
    # Without the byte-order mark, Excel reads anything beyond ASCII in the local code page.
    return text if text.isascii() else f"\ufeff{text}"


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float | np.floating):
        return repr(float(value))
    if isinstance(value, int | np.integer):
        return str(value)
    text = guarded(str(value).replace(JOIN, " ").rstrip())
    return '"' + text.replace('"', '""') + '"' if NEEDS_QUOTES.search(text) else text
