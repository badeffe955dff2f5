"""Where attempts are made: here, in threads, or in an executor of the user's.

These only adapt `concurrent.futures` to the interface that Slurm's job arrays share. None manages a process.
"""

import queue
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from typing import Any

from drstrat.errors import DrstratError
from drstrat.simulators.execution.attempts import Attempt, Run

Try = Callable[[Run], Attempt]


class Pool(ABC):
    """Starts attempts, and hands each back as it ends."""

    capacity = 1  # attempts that may be under way at once
    least_wave = 1  # while more runs wait, they are started at least this many at a time

    @abstractmethod
    def start(self, runs: Sequence[Run]) -> None:
        """Begin one attempt at each run, without waiting."""

    @abstractmethod
    def next_ended(self) -> Attempt:
        """Wait until an attempt ends, and return it."""

    def note_kept(self) -> None:  # noqa: B027 (not every pool keeps a copy)
        """Learn that the last attempt is safe with the caller, as asking for the next one also implies."""

    def close(self) -> None:  # noqa: B027 (not every pool has something to withdraw)
        """Withdraw what has not ended."""


class InThisThread(Pool):
    """In the calling thread, where a debugger and Ctrl-C reach a function."""

    def __init__(self, attempt: Try) -> None:
        self._attempt = attempt

    def start(self, runs: Sequence[Run]) -> None:
        (self._run,) = runs

    def next_ended(self) -> Attempt:
        return self._attempt(self._run)


class InExecutor(Pool):
    """In a `concurrent.futures` executor, which is left running afterwards."""

    def __init__(self, attempt: Try, executor: Executor, capacity: int) -> None:
        self._attempt = attempt
        self._executor = executor
        self.capacity = capacity
        self._open: set[Future[Attempt]] = set()
        self._ended: queue.SimpleQueue[Future[Attempt]] = queue.SimpleQueue()

    def start(self, runs: Sequence[Run]) -> None:
        for run in runs:
            try:
                future = self._executor.submit(self._attempt, run)
            except RuntimeError as error:  # queued, so that the runs that have ended are handed over first
                future = Future()
                future.set_exception(BrokenExecutor(error))
            self._open.add(future)
            future.add_done_callback(self._ended.put)

    def next_ended(self) -> Attempt:
        future = self._ended.get()
        self._open.discard(future)
        try:
            return future.result()
        except (BrokenExecutor, CancelledError) as error:  # no one run is to blame
            raise DrstratError(
                f"The executor has stopped working ({error!r}). Go on with a new one. If a function "
                "crashed it, set isolate=True, so that a crash costs only that run."
            ) from error

    def close(self) -> None:
        for future in self._open:
            future.cancel()


class DaemonThreads(Executor):
    """A daemon thread for each call. ThreadPoolExecutor's would hold up an exit for a server that hangs."""

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()

        def call() -> None:
            try:
                future.set_result(function(*args, **kwargs))
            except BaseException as error:
                future.set_exception(error)

        threading.Thread(target=call, daemon=True).start()
        return future
