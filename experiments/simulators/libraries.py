"""Whether loky or pebble could stand in for drstrat's own worker processes.

Needs `pip install loky pebble psutil`. Each promise is tried in a script of its own, which has no
`if __name__` guard and sends a nested function, as a notebook would. A bad run leaves a program running in
the background, as a wrapper of a real solver might.
"""

import argparse
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import drstrat
from drstrat.simulators.execution import processes
from drstrat.simulators.execution.attempts import Run
from drstrat.simulators.execution.workers import IsolatedTask, PicklableTask
from experiments.simulators.overhead import study_seconds

Function = Callable[[float], float]  # once it is in a pool, it raises if its attempt is lost
HANG = 20  # seconds: longer than any trial waits
PATIENCE = 4  # seconds in which a loss must be noticed, and a process must be gone
TIMEOUT = 6.0  # seconds: the libraries count a worker's imports against it, which is slow on a busy machine


def ours(function: Function, timeout: float | None) -> Function:
    task = IsolatedTask(PicklableTask(lambda run: function(run.values["x"])), timeout, Path.cwd())
    return lambda x: task(Run(0, {"x": x}, "trial"))


def pebble_pool(function: Function, timeout: float | None) -> Function:
    """On loky's processes, since spawn needs the guard and a fork is unsafe once PyTorch has threads."""
    import loky
    import pebble

    pool = pebble.ProcessPool(2, context=loky.backend.get_context("loky"))
    wrapped = loky.wrap_non_picklable_objects(function)
    return lambda x: pool.schedule(wrapped, [x], timeout=timeout).result()


def loky_pool(function: Function, timeout: float | None) -> Function:
    import loky

    def call(x: float) -> float:
        pool = loky.get_reusable_executor(2)
        try:
            return pool.submit(function, x).result(timeout)
        except TimeoutError:  # loky cannot end one task
            pool.shutdown(kill_workers=True)
            raise

    return call


def loky_each(function: Function, timeout: float | None, guarded: bool = False) -> Function:
    """A pool of one for each worker. If `guarded`, it leads a process group under drstrat's guardian."""
    import loky

    idle: list[tuple[Any, int]] = []

    def start() -> tuple[Any, int]:
        pool = loky.ProcessPoolExecutor(1, initializer=os.setsid if guarded else None)
        pid = pool.submit(os.getpid).result()
        if guarded:
            processes._children.start_guardian()
            processes._children.toggle(pid)
        return pool, pid

    def call(x: float) -> float:
        pool, pid = idle.pop() if idle else start()
        try:
            output = pool.submit(function, x).result(timeout)
        except Exception:
            if guarded:
                with suppress(ProcessLookupError):
                    os.killpg(pid, signal.SIGKILL)
                processes._children.toggle(pid)
            pool.shutdown(kill_workers=True)
            raise
        idle.append((pool, pid))
        return output

    return call


def loky_guarded(function: Function, timeout: float | None) -> Function:
    return loky_each(function, timeout, guarded=True)


POOLS = {pool.__name__: pool for pool in (ours, pebble_pool, loky_pool, loky_each, loky_guarded)}
PROMISES = {
    "spares": "a crash costs no other run",
    "timeout": "a timeout ends the run's whole tree",
    "crash": "a crash is noticed, and ends the run's tree",
    "killed": "nothing outlives a driver's SIGKILL",
}


def drive(pool: str, promise: str) -> None:
    """The user's script. It writes the file `lost` once the bad run has failed as it should."""

    def simulate(x: float) -> float:
        if x == 0:  # the good run
            Path("busy").touch()
            soon(Path("crashing").exists, HANG)  # so that the two runs surely overlap
            time.sleep(TIMEOUT)
            return 1.0
        if x == 2:  # only starts a worker
            return 1.0
        if promise == "spares":
            soon(Path("busy").exists, HANG)
            Path("crashing").touch()
        else:
            os.system(f"sleep {HANG} & echo {os.getpid()} $! > pids.part; mv pids.part pids")
        if promise in ("spares", "crash"):
            os._exit(7)
        time.sleep(HANG)
        return 1.0

    call = POOLS[pool](simulate, TIMEOUT if promise == "timeout" else None)
    if promise == "spares":
        call(2)
    with ThreadPoolExecutor(2) as threads:
        good = threads.submit(call, 0) if promise == "spares" else None
        bad = threads.submit(call, 1)
        if bad.exception() and not (good and good.exception()):
            Path("lost").touch()
    Path("over").touch()
    time.sleep(HANG)


def soon(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


def keeps(pool: str, promise: str) -> bool:
    import psutil

    def is_gone(process: psutil.Process) -> bool:
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        root = str(Path(__file__).parents[2])
        (folder / "script.py").write_text(
            f"import sys; sys.path.insert(0, {root!r})\n"
            f"from experiments.simulators.libraries import drive\ndrive({pool!r}, {promise!r})\n"
        )
        driver = psutil.Popen([sys.executable, "script.py"], cwd=folder, stderr=subprocess.DEVNULL)
        tree = []
        try:
            if not soon((folder / ("over" if promise == "spares" else "pids")).exists, 60):
                raise RuntimeError(f"The trial of {pool} did not start.")
            if promise == "spares":
                return (folder / "lost").exists()
            for pid in (folder / "pids").read_text().split():
                with suppress(psutil.NoSuchProcess):
                    tree.append(psutil.Process(int(pid)))
            if promise == "killed":
                started = driver.children(recursive=True)
                tree += started
                driver.kill()
            elif not soon((folder / "lost").exists, TIMEOUT + PATIENCE):
                return False
            return soon(lambda: all(map(is_gone, tree)), PATIENCE)
        finally:
            with suppress(psutil.NoSuchProcess):
                tree += driver.children(recursive=True)
            for process in (driver, *tree):
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            driver.wait()


def milliseconds(pool: str, runs: int) -> float:
    """For each run of a whole study whose function does nothing, a new worker's start included."""
    call = POOLS[pool](lambda x: x, 60)
    return study_seconds(drstrat.PythonSimulator(lambda x: call(x)), runs) / runs * 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    runs, repeats = (100, 1) if parser.parse_args().quick else (1000, 3)
    print(" " * 46 + "".join(f"{pool:>14}" for pool in POOLS))
    for promise, words in PROMISES.items():
        with ThreadPoolExecutor(len(POOLS)) as threads:  # the trials mostly sleep
            kept = list(threads.map(keeps, POOLS, [promise] * len(POOLS)))
        print(f"{words:46}" + "".join(f"{'yes' if one else 'NO':>14}" for one in kept), flush=True)
    study_seconds(drstrat.PythonSimulator(lambda x: x), 20)  # loads the libraries
    rounds = [[milliseconds(pool, runs) for pool in POOLS] for _ in range(repeats)]
    medians = map(statistics.median, zip(*rounds, strict=True))
    print(f"{f'ms for each of {runs} empty runs':46}" + "".join(f"{one:14.2f}" for one in medians))


if __name__ == "__main__":
    main()
