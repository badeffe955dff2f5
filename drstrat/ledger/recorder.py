"""Simulating through the ledger: stored runs are read back, and new ones are committed as they end."""

import math
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drstrat.backend import Progress
from drstrat.errors import DrstratError
from drstrat.ledger.choices import StoredChoices
from drstrat.ledger.rows import FAILURE_LOG, RunKeeper, diverged, recall
from drstrat.ledger.store import Choice, Store
from drstrat.ledger.tally import Tally
from drstrat.memory import Memory
from drstrat.problems.base import Problem
from drstrat.results.files.codec import encode
from drstrat.runs import Runs
from drstrat.simulators.base import Finished, Simulator, with_chosen_output
from drstrat.simulators.overlap import Overlap
from inner_solvers.arrays import Array, IntArray

HOPELESS = 8  # failures, with no success among them, that stop a study
SO_FAR = "so far"  # the scope under which the answer of a stopped study is kept
GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


class Awaiting(Exception):
    """There is no simulator, and `runs` have no outputs yet. They carry their numbers."""

    def __init__(self, runs: Runs) -> None:
        super().__init__(f"{len(runs)} runs await their outputs")
        self.runs = runs


@dataclass(kw_only=True, eq=False)
class _Batch:
    """A batch that is stored in the ledger, with the outputs that have come in so far."""

    runs: Runs  # numbered
    outputs: Array
    due: IntArray  # the rows that are to be made, in that order
    untried: int  # how many of those have never been tried
    keep: RunKeeper | None  # None if no run is due
    ended: int = 0
    all_failed: bool = True

    @property
    def first(self) -> int:
        return int(self.runs.tags["run"][0])


