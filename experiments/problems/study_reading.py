"""CPU time and peak memory from a dated series of a million rows to an input model and its set size."""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import drstrat
from drstrat.problems.study.assembly import binned

INPUT = {"name": "speed", "low": 4, "high": 24, "step": 0.5}


def write(path: Path, rows: int) -> None:
    from experiments.problems.study_sizes import autoregressive

    rng = np.random.default_rng(0)
    speeds = 7 * np.hypot(autoregressive(rows, 0.98, rng), autoregressive(rows, 0.98, rng))
    times = np.datetime64("2000-01-01T00:00") + 10 * np.arange(rows)
    with path.open("w") as file:
        file.write("time,speed,deviation,direction\n")
        for row, (at, speed) in enumerate(zip(times, speeds, strict=True)):
            file.write(f"{at},{speed:.2f},{speed / 8:.2f},{row % 360}\n")


def measure(path: str, split: str) -> None:
    start = time.process_time()
    problem = binned(INPUT, {"mast": {"path": path, "split": None if split == "none" else split}})
    read = time.process_time()
    drstrat.L2().sizes(problem)
    sized = time.process_time()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"| {split} | {read - start:.1f} s | {sized - start:.1f} s | {peak:.0f} MiB |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        measure(*arguments.measure)
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "mast.csv"
        write(path, 60_000 if arguments.quick else 1_000_000)
        print("| Split | Input models | With their sizes | Peak memory |", flush=True)
        for split in ("none", "month"):  # each in a new process, for its own peak
            subprocess.run([sys.executable, "-m", __spec__.name, "--measure", path, split], check=True)


if __name__ == "__main__":
    main()
