"""Python tasks in processes of their own, so that a hang or a crash costs one attempt.

Not loky's or pebble's: they are no faster, leave a run's own processes behind, and, even under our guardian,
loky misses a crash while one of those lives. experiments/simulators/libraries.py tries both.
"""

import faulthandler
import json
import os
import pickle
import sys
import tempfile
import weakref
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from drstrat.errors import DrstratError
from drstrat.simulators.execution.attempts import Given, Run, RunFailed, Task
from drstrat.simulators.execution.processes import Child, with_stderr

# Unlike multiprocessing's spawn, this does not run the user's main script again.
START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from drstrat.simulators.execution.workers import serve; serve(int(sys.argv[2]))"
)
POLL_SECONDS = 0.5  # between checks that a silent worker is still alive
EXIT_SECONDS = 1.0  # a worker's pipe closes just before it exits, so its exit code is worth this wait
FLUSH_SECONDS = 0.5  # in which a dismissed worker leaves by itself, and flushes its files


class PicklableTask:
    """A task that any executor can pickle, be it a lambda or a function in the user's folder."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self._path = _import_path()
        self._packed: bytes | None = None

    def __call__(self, run: Run) -> Given:
        return self.task(run)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        try:
            self._packed = self._packed or cloudpickle.dumps(self.task)
        except Exception as error:
            raise DrstratError(
                f"The simulator's function cannot be sent to another process ({error}). "
                "Put it in a module and give its dotted name."
            ) from error
        return _unpack, (self._path, self._packed)


def _import_path() -> list[str]:
    """Absolute, so that it holds in a process that starts in another folder."""
    return [str(Path(entry).absolute()) for entry in sys.path]


def _unpack(path: list[str], packed: bytes) -> PicklableTask:
    sys.path += [entry for entry in path if entry not in sys.path]
    return PicklableTask(pickle.loads(packed))


class IsolatedTask:
    """Runs `task` in an idle worker, or in a new one. Workers are kept from batch to batch."""

    def __init__(self, task: PicklableTask, timeout: float | None, folder: Path) -> None:
        self._task = task
        self._timeout = timeout
        self._folder = folder
        self._idle: list[_Worker] = []
        weakref.finalize(self, _dismiss, self._idle)

    def __reduce__(self) -> tuple[Any, ...]:
        return IsolatedTask, (self._task, self._timeout, self._folder)

    def __call__(self, run: Run) -> Given:
        try:
            worker = self._idle.pop()
        except IndexError:
            worker = _Worker(self._folder)
        try:
            if not worker.loaded:
                worker.load(self._task, run.batch)
            answer = worker.ask(run, run.batch, self._timeout)
        except BaseException:
            worker.close()
            raise
        self._idle.append(worker)
        if isinstance(answer, Exception):
            raise answer
        return answer


class _Worker:
    """A process that runs `serve`, and this end of the pipe to it."""

    def __init__(self, folder: Path) -> None:
        self.loaded = False
        self._stderr = tempfile.TemporaryFile("a+b", buffering=0)  # noqa: SIM115 (it lives as long as the worker)
        self._pipe, far_end = Pipe()
        with far_end:
            path = json.dumps(_import_path())
            words = [sys.executable, "-P", "-u", "-c", START, path, str(far_end.fileno())]
            self._child = Child(words, cwd=folder, stderr=self._stderr, pass_fds=[far_end.fileno()])

    def load(self, task: PicklableTask, batch: str) -> None:
        """Imports can be slow, so they do not count against a run's timeout."""
        try:
            self.ask(task, batch, None)
        except RunFailed as failure:
            raise DrstratError(f"The simulator cannot be loaded in another process: {failure}") from None
        self.loaded = True

    def ask(self, question: object, batch: str, timeout: float | None) -> Any:
        """The worker's answer, which may be the task's error. Raises `RunFailed` if the worker is lost."""
        self._stderr.truncate(0)
        try:
            with self._child.working(batch, timeout), suppress(EOFError, ConnectionError):
                self._pipe.send(question)
                answer = self._receive()
                return with_stderr(answer, self._stderr) if isinstance(answer, RunFailed) else answer
        except RunFailed as failure:
            raise with_stderr(failure, self._stderr) from None
        self._end_after(EXIT_SECONDS)
        raise with_stderr(f"its process {self._child.ending}", self._stderr)

    def close(self) -> None:
        self._pipe.close()
        self._end_after(FLUSH_SECONDS)
        self._stderr.close()

    def _receive(self) -> Any:
        # Something that the task started may hold the pipe open after the worker has died.
        while not self._pipe.poll(POLL_SECONDS):
            if self._child.process.poll() is not None:
                raise EOFError
        return self._pipe.recv()

    def _end_after(self, seconds: float) -> None:
        with suppress(Exception):
            self._child.process.wait(seconds)
        self._child.end()


def _dismiss(workers: list[_Worker]) -> None:
    while workers:
        workers.pop().close()


def serve(descriptor: int) -> None:
    """A worker's whole life: load the task, then answer each run until the pipe closes."""
    faulthandler.enable()
    os.set_inheritable(descriptor, False)
    pipe = Connection(descriptor)
    with suppress(EOFError, ConnectionError):
        task = pipe.recv()
        pipe.send(None)
        while True:
            run = pipe.recv()
            try:
                pipe.send(task(run))
            except (RunFailed, DrstratError) as error:
                pipe.send(error)
