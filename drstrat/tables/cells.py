"""What one cell's text looks like, and the words that every message shares."""

import re
import unicodedata
from collections.abc import Sequence

from drstrat.tables.fortran import LETTERLESS, is_overflow

# A row is held as one string. Where cells may hold the file's own delimiter, this joins them instead.
JOIN = "\0"
COMMENT_SIGNS = "#%!/"
LONGEST_SHOWN = 60  # characters of a file's text in a message

MISSING_MARKS = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "?", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat", "null"}
    | {"none", "missing", "mm", "#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"}
)
MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
TOTAL = re.compile(r"(?:grand |sub)?totals?:?|sum(?:me)?:?|gesamt:?", re.IGNORECASE)
SUMMARY = re.compile(rf"{TOTAL.pattern}|(?:mean|average|avg|median|min|max|count|std):?", re.IGNORECASE)

_MONTH = "(?:" + "|".join(name[:3] for name in MONTH_NAMES) + r")[a-z]*\.?"
_NUMBER = re.compile(
    r"[-+−]?(?:(?:[1-9]\d{0,2}(?: \d{3})+(?=,)|\d+)(?:[.,'’\xa0\u202f]\d+)*\.?|[.,]\d+)(?:[edq][-+−]?\d+)?",
    re.IGNORECASE,
)
_DATE = re.compile(
    r"(?:[a-z]{3,9},? )?"
    rf"(?:\d{{1,4}}([-/.])\d\d?\1\d{{1,4}}|\d\d?\.?[- /]?{_MONTH}[- /,]*\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}})"
    r"(?:[T ,_]+\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?"
    r"(?: ?[ap]\.?m\.?)?(?: ?(?:z|utc|[a-z]{2,3}t))?(?: ?[-+]\d\d:?\d*)?)?",
    re.IGNORECASE,
)
DASHED_TIME = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?)[-_ T](\d\d?)(?:[-_.](\d\d))?(?:[-_.](\d\d))?"
)  # 2001-01-31-23
_CLOCK = re.compile(r"\d\d?:\d\d[\d:.]*")
_UNIT = re.compile(
    r"[(\[].*[)\]]|-+|%|°.?|deg\w*|\w{1,3}/\w{1,3}(?:\^?\d)?|[km]?(?:m|s|n|w|g|pa)|k?n[-· ]?m"
    r"|mph|kts?|knots|rpm|hz|hpa|sec|min|utc|ft|units?",
    re.IGNORECASE,
)
_COMMENT = re.compile(r"\s*(?:#|%(?![,;|\t])|!|//)")  # a % by itself in a cell is a unit
_FORMULA = re.compile(r"'*[-=+@\s＝＋－＠]")


def column_key(name: str) -> str:
    """Reduce a column's name to what tells it from others.

    Args:
        name: as a file or a user writes it.

    Returns:
        The name without letter case and spacing.

    Examples:
        >>> from drstrat.tables import column_key
        >>> column_key("Second  Moment")
        'second_moment'
    """
    return "_".join(unicodedata.normalize("NFKC", str(name)).casefold().replace("_", " ").split())


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in MISSING_MARKS or is_overflow(cell)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or LETTERLESS.fullmatch(cell))


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell) or DASHED_TIME.fullmatch(cell))


def is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell) or _CLOCK.fullmatch(cell) is not None


def is_unit(cell: str) -> bool:
    return _UNIT.fullmatch(cell) is not None


def guarded(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula. `plain` takes it off."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def plain(cell: str) -> str:
    """A cell's text: trimmed, with its accents composed and without the apostrophe of `guarded`."""
    text = cell.strip()
    if text.startswith("'") and _FORMULA.match(text, 1):
        text = text[1:]
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def shown(text: str) -> str:
    """Text from a file, made short and safe to print."""
    text = text.replace(JOIN, " | ").strip()
    return repr(text if len(text) <= LONGEST_SHOWN else f"{text[: LONGEST_SHOWN - 3]}...")


def listed(items: Sequence[object], most: int = 5) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


def option(name: str, value: str) -> str:
    """The words that tell a user how to set one of `read_table`'s options."""
    return f"add read: {{{name}: {value}}} beside the file's path"
