"""Which parts of which live objects the user's code changes as it runs, so that they are no settings."""

import inspect
from collections import defaultdict
from collections.abc import Iterator, Mapping, MutableMapping, MutableSequence, MutableSet
from contextlib import suppress
from dataclasses import dataclass
from types import CellType, FunctionType, ModuleType
from typing import Any

from drstrat.ledger.tracing.code import Code
from drstrat.ledger.tracing.effects import ANY, Effects, Step, Write
from drstrat.simulators.base import Simulator

CONTENT = "content"  # the one key of a closure's cell
# These prepare an object, so what they assign is a setting.
SETTING_UP = {"__init__", "__post_init__", "__new__", "__setstate__", "__setattr__", "__setitem__"}
SETTING_UP |= {"serving", "keeping_in", "resuming"}


@dataclass(frozen=True)
class Use:
    """A function that was met, and for a method the object that it belongs to."""

    function: FunctionType
    code: Code
    effects: Effects
    owner: Any = None
    called_as: str | None = None  # for a method that runs only if other code names it

    @property
    def only_stop(self) -> set[str]:
        """Any exception stops the study if it leaves a simulator's own methods."""
        is_outermost = isinstance(self.owner, Simulator) and self.function.__name__ in ("__call__", "each")
        return self.effects.only_raise if is_outermost else self.effects.only_stop


class Scratch:
    """A setter that only the user calls changes a setting. So only code that a run can reach counts here."""

    def __init__(self, uses: list[Use]) -> None:
        self._keys: dict[int, set[Any]] = defaultdict(set)
        self._in_part: set[int] = set()
        self._held: list[Any] = []  # so that no other object gets one of these ids
        reached = _reached(uses)
        for use in reached:
            self._mark_writes(use)
        self.texts = {text for use in reached for text in use.code.texts}
        read = {name for use in reached for name in use.code.names - use.only_stop}
        self.only_stop = {name for use in reached for name in use.only_stop} - read

    def __bool__(self) -> bool:
        return bool(self._keys or self.only_stop)

    def keys_of(self, owner: Any) -> set[Any]:
        """The attributes and items of `owner` that change. `ANY` among them stands for unknown items."""
        return self._keys.get(id(owner), set())

    def may_hold_settings(self, container: Any) -> bool:
        """Whether the code leaves open which of its items the runs replace. A list that only grows is a log."""
        return id(container) in self._in_part

    def _mark(self, owner: Any, key: Any) -> None:
        owner = vars(owner) if isinstance(owner, ModuleType) else owner
        self._held.append(owner)
        self._keys[id(owner)].add(key)

    def _mark_writes(self, use: Use) -> None:
        function = use.function
        cells = cells_of(function)
        for name in use.code.rebound:
            if name in cells:
                self._mark(cells[name], CONTENT)
            elif name in use.code.globals:
                self._mark(function.__globals__, name)
        roots = {name: function.__globals__[name] for name in use.code.globals & function.__globals__.keys()}
        roots |= captured(function) | defaults_of(function)
        if use.owner is not None and function.__code__.co_argcount:
            roots[function.__code__.co_varnames[0]] = use.owner
        for write in use.effects.writes:
            if write.place.root in roots:
                with suppress(Exception):  # then it counts as a setting, which errs on the safe side
                    self._mark_write(roots[write.place.root], write.place.steps, write)

    def _mark_write(self, owner: Any, steps: tuple[Step, ...], write: Write) -> None:
        step = steps[0]
        if len(steps) > 1:
            if isinstance(owner, defaultdict) and not step.is_attribute:  # reading adds the item
                self._mark(owner, step.key)
            for inner in _follow(owner, step):
                self._mark_write(inner, steps[1:], write)
        elif write.by_method:
            if isinstance(owner, MutableMapping | MutableSequence | MutableSet):
                self._mark(owner, step.key)
            if isinstance(owner, MutableMapping) and (step.key is ANY or write.reads_first):
                self._in_part.add(id(owner))
        elif not (step.is_attribute and write.reads_first and _is_argument(owner, step.key)):
            self._mark(owner, step.key)
            if step.key is ANY:
                self._in_part.add(id(owner))


def cells_of(function: FunctionType) -> dict[str, CellType]:
    return dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))


def captured(function: FunctionType) -> dict[str, Any]:
    values = {}
    for name, cell in cells_of(function).items():
        with suppress(ValueError):  # not yet assigned
            values[name] = cell.cell_contents
    return values


def defaults_of(function: FunctionType) -> dict[str, Any]:
    names = function.__code__.co_varnames[: function.__code__.co_argcount]
    by_place = zip(reversed(names), reversed(function.__defaults__ or ()), strict=False)
    return dict(by_place) | (function.__kwdefaults__ or {})


def _reached(uses: list[Use]) -> list[Use]:
    uses = [use for use in uses if use.function.__name__ not in SETTING_UP]
    names: set[str | None] = {None}
    while True:
        reached = [use for use in uses if use.called_as in names]
        if not (more := {name for use in reached for name in use.code.names} - names):
            return reached
        names |= more


def _follow(owner: Any, step: Step) -> Iterator[Any]:
    """Without running any of the user's code."""
    if step.is_attribute:
        found = type(owner) if step.key == "__class__" else inspect.getattr_static(owner, step.key)
        yield found.__get__(owner) if inspect.ismemberdescriptor(found) else found
    elif isinstance(owner, Mapping):
        yield from (item for key, item in owner.items() if step.key in (ANY, key))
    elif isinstance(owner, list | tuple):
        yield from owner if step.key is ANY else [owner[step.key]]


def _is_argument(owner: Any, attribute: str) -> bool:
    """Whether the constructor takes it, so that the user may have chosen the value that is read."""
    constructor = inspect.getattr_static(type(owner), "__init__")
    return (
        inspect.isfunction(constructor) and attribute.lstrip("_") in inspect.signature(constructor).parameters
    )
