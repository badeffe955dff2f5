"""The line of progress of a study that keeps a ledger: its runs, its estimate so far, and the time left."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

UNITS = (("days", 86_400), ("h", 3600), ("min", 60))  # each is used from two of it


@dataclass
class Tally:
    done: int = 0  # by this process
    resumed: int = 0
    failed: list[int] = field(default_factory=list)  # their numbers
    planned: float | None = None  # the runs of the whole study, if that is known
    may_end_early: bool = False
    estimate: str = ""
    _began: float | None = None
    _ended_before: int = 0

    def begin(self) -> None:
        """Start the clock, unless it is running. It then counts the time to choose batches too."""
        if self._began is None:
            self._began, self._ended_before = time.monotonic(), len(self.failed)

    def note_so_far(self, record: Mapping[str, Any] | None) -> None:
        """Take the first estimate from the content of a result.json."""
        for found in (record or {}).get("estimates", [])[:1]:
            low, high = ("?" if end is None else f"{end:.4g}" for end in found["interval"])
            if found["value"] is not None:
                self.estimate = (
                    f" After its last whole batch, {found['name']} is {found['value']:.4g} ({low} to {high})."
                )

    def line(self, asked: int) -> str:
        total = asked if self.planned is None or self.may_end_early else max(round(self.planned), asked)
        counts = (
            f"Runs: {self.done + self.resumed:,} of {total:,} done "
            f"({self.resumed:,} resumed), {len(self.failed):,} failed"
        )
        more = self.estimate + self._time_left()
        return f"{counts}.{more}" if more else counts

    def _time_left(self) -> str:
        ended_here = self.done + len(self.failed) - self._ended_before
        left = (self.planned or 0) - self.done - self.resumed - len(self.failed)
        if self._began is None or ended_here < 1 or left < 1:
            return ""
        seconds = left * (time.monotonic() - self._began) / ended_here
        unit, size = next(((unit, size) for unit, size in UNITS if seconds >= 2 * size), ("s", 1))
        unless = ", unless it is precise sooner" * self.may_end_early
        return f" About {seconds / size:,.0f} {unit} left{unless}."
