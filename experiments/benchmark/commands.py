"""Time and peak memory of whole commands, each in a fresh process."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from experiments.benchmark.measure import header, row

SETS = ("l2", "wasserstein", "parametric", "moment")
EXIT_CODES = {"--help": 0, "bugdet=100": 1, "budget=3": 1, "": 0} | {
    f"problem=wind ambiguity={name}": 0 for name in SETS
}


def run(quick: bool) -> Iterator[str]:
    header("Command", "Seconds", "CPU seconds", "MB", "Exit code")
    for arguments, expected in list(EXIT_CODES.items())[: 3 if quick else None]:
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            child = subprocess.Popen(
                [sys.executable, "-m", "drstrat", *arguments.split()],
                cwd=folder,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            _, status, usage = os.wait4(child.pid, 0)
            seconds = time.perf_counter() - began
        child.returncode = code = os.waitstatus_to_exitcode(status)
        command = f"`drstrat {arguments}`" if arguments else "`drstrat`"
        cpu = usage.ru_utime + usage.ru_stime
        row(command, f"{seconds:.1f}", f"{cpu:.1f}", f"{usage.ru_maxrss / 1024:.0f}", code)
        if code != expected:
            yield f"{command} ended with exit code {code}"
