"""The folder and the server that the frozen studies need."""

import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

HERE = Path(__file__).parent
ARCHIVE = HERE / "format_1.tar.xz"


def lay_out(folder):
    shutil.copytree(HERE / "workspace", folder, dirs_exist_ok=True)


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
