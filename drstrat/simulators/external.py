"""What the user's own simulators share: workers, timeouts, retries and failure values."""

import copy
from abc import abstractmethod
from collections.abc import Generator, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, Self, TypedDict

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.runs import Runs
from drstrat.simulators.arguments import ArgumentNames
from drstrat.simulators.base import Finished, Outputs, ServedProblem, Simulator, checked_version
from drstrat.simulators.execution.attempts import Attempt, Run, Task, attempt
from drstrat.simulators.execution.line import Line
from drstrat.simulators.execution.pools import DaemonThreads, InExecutor, InThisThread, Pool
from drstrat.simulators.execution.slurm.leftovers import from_receipts, from_withdrawn_jobs
from drstrat.simulators.execution.slurm.pool import JobArrays, Slurm, Study
from drstrat.simulators.execution.slurm.schedulers import Scheduler
from drstrat.tables.numbers import in_both_precisions
from inner_solvers.arrays import Array

MOST_WORKERS = 10_000  # each is a thread, so more is taken for a slip
MOST_RETRIES = 100  # a run keeps its seed, so more would only repeat its failure
LONGEST_TIMEOUT = 1e9  # seconds, or 31 years: any clock can wait that long
EXECUTOR_BACKLOG = 1000  # runs handed to a user's executor at once: enough to fill it, and quick to withdraw


class SharedSettings(TypedDict, total=False):
    """The arguments of `ExternalSimulator`, which each subclass passes on."""

    workers: int | None
    timeout: float | None
    retries: int
    failure_values: Sequence[float] | float | None
    executor: Executor | None
    slurm: Mapping[str, Any] | None
    version: str | int | None


