"""What drstrat adds to each run of an external simulator, and what a second worker gains."""

import argparse
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import drstrat

NAP = 0.25  # seconds


def study_seconds(simulator: drstrat.Simulator, runs: int) -> float:
    """Wall time of a whole study: planning, starting workers, the ledger on disk, and the result's files."""
    Path("outputs").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir="outputs") as folder:
        problem, backend = drstrat.problems.toy(), drstrat.Proportional(drstrat.Nominal())
        start = time.perf_counter()
        drstrat.run(problem, backend, budget=runs, simulator=simulator, study_dir=folder)
        return time.perf_counter() - start


def bare_seconds(runs: int) -> float:
    start = time.perf_counter()
    for _ in range(runs):
        subprocess.run(["echo", "1"], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - start


def sleeper(x: float) -> float:
    time.sleep(NAP)
    return x


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    runs, naps, repeats = (100, 16, 1) if parser.parse_args().quick else (1000, 80, 3)
    study_seconds(drstrat.PythonSimulator(lambda x: x), 20)  # loads the libraries

    print(f"Milliseconds for each of {runs} runs that do nothing (median of {repeats}; the aim is under 10)")
    timings: dict[str, Callable[[int], float]] = {
        "function, in this process": partial(study_seconds, drstrat.PythonSimulator(lambda x: x)),
        "function, in a worker": partial(study_seconds, drstrat.PythonSimulator(lambda x: x, isolate=True)),
        "command, with a timeout": partial(study_seconds, drstrat.CommandSimulator("echo {x}", timeout=60)),
        "that command without drstrat": bare_seconds,
    }
    for name, timing in timings.items():
        print(f"  {name:30}{statistics.median(timing(runs) for _ in range(repeats)) / runs * 1000:6.2f}")

    print(f"Seconds for {naps} runs that sleep {NAP} s, with one and two workers (the aim is 1.8 times)")
    sleepers = {
        "function": partial(drstrat.PythonSimulator, sleeper),
        "command": partial(drstrat.CommandSimulator, ["sh", "-c", f"sleep {NAP}; echo $0", "{x}"]),
    }
    for name, simulator in sleepers.items():
        one, two = (study_seconds(simulator(workers=workers), naps) for workers in (1, 2))
        print(f"  {name:30}{one:6.2f}{two:7.2f}{one / two:7.2f} times")


if __name__ == "__main__":
    main()
