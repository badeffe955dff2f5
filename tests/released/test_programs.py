"""Programs written against release b180ea3 keep working."""

import importlib
import json
import runpy
import shutil
import sys

import pytest

from tests.released import surface, workbench

PROMISED = json.loads((workbench.HERE / "surface.json").read_text())
PAGES = "README architecture continuous inner-solvers multilevel optimization problems results reuse"
PAGES += " simulators surrogate-strata tables tree"


def assert_accepts(now, then):
    """Every call that `then` took."""
    positional = [[name for name, kind, _ in each if kind.startswith("POSITIONAL")] for each in (now, then)]
    assert positional[0][: len(positional[1])] == positional[1]
    assert {name for name, _, _ in then} <= {name for name, _, _ in now}
    required = [{name for name, kind, needed in each if needed and "VAR" not in kind} for each in (now, then)]
    assert required[0] <= required[1]


@pytest.mark.parametrize("path", PROMISED["names"])
def test_a_released_name_takes_its_arguments(path):
    now, then = surface.described(path), PROMISED["names"][path]
    assert_accepts(now["arguments"], then["arguments"])
    for member, arguments in then["members"].items():
        assert_accepts(now["members"][member], arguments)


def test_every_released_config_keeps_its_keys():
    now = surface.config_keys(workbench.HERE.parents[1] / "conf")
    for file, keys in PROMISED["configs"].items():
        assert set(keys) <= set(now[file]), file


@pytest.mark.parametrize("page", PAGES.split())
def test_the_released_examples_run(page, frozen, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mast.csv").write_text("time,speed\n2020-01-01 00:00,4.5\n2020-01-01 00:10,-999\n")
    blocks = json.loads((frozen / "examples.json").read_text())[page]
    (tmp_path / "example.py").write_text("\n".join(blocks))
    assert runpy.run_path("example.py")


@pytest.mark.parametrize("part", ["acquisition", "surrogate", "ambiguity", "backend"])
def test_the_released_plugins_meet_their_contracts(part, frozen, tmp_path, monkeypatch):
    plugins = shutil.copytree(frozen / "plugins", tmp_path / "plugins")
    monkeypatch.syspath_prepend(plugins)
    importlib.invalidate_caches()
    try:
        assert runpy.run_path(str(plugins / "test_plugins.py"))[f"test_{part}"]() is None
    finally:
        for file in plugins.glob("my_*.py"):
            sys.modules.pop(file.stem, None)
