"""A table with the parameters of an input model in each row."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.problems.model_reading.tables import table_at
from drstrat.problems.study.settings import section
from drstrat.tables import Table
from inner_solvers.arrays import Array

SHARED = ("inputs", "correlation", "copula", "radius")  # keys that hold for every row


@dataclass(frozen=True, eq=False)
class ParameterTable:
    """A column is read only once a law asks for it, so the others may hold anything."""

    what: str
    table: Table
    settings: Mapping[str, Any]

    def values(self, row: int, needed: Iterable[str]) -> dict[str, Any]:
        """A row's parameters. The table's own `parameters` fill empty cells and absent columns."""
        found = dict(self.settings.get("parameters", {}))
        for name in needed:
            if name in self.table.columns and not math.isnan((ends := self._ends(name)[row])[0]):
                found[name] = ends.tolist()
            elif found.get(name) is None:
                lacks = (
                    f"line {self.table.lines[row]} has no" if name in self.table.columns else "has no column"
                )
                raise DrstratError(
                    f"A law reads {name}, and {self.table.path} {lacks} {name}. Add it there, or give every row a "
                    f"value in {self.what}.parameters."
                )
        return found

    def notes(self, needed: Iterable[str]) -> list[str]:
        """On the columns and the settings that have no effect."""
        used = {*needed, *self._reaches.values()}
        name = self.settings.get("name")
        naming = self.table.position(str(name)) if name else None
        unread = [each for at, each in enumerate(self.table.columns) if each not in used and at != naming]
        filled = [
            each
            for each in needed
            if each in self.settings.get("parameters", {})
            and each in self.table.columns
            and np.isfinite(self._ends(each)).all()
        ]
        return [f"No law reads the columns {', '.join(unread)} of {self.table.path}."] * bool(unread) + [
            f"{self.what}.parameters.{each} has no effect, since every row has its own." for each in filled
        ]

    @cached_property
    def _reaches(self) -> dict[str, Any]:
        what = f"{self.what}.plus_minus"
        reaches = section(what, self.settings.get("plus_minus", {}), (), self.table.columns)
        return {
            name: reach if isinstance(reach, str) else checks.number(f"{what}.{name}", reach, least=0)
            for name, reach in reaches.items()
        }

    @cached_property
    def _read(self) -> dict[str, Array]:
        return {}

    def _ends(self, name: str) -> Array:
        """(rows, 2), with NaN for an empty cell."""
        if name not in self._read:
            values, reach = self.table.numbers(name, allow_missing=True), self._reaches.get(name, 0.0)
            reach = self.table.numbers(reach) if isinstance(reach, str) else reach
            if np.min(reach) < 0:
                line = self.table.lines[np.argmin(reach)]
                raise DrstratError(
                    f"{self.table.path}, line {line}: {self._reaches[name]} must be 0 or more."
                )
            self._read[name] = np.column_stack([values - reach, values + reach])
        return self._read[name]


def read_parameter_table(key: str, given: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The settings of a model for each row. `of_table` is the table, and the model's `row` in it."""
    what = f"problem.models.{key}"
    settings = section(what, given, ["table"], ["name", "parameters", "plus_minus", "read", *SHARED])
    if not isinstance(parameters := settings.get("parameters", {}), Mapping):
        raise DrstratError(f"{what}.parameters is {parameters!r}. Write it as {{mean_speed: 10}}.")
    table = table_at(what, "table", settings)
    name = settings.get("name")
    names = table.labels(str(name)) if name else [f"{key}_{row}" for row in range(1, len(table) + 1)]
    if "" in names:
        raise DrstratError(
            f"{table.path}, line {table.lines[names.index('')]} has no {name}. Give it a name."
        )
    if len(set(names)) < len(names):
        twice = next(each for each in names if names.count(each) > 1)
        raise DrstratError(f"{table.path} has two rows named {twice!r}. Give each its own name.")
    common = {each: settings[each] for each in SHARED if each in settings}
    common["of_table"] = ParameterTable(what, table, settings)
    return {own: common | {"row": row} for row, own in enumerate(names)}
