"""Which columns hold labels and not amounts, and which of their cells are missing."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from drstrat.tables.cells import column_key, is_missing, is_number, listed, option, shown
from drstrat.tables.dates import CLOCK_NAMES, PARTS

BOOLEANS = {"true": True, "false": False}
# Among numbers these mean no value. Among labels they are as likely to be one, as in a damper of "none".
ALSO_LABELS = frozenset({"none", "missing", "mm", "nat"})
PADDED = re.compile(r"0\d+")
SIGN_OR_MARK = re.compile(r"^[-+−]|[.,]")
PADDED_BY_CUSTOM = {*CLOCK_NAMES, *(name for names in PARTS.values() for name in names)}  # 03 is March


@dataclass(frozen=True)
class LabelColumn:
    """A column's cells, whether a format that has types stores them as text, and a way to add a note on them."""

    name: str
    cells: list[str]
    stored_as_text: bool
    note: Callable[[str], None]

    def values(self, missing: Sequence[float | str], *, as_written: bool) -> list[str | bool | None]:
        """Each cell's label or boolean, and None for one that is missing."""
        distinct = set(self.cells)
        labels = distinct - {""} - listed_marks(distinct, missing)
        if not as_written and not self.stored_as_text and are_booleans(labels):
            return [BOOLEANS.get(cell.casefold()) if cell in labels else None for cell in self.cells]
        if not as_written:
            labels -= self._marks_among(labels)
        return [cell if cell in labels else None for cell in self.cells]

    def holds_codes(self) -> bool:
        """Whether cells that look like numbers are labels, such as 007."""
        numbers = sorted(filter(is_number, set(self.cells)))
        if numbers and self._are_codes(numbers):
            self.note(
                f"cells such as {shown(numbers[0])} were kept as text. If they are numbers, list it under integers"
            )
            return True
        if numbers and self.stored_as_text:
            self.note(f"its text was read as numbers. If it holds labels, {self._ask_for_text}")
        return False

    def _are_codes(self, numbers: list[str]) -> bool:
        """A leading zero shows codes, and so does a format that stores them as text.

        A sign or a decimal mark shows amounts, unless stored texts such as 1.1 and 1.10 would become one.
        """
        are_padded = any(map(PADDED.fullmatch, numbers))
        if any(map(SIGN_OR_MARK.search, numbers)):
            return self.stored_as_text and (are_padded or _would_merge(numbers))
        return column_key(self.name) not in PADDED_BY_CUSTOM and (self.stored_as_text or are_padded)

    def _marks_among(self, labels: set[str]) -> set[str]:
        """The labels that mean no value. A format with types has its own way to say that, so its text stays."""
        marks = set(filter(is_missing, labels))
        kept = marks if self.stored_as_text else {one for one in marks if one.casefold() in ALSO_LABELS}
        if shown_kept := listed(sorted(map(shown, kept))):
            self.note(f"{shown_kept} was kept as a label. If it stands for no value, list it under missing")
        if dropped := listed(sorted(map(shown, marks - kept))):
            self.note(f"{dropped} counts as no value. If it is a label, {self._ask_for_text}")
        return marks - kept

    @property
    def _ask_for_text(self) -> str:
        return option("text", f"[{self.name!r}]")


def are_booleans(cells: Collection[str]) -> bool:
    """Whether every cell that has a value says true or false."""
    words = (cell.strip().casefold() for cell in cells if not is_missing(cell))
    return next(words, None) in BOOLEANS and all(word in BOOLEANS for word in words)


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
