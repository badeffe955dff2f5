"""The folder and the server that the frozen studies need."""

import runpy
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

HERE = Path(__file__).parent


def archive(release):
    return HERE / f"format_{release}.tar.xz"


def lay_out(folder):
    shutil.copytree(HERE / "workspace", folder, dirs_exist_ok=True)


def filled_in(folder):
    """Make the runs that the offline study in `folder` awaits, and return the file with their outputs."""
    total = runpy.run_path(HERE / "workspace/loads.py")["total"]
    design = pd.read_csv(Path(folder, "design.csv"), float_precision="round_trip")
    design["output"] = list(map(total, design.a, design.b, design.seed))
    design.to_csv("back.csv", index=False)
    return "back.csv"


@contextmanager
def umbridge_server():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url, number = f"http://127.0.0.1:{listener.getsockname()[1]}", listener.fileno()
        command = [sys.executable, HERE / "workspace/server.py", str(number)]
        server = subprocess.Popen(command, pass_fds=[number], stdout=subprocess.DEVNULL)
    try:
        yield url
    finally:
        server.kill()
        server.wait()
