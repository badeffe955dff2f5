"""Digests of a user's files and functions, by which the ledger and a sweep notice a change.

Ledgers store them, so what goes into a digest must stay as it is.
"""

import ast
import hashlib
import inspect
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

UNREADABLE = "unreadable"
MOST_STEPS = 200_000  # from object to object, in a walk that takes every path to each


def digest(content: Any) -> str:
    """Of plain data."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:12]


def file_digest(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def file_digests(files: Iterable[Path], start: Path) -> dict[str, str]:
    """Of `files` and their local imports, each under its path from `start`."""
    return {
        os.path.relpath(file, start) if file.is_relative_to(start) else str(file): file_digest(file)[:16]
        for file in with_imports(files, start)
    }


def function_digest(function: Any) -> str:
    """Of its source, and of the values and the functions of its own module that it reads, as in format 1."""
    try:
        described = repr(_described(function, None, set(), count()))
    except Exception:  # format 1 failed here too, so no ledger holds another value
        return UNREADABLE
    return hashlib.sha256(described.encode()).hexdigest()[:16]


def count_step(steps: Iterator[int], thing: Any) -> None:
    """End a walk among objects that refer to each other, whose paths can be past counting."""
    if not isinstance(thing, str | int | float | None) and next(steps) > MOST_STEPS:
        raise RecursionError


def is_ours(module: str) -> bool:
    """drstrat's own code is known by its version, and is the same in a checkout as anywhere else."""
    return module.partition(".")[0] in ("drstrat", "inner_solvers")


def with_imports(files: Iterable[Path], start: Path, *, whole_packages: bool = False) -> list[Path]:
    """`files`, and the modules that the Python files among them import from their own folder or `start`."""
    files_of = package_files if whole_packages else _module_files
    found = list(dict.fromkeys(files))
    for file in found:  # grows as imports are found
        modules = _imports(file) if file.suffix == ".py" else ()
        near = {one for name in modules for folder in (file.parent, start) for one in files_of(folder, name)}
        found += sorted(near.difference(found))
    return found


def package_files(folder: Path, module: str) -> list[Path]:
    """Every source file of the package in `folder` that holds `module`, found without importing it."""
    top = module.partition(".")[0]
    return [] if is_ours(top) else sorted([*folder.glob(f"{top}.py"), *folder.glob(f"{top}/**/*.py")])


def _module_files(folder: Path, module: str) -> list[Path]:
    place = folder.joinpath(*module.split("."))
    return [file for file in (Path(f"{place}.py"), place / "__init__.py") if file.is_file()]


def _imports(file: Path) -> set[str]:
    """The dotted names that may be modules of the user's."""
    modules: list[str] = []
    with suppress(OSError, SyntaxError, ValueError):  # its first use will report that
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                package = getattr(node, "module", None) or ""
                modules += [package, *(f"{package}.{alias.name}" for alias in node.names)]
    names = {module.strip(".*") for module in modules}
    return {name for name in names if name and not is_ours(name)}


def _described(thing: Any, module: str | None, seen: set[int], steps: Iterator[int]) -> Any:
    count_step(steps, thing)
    if isinstance(thing, str | bytes | int | float | Path | np.generic | None):
        return thing
    if isinstance(thing, np.ndarray) and thing.dtype != object:
        return thing.shape, hashlib.sha256(thing.tobytes()).hexdigest()
    if id(thing) in seen:
        return "itself"
    inner = partial(_described, module=module, seen=seen | {id(thing)}, steps=steps)
    if isinstance(thing, Mapping):
        return [(inner(key), inner(value)) for key, value in thing.items()]
    if isinstance(thing, list | tuple):
        return list(map(inner, thing))
    if isinstance(thing, partial):
        return inner(thing.func), inner(thing.args), inner(thing.keywords)
    if inspect.ismethod(thing):
        return thing.__name__, inner(thing.__self__)
    name = getattr(thing, "__name__", type(thing).__name__)
    home = getattr(thing, "__module__", None)
    if inspect.ismodule(thing) or home is None or home != (module or home):
        return name
    inner = partial(inner, module=home)
    if inspect.isfunction(thing):
        source, around = source_of(thing), dict(thing.__globals__)
        for variable, cell in zip(thing.__code__.co_freevars, thing.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet assigned
                around[variable] = cell.cell_contents
        read = {one: around[one] for one in sorted(_names(thing.__code__)) if one in around}
        return source, inner(thing.__defaults__), inner(thing.__kwdefaults__), inner(_settings(read, source))
    if inspect.isclass(thing):
        return source_of(thing)
    source = source_of(type(thing))
    return name, source, inner(_settings(getattr(thing, "__dict__", {}), source))


def _settings(values: Mapping[str, Any], source: str) -> dict[str, Any]:
    """Without those that the source itself changes, such as a counter, a log or a cache."""
    changed = r"\b{}(\.(append|extend|add|update|pop|setdefault)\(|\[.*\] *[-+]?=[^=]| *[-+]=)"
    return {
        name: one for name, one in values.items() if not re.search(changed.format(re.escape(name)), source)
    }


def _names(code: CodeType) -> set[str]:
    nested = [_names(one) for one in code.co_consts if isinstance(one, CodeType)]
    return {*code.co_names, *code.co_freevars}.union(*nested)


def source_of(thing: Any) -> str:
    try:
        return inspect.getsource(thing)
    except (OSError, TypeError):  # typed at a prompt, or compiled
        return _bytecode(thing.__code__) if inspect.isfunction(thing) else thing.__qualname__


def _bytecode(code: CodeType) -> str:
    constants = [_bytecode(one) if isinstance(one, CodeType) else one for one in code.co_consts]
    ordered = [sorted(map(repr, one)) if isinstance(one, frozenset) else one for one in constants]
    return repr((code.co_code, code.co_names, ordered))
