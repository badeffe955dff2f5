"""From a function or an object to a flat record of all that it depends on."""

import ast
import inspect
import json
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cached_property, partial, partialmethod
from types import BuiltinMethodType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from drstrat.helpers.digests import is_ours
from drstrat.ledger.tracing.code import BY_TEXT, Code, imported_modules, is_installed, is_users_module
from drstrat.ledger.tracing.data import IN_CODE, DataWalk, Record, leaf
from drstrat.ledger.tracing.effects import ANY, CHANGING_METHODS, Effects, effects_of, first_values
from drstrat.ledger.tracing.entries import Entry
from drstrat.ledger.tracing.libraries import attributes_of, known_parts, library_parts
from drstrat.ledger.tracing.scratch import CONTENT, Scratch, Use, captured, cells_of, defaults_of
from drstrat.ledger.tracing.shared import Shared

View = Callable[[Any], Mapping[str, Any] | None]

UNUSED_MEMBERS = {"__repr__", "__str__", "_abc_impl", "_is_protocol", "_value2member_map_"}


class Trace(NamedTuple):
    record: Record
    shared: list[Shared]  # the containers that the runs write to


def trace(
    parts: Mapping[str, Any],
    view: View,
    input_names: Collection[str],
    *,
    homes: Collection[str] = (),
    plug_ins: bool = False,
) -> Trace:
    """Follow each of `parts`, whose names begin the paths.

    `view` gives the attributes that count of an object that needs its own rule, and None for any other.
    An item under one of `input_names` in a mapping that the runs write to is no setting.
    `homes` are modules that count as the user's even if they are installed. `plug_ins` says that drstrat may
    call any public method of the user's objects.
    """
    walk = _Walk(view, homes, plug_ins, Scratch([]))
    record = walk.joined("", parts)
    if scratch := Scratch(walk.uses):  # which is known only once all the code has been met
        walk = _Walk(view, homes, plug_ins, scratch)
        record = walk.joined("", parts)
    return Trace(record | walk.shared_settings(next(iter(parts)), input_names), walk.shared)


