"""Checks of the nested mappings in which a study is written."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from drstrat.errors import DrstratError


def section(what: str, given: Any, needs: Sequence[str], takes: Sequence[str] = ()) -> dict[str, Any]:
    """`given` without its null values, once its keys are known to be right."""
    known = [*needs, *takes]
    if not isinstance(given, Mapping):
        raise DrstratError(f"{what} is {given!r}. Write it as a mapping with {', '.join(needs or takes)}.")
    settings = {key: value for key, value in given.items() if value is not None}
    for key in settings:
        if key not in known:
            guess = "".join(f" Did you mean {close}?" for close in get_close_matches(str(key), known, 1))
            raise DrstratError(f"{what} has no key {key}.{guess} Its keys are {', '.join(known)}.")
    if absent := [key for key in needs if key not in settings]:
        raise DrstratError(f"{what} has no {' and no '.join(absent)}. Give it {', '.join(needs)}.")
    return settings


def for_each_input(what: str, given: Any, names: Sequence[str], default: Any = None) -> list[Any]:
    """From a list in the inputs' order, a mapping by their names, or a bare value for a single input."""
    if given is None:
        return [default] * len(names)
    if isinstance(given, Mapping):
        named = (
            section(what, given, needs=names) if default is None else section(what, given, (), takes=names)
        )
        return [named.get(name, default) for name in names]
    values = list(given) if is_list(given) else [given]
    if len(values) != len(names):
        raise DrstratError(
            f"{what} is {given!r}, and the inputs are {', '.join(names)}. "
            "Give one for each input, as a list or by name."
        )
    return values


def is_list(value: Any) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str)
