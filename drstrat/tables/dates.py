"""From a column's text to dates and times, as the clock on the site showed them."""

import re
from collections.abc import Callable, Sequence
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drstrat.errors import FileError
from drstrat.tables.cells import DASHED_TIME, MONTH_NAMES, column_key, is_missing, is_number, option, shown
from inner_solvers.arrays import Array

Dates = NDArray[np.datetime64]

ORDERS = ("dmy", "mdy", "ymd")
PARTS = {
    "year": ("year", "yyyy", "yy", "yr"),
    "month": ("month", "mm", "mo", "mon"),
    "day": ("day", "dd", "dy"),
    "hour": ("hour", "hh", "hr"),
    "minute": ("minute", "mm", "mn", "min"),
}
CLOCK_NAMES = (*PARTS["hour"], "hhmm", "hh:mm", "time", "uhrzeit")
WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+")
COMPACT = re.compile(r"((?:19|20)\d{6})[T_ ]?(?:(\d\d)(\d\d)?(\d\d)?Z?)?")
CLOCK = re.compile(
    r"[t_ ]?(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)? ?(z|utc|gmt)? ?([-+]\d\d(?::?\d\d)?)?"
)
EPOCH = date(1970, 1, 1).toordinal()
NOT_A_TIME = np.iinfo(np.int64).min
MINUTE = 60_000  # in milliseconds, as are all times here
MINUTES_IN_A_DAY = 1440
DAY = MINUTES_IN_A_DAY * MINUTE
PIVOT_YEAR = 69  # as in POSIX: 68 is 2068, and 69 is 1969
LARGEST_PART = 10_000  # above any year, so that a wild value is refused and cannot overflow
ASK_ISO = "Write dates like 2024-01-31 14:30."


def parse_dates(cells: list[str], order: str | None, at: Callable[[int], str]) -> tuple[Dates, list[str]]:
    """The dates, with NaT where missing, and what was assumed. Each distinct day and time is parsed once."""
    days: dict[str, int] = {}
    clocks: dict[str, int] = {}
    day_of = []
    clock_of = []
    for cell in cells:
        cut = cell.find(":") - 2  # where the hour starts
        day, clock = (cell[:cut], cell[cut:]) if cut > 0 else _without_colon(cell.strip())
        day_of.append(days.setdefault(day, len(days)))
        clock_of.append(clocks.setdefault(clock, len(clocks)))

    def where(row: int) -> str:
        return f"{at(row)}: {shown(cells[row])}"

    ordinals, assumed = _days(list(days), order, lambda k: where(day_of.index(k)))
    times = [_milliseconds(clock) for clock in clocks]
    if None in times:
        raise FileError(f"{where(clock_of.index(times.index(None)))} has no valid time of day. {ASK_ISO}")
    if any(re.search(r"[-+]\d", clock) for clock in clocks):
        assumed.append("times are taken as written, and their offsets from UTC are not applied")
    starts = np.array([NOT_A_TIME if day is None else (day - EPOCH) * DAY for day in ordinals])[day_of]
    stamps = np.where(starts == NOT_A_TIME, NOT_A_TIME, starts + np.array(times, np.int64)[clock_of])
    return stamps.view("datetime64[ms]"), assumed


def clock_column(names: Sequence[str], day: int) -> int | None:
    """The times of the days in column `day`: the next column if it is named so, or else one of hours."""
    follows = day + 1 < len(names) and column_key(names[day + 1]).split("(")[0].strip("_") in CLOCK_NAMES
    hours = (j for j, name in enumerate(names) if column_key(name) in PARTS["hour"][:2])
    return day + 1 if follows else next(hours, None)


def parse_clocks(cells: list[str], at: Callable[[int], str]) -> NDArray[np.timedelta64]:
    """From 14:30, or a bare 1430 or 14. NaT where missing."""
    is_hhmm = any(len(cell.strip()) > 2 and cell.strip().isdecimal() for cell in cells)
    times = {}
    for cell in dict.fromkeys(cells):
        text = cell.strip()
        if text.isdecimal():
            text = f"{int(text) // 100}:{int(text) % 100:02}" if is_hhmm else f"{text}:00"
        times[cell] = NOT_A_TIME if is_missing(text) else _milliseconds(text)
        if times[cell] is None:
            raise FileError(f"{at(cells.index(cell))}: {shown(cell)} is no time of day. Write it like 14:30.")
    return np.array([times[cell] for cell in cells], dtype=np.int64).view("timedelta64[ms]")


