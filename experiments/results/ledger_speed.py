"""The cost of a commit, and the time to resume a large ledger."""

import sys
import tempfile
import time
from pathlib import Path

import drstrat
from drstrat.problems import toy


def seconds(runs: int, folder: Path, *, external: bool = False) -> float:
    problem, start = toy(), time.perf_counter()
    assert problem.simulator is not None
    problem.simulator.external = external  # a commit for each run
    drstrat.run(problem, drstrat.Proportional(drstrat.Nominal()), budget=runs, study_dir=folder)
    return time.perf_counter() - start


def main() -> None:
    runs = 2000 if "--quick" in sys.argv else 100_000
    Path("outputs").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir="outputs") as name:
        seconds(runs, Path(name, "large"))
        cpu, wall = time.process_time(), seconds(runs, Path(name, "large"))
        print(f"Resuming {runs:,} runs: {wall:.2f} s ({time.process_time() - cpu:.2f} s of CPU)")
        print(f"A run with its own commit: {seconds(1000, Path(name, 'each'), external=True):.2f} ms")


if __name__ == "__main__":
    main()
