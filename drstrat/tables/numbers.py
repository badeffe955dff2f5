"""From a column's text to numbers."""

import math
import re
from array import array
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from drstrat.errors import FileError
from drstrat.tables.categories import BOOLEANS, are_booleans, listed_marks
from drstrat.tables.cells import JOIN, is_date, is_missing, is_number, option, plain, shown
from drstrat.tables.fortran import parse_printed
from inner_solvers.arrays import Array

SWAP_MARKS = str.maketrans(",.", ".,")
# 1.234 and 1,234 are a little over one, or a little over a thousand.
EITHER = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,'’ \xa0\u202f])\d{3}(?:\1\d{3})*(?:\.\d*)?")
# What loggers write for no value.
NINES = (99.0, 99.9, 99.99, 999.0, 999.9, 999.99, 9999.0, 9999.9, 99999.0)
FEWEST_VALUES = 10  # among fewer, no value stands out
ASK_DECIMAL = option("decimal", '","') + ' (or "." for a decimal point)'


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells leave no doubt about."""
    return {mark for cell in cells if (mark := _mark_shown(cell.strip()))}


def _mark_shown(cell: str) -> str | None:
    marks = [character for character in cell if character in ".,"]
    if not marks or not is_number(cell.replace(" ", "")) or EITHER.fullmatch(cell):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else None


def parse_numbers(
    cells: list[str],
    missing: Sequence[float | str],
    decimal: str | None,
    usual: str | None,
    at: Callable[[int], str],
    *,
    may_be_missing: bool = True,
) -> Array:
    """NaN marks a missing cell. `decimal` is the user's word; `usual` is what the rest of the file shows."""
    if (flags := _from_booleans(cells, missing)) is not None:
        return flags
    or_list_it = ", or list it under missing if it stands for no value" if may_be_missing else ""
    text = JOIN.join(cells)
    mark = decimal or _decimal_mark(cells, text, usual, at)
    pointed = text.translate(SWAP_MARKS).split(JOIN) if mark == "," else cells
    words = {str(word).strip().casefold() for word in missing}
    # float() also takes 1_000, which no table means as a number.
    parsed = map(float if "_" not in text else _number, pointed)
    found = array("d")
    while len(found) < len(cells):
        try:
            found.extend(parsed)
        except ValueError:
            # The map goes on after a cell that fails, so only unusual cells take this slow way.
            i = len(found)
            absent = is_missing(cells[i]) or cells[i].strip().casefold() in words
            try:
                found.append(math.nan if absent else _number(pointed[i]))
            except ValueError:
                way_out = (
                    "Leave its column out" if is_date(cells[i].strip()) else f"Correct the cell{or_list_it}"
                )
                raise FileError(
                    f"{at(i)}: {shown(cells[i])} is not a number with the decimal mark {mark!r}. {way_out}."
                ) from None
    values = np.array(found, np.float64)
    values[np.isin(values, in_both_precisions(_numbers_among(words)))] = math.nan
    if (infinite := np.flatnonzero(np.isinf(values))).size:
        i = int(infinite[0])
        raise FileError(f"{at(i)}: {shown(cells[i])} is not finite. Correct the cell{or_list_it}.")
    return values


def likely_missing_mark(values: Array) -> float | None:
    """A value such as 999 or −9999 that lies far beyond all the others."""
    sizes = np.abs(values[~np.isnan(values)])
    if sizes.size < FEWEST_VALUES or (largest := sizes.max()) not in in_both_precisions(NINES):
        return None
    if sizes[sizes < largest].max(initial=0) > largest / 2:
        return None
    return float(values[np.abs(values) == largest][0])


def in_both_precisions(marks: Sequence[float]) -> Array:
    """A column of float32 holds 999.9 as 999.900024."""
    with np.errstate(over="ignore"):
        single = np.array(marks, dtype=np.float32)
    return np.r_[marks, single[np.isfinite(single) & (single != 0)]]


def _from_booleans(cells: list[str], missing: Sequence[float | str]) -> Array | None:
    """1 for true and 0 for false, or None if the column holds anything else."""
    first = next(
        (cell for cell in cells if not is_missing(cell) and not listed_marks([cell.strip()], missing)), ""
    )
    if not are_booleans([first]):
        return None
    distinct = set(map(str.strip, cells))
    if not are_booleans(distinct - listed_marks(distinct, missing)):
        return None
    return np.array([BOOLEANS.get(cell.strip().casefold(), math.nan) for cell in cells], dtype=np.float64)


def _number(cell: str) -> float:
    if "_" in cell:
        raise ValueError(cell)
    try:
        return float(cell)
    except ValueError:
        cell = plain(cell).replace("−", "-").replace("．", ".")
    if grouped := GROUPED.fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    return parse_printed(cell)


def _numbers_among(words: set[str]) -> list[float]:
    return [
        float(word.replace(",", "."))
        for word in words
        if re.fullmatch(r"[-+]?(inf|\d+([.,]\d*)?(e[-+]?\d+)?)", word)
    ]


def _decimal_mark(cells: list[str], text: str, usual: str | None, at: Callable[[int], str]) -> str:
    present = [mark for mark in ".," if mark in text]
    if not present or present == [usual]:
        return usual or "."
    # The first cell that shows each mark beyond doubt, and the first that could be read both ways.
    sure: dict[str, int] = {}
    unsure: dict[str, int] = {}
    for i, cell in enumerate(map(str.strip, cells)):
        if EITHER.fullmatch(cell):
            unsure.setdefault(cell[-4], i)
        elif mark := _mark_shown(cell):
            if len(present) == 1 or ("." in cell and "," in cell):
                return mark
            sure.setdefault(mark, i)
        elif is_number(cell) and (cell.count(",") > 1 or cell.count(".") > 1):
            return "." if "," in cell else ","
    if len(sure) == 2:
        first, second = sorted(sure.values())
        raise FileError(
            f"{at(second)}: {shown(cells[second])} has another decimal mark than {shown(cells[first])} above "
            "it. Use one mark in the whole column."
        )
    mark = next(iter(sure), usual)
    for other, i in unsure.items():
        if other != mark:
            raise FileError(
                f"{at(i)}: in {shown(cells[i])}, {other!r} may mark decimals or thousands. To say which is "
                f"the decimal mark, {ASK_DECIMAL}."
            )
    return mark or "."