def part_columns(names: Sequence[str]) -> dict[str, int]:
    """Where the year, month and so on stand, if each has a column. Of two MM, the first is the month."""
    keys = [column_key(name) for name in names]
    found: dict[str, int] = {}
    for part, spellings in PARTS.items():
        j = next((j for j, key in enumerate(keys) if key in spellings and j not in found.values()), None)
        # A lone "min" far from the hour is a minimum.
        if j is None or (part == "minute" and abs(j - found["hour"]) > 1):
            break
        found[part] = j
    return found if "month" in found else {}


def dates_from_parts(parts: dict[str, Array], at: Callable[[int], str]) -> Dates:
    """From a column of numbers for the year, for the month, and for any of the later PARTS."""
    size = len(parts["year"])
    defaults = {"day": np.ones(size), "hour": np.zeros(size), "minute": np.zeros(size)}
    filled = defaults | parts
    table = np.array([filled[part] for part in PARTS])
    absent = np.isnan(table).any(axis=0)
    table[:, absent] = 1
    whole = table.clip(-1, LARGEST_PART).astype(np.int64)
    year, month, day, hour, minute = whole
    year = np.where(year < 100, year + np.where(year < PIVOT_YEAR, 2000, 1900), year)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    are_counts = ((whole == table) & (whole >= 0)).all(axis=0)
    is_a_month = (year >= 1000) & (month >= 1) & (month <= 12)
    day_is_in_month = days.astype("datetime64[M]") == months
    is_a_time = (minute < 60) & (hour * 60 + minute <= MINUTES_IN_A_DAY)
    valid = are_counts & is_a_month & day_is_in_month & is_a_time
    if not valid.all():
        i = int(np.argmin(valid))
        found = ", ".join(f"{part} {values[i]:g}" for part, values in parts.items())
        raise FileError(f"{at(i)}: {found} is not a date. Correct the row.")
    stamps: Dates = days.astype("datetime64[ms]") + (hour * 60 + minute) * MINUTE
    stamps[absent] = np.datetime64("NaT")
    return stamps


def dates_from_calendar(given: Sequence[Any]) -> tuple[Dates, list[str]]:
    """From cftime's dates, with None for a gap. Each keeps its month and its order. Also what was assumed.

    Days that our calendar lacks, such as 30 February, share the month's last day with it.
    """
    known = [one for one in given if one is not None]
    fields = [
        (one.year, one.month, one.day, one.daysinmonth, one.hour, one.minute, one.second) for one in known
    ]
    year, month, day, their_length, hour, minute, second = np.array(fields, dtype=np.int64).reshape(-1, 7).T
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    our_length = ((months + 1).astype("datetime64[D]") - months.astype("datetime64[D]")).astype(np.int64)
    elapsed = (day - 1) * DAY + (60 * hour + minute) * MINUTE + 1000 * second
    elapsed += np.array([one.microsecond // 1000 for one in known], dtype=np.int64)
    into_last_day = np.maximum(elapsed - (our_length - 1) * DAY, 0)
    days_sharing_it = np.maximum(their_length - our_length, 0) + 1
    squeezed = elapsed - into_last_day + into_last_day // days_sharing_it
    stamps = np.full(len(given), np.datetime64("NaT"), dtype="datetime64[ms]")
    stamps[[one is not None for one in given]] = months.astype("datetime64[ms]") + squeezed
    if (squeezed == elapsed).all():
        return stamps, []
    return stamps, [
        f"the extra days of February in its {known[0].calendar} calendar were fitted into the last one"
    ]


def _without_colon(cell: str) -> tuple[str, str]:
    if match := COMPACT.fullmatch(cell):
        day, *clock = match.groups("00")
        return f"{day[:4]}-{day[4:6]}-{day[6:]}", ":".join(clock)
    if match := DASHED_TIME.fullmatch(cell):
        day, *clock = match.groups("00")
        return day, ":".join(clock)
    return cell, ""


def _milliseconds(clock: str) -> int | None:
    if not clock:
        return 0
    if not (match := CLOCK.fullmatch(clock.strip().lower())):
        return None
    hour = int(match[1])
    minute = int(match[2])
    second = float((match[3] or "0").replace(",", "."))
    if half_of_day := match[4]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (half_of_day == "p")
    total = round(1000 * (3600 * hour + 60 * minute + second))
    return total if minute < 60 and second < 61 and total <= DAY else None  # a leap second is the 61st


def _readings(text: str, stated: str | None) -> dict[str, int]:
    """The day's ordinal under each order in which it is a date."""
    text = WEEKDAY.sub("", text.strip().lower().rstrip("t ,_"))
    fields = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text))
    if len(fields) != 3:
        return {}
    words = [k for k, field in enumerate(fields) if field.isalpha()]
    if words:
        k = words[0]
        month = [
            n for n, name in enumerate(MONTH_NAMES, 1) if len(fields[k]) > 2 and name.startswith(fields[k])
        ]
        if len(words) > 1 or not month:
            return {}
        fields[k] = str(month[0])
    fixed = _order_by_spelling(fields, words, stated)
    readings = {}
    for order in ORDERS:
        part = dict(zip(fixed or order, fields, strict=True))
        if len(part["y"]) not in (2, 4) or len(part["m"]) > 2 or len(part["d"]) > 2:
            continue
        year = int(part["y"])
        if len(part["y"]) == 2:
            year += 2000 if year < PIVOT_YEAR else 1900
        try:
            readings[order] = date(year, int(part["m"]), int(part["d"])).toordinal()
        except ValueError:
            continue
    return readings


