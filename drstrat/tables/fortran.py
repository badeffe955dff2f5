"""Numbers as programs print them, with Fortran's ways among them."""

import math
import re

_LETTERED = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[edq]([-+]?\d+))?", re.IGNORECASE)
# An exponent of three digits takes the place of its letter: 1.0-120. It is 100 or more, and follows a
# mantissa below 10 that has a point. That tells it from 10-12, 2024-123 and 1.5-20.
LETTERLESS = re.compile(r"([-+]?\d?[.,]\d+)([-+][1-9]\d\d)")
_LETTERLESS_INPUT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))([-+]\d+)")
_NAN = re.compile(r"[-+]?(?:[qs]?nan[qs]?(?:\(\w*\))?|1\.#(?:ind|[qs]nan)0*)", re.IGNORECASE)
_INFINITY = re.compile(r"([-+]?)(?:inf|infinity|1\.#inf0*)", re.IGNORECASE)
OVERFLOW = "Fortran's mark for a number too wide for its field"


def is_overflow(text: str) -> bool:
    return set(text.strip()) == {"*"}


def parse_printed(text: str) -> float:
    """A field of asterisks has no value, and gives NaN. Raises `ValueError` for what is no number."""
    text = text.strip()
    if match := _LETTERED.fullmatch(text) or LETTERLESS.fullmatch(text):
        return float(f"{match[1]}e{match[2] or 0}")
    if match := _INFINITY.fullmatch(text):
        return float(f"{match[1]}inf")
    if is_overflow(text) or _NAN.fullmatch(text):
        return math.nan
    raise ValueError(f"{text!r} is not a number")


def parse_typed(text: str) -> float:
    """As Fortran reads its own input files, where any exponent may lack its letter: 6+2 is 600."""
    match = _LETTERLESS_INPUT.fullmatch(text)
    return float(f"{match[1]}e{match[2]}") if match else parse_printed(text)
