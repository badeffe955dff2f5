"""What makes a study the same study: a flat record of its problem, simulator, backend and seed."""

import hashlib
import inspect
import json
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from pathlib import PurePath
from typing import Any

import numpy as np

from drstrat.backend import Backend
from drstrat.digests import digest, is_ours, source_of
from drstrat.problems.base import Problem
from drstrat.simulators.base import Simulator
from inner_solvers.families import NamedFamily

Identity = dict[str, str]
# Attributes that decide neither which runs are made nor what they give.
WITHOUT_EFFECT = {f"problem.{name}" for name in ("name", "simulator", "budget", "notes", "findings")}
WITHOUT_EFFECT |= {"problem.pilot_table"}  # it counts through the moments fitted to it
WITHOUT_EFFECT |= {"backend.face", "backend.certify", "backend.certify_seconds"}
LIBRARIES = tuple(sysconfig.get_path(place) for place in ("stdlib", "purelib", "platlib"))
LONGEST_SHOWN, DEEPEST = 80, 12
DIGEST = "digest "


def identity(
    problem: Problem, backend: Backend, simulator: Simulator | None, seed: int, replications: int
) -> Identity:
    """With no simulator, the runs are made elsewhere."""
    declared = {} if simulator is None else dict(simulator.identity())
    if simulator and type(simulator).identity is Simulator.identity and is_ours(type(simulator).__module__):
        declared |= {name: value for name, value in vars(simulator).items() if not name.startswith("_")}
    parts = {"problem": problem, "backend": backend, "seed": seed, "replications": replications}
    parts |= {f"simulator.{name}": value for name, value in declared.items()}
    return dict(entry for key, part in parts.items() for entry in _entries(key, part, 0))


def changes(old: Identity, new: Identity) -> dict[str, str]:
    """A phrase for each key that differs. An attribute that only one version of drstrat has is no change."""
    found: dict[str, str] = {}
    for key in old | new:
        was, now = old.get(key, "null"), new.get(key, "null")
        comparable = (key in old and key in new) or key.startswith("simulator.")
        if comparable and was != now and not any(key.startswith(f"{parent}.") for parent in found):
            hidden = any(text.lstrip('"').startswith(DIGEST) for text in (was, now))  # an array's is quoted
            found[key] = f"{key} differs" if hidden else f"{key} was {was} and is now {now}"
    return found


def with_shared_simulator(old: Identity, new: Identity) -> tuple[Identity, Identity]:
    """Runs that are made elsewhere have no simulator on record, so that side takes the other's."""
    old_part, new_part = (
        {k: v for k, v in each.items() if k.startswith("simulator.")} for each in (old, new)
    )
    return (old if old_part else old | new_part), (new if new_part else new | old_part)


def may_vouch_for(key: str) -> bool:
    """Whether it stands for code or a simulator's settings, of which only the user knows the effect."""
    return key.startswith("simulator.")


def as_in_format_1(identity: Identity) -> Identity | None:
    """What format 1 recorded, and named an automatic folder by."""
    return identity


def exact_part(identity: Identity) -> Identity:
    """The entries that are the same on every machine."""
    return identity


def _entries(key: str, value: Any, depth: int) -> Iterator[tuple[str, str]]:
    if (attributes := _attributes(value)) is None or depth > DEEPEST:
        text = json.dumps(plain := _plain(value, depth))
        yield key, text if len(text) <= LONGEST_SHOWN else DIGEST + digest(plain)
        return
    yield key, type(value).__name__
    for name, item in attributes.items():
        if (inner := f"{key}.{name.lstrip('_')}") not in WITHOUT_EFFECT:
            yield from _entries(inner, item, depth + 1)


def _attributes(value: Any) -> dict[str, Any] | None:
    """Those of drstrat's objects and the user's, without caches."""
    kind = type(value)
    if not hasattr(value, "__dict__") or isinstance(value, Mapping) or _is_library(kind):
        return None
    return {
        name: item
        for name, item in vars(value).items()
        if not isinstance(getattr(kind, name, None), cached_property)
    }


def _plain(value: Any, depth: int) -> Any:
    inner = partial(_plain, depth=depth + 1)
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
        return _plain(value.weights, depth)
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
