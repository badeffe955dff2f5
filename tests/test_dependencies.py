"""What the package imports, it declares. Another library's dependency may be dropped at any release."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.paths import ROOT

OWN = ("drstrat", "inner_solvers")


def imported_by(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == "import_extra":
            yield from (each.value for each in node.args[:1] if isinstance(each, ast.Constant))


def test_every_imported_library_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    lists = [project["dependencies"], *project["optional-dependencies"].values()]
    declared = {canonicalize_name(Requirement(line).name) for lines in lists for line in lines}
    files = [file for package in OWN for file in (ROOT / package).rglob("*.py")]
    modules = {name.partition(".")[0] for file in files for name in imported_by(file)}
    libraries = modules - {*OWN, *sys.stdlib_module_names}
    owners = packages_distributions()
    undeclared = [
        name for name in libraries if declared.isdisjoint(map(canonicalize_name, owners.get(name, [name])))
    ]
    assert "linear_operator" in libraries and undeclared == []
