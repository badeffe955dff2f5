import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import drstrat
from drstrat import DrstratError, PythonSimulator
from tests.simulators.cases import ended, problem, runs


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_it_gets_what_it_names():
    def outputs(function, **settings):
        return PythonSimulator(function, **settings).serving(problem("a", "b"))(runs([1, 2], [3, 4])).tolist()

    for vectorized in (False, True):
        assert outputs(lambda seed, b, scale=10: seed + scale * b, vectorized=vectorized) == [121, 142]
        assert outputs(lambda x, run: x[..., 0] * run, vectorized=vectorized) == [1, 6]
        assert outputs(lambda **all_: all_["a"] + all_["b"], vectorized=vectorized) == [3, 7]


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x, wind: 0, "needs wind"),
        (lambda seed: 0, "never uses"),
        ("absent.f", "imported"),
        ("math.pi", "not a f"),
    ],
)
def test_mistakes_are_refused_before_any_run(function, words):
    with pytest.raises(DrstratError, match=words):
        PythonSimulator(function).serving(problem())


def test_a_hang_a_crash_or_an_error_costs_one_run():
    def function(x):
        print(f"at {x}", file=sys.stderr)
        time.sleep(60 * (x == 1))
        return os._exit(7) if x == 2 else None if x == 4 else 6 / (x - 3)

    ends = ended(PythonSimulator(function, workers=2, timeout=1, retries=0), 1, 2, 3, 4, 5, 6)
    assert [end.output for end in ends[4:]] == [3, 2]
    said = ["timeout of 1 s; stderr ends: at 1.0", "code 7; stderr ends: at 2.0", "ZeroDivisionError", "None"]
    assert all(words in end.errors[0] for words, end in zip(said, ends, strict=False))


def test_one_bad_run_does_not_fail_a_vectorized_batch():
    def function(x):
        if 2 in x:
            raise ValueError("two")
        return np.where(x == 3, np.inf, x)

    for bad in (2, 3):
        ends = ended(PythonSimulator(function, vectorized=True), 1, bad, 4)
        assert [(len(end.errors), end.output) for end in ends[::2]] == [(0, 1), (0, 4)]
        assert len(ends[1].errors) == 2 and np.isnan(ends[1].output)


def test_executors_take_a_lambda():
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(1, spawn) as processes:
        for executor in (threads, processes):
            simulator = PythonSimulator(lambda x, seed: x + seed, executor=executor)
            assert [end.output for end in ended(simulator, 1, 2)] == [102, 104]
        with pytest.raises(DrstratError, match="isolate=True"):
            ended(PythonSimulator(lambda x: os._exit(1), executor=processes), 1)


def test_local_jobs_keep_an_output_until_it_is_acknowledged():
    def function(x):
        with Path("calls").open("a") as calls:
            calls.write(f"{x}\n")
        return 1 / x

    slurm = {"cluster": "local", "timeout_min": 2, "partition": "short", "folder": "jobs"}
    simulator = PythonSimulator(function, slurm=slurm, retries=0)
    interrupted = simulator.serving(problem()).each(runs(4, 0))
    assert next(interrupted).output == 0.25  # and never acknowledged, as after a kill
    interrupted.close()
    good, bad = ended(simulator, 4, 0)
    assert good.output == 0.25 and "ZeroDivisionError" in bad.errors[0]
    assert Path("calls").read_text().split() == ["4.0", "0.0"]
    assert not list(Path("jobs").rglob("*.answer"))


def test_slurm_gets_one_array(monkeypatch):
    for name in ("sbatch", "srun"):
        Path(name).write_text('#!/bin/sh\ncp "$1" submitted; echo invalid partition >&2; exit 1\n')
        Path(name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path.cwd()}{os.pathsep}{os.environ['PATH']}")
    with pytest.raises(DrstratError, match="invalid partition"):
        ended(PythonSimulator(lambda x: x, slurm={"timeout_min": 9, "partition": "short"}), 1, 2, 3)
    assert {"--array=0-2%3", "--partition=short", "--time=9"} <= set(Path("submitted").read_text().split())


def test_identity_follows_the_source_and_what_it_reads():
    def made(scale, calls):
        def function(x):
            calls.append(x)
            return scale["by"] * x

        return PythonSimulator(function).identity()

    assert made({"by": 1}, []) == made({"by": 1}, [5]) != made({"by": 2}, [])
    first = PythonSimulator(lambda x: x).identity()
    assert first != PythonSimulator(lambda x: -x).identity()


def test_from_the_command_line(command):
    Path("users_model.py").write_text(
        "import os\ndef f(x, seed):\n    return x + len(os.getenv('HYDRA_FULL_ERROR', ''))\n"
    )
    arguments = ["backend=crude", "ambiguity=none", "report=false", "simulator=python", "study_dir=study"]
    arguments.append("simulator.function=users_model.f")
    here = PythonSimulator(lambda x: x)
    same = drstrat.run(
        drstrat.problems.toy(), drstrat.Crude(drstrat.Nominal()), simulator=here, study_dir="other"
    )
    assert command(*arguments).result["estimates"][0]["value"] == same.estimates[0].value
    Path("users_model.py").write_text("def f(x):\n    return 2 * x\n")
    assert "users_model.py" in command(*arguments).error


def test_it_serves_the_multilevel_backend():
    settings = {"costs": [1, 4], "inputs": {"u": {"family": "norm"}}, "budget": 300}
    built_in = drstrat.run(
        drstrat.MultilevelProblem(levels=[lambda u: u, lambda u: 2 * u], **settings), drstrat.MLMC()
    )
    simulator = PythonSimulator(lambda u, level: level * u, vectorized=True)
    ours = drstrat.run(
        drstrat.MultilevelProblem(**settings), drstrat.MLMC(), simulator=simulator, study_dir="study"
    )
    assert [one.value for one in ours.estimates] == [one.value for one in built_in.estimates]
