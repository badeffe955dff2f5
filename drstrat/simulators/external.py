"""What the user's own simulators share: workers, timeouts, retries and failure values."""

import copy
import uuid
from abc import abstractmethod
from collections import deque
from collections.abc import Collection, Generator, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np

from drstrat import checks
from drstrat.errors import DrstratError
from drstrat.runs import Runs
from drstrat.simulators.base import Finished, Simulator
from drstrat.simulators.execution import processes
from drstrat.simulators.execution.attempts import Attempt, Run, Task, attempt
from drstrat.simulators.execution.pools import Futures, Here, Pool, Threads
from drstrat.simulators.execution.slurm import JobArrays, Slurm
from inner_solvers.arrays import Array

MOST_WORKERS = 10_000
EXECUTOR_BACKLOG = 1000


class Names:
    """What a simulator can be told about a run of one problem."""

    def __init__(self, problem: Any) -> None:
        self.inputs: tuple[str, ...] = tuple(problem.input_names)
        self.levels = len(problem.costs) if hasattr(problem, "coupled_runs") else 0
        self.counters = ("seed", "run", *(("level", "response") if self.levels else ()))
        self.aliases = {"x": self.inputs[0]} if len(self.inputs) == 1 else {}
        if clash := set(self.inputs) & set(self.counters):
            raise DrstratError(
                f"An input is named {clash.pop()}, which a simulator needs for itself. Rename it."
            )
        self.all = tuple(dict.fromkeys([*self.inputs, *self.aliases, *self.counters]))

    def require_use(self, used: Collection[str], who: str, spelling: str = "{}") -> None:
        """A simulator that ignores these would give a confident answer to another question."""
        needed = [*self.inputs, *self.aliases] or ["seed"]
        if not set(used) & set(needed):
            raise DrstratError(
                f"{who} never uses its inputs, so every run would be of the same case. "
                f"Add {', '.join(map(spelling.format, self.inputs or needed))}."
            )
        if self.levels > 1 and "level" not in used:
            raise DrstratError(
                f"{who} never uses the level, so all {self.levels} levels would be the same. "
                f"Add {spelling.format('level')}."
            )

    def columns(self, runs: Runs) -> dict[str, np.ndarray]:
        columns = dict(zip(self.inputs, runs.inputs.astype(np.float64).T, strict=True))
        columns |= {alias: columns[name] for alias, name in self.aliases.items()}
        tags = {"run": np.arange(1, len(runs) + 1), **runs.tags, "seed": runs.seeds}
        return columns | {name: tags[name].astype(np.int64) for name in self.counters}


class External(Simulator):
    """A simulator whose runs are made one by one, and can fail.

    Args:
        workers: runs under way at once. None means 1, or with `executor` or `slurm` as many as they take.
        timeout: seconds for one attempt.
        retries: further attempts at a failed run, with the same seed.
        failure_values: outputs that stand for a failure, such as 9999. NaN and infinity always do.
        executor: makes the runs, if given. It is not shut down.
        slurm: settings for job arrays, such as {"timeout_min": 60, "partition": "short"}.
    """

    external = True

    def __init__(
        self,
        *,
        workers: int | None = None,
        timeout: float | None = None,
        retries: int = 1,
        failure_values: Sequence[float] | float = (),
        executor: Executor | None = None,
        slurm: Mapping[str, Any] | None = None,
    ) -> None:
        if workers is not None:
            workers = checks.whole("simulator.workers", workers, least=1, most=MOST_WORKERS)
        self.workers = workers
        self.timeout = None if timeout is None else checks.positive("simulator.timeout", timeout)
        self.retries = checks.whole("simulator.retries", retries, most=100)
        values = failure_values if isinstance(failure_values, list | tuple) else [failure_values]
        self.failure_values = sorted(
            {checks.number("Each of simulator.failure_values", one) for one in values}
        )
        if executor is not None and not isinstance(executor, Executor):
            raise DrstratError(
                f"simulator.executor is a {type(executor).__name__}. Give a concurrent.futures.Executor, "
                "or for submitit set simulator.slurm."
            )
        if executor is not None and slurm is not None:
            raise DrstratError("simulator.executor and simulator.slurm are both set. Keep one.")
        self.executor, self.slurm = executor, None if slurm is None else Slurm(slurm, workers)
        self.start = Path.cwd()
        self._served: tuple[Names, Task] | None = None

    @abstractmethod
    def _task(self, names: Names) -> Task:
        """What makes one attempt. It must pickle. Settings that do not fit `names` are refused here."""

    @abstractmethod
    def _identity(self) -> dict[str, Any]: ...

    @property
    def side_by_side(self) -> bool:
        return (self.workers or 1) > 1 or self.executor is not None or self.slurm is not None

    def identity(self) -> Mapping[str, Any]:
        return {**self._identity(), "failure_values": self.failure_values}

    def serving(self, problem: Any) -> Self:
        served, names = copy.copy(self), Names(problem)
        served._served = names, self._task(names)
        if self.slurm:
            self.slurm.executor()
        return served

    def __call__(self, runs: Runs) -> Array:
        outputs = np.full(len(runs), np.nan)
        for finished in self.each(runs):
            outputs[finished.row] = finished.output
        return outputs

    def each(self, runs: Runs) -> Iterator[Finished]:
        return self._attempts(runs, range(len(runs)), self.retries)

    def _ready(self) -> tuple[Names, Task]:
        if self._served is None:
            raise DrstratError(
                "This simulator does not know its inputs' names. Use simulator.serving(problem)."
            )
        return self._served

    def _attempts(self, runs: Runs, rows: Sequence[int], retries: int) -> Generator[Finished, None, None]:
        names, task = self._ready()
        columns, batch = names.columns(runs), uuid.uuid4().hex
        fresh = (Run(row, {name: one[row].item() for name, one in columns.items()}, batch) for row in rows)
        again: deque[Run] = deque()
        tried: dict[int, list[Attempt]] = {}
        pool, waiting, under_way = self._pool(task), len(rows), 0
        try:
            while waiting or under_way:
                count = min(pool.capacity - under_way, waiting)
                if count and count >= min(pool.least_wave, waiting):
                    wave = [again.popleft() for _ in range(min(count, len(again)))]
                    pool.start([*wave, *islice(fresh, count - len(wave))])
                    waiting, under_way = waiting - count, under_way + count
                ended = pool.next_ended()
                under_way -= 1
                tried.setdefault(ended.run.row, []).append(ended)
                if ended.error and len(tried[ended.run.row]) <= retries:
                    again.append(ended.run)
                    waiting += 1
                else:
                    yield _finished(tried.pop(ended.run.row))
        finally:
            pool.close()
            if under_way:
                processes.stop(batch)

    def _pool(self, task: Task) -> Pool:
        one_try = partial(attempt, task, self.failure_values)
        if self.slurm:
            return JobArrays(one_try, self.slurm, self.identity())
        if self.executor:
            return Futures(one_try, self.executor, self.workers or EXECUTOR_BACKLOG)
        return (
            Futures(one_try, Threads(), self.workers) if self.workers and self.workers > 1 else Here(one_try)
        )


def _finished(attempts: Sequence[Attempt]) -> Finished:
    return Finished(
        row=attempts[-1].run.row,
        output=attempts[-1].output,
        errors=tuple(one.error for one in attempts if one.error),
        seconds=sum(one.seconds for one in attempts),
    )