class _Walk(DataWalk):
    def __init__(self, view: View, homes: Collection[str], plug_ins: bool, scratch: Scratch) -> None:
        super().__init__(scratch)
        self._view = view
        self._homes = homes
        self._plug_ins = plug_ins
        self._analyses: dict[FunctionType, tuple[Code, Effects]] = {}
        self._users_kinds: dict[type, bool] = {}
        self.uses: list[Use] = []

    def _describe(self, thing: Any) -> Record:
        if isinstance(thing, FunctionType):
            return self._function(thing)
        if isinstance(thing, MethodType):
            return self._method(thing)
        if isinstance(thing, ModuleType):
            return self._module(thing, None)
        if isinstance(thing, type):
            return leaf(thing.__name__) | self._class(thing, thing)
        if isinstance(thing, partial | partialmethod):
            parts = {"function": thing.func, "args": thing.args, "keywords": thing.keywords}
            return leaf("partial") | self.joined(".", parts)
        if isinstance(thing, BuiltinMethodType | np.ufunc):
            owner = None if thing.__name__ in CHANGING_METHODS else getattr(thing, "__self__", None)
            is_bound = owner is not None and not isinstance(owner, ModuleType)
            return leaf(thing.__name__) | self.joined(".", {"self": owner} if is_bound else {})
        record = self._data(thing)
        if record is None:
            return self._object(thing)
        if self._is_users(type(thing)):  # such as a named tuple with methods
            record = record | self.joined(".", self._kept(thing, attributes_of(thing)))
            record |= self._class(type(thing), thing)
        return record

    def _object(self, thing: Any) -> Record:
        kind = type(thing)
        is_users = self._is_users(kind)
        is_drstrats = any(is_ours(str(base.__module__)) for base in kind.__mro__)
        attributes = attributes_of(thing)
        if not (is_users or is_drstrats) and "__wrapped__" in attributes:  # cached, vectorized or compiled
            return self._record(attributes["__wrapped__"])
        parts = self._view(thing)
        if parts is None and (parts := known_parts(thing)) is not None and is_users:
            parts = {name: one for name, one in attributes.items() if name in self._named_by(kind)} | parts
        if parts is None:
            parts = attributes if is_users or is_drstrats else library_parts(thing)
        parts = self._kept(thing, parts)
        record = leaf(kind.__name__) | self.joined(".", parts)
        if is_users and not is_drstrats:  # any other class may gain attributes in a later version
            record[f"{IN_CODE}attributes"] = Entry(json.dumps(list(parts)))
        return record | self._class(kind, thing)

    def _kept(self, owner: Any, attributes: Mapping[str, Any]) -> dict[str, Any]:
        assigned = self._scratch.keys_of(owner)
        self.shared += [
            Shared(owner, name) for name in sorted(one for one in assigned if isinstance(one, str))
        ]
        left_out = assigned | self._scratch.only_stop
        return {name: attributes[name] for name in sorted(attributes) if name not in left_out}

    def _named_by(self, kind: type) -> set[str]:
        members = [member for base in kind.__mro__ for _, member in self._members(base)]
        functions = [one for member in members for one in _functions_in(member) if self._is_users_code(one)]
        return {name for function in functions for name in self._analysis(function)[0].names}

    def _class(self, kind: type, owner: Any) -> Record:
        """The methods and constants that the user wrote, with those of the user's base classes."""
        parts: dict[str, Any] = {}
        for base in kind.__mro__:
            for name, member in self._members(base):
                functions = _functions_in(member)
                called_as = None if self._is_called_from_outside(kind, name) else name
                bound = kind if isinstance(member, classmethod) else owner
                for function in functions[:1]:
                    self._meet(function, None if isinstance(member, staticmethod) else bound, called_as)
                for setter in functions[1:]:
                    self._meet(setter, owner, f"{name} setter")
                parts[f"{base.__name__}.{name}" if name in parts else name] = (
                    functions if len(functions) > 1 else next(iter(functions), member)
                )
        if not parts:
            return {}
        return {f"{IN_CODE}members": Entry(json.dumps(sorted(parts)))} | self.joined(IN_CODE, parts)

    def _members(self, kind: type) -> Iterator[tuple[str, Any]]:
        if self._is_users(kind):
            left_out = UNUSED_MEMBERS | self._scratch.keys_of(kind) | self._scratch.only_stop
            for name, member in list(vars(kind).items()):
                is_pythons = inspect.ismemberdescriptor(member) or (
                    name.startswith("__") and not _functions_in(member)
                )
                if name not in left_out and not is_pythons:
                    yield name, member

    def _is_called_from_outside(self, kind: type, name: str) -> bool:
        overrides = any(name in vars(base) for base in kind.__mro__ if not self._is_users(base))
        return overrides or name.startswith("__") or (self._plug_ins and not name.startswith("_"))

    def _is_users(self, kind: type) -> bool:
        if kind not in self._users_kinds:
            self._users_kinds[kind] = kind.__module__ in self._homes or is_users_module(str(kind.__module__))
        return self._users_kinds[kind]

    def _is_users_code(self, function: FunctionType) -> bool:
        home = str(function.__globals__.get("__name__"))
        return not is_ours(home) and (home in self._homes or not is_installed(function.__code__.co_filename))

    def _analysis(self, function: FunctionType) -> tuple[Code, Effects]:
        if function not in self._analyses:
            self._analyses[function] = Code.of(function.__code__), effects_of(function)
        return self._analyses[function]

    def _meet(self, function: Any, owner: Any = None, called_as: str | None = None) -> None:
        """Note how a function is used. A decorator passes the object on to what it wraps."""
        for each in dict.fromkeys([function, inspect.unwrap(function)]):
            if isinstance(each, FunctionType) and self._is_users_code(each):
                self.uses.append(Use(each, *self._analysis(each), owner, called_as))

    def _method(self, method: MethodType) -> Record:
        self._meet(method.__func__, method.__self__)
        return leaf("method") | self.joined(".", {"function": method.__func__, "self": method.__self__})

    def _function(self, function: FunctionType) -> Record:
        if not self._is_users_code(function):
            return self._library_function(function)
        if function not in self._analyses:  # a method was met with its class
            self._meet(function)
        code, effects = self._analysis(function)
        attributes = {name: one for name, one in vars(function).items() if not name.startswith("__")}
        cells = cells_of(function)
        read = {
            **self._globals(function.__globals__, code.globals - effects.only_stop, function),
            **{f"module {name}": one for name, one in imported_modules(function, code).items()},
            **{
                name: value
                for name, value in (defaults_of(function) | captured(function)).items()
                # A method that calls super() captures its class, which is on record with the object.
                if name not in {*effects.only_stop, "__class__"}
                and CONTENT not in self._scratch.keys_of(cells.get(name))
            },
        }
        record = leaf("function") | {f"{IN_CODE}(code)": code.entry}
        record[f"{IN_CODE}(names)"] = Entry(json.dumps(sorted(read)))
        return record | self._read(read, code) | self.joined(IN_CODE, self._kept(function, attributes))

    def _library_function(self, function: FunctionType) -> Record:
        """It is known by its name. One that was made at run time may hold the user's functions and values."""
        if isinstance(registry := vars(function).get("registry"), Mapping):  # of functools.singledispatch
            return self._record({kind.__name__: one for kind, one in registry.items()})
        if (wrapped := vars(function).get("__wrapped__")) is not None:
            return self._record(wrapped)
        is_made = "<locals>" in function.__code__.co_qualname
        return leaf(function.__name__) | self.joined(".", captured(function) if is_made else {})

    def _globals(
        self, namespace: Mapping[str, Any], names: set[str], reader: FunctionType | None
    ) -> dict[str, Any]:
        """One that changes as the code runs is known by how its module first assigns it."""
        rebound = self._scratch.keys_of(namespace)
        values = {}
        for name in sorted(one for one in names if not one.startswith("__")):
            if name in namespace and name not in rebound:
                values[name] = namespace[name]
            if reader and (name in rebound or ANY in self._scratch.keys_of(namespace.get(name))):
                first = first_values(reader, name)
                used = {node.id for one in first for node in ast.walk(one) if isinstance(node, ast.Name)}
                inputs = {one: namespace[one] for one in (used & namespace.keys()) - rebound}
                values[f"first {name}"] = [*map(ast.unparse, first), inputs]
        return values

    def _read(
        self, values: Mapping[str, Any], code: Code | None, within: tuple[ModuleType, ...] = ()
    ) -> Record:
        """Of a module, only what `code` names counts, unless it uses the module as a whole."""
        record: Record = {}
        for name, value in values.items():
            is_whole = code is None or name.removeprefix("module ") in code.bare or code.names & BY_TEXT
            if type(value) is ModuleType and not is_whole:
                part = self._module(value, code, within)
            else:
                part = self._record(value)
            record |= {f"{IN_CODE}{name}{path}": entry for path, entry in part.items()}
        return record

    def _module(self, module: ModuleType, code: Code | None, within: tuple[ModuleType, ...] = ()) -> Record:
        if module in within or not is_users_module(module.__name__):
            return leaf(module.__name__)
        values = self._globals(vars(module), code.names if code else set(vars(module)), None)
        return leaf(module.__name__) | self._read(values, code, (*within, module))


def _functions_in(member: Any) -> list[FunctionType]:
    """Of a class's member. A property's getter comes before its setter."""
    if isinstance(member, property):
        found = [member.fget, member.fset]
    elif isinstance(member, cached_property):
        found = [member.func]
    else:
        found = [member.__func__ if isinstance(member, staticmethod | classmethod) else member]
    return [one for one in found if isinstance(one, FunctionType)]
