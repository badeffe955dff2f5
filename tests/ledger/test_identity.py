import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import drstrat
from drstrat.ledger.identity import as_in_format_1, changes, exact_part, identity, may_vouch_for

HEAD = "import functools, dataclasses, logging, threading\nimport numpy as np, drstrat\n"
HELPER = "def solve(x): return $ * x"
MODELS = tomllib.loads(Path(__file__).with_name("models.toml").read_text())
PLUG_INS = """
class OwnSimulator(drstrat.Simulator):
    def __call__(self, runs): return f(runs)
class OwnBackend(drstrat.Crude):
    def plan(self): return f(1)
"""
USER_MODULES = ("model", "helper", "parts", "parts.blade", "parts.steel")


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in USER_MODULES:
            sys.modules.pop(name, None)

    def loaded(text, number=2):
        forget()
        (tmp_path / "parts").mkdir(exist_ok=True)
        files = {"model": HEAD + text, "helper": HELPER, "parts/__init__": "", "parts/steel": "E = $"}
        files["parts/blade"] = "def load(x):\n    from . import steel\n    return steel.E * x"
        for name, source in files.items():
            (tmp_path / f"{name}.py").write_text(source.replace("$", str(number)) + "\n")
        sys.path_importer_cache.pop(str(tmp_path), None)
        return __import__("model")

    yield loaded
    forget()


def record(simulator=None, problem=None, backend=None):
    problem = problem or drstrat.ContinuousProblem(inputs={"x": {"family": "norm"}})
    return json.loads(json.dumps(identity(problem, backend or drstrat.Crude(), simulator, 0, 1)))


def of(function):
    return record(drstrat.PythonSimulator(function))


def reading(value):
    return of(lambda x: (x, value))


@pytest.mark.parametrize("name", MODELS)
def test_an_edit_is_seen_and_use_is_not(name, load):
    function = load(MODELS[name]).f
    before = of(function)
    function(1.0 if name == "vectorize" else np.array([1.0]))
    assert not changes(before, of(function))
    assert not changes(before, of(load("# A comment\n" + MODELS[name]).f))
    found = changes(before, of(load(MODELS[name], 3).f))
    assert found and all(map(may_vouch_for, found))


@pytest.mark.parametrize(
    "study",
    [
        "dict(simulator=drstrat.Formula(f))",
        "dict(simulator=drstrat.PythonSimulator('model.f'))",
        "dict(simulator=drstrat.MultilevelProblem(costs=[1], levels=[f]).simulator)",
        "dict(problem=drstrat.MultilevelProblem(costs=[1], design=[0], constraints=[drstrat.Goal(exact=f)]))",
        "dict(problem=drstrat.ContinuousProblem(inputs=drstrat.Chain({'x': norm(), 'y': lambda x: norm(f(x))})))",
        "dict(simulator=OwnSimulator())",
        "dict(backend=OwnBackend())",
    ],
)
def test_code_is_followed_wherever_it_is_given(study, load):
    text = f"from scipy.stats import norm\n{MODELS['module']}\n{PLUG_INS}\nstudy = {study}"
    first, same, edited = (record(**load(text, number).study) for number in (2, 2, 3))
    assert not changes(first, same)
    assert changes(first, edited) and all(map(may_vouch_for, changes(first, edited)))


class Own(drstrat.Simulator):
    def __init__(self, scale, stop_after=None):
        self.scale, self.stop_after, self.calls = scale, stop_after, 0

    def __call__(self, runs):
        self.calls += 1
        if self.stop_after and self.calls > self.stop_after:
            raise TimeoutError
        return self.scale * runs.inputs[:, 0]


class Declaring(Own):
    def identity(self):
        return {"version": 1}


def test_a_subclass_is_known_by_its_attributes_unless_it_declares_itself():
    used = Own(2, stop_after=5)
    used.calls = 3
    assert not changes(record(Own(2)), record(used))
    assert changes(record(Own(2)), record(Own(3))) == {
        "simulator.scale": "simulator.scale was 2 and is now 3"
    }
    assert not changes(record(Declaring(2)), record(Declaring(3)))


def test_another_process_and_hash_seed_see_no_change(load):
    model = load(MODELS["set"])
    script = f"import json, model, {__name__} as t; print(json.dumps(t.of(model.f)))"
    environment = os.environ | {"PYTHONHASHSEED": "7", "PYTHONPATH": os.pathsep.join(sys.path)}
    there = subprocess.run(
        [sys.executable, "-B", "-c", script], env=environment, capture_output=True, check=True
    )
    assert not changes(json.loads(there.stdout), of(model.f))


@pytest.mark.parametrize("size", [1, 3, 1000])
def test_round_off_is_no_change(size):
    on_a_float32_edge = np.full(size, 1 + 2.0**-24)
    assert not changes(
        reading(np.nextafter(on_a_float32_edge, 0)), reading(np.nextafter(on_a_float32_edge, 2))
    )
    values = np.random.default_rng(0).normal(size=size)
    assert not changes(reading(values), reading(values * (1 + 1e-14)))
    assert changes(reading(values), reading(values * (1 + 1e-8)))
    assert size == 1 or changes(reading(values), reading(values[::-1]))
    assert changes(reading(np.full(size, 2**60)), reading(np.full(size, 2**60 + 1)))


