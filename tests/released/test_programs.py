"""Programs written against either release keep working."""

import importlib
import json
import pkgutil
import runpy
import shutil
import sys

import pytest

from tests.released import cases, surface, workbench

PROMISED = {each: json.loads((workbench.HERE / f"surface_{each}.json").read_text()) for each in cases.NAMES}
PAGES = {
    1: "README architecture continuous inner-solvers multilevel optimization problems results reuse "
    "simulators surrogate-strata tables tree",
    2: "README.md docs/guides/extending.md docs/guides/resume.md docs/guides/simulators.md "
    "docs/methods/inner-solvers.md "
    "docs/methods/tree-strata.md docs/reference/architecture.md docs/reference/files.md docs/reference/problems.md "
    "docs/reference/tables.md",
}
PLUGIN_PARTS = ["acquisition", "surrogate", "ambiguity", "backend"]


def assert_accepts(now, then):
    """Every call that `then` took."""
    positional = [[name for name, kind, _ in each if kind.startswith("POSITIONAL")] for each in (now, then)]
    assert positional[0][: len(positional[1])] == positional[1]
    assert {name for name, _, _ in then} <= {name for name, _, _ in now}
    required = [{name for name, kind, needed in each if needed and "VAR" not in kind} for each in (now, then)]
    assert required[0] <= required[1]


@pytest.mark.parametrize(
    ("release", "path"), [(release, path) for release in PROMISED for path in PROMISED[release]["names"]]
)
def test_a_released_name_takes_its_arguments(release, path):
    now, then = surface.described(path), PROMISED[release]["names"][path]
    assert_accepts(now["arguments"], then["arguments"])
    for member, arguments in then["members"].items():
        served = getattr(pkgutil.resolve_name(path), member)
        if member == "serves" and arguments and isinstance(served, tuple):  # one class then, and now several
            names = {name for name, _, _ in arguments}
            assert any(names <= {name for name, _, _ in surface.arguments(kind)} for kind in served)
        else:
            assert_accepts(now["members"][member], arguments)


@pytest.mark.parametrize("release", PROMISED)
def test_every_released_config_keeps_its_keys(release):
    now = surface.config_keys(workbench.HERE.parents[1] / "conf")
    for file, keys in PROMISED[release]["configs"].items():
        assert set(keys) <= set(now[file]), file


@pytest.mark.parametrize(
    ("release", "page"), [(release, page) for release in PAGES for page in PAGES[release].split()]
)
def test_the_released_examples_run(release, page, frozen, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mast.csv").write_text("time,speed\n2020-01-01 00:00,4.5\n2020-01-01 00:10,-999\n")
    blocks = json.loads((frozen[release] / "examples.json").read_text())[page]
    blocks = blocks[:1] if page.endswith("architecture.md") else blocks  # the rest are edits of the source
    (tmp_path / "example.py").write_text("\n".join(blocks))
    assert runpy.run_path("example.py")


@pytest.mark.parametrize("release", PROMISED)
@pytest.mark.parametrize("part", PLUGIN_PARTS)
def test_the_released_plugins_meet_their_contracts(release, part, frozen, tmp_path, monkeypatch):
    plugins = shutil.copytree(frozen[release] / "plugins", tmp_path / "plugins")
    monkeypatch.syspath_prepend(plugins)
    importlib.invalidate_caches()
    try:
        assert runpy.run_path(str(plugins / "test_plugins.py"))[f"test_{part}"]() is None
    finally:
        for file in plugins.glob("my_*.py"):
            sys.modules.pop(file.stem, None)
