"""Statistics of the channels in an output of OpenFAST or HAWC2."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from drstrat.errors import DrstratError, FileError
from drstrat.helpers import checks
from drstrat.helpers.extras import import_extra
from drstrat.simulators.execution.attempts import RunFailed
from drstrat.simulators.fatigue import equivalent_load
from drstrat.tables import Table, column_key, read_table
from drstrat.tables.binary import INVALID, is_simulator_output
from drstrat.tables.files import ends_its_last_line
from drstrat.tables.fortran import parse_typed
from inner_solvers.arrays import Array

STATISTICS: dict[str, Callable[[Array], Any]] = {
    "max": np.max,
    "min": np.min,
    "absmax": lambda values: np.abs(values).max(),
    "mean": np.mean,
    "std": np.std,
}
FATIGUE = "del"
TMAX = re.compile(r"^[ \t]*([^\s,]+)[ \t,]+TMax\b", re.IGNORECASE | re.MULTILINE)
UNIT = re.compile(r"\([^()]*\)(?!\S)|\S+")  # one in brackets may hold a space
PREAMBLE_LINES = 100  # OpenFAST writes 6 above the channels' names
NEARLY_A_STEP = 0.99  # under 1, so that a missing last row is noticed although times are rounded


class _Header(NamedTuple):
    line: int  # from 1
    delimiter: str
    units: list[str]


@dataclass(frozen=True, kw_only=True)
class Channel:
    """Rows before the time `start` are left out. A file that stops short of the time `end` is truncated."""

    file: str
    channel: str
    statistic: str
    start: float | None = None
    end: float | None = None  # None takes TMax from the .fst file of the same name, if there is one
    wohler: float | None = None  # for the statistic `del`, the damage-equivalent load at 1 Hz

    def __post_init__(self) -> None:
        checks.choice("simulator.output.statistic", self.statistic, [*STATISTICS, FATIGUE])
        if (self.statistic == FATIGUE) != (self.wohler is not None):
            raise DrstratError(
                f"The statistic {FATIGUE}, and no other, takes a Wöhler exponent, as in wohler: 10."
            )
        if type(self.channel) is int:  # by its number
            object.__setattr__(self, "channel", str(self.channel))
        for key, text in (("file", self.file), ("channel", self.channel)):
            if not isinstance(text, str) or not text:
                raise DrstratError(f"simulator.output.{key} must be a name, not {text!r}.")
        if self.wohler is not None:
            equivalent_load([0, 1], self.wohler, 1)  # a missing library is found before any run
        if self.file.lower().endswith((".outb", ".sel")):
            import_extra("weio", "wind", f"Reading {self.file}")
        start = -np.inf if self.start is None else checks.number("simulator.output.start", self.start)
        if self.end is not None:
            checks.number("simulator.output.end", self.end, least=start)

    def identity(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if key != "wohler" or value is not None}

    def read(self, path: Path) -> float:
        return self.statistic_of(*self.opened(path))

    def opened(self, path: Path) -> tuple[Table, Array]:
        """The file's table and its times, if it is whole."""
        try:
            table = self._read_table(path)
            times = table.numbers(next(iter(table.namesakes("Time")), "Time"))
        except FileError as error:
            raise RunFailed(f"left an output that cannot be read: {error}") from None
        self._valid_columns(table)
        self._require_whole(path, times)
        return table, times

    def statistic_of(self, table: Table, times: Array) -> float:
        path = table.path
        columns = self._valid_columns(table)
        try:
            values, *repeats = map(table.numbers, columns or [self.channel])
        except FileError as error:
            if not table.has(self.channel):  # no run would have it
                raise
            raise RunFailed(f"left a bad value: {error}") from None
        if not all(np.array_equal(values, repeat) for repeat in repeats):
            raise DrstratError(
                f"{path} has {len(columns)} channels named {self.channel}, and they differ. "
                f"Set simulator.output.channel to {' or '.join(map(repr, columns))}."
            )
        counted = times >= (-np.inf if self.start is None else self.start)
        if not counted.any():
            raise RunFailed(f"left {path}, which stops at time {times[-1]:g}, before output.start")
        if self.wohler is None:
            return float(STATISTICS[self.statistic](values[counted]))
        if not (seconds := float(np.ptp(times[counted]))):
            raise RunFailed(f"left {path}, which spans no time after output.start")
        return equivalent_load(values[counted], self.wohler, seconds)

    def _read_table(self, path: Path) -> Table:
        if is_simulator_output(path):
            return read_table(path)
        header = _find_header(path)
        options: dict[str, Any] = {"expect": ["Time", self.channel]}
        if header:
            options |= {"header_line": header.line, "delimiter": header.delimiter}
        try:
            table = read_table(path, **options)
        except FileError:  # the preamble quotes the user's description, in any code page; the rest is ASCII
            table = read_table(path, **options, encoding="latin-1")
        table.subheaders = [header.units] if header else table.subheaders
        return table

    def _valid_columns(self, table: Table) -> list[str]:
        """A channel that is listed twice is written twice. A formula has no column, but its channels are checked."""
        valid = {name: _computed(table, name) for name in table.made_of(self.channel)}
        return valid.get(self.channel, [])

    def _require_whole(self, path: Path, times: Array) -> None:
        if not is_simulator_output(path) and not ends_its_last_line(path):
            raise RunFailed(f"left {path} truncated: its last line has no line end")
        if np.any(np.diff(times) < 0):
            raise RunFailed(f"left {path}, whose time runs backwards, as if two runs had written to it")
        end = _run_time(path.with_suffix(".fst")) if self.end is None else self.end
        # The last row of a whole file lies less than one output step before the end.
        step = (times[-1] - times[0]) / max(len(times) - 1, 1)
        if end is not None and end - times[-1] > NEARLY_A_STEP * step:
            raise RunFailed(f"left {path} truncated: it stops at time {times[-1]:g} of {end:g}")


