"""Checks of single settings, so that every bad number is refused in the same words."""

import math
import sys
from collections.abc import Collection
from numbers import Real
from typing import Any

from drstrat.errors import DrstratError


def number(name: str, value: Any, *, least: float = -math.inf, most: float = math.inf) -> float:
    if not _is_finite(value) or not least <= value <= most:
        raise DrstratError(f"{name} must be a finite number{_span(least, most)}, not {_shown(value)}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    if not _is_finite(value) or value <= 0:
        raise DrstratError(f"{name} must be a finite number above 0, not {_shown(value)}.")
    return float(value)


def whole(name: str, value: Any, *, least: int = 0, most: float = math.inf) -> int:
    if not _is_finite(value) or value != int(value) or not least <= value <= most:
        raise DrstratError(f"{name} must be a whole number{_span(least, most)}, not {_shown(value)}.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise DrstratError(f"{name} must be true or false, not {_shown(value)}.")
    return value


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise DrstratError(f"{name} cannot be {value!r}. Choose from: {', '.join(choices)}.")
    return value


def _is_finite(value: Any) -> bool:
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    # Unlike math.isfinite, a comparison cannot overflow on a huge integer.
    return is_real and abs(value) <= sys.float_info.max


def _shown(value: Any) -> str:
    return str(value) if isinstance(value, Real) else repr(value)  # repr would print np.float64(...)


def _span(least: float, most: float) -> str:
    if most < math.inf:
        return f" from {least:,.10g} to {most:,.10g}"
    return f", {least:,.10g} or more" if least > -math.inf else ""


def listed(value: Any) -> list[Any]:
    """A setting that takes one value or several, as a list."""
    return list(value) if isinstance(value, list | tuple) else [value]
