"""Child processes that never outlive their study.

Each child leads a process group of its own, so that what it starts ends with it. A small guardian process
is told of every group, and ends those that are left when its pipe closes. That needs no signal handler,
and also holds after `kill -9`. Neither loky nor pebble does this: see experiments/simulators/libraries.py.
"""

import atexit
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Any

from drstrat.errors import DrstratError
from drstrat.simulators.execution.attempts import RunFailed

GRACE = 1.0  # seconds from SIGTERM to SIGKILL, in which a launcher such as mpirun can end its own children
TICK = 1.0  # seconds: a timeout is counted in these steps, so that a suspension takes at most one from it
TAIL_BYTES = 4096  # of a child's output that are read, which is enough for its last lines
STDERR_LINES = 8  # quoted in a failure: the end of a traceback,
STDERR_CHARACTERS = 1000  # cut so that the ledger's row stays short
# The guardian reads one group's number from each line, as `_Children.toggle` writes them.
GUARDIAN = f"""
import os, signal, sys, time
groups = set()
for line in sys.stdin:
    groups ^= {{int(line)}}
for number in (signal.SIGTERM, signal.SIGKILL):
    for group in groups:
        try:
            os.killpg(group, number)
        except OSError:
            pass
    time.sleep({GRACE} if groups and number == signal.SIGTERM else 0)
"""


class _Children:
    """What this process has started."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.guardian: subprocess.Popen[bytes] | None = None
        self.busy: dict[Child, str] = {}  # with the batch that each works for
        self.stopped: set[str] = set()  # batches for which nothing more may start

    def start_guardian(self) -> None:
        """Called before a child starts, so that only one write lies between its start and its guard."""
        with self.lock:
            if self.guardian is None:
                self.guardian = subprocess.Popen(
                    [sys.executable, "-I", "-S", "-c", GUARDIAN],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    bufsize=0,
                    start_new_session=True,
                )
                atexit.register(self.guardian.communicate)

    def toggle(self, group: int) -> None:
        """The first mention of a group puts it under guard, and the second releases it."""
        assert self.guardian and self.guardian.stdin
        with suppress(BrokenPipeError, ValueError):  # the guardian has gone, as at exit
            self.guardian.stdin.write(b"%d\n" % group)


_children = _Children()


def _forget_children() -> None:
    """A fork must not hold its parent's pipe open."""
    global _children
    if _children.guardian and _children.guardian.stdin:
        atexit.unregister(_children.guardian.communicate)
        _children.guardian.stdin.close()
    _children = _Children()


if os.name == "posix":
    os.register_at_fork(after_in_child=_forget_children)


class Child:
    """A program in a process group of its own, under guard. `options` are those of `subprocess.Popen`."""

    def __init__(self, words: Sequence[str], **options: Any) -> None:
        if os.name != "posix":
            raise DrstratError("Simulators in other processes need Linux or macOS. On Windows, use WSL.")
        # The drstrat command sets this variable for itself. It would change a simulator that uses Hydra.
        environment = {name: value for name, value in os.environ.items() if name != "HYDRA_FULL_ERROR"}
        _children.start_guardian()
        self.process = subprocess.Popen(
            words, env=environment, stdin=subprocess.DEVNULL, start_new_session=True, **options
        )
        self._children = _children
        self._end_lock = threading.RLock()
        self._ended = False
        self._children.toggle(self.process.pid)

    @contextmanager
    def working(self, batch: str, timeout: float | None = None) -> Iterator[None]:
        """Within this, the timeout, `stop(batch)` or an exception ends the child."""
        late = threading.Event()
        done = threading.Event()

        def count_down(seconds: float) -> None:
            while seconds > 0:
                if done.wait(min(seconds, TICK)):
                    return
                seconds -= TICK
            late.set()
            self.end()

        try:
            with self._children.lock:
                if batch in self._children.stopped:
                    raise RunFailed("was stopped")
                self._children.busy[self] = batch
            if timeout:
                threading.Thread(target=count_down, args=[timeout], daemon=True).start()
            yield
        except BaseException:
            self.end()
            raise
        finally:
            done.set()
            with self._children.lock:
                self._children.busy.pop(self, None)
        if late.is_set():
            raise RunFailed(f"was stopped at its timeout of {timeout:g} s")

    def end(self) -> None:
        """End the whole group, whether or not its leader is still running."""
        with self._end_lock:
            inherited = self._children is not _children  # by a fork, which must leave it to its parent
            if self._ended or inherited:
                return
            self._signal_group(signal.SIGTERM)
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(GRACE)
            self._signal_group(signal.SIGKILL)
            self.process.wait()
            self._ended = True
            self._children.toggle(self.process.pid)

    def _signal_group(self, number: int) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, number)

    @property
    def ending(self) -> str:
        """How it ended, as the rest of a sentence."""
        code = self.process.returncode
        if code >= 0:
            return f"exited with code {code}"
        return f"was killed by signal {-code} ({signal.strsignal(-code)})"


def stop(batch: str) -> None:
    """End what this process runs for `batch`, and let nothing more start for it."""
    with _children.lock:
        _children.stopped.add(batch)
        children = [child for child, its_batch in _children.busy.items() if its_batch == batch]
    enders = [threading.Thread(target=child.end) for child in children]  # so that they share one grace
    for ender in enders:
        ender.start()
    for ender in enders:
        ender.join()


def last_lines(stream: IO[bytes], count: int) -> list[str]:
    """Of a file that a child wrote to, however large. Empty lines do not count."""
    stream.seek(max(stream.seek(0, os.SEEK_END) - TAIL_BYTES, 0))
    lines = stream.read().decode("utf-8-sig", errors="replace").splitlines()
    return [line.strip() for line in lines if line.strip()][-count:]


def with_stderr(error: object, stream: IO[bytes]) -> RunFailed:
    """A failure that quotes the end of what the child wrote to `stream`."""
    end = "\n".join(last_lines(stream, STDERR_LINES))[-STDERR_CHARACTERS:]
    return RunFailed(f"{error}; stderr ends: {end}" if end else str(error))