@dataclass(frozen=True)
class Channels:
    """Several outputs by name, from one reading of one file."""

    file: str
    each: dict[str, Channel]

    def identity(self) -> dict[str, Any]:
        return {name: channel.identity() for name, channel in self.each.items()}

    def read(self, path: Path) -> dict[str, float]:
        opened = next(iter(self.each.values())).opened(path)
        return {name: channel.statistic_of(*opened) for name, channel in self.each.items()}


def channels_of(settings: Mapping[str, Any]) -> Channel | Channels:
    """From `simulator.output`. Raises TypeError if its keys are wrong."""
    shared = dict(settings)
    if not isinstance(each := shared.pop("channels", None), Mapping) or not each:
        return Channel(**settings)
    channels = {str(name): Channel(**shared, **own) for name, own in each.items()}
    if "file" not in shared:
        raise TypeError
    return Channels(shared["file"], channels)


def _computed(table: Table, channel: str) -> list[str]:
    """The columns of that name which OpenFAST could compute. It is refused if there is none."""
    units = dict(enumerate(table.subheaders[0] if table.subheaders else ()))
    columns = table.namesakes(channel)
    valid = [one for one in columns if units.get(table.position(one), "").strip("() ").upper() != INVALID]
    if not valid:
        raise DrstratError(
            f"The channel {channel} has the unit {INVALID} in {table.path}: OpenFAST cannot compute it "
            "for this model, and writes zeros. Switch on the module or the node that it needs, or choose "
            "another simulator.output.channel."
        )
    return valid


def _find_header(path: Path) -> _Header | None:
    """The line that begins with Time, above one of units. None leaves the layout to the table reader."""
    with suppress(OSError), path.open(encoding="latin-1") as stream:  # the reader will say why it cannot
        for number, (names, units) in enumerate(pairwise(islice(stream, PREAMBLE_LINES)), 1):
            if list(map(column_key, names.split()[:1])) == ["time"] and units.lstrip().startswith("("):
                if "\t" in names:
                    return _Header(number, "tab", units.rstrip("\n").split("\t"))
                return _Header(number, "space", UNIT.findall(units))
    return None


def _run_time(main_input: Path) -> float | None:
    if main_input.is_file():
        for text in TMAX.findall(main_input.read_text(encoding="latin-1")):
            with suppress(ValueError):  # a comment that speaks of TMax
                return parse_typed(text)
    return None