def _order_by_spelling(fields: list[str], words: list[int], stated: str | None) -> str | None:
    """The one order in which such a date is read, whatever the other rows show. `words` places a month's name."""
    if len(fields[0]) == 4:
        return "ymd"
    if not words:
        return None
    if words == [0]:
        return "mdy"
    return "ymd" if stated == "ymd" and len(fields[2]) < 4 else "dmy"


def _days(
    texts: list[str], order: str | None, where: Callable[[int], str]
) -> tuple[list[int | None], list[str]]:
    """Each day's ordinal under the one order that all of them follow, and what was assumed."""
    readings: dict[int, dict[str, int]] = {}
    possible = [order] if order else list(ORDERS)
    for k, text in enumerate(texts):
        if is_missing(text):
            continue
        readings[k] = _readings(text, order)
        if not readings[k] and is_number(text.strip()) and text.count(".") < 2:
            raise FileError(
                f"{where(k)} is a plain number, perhaps a spreadsheet's count of days or a count of seconds, "
                f"whose start is unknown. Format the column as dates. {ASK_ISO}"
            )
        if not readings[k]:
            raise FileError(f"{where(k)} is not a date. {ASK_ISO}")
        if not set(possible) & set(readings[k]):
            source = "date_order" if order else "the rows above it"
            raise FileError(f"{where(k)} does not follow the order of {source}, {possible[0]}. {ASK_ISO}")
        possible = [one for one in possible if one in readings[k]]

    assumed = []
    if len({tuple(day[one] for day in readings.values()) for one in possible}) > 1:
        settled = _by_convention(possible, readings, texts)
        if settled is None:
            k = next(k for k, day in readings.items() if len({day[one] for one in possible}) > 1)
            choices = " or ".join(f"{date.fromordinal(readings[k][one])} ({one})" for one in possible)
            raise FileError(
                f"{where(k)} may be {choices}, and no other row settles it. To give the order of day, month "
                f"and year, {option('date_order', possible[0])}."
            )
        possible = [settled]
        assumed.append(
            f"dates were read in the order {settled}; if that is wrong, {option('date_order', '...')}"
        )
    return [readings[k][possible[0]] if k in readings else None for k in range(len(texts))], assumed


def _by_convention(possible: list[str], readings: dict[int, dict[str, int]], texts: list[str]) -> str | None:
    """The order that custom gives to 01.02.2024, or the only one under which the rows go day by day."""
    if "dmy" in possible and all(re.match(r"\s*\d+\.\d+\.\d{4}", texts[k]) for k in readings):
        return "dmy"
    # Day against month is never judged by its steps: the first of each month looks like a run of days.
    if {"dmy", "mdy"} <= set(possible) or len(readings) < 3:
        return None
    steps = {one: np.abs(np.diff([day[one] for day in readings.values()])) for one in possible}
    daily = [one for one in possible if np.median(steps[one]) <= 1]
    return daily[0] if len(daily) == 1 else None
