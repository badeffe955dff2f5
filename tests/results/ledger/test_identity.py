import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import drstrat
from drstrat.results.ledger.identity import as_in_format_1, changes, exact_part, identity, may_vouch_for

HEAD = "import functools, dataclasses, logging, threading\nimport numpy as np, drstrat\n"
CLASS = "class M:\n    def __init__(self, k): self.k = k\n"
HELPER = "def solve(x): return @ * x"
# Each model defines f(x), and is written with 2 and then with 3 in place of @.
MODELS = {
    "helper": f"{HELPER}\ndef f(x): return solve(x)",
    "module": "import helper\ndef f(x): return helper.solve(x)",
    "module passed on": "import helper\ndef use(m, x): return m.solve(x)\ndef f(x): return use(helper, x)",
    "import inside": "def f(x):\n    from helper import solve\n    return solve(x)",
    "import by name": "import importlib\ndef f(x): return importlib.import_module('helper').solve(x)",
    "package": "def f(x):\n    import parts.blade\n    return parts.blade.load(x)",
    "global": "K = {'a': [1e11, @e-9]}\ndef f(x): return K['a'][1] * x",
    "closure": "def make(k): return lambda x: k * x\nf = make(@)",
    "one line": "f = {2: lambda x: x, 3: lambda x: -x}[@]",
    "default": "def f(x, k=@): return k * x",
    "keyword": "def f(x): return np.clip(x, **dict(a_min=0, a_max=1, k@=0))if x is None else x",
    "partial": "f = functools.partial(lambda k, x: k * x, @)",
    "cached": "@@functools.cache\ndef k(): return @\ndef f(x): return k() * x",
    "vectorize": "g = np.vectorize(lambda x: @ * x)\ndef f(x): return g(x)",
    "attribute": f"{CLASS}    def __call__(self, x): return self.k * x\nf = M(@)",
    "method": f"{CLASS}    def g(self, x): return @ * x\nf = M(1).g",
    "base class": "class A:\n    @@property\n    def k(self): return @\nclass B(A): pass\ndef f(x): return B().k * x",
    "setter": f"{CLASS}    def tune(self, k): self.k = k\n    def __call__(self, x): return self.k * x\nf = M(1)\nf.tune(@)",
    "default on first use": f"{CLASS}    def __call__(self, x):\n        self.k = self.k or 1\n        return x\nf = M(@)",
    "slots": "@@dataclasses.dataclass(slots=True)\nclass P:\n    k: float\n    n: int = 0\np = P(@)\ndef f(x):\n    p.n += 1\n    return p.k * x",
    "counter": "N, K = 0, @\ndef f(x):\n    global N\n    N += 1\n    return K * x",
    "log": "LOG, K = [], @\nlog, lock = logging.getLogger('a'), threading.Lock()\ndef f(x):\n    with lock: LOG.append(x)\n    log.info('%s', len(LOG))\n    return K * x",
    "cache": f"{CLASS}    memo = {{}}\n    def __call__(self, x):\n        memo = self.memo\n        memo[str(x)] = self.k * x\n        return memo[str(x)]\nf = M(@)",
    "lazy": "K = None\ndef f(x):\n    global K\n    if K is None: K = @\n    return K * x",
    "settings beside work space": "P = {}\nP['k'] = @\ndef f(x):\n    P['x'] = x\n    return P['k'] * P['x']",
    "settings updated": "P, NAMES = {}, ['x']\nP['k'] = @\ndef f(x):\n    P.update(zip(NAMES, [x]))\n    return P['k'] * x",
    "buffer": "B = np.full(3, @.0)\ndef f(x):\n    B[len(x):] += 0\n    return x",
    "one of many": "A = np.sqrt(np.arange(1e5))\nA[7] += @e-6\ndef f(x): return A[7] * x",
    "generator": "rng = np.random.default_rng(@)\ndef f(x): return x + rng.random()",
    "set": "S = {'a', 'b', 'c', ('d', @)}\ndef f(x): return x * len(S) * ('a' in {'a', 'b', 'c'})",
    "law": "from scipy import stats\nlaw = stats.gamma(@)\ndef f(x): return x + law.rvs()",
    "histogram": "from scipy import stats\nlaw = stats.rv_histogram(([1, @], [0, 1, 2]))\ndef f(x): return law.cdf(x)",
    "interp1d": "from scipy.interpolate import interp1d\ng = interp1d(range(5), [0, 1, 4, 2, 7], kind=@)\ndef f(x): return g(x)",
    "spline": "from scipy.interpolate import CubicSpline\ng = CubicSpline([0, 1, 2], [0, 1, @])\ndef f(x): return g(x)",
    "scattered": "from scipy.interpolate import LinearNDInterpolator as L\ng = L([[0, 0], [0, 3], [3, 0]], [0, 1, @])\ndef f(x): return g(x, x)",
    "forest": "from sklearn.ensemble import RandomForestRegressor as R\nm = R(20, random_state=0).fit([[0], [1]], [0, @])\ndef f(x): return m.predict([x])",
    "frame": "import pandas as pd\nT = pd.DataFrame({'a': ['u', 'v'], 'k': [1.5, @]})\ndef f(x): return T.k[1] * x",
    "network": "import torch\nnet = torch.nn.Sequential(torch.nn.Linear(1, 1, bias=False))\ntorch.nn.init.constant_(net[0].weight, @)\ndef f(x): return net(torch.tensor(x).float())",
}  # fmt: skip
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
        files = {"model": HEAD + text, "helper": HELPER, "parts/__init__": "", "parts/steel": "E = @"}
        files["parts/blade"] = "def load(x):\n    from . import steel\n    return steel.E * x"
        for name, source in files.items():
            filled = "@".join(part.replace("@", str(number)) for part in source.split("@@"))
            (tmp_path / f"{name}.py").write_text(filled + "\n")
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
            raise KeyboardInterrupt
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

    here, there, other = map(with_moments, (3.6123456789e-20, -8.5123456789e-20, 1e-9))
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
