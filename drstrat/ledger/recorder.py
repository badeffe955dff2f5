"""Simulating through the ledger: stored runs are read back, and new ones are committed as they end."""

import math
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from drstrat.backend import Progress
from drstrat.errors import DrstratError
from drstrat.ledger.choices import StoredChoices
from drstrat.ledger.rows import FAILURE_LOG, RunKeeper, diverged, recall
from drstrat.ledger.store import Choice, Store
from drstrat.memory import Memory
from drstrat.problems.base import Problem
from drstrat.results.files.codec import encode
from drstrat.runs import Runs
from drstrat.simulators.base import Finished, Simulator, with_chosen_output
from inner_solvers.arrays import Array, IntArray

HOPELESS = 8  # failures, with no success among them, that stop a study
SO_FAR = "so far"  # the scope under which the answer of a stopped study is kept
GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


class Awaiting(Exception):
    """There is no simulator, and `runs` have no outputs yet. They carry their numbers."""

    def __init__(self, runs: Runs) -> None:
        super().__init__(f"{len(runs)} runs await their outputs")
        self.runs = runs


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
        self.resumed = 0
        self._done = 0
        self._failed: list[int] = []
        self._memories: list[Memory] = []
        self.last_answered = range(0)  # the numbers of the last batch of which every run has been tried
        self.choices_before_it: dict[str, int] = {}  # how many its scope had made by then

    def memory(self, scope: str) -> Memory:
        return Memory() if self._store is None else StoredChoices(self._store, scope)

    def follow(self, memory: Memory) -> Memory:
        """Store the new choices of `memory` from now on, each time that a batch bears them out."""
        self._memories = [*(each for each in self._memories if each.unsaved), memory]
        return memory

    def outputs(self, runs: Runs, *, steers: bool = True, so_far: Callable[[], Any] | None = None) -> Array:
        """NaN marks a failure.

        `steers` says that later runs may be chosen from these outputs. `so_far` gives what is kept in case
        the study stops in this batch, and is never resumed.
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
        runs, outputs, tried, is_stored, named = recall(store, runs, first)
        self.named |= named
        is_last = store.last_run() <= self.asked
        if is_stored:
            self._save_choices(store)
        else:
            answer = so_far() if so_far and is_last else None
            self._save_choices(store, (first, runs), answer)
        # Runs that were chosen in the light of a failure hold only while it stays one.
        may_retry = self.simulator is not None and (is_last or not steers)
        pending = np.isnan(outputs) if may_retry else ~tried
        self.resumed += int(np.sum(~np.isnan(outputs)))
        self._failed += (first + np.flatnonzero(np.isnan(outputs) & ~pending)).tolist()
        self._show()
        if pending.any():
            runs = runs.numbered(first)
            if self.simulator is None:
                raise Awaiting(runs.take(np.flatnonzero(pending)))
            order = _interleaved(len(runs))
            untried = order[~tried[order]]
            rows = np.concatenate([untried, np.flatnonzero(pending & tried)])
            outputs[rows] = self._simulate(store, self.simulator, runs.take(rows), len(untried))
        self.last_answered = range(first, self.asked + 1)
        if self._memories and isinstance(memory := self._memories[-1], StoredChoices):
            self.choices_before_it = memory.position
        return outputs

    def close(self) -> None:
        """Check that every stored run was asked for, and keep the choices that ended the study."""
        if self._store is not None:
            if self._store.last_run() > self.asked:
                raise diverged(self._store, self.asked + 1)
            self._save_choices(self._store)

    def notes(self) -> list[str]:
        if self._store is None or not self._failed:
            return []
        run = min(self._failed)
        return [
            f"Run {run} was the first of {len(self._failed)} to fail: {_reason(self._store, run)}. "
            f"{FAILURE_LOG} in the study's folder has every reason."
        ]

    def _save_choices(self, store: Store, batch: tuple[int, Runs] | None = None, so_far: Any = None) -> None:
        choices = [choice for memory in self._memories for choice in memory.unsaved]
        if so_far is not None:
            choices.append(Choice(SO_FAR, 0, SO_FAR, encode(so_far)))
        if choices or batch:
            store.add_choices(choices, batch)
        for memory in self._memories:
            memory.unsaved.clear()

    def _simulate(self, store: Store, simulator: Simulator, runs: Runs, untried: int) -> Array:
        outputs = np.full(len(runs), np.nan)
        keep = RunKeeper(store, runs)
        has_worked = store.has_outputs()
        all_failed = True
        with closing(_arrivals(simulator, runs)) as arrivals:
            for arrived in arrivals:
                ends = self._chosen(arrived, runs)
                failed = keep(ends)
                self._failed += failed
                self._done += len(ends) - len(failed)
                self._show()
                outputs[[end.row for end in ends]] = [end.output for end in ends]
                all_failed = all_failed and len(failed) == len(ends)
                if all_failed and not has_worked and len(self._failed) >= HOPELESS:
                    raise self._hopeless(store, f"The first {len(self._failed)} runs all failed")
        if all_failed and untried >= HOPELESS and not self.expects_failures:
            raise self._hopeless(store, f"The last {len(runs)} runs all failed")  # an outage, most likely
        return outputs

    def _chosen(self, ends: list[Finished], runs: Runs) -> list[Finished]:
        """With the study's own output picked from any named ones, which are all kept."""
        ends = [with_chosen_output(end, self._wanted) for end in ends]
        self.named |= {int(runs.tags["run"][end.row]): end.named for end in ends if end.named}
        return ends

    def _show(self) -> None:
        self._progress(
            f"Runs: {self._done + self.resumed:,} of {self.asked:,} done "
            f"({self.resumed:,} resumed), {len(self._failed):,} failed"
        )

    def _hopeless(self, store: Store, what: str) -> DrstratError:
        run = self._failed[-1]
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