class ExternalSimulator(Simulator):
    """A simulator whose runs are made one by one, and can fail.

    Args:
        workers: runs under way at once, up to 10,000. None means 1, or with `executor` or `slurm` as many as they take.
            `dr_adaptive` suits its batches to a number that is given, so its result depends on it.
        timeout: seconds for one attempt, up to 1e9.
        retries: further attempts at a failed run, with the same seed, up to 100.
        failure_values: outputs that stand for a failure, such as 9999. NaN and infinity always do.
        executor: makes the runs, if given. It is not shut down.
        slurm: settings for job arrays, such as {"timeout_min": 60, "partition": "short"}.
        version: if given, a ledger knows the simulator's code by this text, and does not inspect it.
    """

    external = True

    def __init__(
        self,
        *,
        workers: int | None = None,
        timeout: float | None = None,
        retries: int = 1,
        failure_values: Sequence[float] | float | None = (),
        executor: Executor | None = None,
        slurm: Mapping[str, Any] | None = None,
        version: str | int | None = None,
    ) -> None:
        self.version = checked_version(version)
        if workers is not None:
            workers = checks.whole("simulator.workers", workers, least=1, most=MOST_WORKERS)
        self.workers = workers
        if timeout is not None:
            timeout = checks.positive("simulator.timeout", timeout)
            timeout = checks.number("simulator.timeout", timeout, least=0, most=LONGEST_TIMEOUT)
        self.timeout = timeout
        self.retries = checks.whole("simulator.retries", retries, most=MOST_RETRIES)
        values = [] if failure_values is None else checks.listed(failure_values)
        self.failure_values = sorted(
            {checks.number("Each of simulator.failure_values", one) for one in values}
        )
        if executor is not None and not isinstance(executor, Executor):
            raise DrstratError(
                f"simulator.executor is a {type(executor).__name__}. Give a concurrent.futures.Executor, "
                "or for Slurm set simulator.slurm."
            )
        if executor is not None and slurm is not None:
            raise DrstratError("simulator.executor and simulator.slurm are both set. Keep one.")
        self.executor = executor
        self.slurm = None if slurm is None else Slurm(slurm, workers)
        self.start = Path.cwd()
        self._served: tuple[ArgumentNames, Task] | None = None
        self._scheduler: Scheduler | None = None
        self._study: Study | None = None

    @abstractmethod
    def _make_task(self, names: ArgumentNames) -> Task:
        """What makes one attempt. It must pickle. Settings that do not fit `names` are refused here."""

    @abstractmethod
    def _identity(self) -> dict[str, Any]:
        """What `identity` says beside the failure values and the version. With a version, it reads no code."""

    @property
    def side_by_side(self) -> bool:
        """Whether several runs may be under way at once."""
        return (self.workers or 1) > 1 or self.executor is not None or self.slurm is not None

    def identity(self) -> Mapping[str, Any]:
        version = {} if self.version is None else {"version": self.version}
        return {**self._identity(), "failure_values": self.failure_values, **version}

    def serving(self, problem: ServedProblem) -> Self:
        names = ArgumentNames(problem)
        served = copy.copy(self)
        served._served = names, self._make_task(names)
        served._scheduler = self.slurm.scheduler() if self.slurm else None
        return served

    def keeping_in(self, folder: Path, lineage: str) -> Self:
        kept = copy.copy(self)
        kept._study = Study(lineage, folder.absolute())
        return kept

    def __call__(self, runs: Runs) -> Outputs:
        outputs = np.full(len(runs), np.nan)
        named: dict[str, Array] = {}
        for finished in self.each(runs):
            outputs[finished.row] = finished.output
            for name, value in finished.named.items():
                named.setdefault(name, np.full(len(runs), np.nan))[finished.row] = value
        return named or outputs

    def each(self, runs: Runs) -> Iterator[Finished]:
        return self._make_runs(runs, range(len(runs)), self.retries)

    def _names_and_task(self) -> tuple[ArgumentNames, Task]:
        if self._served is None:
            raise DrstratError(
                "This simulator does not know its inputs' names. Use simulator.serving(problem)."
            )
        return self._served

    @property
    def planned_workers(self) -> int:
        """The runs under way at once that a study plans for: 1, unless the user has given a number."""
        if self.slurm and (self.workers or self.slurm.has_stated_capacity):
            return self.slurm.capacity
        return self.workers or 1

    def _make_runs(self, runs: Runs, rows: Sequence[int], retries: int) -> Generator[Finished, None, None]:
        with closing(self._line(retries)) as line:
            yield from self._join(line, runs, rows)
            while line:
                yield sum_up(line.next_ended())
            line.note_kept()

    def _line(self, retries: int) -> Line:
        return Line(partial(self._open_pool, self._names_and_task()[1]), retries)

    def _join(self, line: Line, runs: Runs, rows: Sequence[int], first: int = 0) -> Iterator[Finished]:
        """Yield those of `rows` that an earlier process made, and put the others in line. `first` is added to each."""
        values = {name: column.tolist() for name, column in self._names_and_task()[0].columns(runs).items()}
        asked = {
            first + row: Run(first + row, {name: one[row] for name, one in values.items()}, line.name)
            for row in rows
        }
        for made in self._made_earlier(list(asked.values())):
            del asked[made.run.row]
            yield sum_up([made])
        line.add(list(asked.values()))

    def _made_earlier(self, batch: Sequence[Run]) -> Iterator[Attempt]:
        if self.slurm:
            yield from from_receipts(self.slurm, self.identity, batch)
        elif self._study:
            yield from from_withdrawn_jobs(self._study, batch)

    def _open_pool(self, task: Task, batch: Sequence[Run]) -> Pool:
        one_try = partial(attempt, task, in_both_precisions(list(self.failure_values)).tolist())
        if self.slurm and self._scheduler:
            study = self._study or Study.without_a_ledger(self.identity())
            return JobArrays(one_try, batch, study=study, slurm=self.slurm, scheduler=self._scheduler)
        if self.executor:
            return InExecutor(one_try, self.executor, self.workers or EXECUTOR_BACKLOG)
        if self.workers and self.workers > 1:
            return InExecutor(one_try, DaemonThreads(), self.workers)
        return InThisThread(one_try)


def sum_up(attempts: Sequence[Attempt]) -> Finished:
    return Finished(
        row=attempts[-1].run.row,
        output=attempts[-1].output,
        errors=tuple(one.error for one in attempts if one.error),
        seconds=sum(one.seconds for one in attempts),
        named=attempts[-1].named,
    )
