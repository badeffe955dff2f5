"""Python tasks in processes of their own, so that a hang or a crash costs one attempt."""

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
from drstrat.simulators.execution.attempts import Run, RunFailed, Task
from drstrat.simulators.execution.processes import Child, with_stderr

# Unlike multiprocessing's spawn, this does not run the user's main script again.
START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from drstrat.simulators.execution.workers import serve; serve(int(sys.argv[2]))"
)


class Portable:
    """A task that any executor can pickle, be it a lambda or a function in the user's folder."""

    def __init__(self, task: Task) -> None:
        self.task, self._path = task, [str(Path(entry).absolute()) for entry in sys.path]
        self._packed: bytes | None = None

    def __call__(self, run: Run) -> float:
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
        return _unpacked, (self._path, self._packed)


def _unpacked(path: list[str], packed: bytes) -> Portable:
    sys.path += [entry for entry in path if entry not in sys.path]
    return Portable(pickle.loads(packed))


class Isolated:
    """Runs `task` in an idle worker, or in a new one. Workers are kept from batch to batch."""

    def __init__(self, task: Portable, timeout: float | None, folder: Path) -> None:
        self._task, self._timeout, self._folder = task, timeout, folder
        self._idle: list[_Worker] = []
        weakref.finalize(self, _dismiss, self._idle)

    def __reduce__(self) -> tuple[Any, ...]:
        return Isolated, (self._task, self._timeout, self._folder)

    def __call__(self, run: Run) -> float:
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
    def __init__(self, folder: Path) -> None:
        self.loaded = False
        self._stderr = tempfile.TemporaryFile("a+b", buffering=0)  # noqa: SIM115 (it lives as long as the worker)
        self._line, far_end = Pipe()
        with far_end:
            path = json.dumps([str(Path(entry).absolute()) for entry in sys.path])
            words = [sys.executable, "-P", "-u", "-c", START, path, str(far_end.fileno())]
            self._child = Child(words, cwd=folder, stderr=self._stderr, pass_fds=[far_end.fileno()])

    def load(self, task: Portable, batch: str) -> None:
        """Imports can be slow, so they do not count against a run's timeout."""
        try:
            self.ask(task, batch, None)
        except RunFailed as failure:
            raise DrstratError(f"The simulator cannot be loaded in another process: {failure}") from None
        self.loaded = True

    def ask(self, question: object, batch: str, timeout: float | None) -> Any:
        self._stderr.truncate(0)
        try:
            with self._child.working(batch, timeout), suppress(EOFError, ConnectionError):
                self._line.send(question)
                # Something that the task started may hold the line open after the worker has died.
                while not self._line.poll(0.5):
                    if self._child.process.poll() is not None:
                        raise EOFError
                answer = self._line.recv()
                return with_stderr(answer, self._stderr) if isinstance(answer, RunFailed) else answer
        except RunFailed as failure:
            raise with_stderr(failure, self._stderr) from None
        with suppress(Exception):
            self._child.process.wait(1)  # its line closes just before it exits
        self._child.end()
        raise with_stderr(f"its process {self._child.ending}", self._stderr)

    def close(self) -> None:
        self._line.close()
        with suppress(Exception):
            self._child.process.wait(0.5)  # an idle worker leaves by itself, and flushes its files
        self._child.end()
        self._stderr.close()


def _dismiss(workers: list[_Worker]) -> None:
    while workers:
        workers.pop().close()


def serve(descriptor: int) -> None:
    """A worker's whole life."""
    faulthandler.enable()
    os.set_inheritable(descriptor, False)
    line = Connection(descriptor)
    with suppress(EOFError, ConnectionError):
        task = line.recv()
        line.send(None)
        while True:
            run = line.recv()
            try:
                line.send(task(run))
            except (RunFailed, DrstratError) as error:
                line.send(error)
