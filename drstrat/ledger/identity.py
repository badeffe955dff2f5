"""What makes a study the same study: a flat record of its problem, simulator, backend and seed.

It holds format 1's entries, and beside them traced ones, which follow code and allow for round-off. Two records
are compared by their traced entries where both have them.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from drstrat.backend import Backend
from drstrat.compat import format_1_identity
from drstrat.helpers.digests import is_ours
from drstrat.ledger.traced_identity import declared, traced
from drstrat.ledger.tracing.data import IN_CODE
from drstrat.ledger.tracing.entries import DIGEST, DOUBLE, are_alike, are_close, shown
from drstrat.ledger.tracing.shared import Shared
from drstrat.problems.base import Problem
from drstrat.simulators.base import Simulator

Identity = dict[str, str]

TRACED = "#2"  # ends the key of each traced entry
ROOTS = ("problem", "backend", "seed", "replications", "simulator")
EXACT_KEYS = ("problem", "backend", "seed", "replications", "simulator.kind")
VERSION = "simulator.version"
OF_CODE = {f"simulator.{name}" for name in ("code", "source", "files", "watched")}
FORMAT_1_PRECISION = DOUBLE._replace(typed_digits=9)  # it rounded every number to 12 digits


def identity(
    problem: Problem, backend: Backend, simulator: Simulator | None, seed: int, replications: int
) -> Identity:
    """With no simulator, the runs are made elsewhere."""
    return identity_and_shared(problem, backend, simulator, seed, replications)[0]


def identity_and_shared(
    problem: Problem, backend: Backend, simulator: Simulator | None, seed: int, replications: int
) -> tuple[Identity, list[Shared]]:
    """The identity, and the user's containers that count in it although the runs write to them."""
    stated = {} if simulator is None else declared(simulator)
    is_formula = (
        simulator and type(simulator).identity is Simulator.identity and is_ours(type(simulator).__module__)
    )
    if is_formula and "version" not in stated:
        stated |= {name: value for name, value in vars(simulator).items() if not name.startswith("_")}
    parts = {"problem": problem, "backend": backend, "seed": seed, "replications": replications}
    entries = format_1_identity.record(parts | {f"simulator.{name}": one for name, one in stated.items()})
    record, shared = traced(parts, simulator)
    return entries | {key + TRACED: entry.stored() for key, entry in record.items()}, shared


def changes(old: Identity, new: Identity) -> dict[str, str]:
    """A phrase for each key that differs. An attribute that only one version of drstrat has is no change."""
    found: dict[str, str] = {}
    for root in ROOTS:
        was, now = _traced_part(old, root), _traced_part(new, root)
        found |= _traced_changes(was, now) if was and now else _format_1_changes(old, new, root)
    if VERSION in found:  # it stands for these, so they come and go with it
        found = {key: how for key, how in found.items() if key not in OF_CODE}
    return found


def with_shared_simulator(old: Identity, new: Identity) -> tuple[Identity, Identity]:
    """Runs that are made elsewhere have no simulator on record, so that side takes the other's."""
    old_part, new_part = (
        {k: v for k, v in each.items() if k.startswith("simulator.")} for each in (old, new)
    )
    return (old if old_part else old | new_part), (new if new_part else new | old_part)


def may_vouch_for(key: str) -> bool:
    """Whether it stands for code or a simulator's settings, of which only the user knows the effect."""
    return key.startswith("simulator.") or IN_CODE in key


def as_in_format_1(identity: Identity) -> Identity:
    """What format 1 recorded, and named an automatic folder by."""
    return format_1_identity.without_later_attributes(
        {key: value for key, value in identity.items() if not key.endswith(TRACED)}
    )


def exact_part(identity: Identity) -> Identity:
    """Entries that are the same on every machine and in every release. `changes` must tell the rest apart."""
    return {key: identity[key] for key in EXACT_KEYS if key in identity}


def _traced_part(identity: Identity, root: str) -> Identity:
    return {
        key.removesuffix(TRACED): value
        for key, value in identity.items()
        if key.endswith(TRACED) and key.startswith(root)
    }


def _traced_changes(old: Identity, new: Identity) -> dict[str, str]:
    """A part that is added or removed shows in its owner's entry, or in the code that reads it."""
    found: dict[str, str] = {}
    for key in old | new:
        if key in old and key in new:
            if not are_alike(old[key], new[key]) and not _is_within(key, found):
                found[key] = _phrase(key, shown(old[key]), shown(new[key]))
        elif key.rpartition(".")[0] == "simulator" and IN_CODE not in key:
            found[key] = f"{key} {'is gone' if key in old else 'is new'}"
    return found


def _format_1_changes(old: Identity, new: Identity, root: str) -> dict[str, str]:
    """One digest may stand for both settings and code there. If it may be code, the user can vouch for it."""
    with_code = [key for key in _traced_part(old | new, root) if IN_CODE in key]
    found: dict[str, str] = {}
    for key in (key for key in old | new if key.startswith(root) and not key.endswith(TRACED)):
        was, now = old.get(key, "null"), new.get(key, "null")
        comparable = (key in old and key in new) or key.startswith("simulator.")
        if comparable and not _are_alike_in_format_1(was, now) and not _is_within(key, found):
            hidden = any(text.lstrip('"').startswith(DIGEST) for text in (was, now))  # an array's is quoted
            is_code = DIGEST in now and any(_is_within(each, {key: ""}) for each in with_code)
            phrase = _phrase(key, None if hidden else was, now)
            found[f"{key}{IN_CODE}(code)" if is_code and not may_vouch_for(key) else key] = phrase
    return found


def _are_alike_in_format_1(old: str, new: str) -> bool:
    """Only short values were kept as they are, and only those can be compared up to round-off."""
    if old != new:
        with suppress(ValueError, OverflowError):
            return _are_plain_alike(json.loads(old), json.loads(new))
    return old == new


def _are_plain_alike(old: Any, new: Any) -> bool:
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(_are_plain_alike(old[key], new[key]) for key in old)
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        if _are_measures([*old, *new]):
            return are_close(old, new, FORMAT_1_PRECISION)
        return all(map(_are_plain_alike, old, new))
    return are_close([old], [new], FORMAT_1_PRECISION) if _are_measures([old, new]) else bool(old == new)


def _are_measures(values: list[Any]) -> bool:
    """Whole numbers alone are counts or seeds, of which each digit matters."""
    kinds = set(map(type, values))
    return float in kinds and kinds <= {int, float}


def _is_within(key: str, owners: Mapping[str, str]) -> bool:
    return key.startswith(tuple(owner + separator for owner in owners for separator in (".", IN_CODE)))


def _phrase(key: str, was: str | None, now: str | None) -> str:
    return f"{key} was {was} and is now {now}" if was and now and was != now else f"{key} differs"
