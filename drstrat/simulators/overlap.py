"""Several batches under way at once, on the workers of one external simulator."""

from collections.abc import Iterator
from dataclasses import replace

from drstrat.runs import Runs
from drstrat.simulators.base import Finished, Simulator
from drstrat.simulators.external import ExternalSimulator, sum_up
from drstrat.simulators.python import PythonSimulator


def planned_workers(simulator: Simulator | None) -> int:
    return simulator.planned_workers if isinstance(simulator, ExternalSimulator) else 1


class Overlap:
    """One line of runs that several batches join. The `row` of a run that it hands back is its number in the study."""

    def __init__(self, simulator: ExternalSimulator) -> None:
        self._simulator = simulator
        self._line = simulator._line(simulator.retries)
        self._numbers: list[int] = []

    @classmethod
    def of(cls, simulator: Simulator | None) -> "Overlap | None":
        """None if it makes one run at a time, or if a user's subclass has its own way to make a batch."""
        if not isinstance(simulator, ExternalSimulator) or not simulator.side_by_side:
            return None
        return (
            cls(simulator) if type(simulator).each in (ExternalSimulator.each, PythonSimulator.each) else None
        )

    def add(self, runs: Runs) -> Iterator[Finished]:
        """Put numbered runs in line. Any that an earlier process made are yielded instead."""
        first = len(self._numbers)
        self._numbers += runs.tags["run"].tolist()
        return map(self._numbered, self._simulator._join(self._line, runs, range(len(runs)), first))

    def next_ended(self) -> Finished:
        return self._numbered(sum_up(self._line.next_ended()))

    def note_kept(self) -> None:
        self._line.note_kept()

    def close(self) -> None:
        self._line.close()

    def _numbered(self, end: Finished) -> Finished:
        return replace(end, row=self._numbers[end.row])
