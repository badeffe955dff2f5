"""What a function's source shows that it changes as it runs: its counters, logs, caches and work space."""

import ast
import linecache
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from types import FunctionType
from typing import Any, NamedTuple

ANY = ...  # an item whose key is worked out at run time
CHANGING_METHODS = {
    *("append", "appendleft", "extend", "insert", "add", "update", "setdefault", "move_to_end"),
    *("pop", "popleft", "popitem", "remove", "discard", "clear"),
}
FILES_KEPT = 32  # parsed

Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda


class Step(NamedTuple):
    is_attribute: bool
    key: Any


class Place(NamedTuple):
    """Such as `self.cache[x]`."""

    root: str
    steps: tuple[Step, ...] = ()

    def then(self, is_attribute: bool, key: Any) -> "Place":
        return Place(self.root, (*self.steps, Step(is_attribute, key)))


class Write(NamedTuple):
    place: Place
    by_method: bool = False  # which tells nothing unless its owner is a list, a set or a mapping
    reads_first: bool = False  # as in `if self.k is None: self.k = 1`


@dataclass(frozen=True)
class Effects:
    writes: list[Write] = field(default_factory=list)
    # Names that only decide whether to raise KeyboardInterrupt, which stops a study and alters no output.
    only_stop: set[str] = field(default_factory=set)
    only_raise: set[str] = field(default_factory=set)  # likewise, for any exception


def effects_of(function: FunctionType) -> Effects:
    """Without its source none are known, so all that it names counts."""
    code = function.__code__
    definitions = _parsed(_text(function)).definitions.get((code.co_name, code.co_firstlineno), [])
    nodes = [node for definition in definitions for node in ast.walk(definition)]
    raising = [node for node in nodes if isinstance(node, ast.If) and _only_raises(node)]
    stopping = [node for node in raising if "KeyboardInterrupt" in ast.unparse(node.body[0])]
    catches = any(isinstance(node, ast.ExceptHandler) for node in nodes)
    return Effects(
        writes=list(_writes(nodes)),
        only_stop=_only_tested_by(stopping, nodes),
        only_raise=_only_tested_by(stopping if catches else raising, nodes),
    )


def first_values(function: FunctionType, name: str) -> list[ast.expr]:
    """What the function's module assigns to one of its globals."""
    return _parsed(_text(function)).assigned.get(name, [])


class _File(NamedTuple):
    definitions: dict[tuple[str, int], list[Definition]]  # by name and first line
    assigned: dict[str, list[ast.expr]]


def _text(function: FunctionType) -> str:
    linecache.checkcache(function.__code__.co_filename)
    return "".join(linecache.getlines(function.__code__.co_filename, function.__globals__))


@lru_cache(FILES_KEPT)
def _parsed(text: str) -> _File:
    file = _File({}, {})
    try:
        tree = ast.parse(text)
    except (SyntaxError, ValueError):  # it has been edited since it was loaded
        return file
    for node in ast.walk(tree):
        if isinstance(node, Definition):
            line = min(one.lineno for one in [node, *getattr(node, "decorator_list", ())])
            file.definitions.setdefault((getattr(node, "name", "<lambda>"), line), []).append(node)
    for statement in tree.body:
        if isinstance(statement, ast.Assign | ast.AnnAssign) and statement.value:
            for target in getattr(statement, "targets", None) or [statement.target]:  # type: ignore[union-attr]
                for name in _count_names(list(ast.walk(target))):
                    file.assigned.setdefault(name, []).append(statement.value)
    return file


def _count_names(nodes: list[ast.AST]) -> Counter[str]:
    named = (node for node in nodes if isinstance(node, ast.Name | ast.Attribute))
    return Counter(node.id if isinstance(node, ast.Name) else node.attr for node in named)


def _only_raises(node: ast.If) -> bool:
    return not node.orelse and isinstance(node.body[0], ast.Raise)


def _only_tested_by(guards: list[ast.If], nodes: list[ast.AST]) -> set[str]:
    tested = _count_names([inner for guard in guards for inner in ast.walk(guard.test)])
    everywhere = _count_names(nodes)
    return {name for name, count in tested.items() if count == everywhere[name]}


def _writes(nodes: list[ast.AST]) -> Iterator[Write]:
    aliases = _aliases(nodes)
    parts = [node for node in nodes if isinstance(node, ast.Attribute | ast.Subscript)]
    read = {_place(node, aliases) for node in parts if isinstance(node.ctx, ast.Load)}
    for node in parts:
        if not isinstance(node.ctx, ast.Load) and (place := _place(node, aliases)):
            yield Write(place, reads_first=place in read)
    for call in nodes:
        if not (isinstance(call, ast.Call) and isinstance(method := call.func, ast.Attribute)):
            continue
        if method.attr in CHANGING_METHODS and (owner := _place(method.value, aliases)):
            yield from (
                Write(owner.then(False, key), by_method=True, reads_first=method.attr == "setdefault")
                for key in _keys(method.attr, call)
            )


def _aliases(nodes: list[ast.AST]) -> dict[str, Place]:
    """Local names for other places, as after `cache = self.cache`. Each is assigned just once."""
    stores = Counter(
        node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    )
    aliases = {}
    for node in nodes:
        if not (isinstance(node, ast.Assign) and isinstance(target := node.targets[0], ast.Name)):
            continue
        if stores[target.id] == 1 and (place := _place(node.value, {})):
            aliases[target.id] = place
    return aliases


def _keys(method: str, call: ast.Call) -> list[Any]:
    """Those that the call may change."""
    if method == "update" and all(isinstance(one, ast.Dict) for one in call.args):
        written = [_key(key) for one in call.args if isinstance(one, ast.Dict) for key in one.keys]
        return [*written, *(keyword.arg or ANY for keyword in call.keywords)]
    return [_key(call.args[0])] if method == "setdefault" and call.args else [ANY]


def _key(node: ast.expr | None) -> Any:
    return node.value if isinstance(node, ast.Constant) else ANY


def _place(node: ast.expr, aliases: Mapping[str, Place]) -> Place | None:
    if isinstance(node, ast.Name):
        return aliases.get(node.id, Place(node.id))
    if isinstance(node, ast.Attribute) and (owner := _place(node.value, aliases)):
        return owner.then(True, node.attr)
    if isinstance(node, ast.Subscript) and (owner := _place(node.value, aliases)):
        return owner.then(False, _key(node.slice))
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "type" and len(node.args) == 1:
        return (owner := _place(node.args[0], aliases)) and owner.then(True, "__class__")
    return None
