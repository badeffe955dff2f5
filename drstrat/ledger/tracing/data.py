"""A walk through numbers, arrays and containers, which makes a flat record of them."""

import json
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Collection, Mapping, Set
from contextlib import suppress
from enum import Enum
from pathlib import PurePath
from typing import Any

import numpy as np

from drstrat.ledger.tracing.effects import ANY
from drstrat.ledger.tracing.entries import Entry, folded, hashed, of_numbers
from drstrat.ledger.tracing.scratch import Scratch
from drstrat.ledger.tracing.shared import Shared, settings_in

Record = dict[str, Entry]  # by the path from the object, which is "" for itself

IN_CODE = " > "  # in a path, before what code reads; a dot comes before an attribute or an item
MOST_ENTRIES = 300  # of one part; more are folded into one, which keeps the record small
DEEPEST = 100  # steps from object to object, well within Python's limit on recursion
NUMBERS = {int, float, np.float64, np.int64}


def leaf(text: str) -> Record:
    return {"": Entry(text)}


class DataWalk(ABC):
    """Each object is described once, however often it is met."""

    def __init__(self, scratch: Scratch) -> None:
        self._scratch = scratch
        self._records: dict[int, tuple[Any, Record]] = {}  # with the object, so that no other gets its id
        self._folds: dict[Entry, int] = {}  # those that lie within another, in their order
        self._depth = 0
        self.shared: list[Shared] = []  # in the order in which they were met

    @abstractmethod
    def _describe(self, thing: Any) -> Record: ...

    def joined(self, separator: str, parts: Mapping[str, Any]) -> Record:
        return {
            f"{separator}{name}{path}": entry
            for name, part in parts.items()
            for path, entry in self._record(part).items()
        }

    def shared_settings(self, root: str, input_names: Collection[str]) -> Record:
        """Of the containers that the runs write to. They come last, so that no other entry depends on them."""
        record: Record = {}
        for number, shared in enumerate(self.shared, 1):  # grows if one holds another
            path = f"{root}{IN_CODE}(state {number})"
            with suppress(Exception):  # no odd object may stop a study
                items, names = settings_in(shared, input_names, self._label)
                record |= self.joined(f"{path}.", items)
                if names is not None:
                    record[f"{path} names"] = Entry(json.dumps(names))
        return record

    def _record(self, thing: Any) -> Record:
        if thing is None or type(thing) in (str, bool):
            return leaf(json.dumps(thing))
        if id(thing) in self._records:
            return self._records[id(thing)][1]
        kind = type(thing).__name__
        if self._depth >= DEEPEST:
            return leaf(kind)
        self._records[id(thing)] = thing, leaf("itself")
        self._depth += 1
        try:
            record = self._describe(thing)
        except Exception:  # no odd object may stop a study
            record = leaf(f"an unreadable {kind}")
        self._depth -= 1
        if len(record) > MOST_ENTRIES and self._depth:
            whole = self._folded(record)
            record = leaf(f"a large {kind}") | {f"{IN_CODE if whole.bytecode else '.'}content": whole}
        self._records[id(thing)] = thing, record
        return record

    def _folded(self, record: Record) -> Entry:
        """A fold's numbers go into just one other, or they would double with each path that leads to them."""
        parts = {}
        for path, entry in record.items():
            parts[path] = Entry(f"fold {self._folds[entry]}") if entry in self._folds else entry
            if entry.is_fold:
                self._folds.setdefault(entry, len(self._folds))
        return folded(parts)

    def _data(self, thing: Any) -> Record | None:
        """None for what is no plain value or container."""
        if self._scratch.may_hold_settings(thing) and isinstance(thing, Mapping | list | np.ndarray):
            self.shared.append(Shared(thing))
        if isinstance(thing, Enum):
            return leaf(thing.name) | self.joined(".", {"value": thing.value})
        if isinstance(thing, str | PurePath):
            return leaf(json.dumps(str(thing)))
        if isinstance(thing, np.ndarray | np.generic | int | float | complex):
            return self._array(np.asanyarray(thing))
        if isinstance(thing, bytes | bytearray | memoryview):
            return leaf(hashed(bytes(thing)))
        if isinstance(thing, list | tuple | deque | Set):
            return self._collection(thing)
        is_environment = type(thing).__module__ == "os"
        return self._mapping(thing) if isinstance(thing, Mapping) and not is_environment else None

    def _array(self, array: np.ndarray) -> Record:
        if changing := self._scratch.keys_of(array):
            if not all(isinstance(key, int) for key in changing):
                return leaf(f"work space {array.shape}")
            array = np.delete(array, list(changing), axis=0)
        if isinstance(array, np.ma.MaskedArray):
            parts = {"mask": np.ma.getmaskarray(array), "values": array.compressed()}
            return leaf("masked") | self.joined(".", parts)
        if array.dtype.names:
            return leaf("fields") | self.joined(".", {name: array[name] for name in array.dtype.names})
        if array.dtype.kind == "c":
            return leaf("complex") | self.joined(".", {"real": array.real, "imag": array.imag})
        if array.dtype.kind in "fiu":
            return {"": of_numbers(array)}
        if array.dtype.kind == "O" and not (array.ndim == 0 and isinstance(array.item(), int)):
            return leaf(f"objects {array.shape}") | self.joined(".", {"items": array.ravel().tolist()})
        if array.ndim == 0:
            return leaf(json.dumps(array.item(), default=str))
        return leaf(f"{array.shape} {hashed(np.ascontiguousarray(array).tobytes())}")

    def _collection(self, collection: Collection[Any]) -> Record:
        changing = self._scratch.keys_of(collection)
        if ANY in changing:
            return leaf("work space")
        items = [item for place, item in enumerate(collection) if place not in changing]
        if isinstance(collection, Set):  # its own order follows the process's hash seed
            items.sort(key=self._label)
        kinds = set(map(type, items))
        if kinds <= {str, bool, type(None)}:
            return leaf(json.dumps(items))
        if kinds <= NUMBERS:
            return {"": of_numbers(np.array(items))}
        if len(items) > MOST_ENTRIES and kinds <= {list, tuple} and len(set(map(len, items))) == 1:
            columns = {str(j): column for j, column in enumerate(zip(*items, strict=True))}
            return leaf(f"{len(items)} rows") | self.joined(".", columns)
        return leaf(f"a list of {len(items)}") | self.joined(
            ".", {str(i): one for i, one in enumerate(items)}
        )

    def _mapping(self, mapping: Mapping[Any, Any]) -> Record:
        changing = self._scratch.keys_of(mapping)
        if ANY in changing:
            mapping = Shared(mapping).items_as_given()
        keys = [key for key in mapping if key not in changing]
        if ANY in changing:  # it may still hold settings, which the code then reads by name
            keys = [key for key in keys if key in self._scratch.texts]
        items = {self._label(key): mapping[key] for key in keys}
        if len(items) < len(keys):  # such as 1 beside "1"
            items = {f"{place}:{self._label(key)}": mapping[key] for place, key in enumerate(keys)}
        # The order is left out, since that of a mapping made from a set follows the hash seed.
        items = dict(sorted(items.items(), key=lambda item: item[0]))
        text = f"a mapping of {json.dumps(list(items))}"
        if len(items) > MOST_ENTRIES:
            return leaf(text) | self.joined(".", {"values": list(items.values())})
        return leaf(text) | self.joined(".", items)

    def _label(self, key: Any) -> str:
        if type(key) in (str, int):
            return str(key)
        if isinstance(key, float):
            return f"{key:.12g}"
        if type(key) is tuple:
            return f"({', '.join(map(self._label, key))})"
        entry = folded(self._record(key))
        return hashed(f"{entry.text} {entry.source}".encode() + np.asarray(entry.numbers, float).tobytes())
