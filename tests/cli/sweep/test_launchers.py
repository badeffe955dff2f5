"""The same sweep under each launcher, with a user's plug-ins and a worker that dies."""

import os
import shlex
import subprocess
import sys

import pytest

from drstrat.bench.records import load_sweep
from drstrat.cli.threads import cores
from tests.test_docs import blocks

FILES = {
    "conf/acquisition/mine.yaml": "_target_: my_acquisition.MeanPlusSpread\nweight: 0.5\n",
    "conf/problem/fragile.yaml": "_target_: fragile.toy\ndie: false\n",
    "fragile.py": """
import os, drstrat

def toy(die):
    if die:
        os._exit(9)
    return drstrat.problems.toy()
""",
    "my_acquisition.py": """
import os, pathlib, threadpoolctl, torch
from botorch.acquisition import AcquisitionFunction

class MeanPlusSpread(AcquisitionFunction):
    def __init__(self, model, weight):
        super().__init__(model)
        self.weight = weight
        pools = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
        pathlib.Path(f"threads_{os.getpid()}").write_text(str(max(torch.get_num_threads(), *pools)))

    def forward(self, X):
        posterior = self.model.posterior(X)
        return (posterior.mean + self.weight * posterior.variance.clamp_min(1e-12).sqrt()).sum((-1, -2))
""",
}
SWEEP = ("--config-dir", "conf", "-m", "problem=fragile", "acquisition=mine", "ambiguity=parametric")
SWEEP += ("max_evaluations=4", "gap=0", "report=false", "hydra.job.chdir=true")


@pytest.fixture
def users_folder(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    yield tmp_path
    for module in ("fragile", "my_acquisition"):
        sys.modules.pop(module, None)


@pytest.mark.parametrize(
    "launcher", [["joblib", "hydra.launcher.n_jobs=2"], ["submitit_local"]], ids=lambda words: words[0]
)
def test_plug_ins_work_and_a_dead_worker_costs_one_job(command, users_folder, monkeypatch, launcher):
    # -P keeps the working folder off the path, as the installed command does.
    done = subprocess.run(
        [
            sys.executable,
            "-P",
            "-m",
            "drstrat",
            *SWEEP,
            "problem.die=true,false",
            "hydra.sweep.dir=sweep",
            f"hydra/launcher={launcher[0]}",
            *launcher[1:],
        ],
        env={name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and "1 of 2 jobs" in done.stderr, done.stderr
    dead, alive = load_sweep(users_folder / "sweep").jobs
    assert dead.status == "failed" and "worker died" in dead.error
    assert (users_folder / "sweep/figures/results.pdf").read_bytes().startswith(b"%PDF")
    (threads,) = {int(file.read_text()) for file in users_folder.glob("threads_*")}
    assert threads <= max(cores() // 2, 1)

    monkeypatch.setattr(
        "drstrat.bench.summary.over_seeds", lambda sweep, brief=False: []
    )  # spares the drawing
    assert command(*SWEEP).error is None
    assert load_sweep(users_folder / "out").jobs[0].result == alive.result


@pytest.mark.skipif(sys.platform == "win32", reason="The mock is a shell script")
def test_slurm_is_asked_for_an_array_and_its_refusal_is_recorded(command, tmp_path, monkeypatch):
    words = shlex.split(blocks("docs/guides/sweeps.md", "console")[0].replace("range(50)", "range(2)"))[1:-1]
    (tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    assert "sbatch is not on the PATH" in command(*words).error

    for name in ("sbatch", "srun"):
        mock = tmp_path / "bin" / name
        mock.write_text('#!/bin/sh\n/bin/cat "$1" > asked\necho "invalid partition" >&2\nexit 1\n')
        mock.chmod(0o755)
    run = command(*words)
    assert "never started" in run.error and "invalid partition" in run.error
    assert [job.status for job in load_sweep(run.folder).jobs] == ["failed", "failed"]
    asked = (tmp_path / "asked").read_text()
    assert all(f"--{option}" in asked for option in ("array=0-1", "partition=short", "time=240", "mem=4GB"))