def test_noise_about_zero_is_no_change_in_either_format():
    def with_moments(third):
        problem = drstrat.problems.rosenbrock()
        problem.moments = (problem.moments[0], third, problem.moments[2])
        return record(problem=problem)

    here, there, other = map(with_moments, (3.610371828104736e-20, -8.465097222713251e-20, 1e-9))
    for stored in (here, as_in_format_1(here)):
        assert not changes(stored, there)
        assert list(changes(stored, other)) == ["problem.moments"]
    assert exact_part(here) == exact_part(there) and not may_vouch_for("problem.moments")


def test_fitted_moments_count_through_their_table():
    def study(last):
        Path("runs.csv").write_text("x,y\n" + "".join(f"{i % 4}.5,{i}\n" for i in [*range(20), last]))
        return drstrat.problems.study(
            input={"name": "x", "low": 0, "high": 4, "step": 1, "strata": 2},
            models={"a": {"family": "rayleigh", "mean": 2}},
            output={"above": 10},
            pilot={"path": "runs.csv", "output": "y"},
        )

    first, refitted = record(problem=study(20)), study(20)
    refitted.mean = refitted.mean * (1 + 1e-5)
    assert not changes(first, record(problem=refitted))
    assert changes(first, record(problem=study(24)))


def test_an_attribute_gained_later_is_no_change():
    later = drstrat.MLMC()
    later.gained = 3
    old, new = record(backend=drstrat.MLMC()), record(backend=later)
    assert not changes(old, new) and as_in_format_1(old) == as_in_format_1(new)


def test_odd_objects_stop_nothing():
    class Touchy:
        def __getattribute__(self, name):
            raise RuntimeError(name)

    web = [[] for _ in range(30)]
    for node in web:
        node += web
    deep = []
    for _ in range(5000):
        deep = [deep]
    odd = [
        Touchy(),
        web,
        deep,
        (one for one in "a"),
        sys.stdout,
        os.environ,
        10**400,
        {1: 1, "1": 2},
        np.ma.masked,
    ]
    for value in odd:
        first, same, other = (record(drstrat.Formula(lambda x, u, k=k, v=value: (k, v))) for k in (2, 2, 3))
        assert not changes(first, same) and changes(first, other)


def test_an_automatic_ledger_is_found_again_only_by_the_same_simulator(load):
    problem = drstrat.ContinuousProblem(inputs={"x": {"family": "norm"}})
    first, again, edited = (
        drstrat.run(
            problem,
            drstrat.Crude(),
            budget=20,
            simulator=drstrat.PythonSimulator(load(MODELS["module"], k).f),
        )
        for k in (2, 2, 3)
    )
    assert first.study_dir == again.study_dir != edited.study_dir
    np.testing.assert_allclose(edited.outputs, 1.5 * first.outputs)


@pytest.mark.parametrize(
    ("command", "files"),
    [
        ("sh run.sh {x}", {"run.sh": "python edited.py $1", "edited.py": ""}),
        ("sh -c 'python edited.py {x}'", {"edited.py": ""}),
        ("sh bin/run {x}", {"bin/run": "#!/bin/sh\n. $(dirname $0)/edited.sh", "bin/edited.sh": ""}),
        ("sh run.sh {x}", {"run.sh": "python $HERE/a.py", "a.py": "import edited", "edited.py": ""}),
        ("python -m rod {x}", {"rod/__main__.py": "from . import edited", "rod/edited.py": ""}),
        ("python a.py {x}", {"a.py": "import rod.b", "rod/b.py": "", "rod/__init__.py": ""}),
        ("python m/a.py {x}", {"m/a.py": "import r.b", "m/r/b.py": "import r.c", "m/r/c.py": ""}),
    ],
)
def test_a_commands_scripts_are_followed(command, files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    before = record(drstrat.CommandSimulator(command))
    Path("unrelated.py").write_text("k = 3")
    assert not changes(before, record(drstrat.CommandSimulator(command)))
    Path(list(files)[-1]).write_text("k = 3")
    found = changes(before, record(drstrat.CommandSimulator(command)))
    assert found and all(map(may_vouch_for, found))


def test_what_a_script_writes_is_no_change():
    Path("run.sh").write_text(
        "# See notes.py\necho $1 > job.sh; cp a b.py && sh job.sh\npython b.py | tee log\ncat case.fst log"
    )
    before = record(drstrat.CommandSimulator("sh run.sh {x}"))
    for name in ("notes.py", "job.sh", "b.py", "case.fst", "log"):
        Path(name).write_text("1")
    assert not changes(before, record(drstrat.CommandSimulator("sh run.sh {x}")))


def test_a_large_program_is_walked_once(load):
    """There are about 2⁶⁰ paths from f to g0."""
    functions = [f"K{i} = {i}.5\ndef g{i}(x): return K{i} * g{i - 1}(x) + g{i - 2}(x)" for i in range(2, 90)]
    text = "\n".join(
        ["K = $.5\ndef g0(x): return K\ndef g1(x): return x", *functions, "f = lambda x: g89(x)"]
    )
    first, same, edited = (record(drstrat.Formula(load(text, number).f)) for number in (2, 2, 3))
    assert not changes(first, same) and changes(first, edited)


def test_a_library_is_not_followed_wherever_it_is_installed(load, tmp_path):
    (tmp_path / "helper-1.0.dist-info").mkdir()
    (tmp_path / "helper-1.0.dist-info/RECORD").write_text("helper.py,,\n")
    first, upgraded = (of(load(MODELS["module"], number).f) for number in (2, 3))
    assert not changes(first, upgraded)
