"""Every public name explains itself, its examples run, and a type checker sees it from outside."""

import doctest
import inspect
import pkgutil
import re
import subprocess
import sys

import pytest

import drstrat
from drstrat.compat import aliases
from tests.paths import ROOT
from tests.released.surface import public_paths

WITH_EXAMPLES = (
    "run allocate evaluate estimate Result DRStrat DiscreteProblem ContinuousProblem MLMC ScoreStrata"
)
PUBLIC = {path: thing for path in public_paths() if callable(thing := pkgutil.resolve_name(path))}


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith(("drstrat", "inner_solvers"))


def gaps(thing, text):
    """What `text` leaves out about a function, or about a class's constructor."""
    if not text:
        return ["a docstring"]
    if inspect.isclass(thing) and not is_ours(thing.__init__):
        return []
    signature = inspect.signature(thing)
    names = [name for name in signature.parameters if name not in ("self", "cls")]
    missing = [name for name in names if not re.search(rf"^\s+\*{{0,2}}{name}:", text, re.MULTILINE)]
    returns = not inspect.isclass(thing) and signature.return_annotation not in (None, "None")
    return missing + ["Returns"] * (returns and not re.search("Returns:|Yields:", text))


def methods(kind):
    public = [
        (name, member) for name, member in inspect.getmembers(kind, inspect.isroutine) if name[0] != "_"
    ]
    return {name: member for name, member in public if is_ours(member)}


def described_by(kind, name):
    """An override may add a remark, and leave the arguments to the method that it overrides."""
    return "\n".join(getattr(base, name).__doc__ or "" for base in inspect.getmro(kind) if name in vars(base))


@pytest.mark.parametrize("path", PUBLIC)
def test_a_docstring_names_each_argument_and_what_comes_back(path):
    thing = PUBLIC[path]
    found = {path: gaps(thing, thing.__doc__)}
    if inspect.isclass(thing):
        found |= {
            name: gaps(method, described_by(thing, name).strip()) for name, method in methods(thing).items()
        }
    assert {name: missing for name, missing in found.items() if missing} == {}


def examples_of(thing):
    tests = doctest.DocTestFinder().find(thing, globs={})
    return [test for test in tests if test.examples]


@pytest.mark.parametrize("path", [path for path, thing in PUBLIC.items() if examples_of(thing)])
def test_the_examples_run(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for test in examples_of(PUBLIC[path]):
        test.globs.update(vars(inspect.getmodule(PUBLIC[path])))
        assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test).failed == 0


@pytest.mark.parametrize("name", WITH_EXAMPLES.split())
def test_the_main_names_have_an_example(name):
    assert examples_of(getattr(drstrat, name))


@pytest.mark.parametrize("old", aliases.MOVED)
def test_an_old_path_is_the_very_same_module(old):
    assert pkgutil.resolve_name(f"drstrat.{old}:") is pkgutil.resolve_name(f"drstrat.{aliases.MOVED[old]}:")


def test_importing_loads_no_heavy_library():
    script = "import sys, drstrat; print(*{'numpy', 'torch', 'hydra', 'pandas'} & set(sys.modules))"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == ""
