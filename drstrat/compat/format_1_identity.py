"""A study as format 1 recorded it. Its ledgers hold these very keys and values, so they must not change."""

import hashlib
import inspect
import json
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from itertools import count
from pathlib import PurePath
from typing import Any

import numpy as np

from drstrat.compat.format_1_attributes import ATTRIBUTES
from drstrat.helpers.digests import UNREADABLE, count_step, digest, is_ours, source_of
from drstrat.problems.output import Output
from inner_solvers.families import NamedFamily

# Attributes that decide neither which runs are made nor what they give.
WITHOUT_EFFECT = {f"problem.{name}" for name in ("name", "simulator", "budget", "notes", "findings")}
WITHOUT_EFFECT |= {"problem.pilot_table"}  # it counts through the moments fitted to it
WITHOUT_EFFECT |= {"problem.input_units", "problem.output.unit"}
WITHOUT_EFFECT |= {"backend.face", "backend.certify", "backend.certify_seconds"}
LIBRARIES = tuple(sysconfig.get_path(place) for place in ("stdlib", "purelib", "platlib"))
LONGEST_SHOWN, DEEPEST = 80, 12
DIGEST = "digest "


def record(parts: Mapping[str, Any]) -> dict[str, str]:
    entries: dict[str, str] = {}
    for key, part in parts.items():
        try:
            entries |= dict(_entries(key, part, 0, count()))
        except Exception:  # format 1 failed here too, so no ledger holds another value
            entries[key] = UNREADABLE
    return entries


def without_later_attributes(entries: Mapping[str, str]) -> dict[str, str]:
    kept: dict[str, str] = {}
    for key, value in entries.items():  # each comes after its owner
        owner, _, name = key.rpartition(".")
        if owner not in entries or (owner in kept and name in ATTRIBUTES.get(kept[owner], {name})):
            kept[key] = value
    return kept


def _entries(key: str, value: Any, depth: int, steps: Iterator[int]) -> Iterator[tuple[str, str]]:
    count_step(steps, value)
    if (attributes := _attributes(value)) is None or depth > DEEPEST:
        text = json.dumps(plain := _plain(value, depth, steps))
        yield key, text if len(text) <= LONGEST_SHOWN else DIGEST + digest(plain)
        return
    yield key, type(value).__name__
    for name, item in attributes.items():
        if (inner := f"{key}.{name.lstrip('_')}") not in WITHOUT_EFFECT:
            yield from _entries(inner, item, depth + 1, steps=steps)


def _attributes(value: Any) -> dict[str, Any] | None:
    """Those of drstrat's objects and the user's, without caches."""
    kind = type(value)
    if not hasattr(value, "__dict__") or isinstance(value, Mapping) or _is_library(kind):
        return None
    if isinstance(value, Output):
        return dict(value.as_settings())
    return {
        name: item
        for name, item in vars(value).items()
        if not isinstance(getattr(kind, name, None), cached_property)
    }


def _plain(value: Any, depth: int, steps: Iterator[int]) -> Any:
    inner = partial(_plain, depth=depth + 1, steps=steps)
    count_step(steps, value)
    if depth > DEEPEST:
        return None
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
        # Single precision, so that another machine's last digits are not taken for a change.
        fractions, exponents = np.frexp(value.astype(np.float64))
        rounded = np.ldexp(fractions.astype(np.float32).astype(np.float64), exponents) + 0.0
        return DIGEST + hashlib.sha256(rounded.astype("<f8").tobytes()).hexdigest() + str(value.shape)
    if isinstance(value, np.ndarray | np.generic):
        return inner(value.tolist())
    if isinstance(value, float):
        return int(value) if value.is_integer() else float(f"{value:.12g}")
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, PurePath):
        return str(value)
    if isinstance(value, Mapping):
        return {str(key): inner(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [inner(item) for item in value]
    if isinstance(value, NamedFamily):  # its name serves only the proofs
        return _plain(value.weights, depth, steps)
    if isinstance(value, partial):
        return inner([value.func, value.args, value.keywords])
    if inspect.ismethod(value):
        return inner([value.__func__, value.__self__])
    if inspect.isfunction(value):
        return inner(_function(value))
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # a frozen distribution of scipy's
        return inner([value.dist.name, value.args, value.kwds])
    return [getattr(value, "__name__", type(value).__name__), inner(_attributes(value))]


def _function(function: Any) -> list[Any]:
    """Its name, the numbers that it has captured, and the source of one of the user's."""
    captured = [cell.cell_contents for cell in function.__closure__ or ()]
    numbers = [value for value in captured if isinstance(value, int | float | np.ndarray)]
    if is_ours(str(function.__module__)) or _is_library(function):
        return [function.__name__, *numbers]
    return [function.__name__, *numbers, function.__defaults__, DIGEST + digest(source_of(function))]


def _is_library(thing: Any) -> bool:
    file = getattr(sys.modules.get(thing.__module__), "__file__", None) or ""
    is_standard = str(thing.__module__).partition(".")[0] in sys.stdlib_module_names
    return not is_ours(str(thing.__module__)) and (is_standard or file.startswith(LIBRARIES))
