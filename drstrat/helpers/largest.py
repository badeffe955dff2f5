"""An output that is the largest of several, such as the worst of three blades. Its name is `max(a, b, c)`."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

LARGEST = re.compile(r"max\((.+)\)")
SEPARATOR = ", "


def largest_of(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"max({SEPARATOR.join(names)})"


def parts_of(*names: str) -> list[str]:
    """The simulator's own outputs behind these names, each once."""
    found = [match[1].split(SEPARATOR) if (match := LARGEST.fullmatch(name)) else [name] for name in names]
    return list(dict.fromkeys(part for parts in found for part in parts))


def with_largest(named: Mapping[str, Any], wanted: Iterable[str]) -> dict[str, Any]:
    """`named` holds numbers or columns. Add each `wanted` largest whose parts it has. One NaN makes that NaN."""
    found = dict(named)
    for name in wanted:
        parts = parts_of(name)
        if len(parts) > 1 and set(parts) <= named.keys():
            largest = np.max([named[part] for part in parts], axis=0)
            found[name] = largest if largest.ndim else float(largest)
    return found
