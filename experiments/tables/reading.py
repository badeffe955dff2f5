"""Time the reader on a dated series of a million rows, saved in several ways."""

import argparse
import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from drstrat.tables import read_table

STYLES = {
    "commas": lambda cells: ",".join(cells),
    "semicolons, decimal commas": lambda cells: ";".join(cells).replace(".", ","),
    "every cell quoted": lambda cells: '"' + '","'.join(cells) + '"',
    "aligned": lambda cells: "   ".join(cells),
}


def write(path: Path, style: str, rows: int) -> None:
    speeds = 8 * np.random.default_rng(0).weibull(2, rows)
    times = np.datetime64("2000-01-01T00:00") + 10 * np.arange(rows)
    with path.open("w") as file:
        print(STYLES[style](["time", "speed", "deviation", "direction"]), file=file)
        for i, (moment, speed) in enumerate(zip(times, speeds, strict=True)):
            cells = [str(moment), f"{speed:.2f}" if i % 100 else "NA", f"{speed / 9:.2f}", str(i % 360)]
            print(STYLES[style](cells), file=file)


def measure(path: Path) -> str:
    start = time.process_time()
    table = read_table(path, expect=["speed"])
    table.numbers("speed", allow_missing=True)
    middle = time.process_time()
    table.dates("time")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    end = time.process_time()
    return f"{middle - start:.1f} s to read a column, {end - middle:.1f} s more for dates, {peak:.0f} MiB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    rows = 10_000 if parser.parse_args().quick else 1_000_000
    with tempfile.TemporaryDirectory() as folder:
        for style in STYLES:
            write(path := Path(folder, "series.csv"), style, rows)
            # A fresh process, so that the peak memory is this file's alone.
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                print(f"{style}: {pool.apply(measure, (path,))}")


if __name__ == "__main__":
    main()
