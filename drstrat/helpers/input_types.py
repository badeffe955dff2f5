"""The types under which inputs reach a simulator. Inside drstrat each is a float, and a category is its number."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from inner_solvers.arrays import Array


@dataclass(frozen=True)
class InputType:
    is_integer: bool = False
    labels: tuple[Any, ...] = ()  # of a categorical input, whose value is its label's place here

    def values(self, column: Array) -> np.ndarray:
        if self.labels:
            return np.array(self.labels, dtype=object)[np.rint(column).astype(np.int64)]
        return np.rint(column).astype(np.int64) if self.is_integer else np.asarray(column, dtype=np.float64)

    def as_entry(self) -> str | list[Any]:
        """For result.json."""
        return list(self.labels) or ("integer" if self.is_integer else "real")

    @classmethod
    def from_entry(cls, entry: str | list[Any]) -> "InputType":
        return cls(labels=tuple(entry)) if isinstance(entry, list) else cls(is_integer=entry == "integer")


REAL, INTEGER = InputType(), InputType(is_integer=True)
InputTypes = tuple[InputType, ...]  # one for each input, or none if all are real


def unless_all_real(types: Sequence[InputType]) -> InputTypes:
    return () if all(each == REAL for each in types) else tuple(types)


def encoded(values: Sequence[Any]) -> tuple[Array, InputType]:
    """The type that holds these Python values, and each as drstrat keeps it."""
    kinds = set(map(type, values))
    if kinds <= {int, float}:
        return np.array(values, dtype=np.float64), INTEGER if kinds == {int} else REAL
    places = {label: place for place, label in enumerate(dict.fromkeys(values))}
    return np.array([places[one] for one in values], dtype=np.float64), InputType(labels=tuple(places))
