import os
import shutil
import tempfile
from pathlib import Path

import pytest

from tests.slurm.cluster import Cluster


@pytest.fixture
def cluster(request, monkeypatch, command):
    """A Slurm for this test alone. Parametrize it indirectly with settings for .ci/slurm-cluster."""
    folder = Path(tempfile.mkdtemp(prefix="slurm-"))  # short, for the sockets in it
    for name in list(os.environ):
        if name.startswith(("SLURM", "SBATCH_", "SQUEUE_", "SCANCEL_")):
            monkeypatch.delenv(name)
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)  # or each of 500 tasks compiles drstrat
    monkeypatch.setenv("PATH", f"{folder / 'bin'}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
    own = Cluster(folder, getattr(request, "param", "").split(), command)
    own.start()
    yield own
    own.stop()
    shutil.rmtree(folder)
