"""The protocol that one loop drives for every backend."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from drstrat import checks
from drstrat.errors import DrstratError
from drstrat.problems.base import Problem
from drstrat.result import Allocation, Outcome
from drstrat.runs import MOST_RUNS, Runs
from inner_solvers.arrays import Array

Progress = Callable[[str], None]
Steps = Generator[Runs, Array, Outcome]
Served = TypeVar("Served", bound=Problem)  # the kind of problem that a backend serves


class Sampler:
    """One replication. `ask` for runs and `tell` their outputs until `ask` gives None; then read `outcome`."""

    def __init__(self, steps: Steps) -> None:
        self._steps = steps
        self._outcome: Outcome | None = None
        self._pending: Runs | None = None
        self._advance(None)

    def ask(self) -> Runs | None:
        return self._pending

    def tell(self, outputs: Array) -> None:
        outputs = np.asarray(outputs, dtype=np.float64)
        asked = 0 if self._pending is None else len(self._pending)
        if not asked or outputs.shape != (asked,):
            raise DrstratError(
                f"{asked} runs await an output each, but the outputs have shape {outputs.shape}."
            )
        self._advance(outputs)

    @property
    def outcome(self) -> Outcome:
        if self._outcome is None:
            raise DrstratError("Some runs still await their outputs. Go on until ask() returns None.")
        return self._outcome

    def _advance(self, outputs: Array | None) -> None:
        try:
            self._pending = next(self._steps) if outputs is None else self._steps.send(outputs)
        except StopIteration as end:
            self._pending, self._outcome = None, end.value


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """What a backend settles before any run, and every replication shares."""

    steps: Callable[[np.random.Generator], Steps]  # yields each batch of runs, and is sent its outputs
    allocation: Allocation | None = None
    notes: Sequence[str] = ()
    adaptive: bool = False  # whether later batches depend on the outputs of earlier ones
    lists_runs: bool = True  # whether the result keeps every run; an optimization makes millions

    @property
    def offline_notes(self) -> list[str]:
        """For a result that lists the runs and makes none."""
        note = (
            "design.csv holds only the first batch, since this backend chooses its later runs from the outputs. "
            "task=estimate cannot finish such a study: use task=run with a simulator."
        )
        return [note] if self.adaptive else []

    def start(self, rng: np.random.Generator) -> Sampler:
        return Sampler(self.steps(rng))


class Backend(ABC, Generic[Served]):
    name: str
    serves: type[Problem] | tuple[type[Problem], ...] = Problem

    def check_ahead(self, problem: Served, budget: int) -> None:
        """Refuse what `plan` would refuse whatever the problem's pilot shows, before that pilot is paid for."""

    @abstractmethod
    def plan(
        self, problem: Served, budget: float | None, rng: np.random.Generator, progress: Progress
    ) -> Plan: ...


def run_budget(problem: Problem, budget: float | None) -> int:
    """The budget of a backend that counts in runs."""
    if budget is None:
        raise DrstratError(
            f"{problem.name} has no budget of its own. Give the number of runs, as in budget=500."
        )
    return checks.whole("budget", budget, least=1, most=MOST_RUNS)
