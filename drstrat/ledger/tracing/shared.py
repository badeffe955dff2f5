"""Containers that a user's runs write to, and that may hold settings too, as after `settings.update(inputs)`.

The code does not show which of their items a run writes. So they all count, as they were before any study of this
process wrote to them: what a study's runs changed is seen by looking before and after.
"""

import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from drstrat.ledger.tracing.entries import DOUBLE, is_typed
from drstrat.ledger.tracing.libraries import attributes_of

ABSENT = object()
MOST_ITEMS = 300  # that are known by a place or a number; more make a cache or a work space
MOST_REMEMBERED = 256  # containers; each is kept alive, so that no other object gets its id

Items = dict[Any, Any]


@dataclass(frozen=True, eq=False)
class Shared:
    holder: Any  # a mapping, a list or an array; or the object whose `attribute` the runs assign anew
    attribute: str | None = None

    @property
    def content(self) -> Any:
        return self.holder if self.attribute is None else attributes_of(self.holder).get(self.attribute)

    def items_now(self) -> Items:
        content = self.content
        if isinstance(content, Mapping):
            return dict(content)
        if self.attribute is not None:
            return {}
        if isinstance(content, np.ndarray):
            return dict(enumerate(content.ravel().tolist())) if content.size <= MOST_ITEMS else {}
        return dict(enumerate(content))

    def items_as_given(self) -> Items:
        """Without what the runs wrote. An item that the user has set since then stays."""
        items = self.items_now()
        for key, (given, left) in _written.get(self.key, _Writes(self)).items.items():
            if _is_same(items.get(key, ABSENT), left):
                items[key] = given
        return {key: value for key, value in items.items() if value is not ABSENT}

    @property
    def key(self) -> tuple[int, str | None]:
        return id(self.holder), self.attribute


@dataclass(frozen=True)
class _Writes:
    shared: Shared
    items: dict[Any, tuple[Any, Any]] = field(
        default_factory=dict
    )  # as it was given, and as the runs left it


_written: dict[tuple[int, str | None], _Writes] = {}  # the oldest first


@contextmanager
def noting_writes(containers: Collection[Shared]) -> Iterator[None]:
    """Take whatever changes in them meanwhile for the work of the runs."""
    before = [(shared, shared.items_as_given()) for shared in containers]
    try:
        yield
    finally:
        for shared, given in before:
            with suppress(Exception):  # no odd object may stop a study
                _remember(shared, given)


def _remember(shared: Shared, given: Items) -> None:
    left = shared.items_now()
    pairs = {key: (given.get(key, ABSENT), left.get(key, ABSENT)) for key in given | left}
    _written.pop(shared.key, None)
    if changed := {key: pair for key, pair in pairs.items() if not _is_same(*pair)}:
        _written[shared.key] = _Writes(shared, changed)
    if len(_written) > MOST_REMEMBERED:
        del _written[next(iter(_written))]


def _is_same(first: Any, second: Any) -> bool:
    """An array's items are new objects each time that they are read."""
    return first is second or (
        type(first) is type(second) and type(first) in (int, float) and first == second
    )


def settings_in(
    shared: Shared, input_names: Collection[str], label: Callable[[Any], str]
) -> tuple[dict[str, Any], list[str] | None]:
    """The items that may be settings, by their labels, and the keys that are names if it is a mapping.

    A name that comes or goes is a change. Any other key may be a cache's, so only its value counts.
    """
    items = {key: value for key, value in shared.items_as_given().items() if key not in input_names}
    if isinstance(shared.content, np.ndarray):
        items = {place: value for place, value in items.items() if _may_be_set(value)}
    names = sorted(key for key in items if isinstance(key, str) and key[:1].isalpha())
    if len(items) > MOST_ITEMS:
        items = {name: items[name] for name in names}
    has_names = isinstance(shared.content, Mapping)
    return {label(key): value for key, value in items.items()}, names if has_names else None


def _may_be_set(value: Any) -> bool:
    """Whether a number in an array looks typed. What `np.empty` leaves there seldom does."""
    if isinstance(value, float):
        return abs(value) >= sys.float_info.min and is_typed(value, DOUBLE)
    return isinstance(value, int) and 0 < abs(value) < 10**DOUBLE.typed_digits
