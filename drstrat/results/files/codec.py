"""Records as bytes, for the ledger and for run_weights.bin: compressed JSON, exact to the bit, and never code.

A value that JSON lacks is an object whose key "$" names its kind.
"""

import base64
import json
import zlib
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from drstrat.compat.format_2 import read_adaptive_batch
from drstrat.errors import PluginError
from drstrat.helpers.input_types import InputType
from drstrat.helpers.notes import Kind, Note
from drstrat.memory import STORABLE
from drstrat.runs import Runs

KIND = "$"
QUICK = 1  # zlib's level: random doubles hardly shrink at any


def encode(value: Any) -> bytes:
    return zlib.compress(json.dumps(_as_json(value)).encode(), QUICK)


def decode(content: bytes) -> Any:
    """Raises ValueError if `content` is damaged, or holds a kind that is not known."""
    try:
        return json.loads(zlib.decompress(content), object_hook=_from_json)
    except (zlib.error, KeyError, TypeError) as error:
        raise ValueError(f"{type(error).__name__}: {error}") from error


def _as_json(value: Any) -> Any:
    if isinstance(value, Note):
        return {KIND: "note", "text": str(value), "kind": value.kind.value}
    if isinstance(value, np.generic):
        return _as_json(value.item())
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, np.ndarray):
        return _array_as_json(value)
    if isinstance(value, list):
        return [_as_json(item) for item in value]
    if isinstance(value, tuple):
        return {KIND: "tuple", "items": _as_json(list(value))}
    if isinstance(value, Mapping):  # as pairs, since a key may be "$"
        return {KIND: "dict", "items": [[_as_json(key), _as_json(item)] for key, item in value.items()]}
    for name, kind in _records().items():
        if type(value) is kind:
            return {KIND: name} | {each.name: _as_json(getattr(value, each.name)) for each in fields(value)}
    raise PluginError(f"The ledger cannot store a {type(value).__name__}. Settle numbers, text and arrays.")


def _array_as_json(array: np.ndarray) -> dict[str, Any]:
    if array.dtype.kind not in "biuf":
        labels = json.loads(json.dumps(array.ravel().tolist(), default=str))
        return {KIND: "labels", "shape": array.shape, "items": labels}
    portable = array.astype(array.dtype.newbyteorder("<"))
    content = base64.b64encode(portable.tobytes()).decode()
    return {KIND: "array", "shape": array.shape, "type": portable.dtype.str, "base64": content}


def _from_json(entries: dict[str, Any]) -> Any:
    match entries.pop(KIND):
        case "note":
            return Note(entries["text"], Kind(entries["kind"]))
        case "tuple":
            return tuple(entries["items"])
        case "dict":
            return dict(entries["items"])
        case "labels":
            return np.array(entries["items"]).reshape(entries["shape"])
        case "array":
            flat = np.frombuffer(base64.b64decode(entries["base64"]), entries["type"])
            return flat.reshape(entries["shape"]).copy()
        case name:
            return _records()[name](**entries)


def _records() -> dict[str, Callable[..., Any]]:
    return {"runs": Runs, "input type": InputType, "adaptive batch": read_adaptive_batch, **STORABLE}