class Recorder:
    """Numbers the runs of a study in the order that they are asked for. With no store it only simulates."""

    def __init__(
        self, store: Store | None, simulator: Simulator | None, progress: Progress, problem: Problem
    ) -> None:
        self._store = store
        self._types = problem.input_types
        self._wanted = problem.output_names
        self.named: dict[int, Mapping[str, float]] = {}  # by the number of each run that gave several outputs
        self._progress = progress
        has_worked = store is not None and store.has_outputs()
        self.simulator = simulator.resuming() if simulator and has_worked else simulator
        self.expects_failures = False  # as the plan says
        self.asked = 0
        self.tally = Tally()
        self._has_worked = has_worked
        self._overlap: Overlap | None = None  # while a batch is under way ahead of its turn,
        self._ahead: _Batch | None = None  # which is this one
        self._memories: list[Memory] = []
        self.last_answered = range(0)  # the numbers of the last batch of which every run has been tried
        self.choices_before_it: dict[str, int] = {}  # how many its scope had made by then

    def memory(self, scope: str) -> Memory:
        return Memory() if self._store is None else StoredChoices(self._store, scope)

    def follow(self, memory: Memory) -> Memory:
        """Store the new choices of `memory` from now on, each time that a batch bears them out."""
        self._memories = [*(each for each in self._memories if each.unsaved), memory]
        return memory

    def outputs(
        self,
        runs: Runs,
        *,
        steers: bool = True,
        so_far: Callable[[], Any] | None = None,
        ahead: Runs | None = None,
    ) -> Array:
        """NaN marks a failure.

        `steers` says that later runs may be chosen from these outputs. `so_far` gives what is kept in case
        the study stops in this batch, and is never resumed. The runs `ahead` will be asked for next, and may be
        begun now. Call `withdraw` if they never are.
        """
        runs = replace(runs, types=self._types)
        first = self.asked + 1
        self.asked += len(runs)
        if (store := self._store) is None:
            if self.simulator is None:
                raise Awaiting(runs.numbered(first))
            if not self._wanted:
                return self.simulator.checked_call(runs)
            ends = self._chosen(list(self.simulator.checked_each(runs)), runs.numbered(first))
            return np.array([end.output for end in sorted(ends, key=lambda end: end.row)])
        if (batch := self._ahead) is None:
            batch = self._enter(store, runs, first, len(ahead or ()), steers=steers, so_far=so_far)
        else:
            self._save_choices(store, None, so_far and so_far())
        self._show()
        if len(batch.due):
            self._simulate(store, batch, ahead)
        else:
            self.withdraw()
        self.last_answered = range(first, self.asked + 1)
        if self._memories and isinstance(memory := self._memories[-1], StoredChoices):
            self.choices_before_it = memory.position
        return batch.outputs

    def withdraw(self) -> None:
        """Stop any runs that are under way ahead of their turn."""
        overlap, self._overlap, self._ahead = self._overlap, None, None
        if overlap:
            overlap.close()

    def has_choices(self, scope: str) -> bool:
        return self._store is not None and self._store.has_choice(scope, 1)

    def close(self) -> None:
        """Check that every stored run was asked for, and keep the choices that ended the study."""
        if self._store is not None:
            if self._store.last_run() > self.asked:
                raise diverged(self._store, self.asked + 1)
            self._save_choices(self._store)

    def notes(self) -> list[str]:
        if self._store is None or not self.tally.failed:
            return []
        run = min(self.tally.failed)
        return [
            f"Run {run} was the first of {len(self.tally.failed)} to fail: {_reason(self._store, run)}. "
            f"{FAILURE_LOG} in the study's folder has every reason."
        ]

    def _save_choices(self, store: Store, batch: tuple[int, Runs] | None = None, so_far: Any = None) -> None:
        choices = [choice for memory in self._memories for choice in memory.unsaved]
        if so_far is not None:
            self.tally.note_so_far(so_far)
            choices.append(Choice(SO_FAR, 0, SO_FAR, encode(so_far)))
        if choices or batch:
            store.add_choices(choices, batch)
        for memory in self._memories:
            memory.unsaved.clear()

    def _enter(
        self,
        store: Store,
        runs: Runs,
        first: int,
        ahead: int,
        *,
        steers: bool,
        so_far: Callable[[], Any] | None,
    ) -> _Batch:
        """Read back what the ledger holds of a batch, or else store it."""
        runs, outputs, tried, is_stored, named = recall(store, runs, first, ahead)
        self.named |= named
        is_last = store.last_run() < first + len(runs) + ahead
        if is_stored:
            self._save_choices(store)
        else:
            self._save_choices(store, (first, runs), so_far() if so_far and is_last else None)
        # Runs that were chosen in the light of a failure hold only while it stays one.
        may_retry = self.simulator is not None and (is_last or not steers)
        pending = np.isnan(outputs) if may_retry else ~tried
        self.tally.resumed += int(np.sum(~np.isnan(outputs)))
        self.tally.failed += (first + np.flatnonzero(np.isnan(outputs) & ~pending)).tolist()
        order = _interleaved(len(runs))
        untried, runs = order[~tried[order]], runs.numbered(first)
        due = np.concatenate([untried, np.flatnonzero(pending & tried)])
        keep = RunKeeper(store, runs) if len(due) else None
        return _Batch(runs=runs, outputs=outputs, due=due, untried=len(untried), keep=keep)

    def _simulate(self, store: Store, batch: _Batch, ahead: Runs | None) -> None:
        if self.simulator is None:
            raise Awaiting(batch.runs.take(np.sort(batch.due)))
        self.tally.begin()
        if self._overlap is None and ahead is not None and (overlap := Overlap.of(self.simulator)):
            self._overlap = overlap
            self._put_in_line(store, overlap, batch)
        if self._overlap:
            self._simulate_overlapping(store, self._overlap, batch, ahead)
        else:
            with closing(_arrivals(self.simulator, batch.runs.take(batch.due))) as arrivals:
                for ends in arrivals:
                    self._keep(store, batch, [replace(end, row=int(batch.due[end.row])) for end in ends])
        if batch.all_failed and batch.untried >= HOPELESS and not self.expects_failures:
            # An outage, most likely.
            raise self._hopeless(store, f"The last {len(batch.due)} runs all failed")

    def _simulate_overlapping(
        self, store: Store, overlap: Overlap, batch: _Batch, ahead: Runs | None
    ) -> None:
        """Wait for `batch`, which is in line, while workers that it leaves idle go on to the runs `ahead`."""
        self._ahead = None
        if ahead is not None:
            ahead = replace(ahead, types=self._types)
            self._ahead = self._enter(store, ahead, self.asked + 1, 0, steers=True, so_far=None)
            self._put_in_line(store, overlap, self._ahead)
        while batch.ended < len(batch.due):
            end = overlap.next_ended()
            own = self._ahead if self._ahead and end.row > self.asked else batch
            self._keep(store, own, [replace(end, row=end.row - own.first)])
        overlap.note_kept()
        if ahead is None:
            self.withdraw()

    def _put_in_line(self, store: Store, overlap: Overlap, batch: _Batch) -> None:
        for end in overlap.add(batch.runs.take(batch.due)):
            self._keep(store, batch, [replace(end, row=end.row - batch.first)])

    def _keep(self, store: Store, batch: _Batch, ends: list[Finished]) -> None:
        """Commit runs of `batch` that have ended, and stop the study if none has ever worked."""
        assert batch.keep is not None
        ends = self._chosen(ends, batch.runs)
        failed = batch.keep(ends)
        self.tally.failed += failed
        self.tally.done += len(ends) - len(failed)
        self._show()
        batch.outputs[[end.row for end in ends]] = [end.output for end in ends]
        batch.ended += len(ends)
        batch.all_failed = batch.all_failed and len(failed) == len(ends)
        self._has_worked = self._has_worked or not batch.all_failed
        if not self._has_worked and len(self.tally.failed) >= HOPELESS:
            raise self._hopeless(store, f"The first {len(self.tally.failed)} runs all failed")

    def _chosen(self, ends: list[Finished], runs: Runs) -> list[Finished]:
        """With the study's own output picked from any named ones, which are all kept."""
        ends = [with_chosen_output(end, self._wanted) for end in ends]
        self.named |= {int(runs.tags["run"][end.row]): end.named for end in ends if end.named}
        return ends

    def _show(self) -> None:
        self._progress(self.tally.line(self.asked + (len(self._ahead.runs) if self._ahead else 0)))

    def _hopeless(self, store: Store, what: str) -> DrstratError:
        run = self.tally.failed[-1]
        return DrstratError(
            f"{what}, so the study was stopped. Run {run}: {_reason(store, run)}. "
            "Mend that, and give the command again."
        )


def _arrivals(simulator: Simulator, runs: Runs) -> Generator[list[Finished], None, None]:
    """Each run as it ends, or all at once from a simulator that is a formula."""
    with closing(simulator.checked_each(runs)) as arrivals:
        if simulator.external or type(simulator).each is not Simulator.each:
            yield from ([end] for end in arrivals)
        else:
            yield list(arrivals)


def _reason(store: Store, run: int) -> str:
    return store.reason(run).rstrip(".")


def _interleaved(count: int) -> IntArray:
    """An order of a batch in which every beginning is spread evenly over it.

    So one bad stratum does not pass for a broken simulator, and a stopped batch has runs in every stratum.
    """
    return np.argsort(np.argsort(np.arange(count) * GOLDEN_RATIO % 1))
