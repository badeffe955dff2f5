"""What a ledger keeps of one value, and whether two such records show a change.

Ledgers store these, so what goes into one must stay as it is.
"""

import hashlib
import json
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from drstrat.helpers.digests import digest
from inner_solvers.arrays import Array

DIGEST = "digest "
LONGEST_SHOWN = 80  # characters
MOST_LISTED = 16  # numbers; more are kept as that many weighted sums
TYPED_SAMPLE = 200  # numbers of a large array, which show whether it was typed or computed
SMALL = 1e-3  # of an array's largest number: smaller ones carry its round-off, and not their own
SCRAMBLER = 0x9E3779B97F4A7C15  # odd, and 2⁶⁴ over the golden ratio


class Precision(NamedTuple):
    dtype: type
    round_off: float  # relative
    typed_digits: int  # a number with no more was typed or read from a file, and has no round-off


DOUBLE = Precision(np.float64, 2e-11, 12)
SINGLE = Precision(np.float32, 1e-6, 4)


@dataclass(frozen=True, eq=False)
class Entry:
    text: str  # compared exactly
    numbers: Array | None = None  # finite, and compared up to round-off
    is_single: bool = False  # whether they came as float32
    is_fold: bool = False  # whether it stands for many entries
    bytecode: str | None = None  # the digest of what runs, which holds for one version of Python
    source: str | None = None  # the digest that stands in for it under another version

    def stored(self) -> str:
        record: dict[str, Any] = {"text": shortened(self.text)}
        if self.bytecode:
            record |= {
                "python": sys.implementation.cache_tag,
                "bytecode": self.bytecode,
                "source": self.source,
            }
        if self.numbers is not None:
            record |= {
                "single": self.is_single,
                **_sketch(self.numbers, SINGLE if self.is_single else DOUBLE),
            }
        return json.dumps(record)


def shortened(text: str) -> str:
    return text if len(text) <= LONGEST_SHOWN else DIGEST + digest(text)


def hashed(data: bytes) -> str:
    return DIGEST + hashlib.sha256(data).hexdigest()[:16]


def of_numbers(array: np.ndarray) -> Entry:
    """Whole numbers count as floats, so that 1 and 1.0 are the same setting."""
    values = np.array(array, dtype=np.float64).ravel()
    text = f"numbers {array.shape}"
    if array.dtype.kind in "iuO" and np.abs(values).max(initial=0) >= 10**DOUBLE.typed_digits:
        text += hashed(repr(array.tolist()).encode())  # such as a seed, of which each digit counts
    if (odd := ~np.isfinite(values)).any():
        text += hashed(np.packbits(odd).tobytes() + np.packbits([values > 0, values < 0] & odd).tobytes())
        values[odd] = 0
    values += 0.0  # −0 is 0
    return Entry(text, values, is_single=array.dtype.kind == "f" and array.dtype.itemsize <= 4)


def folded(entries: Mapping[str, Entry]) -> Entry:
    """One entry that changes whenever any of these does."""
    numbers = [one.numbers for one in entries.values() if one.numbers is not None and not one.is_single]
    singles = [one.numbers for one in entries.values() if one.numbers is not None and one.is_single]
    code = [one for one in entries.values() if one.bytecode]
    return Entry(
        DIGEST + digest([[key, one.text] for key, one in entries.items()]),
        np.concatenate(numbers + singles) if numbers or singles else None,
        is_single=bool(singles) and not numbers,
        is_fold=True,
        bytecode=digest([one.bytecode for one in code]) if code else None,
        source=digest([one.source for one in code]) if code else None,
    )


def are_alike(stored: str, other: str) -> bool:
    if stored == other:
        return True
    old, new = json.loads(stored), json.loads(other)
    code = "bytecode" if old.get("python") == new.get("python") else "source"
    if old["text"] != new["text"] or old.get(code) != new.get(code):
        return False
    precision = SINGLE if old.get("single") and new.get("single") else DOUBLE
    if "sums" in old and "sums" in new:
        return old["exact"] == new["exact"] or _are_sums_close(old, new, precision)
    return ("sums" in old) == ("sums" in new) and are_close(
        old.get("values", []), new.get("values", []), precision
    )


def are_close(old: list[float], new: list[float], precision: Precision) -> bool:
    """Whether they differ by round-off alone."""
    if len(old) != len(new):
        return False
    floor = SMALL * max(map(abs, [*old, *new]), default=0)
    for was, now in zip(old, new, strict=True):
        are_typed = is_typed(was, precision) and is_typed(now, precision)
        if was != now and (are_typed or not abs(was - now) <= precision.round_off * (abs(was) + floor)):
            return False
    return True


def shown(stored: str) -> str | None:
    """The value in a message, if it is short and readable."""
    record = json.loads(stored)
    if DIGEST in record["text"] or "bytecode" in record or "sums" in record:
        return None
    if "values" not in record:
        return str(record["text"])
    text = ", ".join(f"{value:.12g}" for value in record["values"])
    return None if len(text) > LONGEST_SHOWN else text if record["text"].endswith("()") else f"[{text}]"


def is_typed(value: float, precision: Precision) -> bool:
    return bool(precision.dtype(f"{value:.{precision.typed_digits}g}") == value)


def _sketch(values: Array, precision: Precision) -> dict[str, Any]:
    """No rounding can serve here, since some value always lies on its edge. Sums have no edges."""
    if len(values) <= MOST_LISTED:
        return {"values": values.tolist()}
    largest = float(np.abs(values).max())
    sample = values[values != 0]
    sample = sample[:: len(sample) // TYPED_SAMPLE + 1].tolist()
    # On this scale each value's round-off has the same size, so large values do not hide the small ones.
    terms = np.arcsinh(values / (largest or 1) / SMALL)
    places = np.arange(1, len(values) + 1, dtype=np.uint64)
    terms *= 1 + places * places * np.uint64(SCRAMBLER) / 2.0**64  # so that the order counts
    return {
        "exact": hashed(values.astype("<f8", copy=False).tobytes()),
        "typed": all(is_typed(value, precision) for value in sample),
        "largest": largest,
        "sums": [float(part.sum() / np.sqrt(len(part))) for part in np.array_split(terms, MOST_LISTED)],
    }


def _are_sums_close(old: Mapping[str, Any], new: Mapping[str, Any], precision: Precision) -> bool:
    if (old["typed"] and new["typed"]) or not are_close([old["largest"]], [new["largest"]], precision):
        return False
    return bool(np.allclose(old["sums"], new["sums"], rtol=0, atol=precision.round_off))
