"""Which columns hold labels and not amounts, and which of their cells are missing."""

import re
from collections.abc import Collection, Sequence

from drstrat.tables.cells import column_key, is_missing, is_number
from drstrat.tables.dates import CLOCK_NAMES, PARTS

BOOLEANS = {"true": True, "false": False}
# Among numbers these mean no value. Among labels they are as likely to be one, as in a damper of "none".
ALSO_LABELS = frozenset({"none", "missing", "mm", "nat"})
PADDED = re.compile(r"0\d+")
SIGN_OR_MARK = re.compile(r"^[-+−]|[.,]")
PADDED_BY_CUSTOM = {*CLOCK_NAMES, *(name for names in PARTS.values() for name in names)}  # 03 is March


def are_booleans(cells: Collection[str]) -> bool:
    """Whether every cell that has a value says true or false."""
    words = (cell.strip().casefold() for cell in cells if not is_missing(cell))
    return next(words, None) in BOOLEANS and all(word in BOOLEANS for word in words)


def are_codes(name: str, cells: Collection[str], *, stored_as_text: bool) -> bool:
    """Whether distinct cells that look like numbers are labels, such as 007.

    A leading zero shows it, and so does a format that stores them as text. A sign or a decimal mark shows amounts,
    unless stored texts such as 1.1 and 1.10 would become one.
    """
    numbers = list(filter(is_number, cells))
    if any(map(SIGN_OR_MARK.search, numbers)):
        return stored_as_text and (any(map(PADDED.fullmatch, numbers)) or _would_merge(numbers))
    if column_key(name) in PADDED_BY_CUSTOM:
        return False
    return bool(numbers) and (stored_as_text or any(map(PADDED.fullmatch, numbers)))


def listed_marks(cells: Collection[str], missing: Sequence[float | str]) -> set[str]:
    """The cells that the user has listed as missing. The number -999 also stands for the cell -999.0."""
    words = {str(mark).strip().casefold() for mark in missing}
    numbers = {mark for mark in missing if not isinstance(mark, str)}
    return {
        cell for cell in cells if cell.casefold() in words or (is_number(cell) and as_number(cell) in numbers)
    }


def as_number(cell: str) -> float | None:
    """The number that a label spells, with 1 for true and 0 for false."""
    try:
        return float(BOOLEANS.get(cell.casefold(), cell.replace(",", ".")))
    except ValueError:
        return None


def _would_merge(numbers: Sequence[str]) -> bool:
    values = [value for value in map(as_number, numbers) if value is not None]
    return len(set(values)) < len(values)
