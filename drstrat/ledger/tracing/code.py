"""What a function's compiled code does and names, and whose code it is."""

import dis
import importlib
import importlib.util
import inspect
import sys
import sysconfig
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from drstrat.helpers.digests import digest, is_ours
from drstrat.ledger.tracing.entries import Entry

STANDARD_LIBRARY = (sysconfig.get_path("stdlib"), "<frozen ")
PACKAGE_FOLDERS = {"site-packages", "dist-packages"}
# Code that uses one of these may reach an attribute or a global without naming it.
BY_TEXT = {"getattr", "vars", "globals", "eval", "__dict__"}
IMPORTERS = {"import_module", "__import__"}
LOADS = {"LOAD_GLOBAL", "LOAD_FAST", "LOAD_DEREF"}
JUMPS = {*dis.hasjrel, *dis.hasjabs}


@dataclass(frozen=True)
class Code:
    """Of a function, with the functions and comprehensions inside it."""

    entry: Entry
    globals: set[str]
    bare: set[str]  # variables that are used whole, and not for one of their attributes
    rebound: set[str]  # globals and captured variables
    names: set[str]  # of globals and attributes
    texts: set[str]  # its string constants
    imports: list[str]  # dotted names that may be modules; relative ones begin with dots

    @staticmethod
    def of(code: CodeType) -> "Code":
        steps = list(_instructions(code))
        names = {step.argval for step in steps if step.opcode in dis.hasname}
        constants = [step.argval for step in steps if step.opcode in dis.hasconst]
        constants += [item for one in constants if isinstance(one, tuple | frozenset) for item in one]
        texts = {one for one in constants if isinstance(one, str)}
        global_names = {step.argval for step in steps if step.opname.endswith(("_GLOBAL", "LOAD_NAME"))}
        return Code(
            entry=Entry("code", bytecode=digest(_listing(code)), source=digest(_source(code))),
            globals=global_names | (texts if names & {"globals", "eval"} else set()),
            bare={
                step.argval
                for step, after in pairwise(steps)
                if step.opname in LOADS and not after.opname.endswith(("_ATTR", "_METHOD"))
            },
            rebound={step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")},
            names=names,
            texts=texts,
            imports=[*_imports(steps), *(sorted(texts) if names & IMPORTERS else ())],
        )


def is_installed(file: str) -> bool:
    path = Path(file)
    if file.startswith(STANDARD_LIBRARY) or not PACKAGE_FOLDERS.isdisjoint(path.parts):
        return True
    return any(part.name in _installed_in(part.parent) for part in (path, *path.parents))


@cache
def _installed_in(folder: Path) -> set[str]:
    """What an installer put there, as `pip install --target` and a cluster's modules do."""
    with suppress(OSError, ValueError):
        records = [file.read_text(encoding="utf-8") for file in folder.glob("*.dist-info/RECORD")]
        return {line.partition(",")[0].partition("/")[0] for text in records for line in text.splitlines()}
    return set()


def is_users_module(name: str) -> bool:
    """A script or a notebook is the user's even if it has no file."""
    if is_ours(name):
        return False
    if name == "__main__":
        return True
    top = name.partition(".")[0]
    for module in (sys.modules.get(name), sys.modules.get(top)):
        if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str):
            return not is_installed(file)
    return top not in sys.stdlib_module_names


def imported_modules(function: FunctionType, code: Code) -> dict[str, ModuleType]:
    """The user's modules that it imports as it runs. They are imported now, and no library is."""
    modules = {}
    for name in code.imports:
        # It may be a function in a module, or fail to load. A run will report the second.
        with suppress(Exception, SystemExit):
            whole = importlib.util.resolve_name(name, function.__globals__.get("__package__"))
            if _can_import_as_users(whole.partition(".")[0]):
                modules[name.lstrip(".")] = importlib.import_module(whole)
    return modules


def _can_import_as_users(top: str) -> bool:
    if top in sys.modules or is_ours(top):
        return is_users_module(top)
    spec = importlib.util.find_spec(top)
    places = [spec.origin] if spec and spec.has_location else spec and spec.submodule_search_locations
    return bool(places) and not any(is_installed(str(place)) for place in places or ())


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _imports(steps: list[dis.Instruction]) -> Iterator[str]:
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            module = "." * level.argval + step.argval
            yield module
            yield from (f"{module}{'.' if step.argval else ''}{member}" for member in members.argval or ())


def _listing(code: CodeType) -> list[Any]:
    """What really runs, whatever the file says by now. Comments, docstrings and layout leave no trace."""
    steps = [step for step in dis.get_instructions(code) if step.opname not in ("NOP", "EXTENDED_ARG")]
    offsets = [step.offset for step in steps]
    listing: list[Any] = [code.co_varnames, code.co_argcount, code.co_kwonlyargcount]
    argument: Any
    for step in steps:
        if step.opcode in JUMPS:
            argument = bisect_left(offsets, step.argval)
        elif step.opcode in dis.hasconst:  # `dis` does not look up every one, such as the names of keywords
            argument = _constant(code.co_consts[step.arg or 0])
        else:
            argument = repr(step.argval)
        listing.append([step.opname, argument])
    return listing


def _constant(value: Any) -> Any:
    if isinstance(value, CodeType):
        return _listing(value)
    return sorted(map(repr, value)) if isinstance(value, frozenset) else repr(value)


def _source(code: CodeType) -> Any:
    try:
        return inspect.getsource(code).split()
    except Exception:  # typed at a prompt, or its file has changed
        return _listing(code)
