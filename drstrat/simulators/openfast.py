"""One statistic of one channel in an OpenFAST text output."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from drstrat import checks
from drstrat.errors import DrstratError, FileError
from drstrat.simulators.execution.attempts import RunFailed
from drstrat.tables import Table, read_table
from inner_solvers.arrays import Array

STATISTICS: dict[str, Callable[[Array], Any]] = {
    "max": np.max,
    "min": np.min,
    "absmax": lambda values: np.abs(values).max(),
    "mean": np.mean,
    "std": np.std,
}
TMAX = re.compile(rb"^\s*(\d+\.?\d*(?:e[-+]?\d+)?)\s+TMax\b", re.IGNORECASE | re.MULTILINE)
TAIL_BYTES = 16  # enough to find the last line end behind any padding
NEARLY_A_STEP = 0.99  # under 1, so that a missing last row is noticed although times are rounded


@dataclass(frozen=True, kw_only=True)
class Channel:
    """Rows before the time `start` are left out. A file that stops short of the time `end` is truncated."""

    file: str
    channel: str
    statistic: str
    start: float | None = None
    end: float | None = None  # None takes TMax from the .fst file of the same name, if there is one

    def __post_init__(self) -> None:
        checks.choice("simulator.output.statistic", self.statistic, STATISTICS)
        for key, text in (("file", self.file), ("channel", self.channel)):
            if not isinstance(text, str) or not text:
                raise DrstratError(f"simulator.output.{key} must be a name, not {text!r}.")
        if self.file.lower().endswith(".outb"):
            raise DrstratError(
                "A binary .outb file cannot be read. Set OutFileFmt to 1 or 3, and name the .out."
            )
        start = -np.inf if self.start is None else checks.number("simulator.output.start", self.start)
        if self.end is not None:
            checks.number("simulator.output.end", self.end, least=start)

    def read(self, path: Path) -> float:
        try:
            table = self._read_table(path)
            times = table.numbers("Time")
        except FileError as error:
            raise RunFailed(f"left an output that cannot be read: {error}") from None
        self._require_whole(path, times)
        try:
            values = table.numbers(self.channel)
        except FileError as error:
            if not table.has(self.channel):  # no run would have it
                raise
            raise RunFailed(f"left a bad value: {error}") from None
        values = values if self.start is None else values[times >= self.start]
        if not len(values):
            raise RunFailed(f"left {path}, which stops at time {times[-1]:g}, before output.start")
        return float(STATISTICS[self.statistic](values))

    def _read_table(self, path: Path) -> Table:
        try:
            return read_table(path, expect=["Time", self.channel])
        except FileError:  # the preamble quotes the user's description, in any code page; the rest is ASCII
            return read_table(path, expect=["Time", self.channel], encoding="latin-1")

    def _require_whole(self, path: Path, times: Array) -> None:
        with path.open("rb") as stream:
            stream.seek(max(stream.seek(0, os.SEEK_END) - TAIL_BYTES, 0))
            if not stream.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r")):
                raise RunFailed(f"left {path} truncated: its last line has no line end")
        if np.any(np.diff(times) < 0):
            raise RunFailed(f"left {path}, whose time runs backwards, as if two runs had written to it")
        end = self.end
        main_input = path.with_suffix(".fst")
        if end is None and main_input.is_file() and (match := TMAX.search(main_input.read_bytes())):
            end = float(match[1])
        # The last row of a whole file lies less than one output step before the end.
        step = (times[-1] - times[0]) / max(len(times) - 1, 1)
        if end is not None and end - times[-1] > NEARLY_A_STEP * step:
            raise RunFailed(f"left {path} truncated: it stops at time {times[-1]:g} of {end:g}")
