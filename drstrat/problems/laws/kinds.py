"""The three kinds of input law."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drstrat import checks
from drstrat.errors import DrstratError
from drstrat.problems.laws.base import WIDEST_SCORE, InputLaw
from drstrat.problems.laws.cells import EDGE, BoxCells, Cells, PoolCells
from drstrat.problems.laws.families import distribution
from drstrat.tables import read_table
from inner_solvers.arrays import Array

MOST_ROWS = 2_000_000


class Chain(InputLaw):
    """Each input follows a law that may depend on the inputs before it.

    A link is a frozen scipy.stats distribution, a mapping such as `{family: norm, scale: 2}`, or a function
    that names earlier inputs as its arguments (each an array) and returns a frozen distribution.
    """

    def __init__(self, links: Mapping[str, Any]) -> None:
        if not isinstance(links, Mapping):
            raise DrstratError(
                f"The inputs are {links!r}. Give each a name and a law: {{x: {{family: norm}}}}."
            )
        super().__init__(list(links))
        self._links = [self._link(j, link) for j, link in enumerate(links.values())]

    def from_unit(self, unit: Array) -> Array:
        unit = np.clip(unit, EDGE, 1 - EDGE)
        return self._along(lambda j, law: law.ppf(unit[:, j]), len(unit))

    def evenly(self, unit: Array) -> Array:
        from scipy.special import ndtr

        def between_the_tails(j: int, law: Any) -> Array:
            low, high = law.ppf(ndtr(-WIDEST_SCORE)), law.ppf(ndtr(WIDEST_SCORE))
            if hasattr(law, "pmf"):  # only values that can occur
                return law.ppf(np.clip(law.cdf(low + unit[:, j] * (high - low + 1)) - 1e-12, EDGE, 1 - EDGE))
            return low + unit[:, j] * (high - low)

        return self._along(between_the_tails, len(unit))

    def _along(self, value: Callable[[int, Any], Array], count: int) -> Array:
        inputs = np.empty((self.dimensions, count))
        for j, (link, parents) in enumerate(self._links):
            law = link(*inputs[parents]) if parents else link
            if not hasattr(law, "ppf"):
                raise DrstratError(
                    f"The law of {self.names[j]} is {law!r}. Return a scipy.stats distribution."
                )
            inputs[j] = value(j, law)
            if not np.isfinite(inputs[j]).all():
                row = np.isfinite(inputs[j]).argmin()
                where = "".join(f" at {self.names[i]} = {inputs[i, row]:g}" for i in parents)
                raise DrstratError(
                    f"The law of {self.names[j]} gives {inputs[j, row]}{where}. "
                    "Check its parameters: a scale must be above 0."
                )
        return inputs.T

    def _link(self, j: int, link: Any) -> tuple[Any, list[int]]:
        if hasattr(link, "ppf") or not callable(link):
            return distribution(f"The input {self.names[j]}", link), []
        parents = list(inspect.signature(link).parameters)
        if not parents or not set(parents) <= set(self.names[:j]):
            raise DrstratError(
                f"The law of {self.names[j]} takes ({', '.join(parents)}). Its arguments must be "
                f"inputs that come before it: {', '.join(self.names[:j]) or 'there are none'}."
            )
        return link, [self.names.index(parent) for parent in parents]


class Independent(Chain):
    """Independent inputs, each a frozen scipy.stats distribution or a mapping such as `{family: norm}`."""

    def __init__(self, marginals: Mapping[str, Any]) -> None:
        super().__init__(marginals)
        if any(parents for _, parents in self._links):
            raise DrstratError("An input's law depends on other inputs. Use Chain in place of Independent.")
        self.marginals = [law for law, _ in self._links]

    def cells(self, lows: Array, highs: Array, rng: np.random.Generator) -> Cells:
        return BoxCells(self.marginals, lows, highs)

    def _marginal_quantiles(self, chances: Array) -> Array:
        return self.from_unit(np.repeat(chances[:, None], self.dimensions, axis=1))


class Observed(InputLaw):
    """Each of `rows` is equally likely.

    The rows are taken as an independent sample of the real inputs, so their own error enters each interval.
    With `population` they are the real inputs themselves, and add no error.
    """

    def __init__(self, rows: ArrayLike, names: Sequence[str], *, population: bool = False) -> None:
        super().__init__(names)
        table = np.asarray(rows, dtype=np.float64)
        table = table[:, None] if table.ndim == 1 else table
        if (
            table.shape[1:] != (len(names),)
            or not 2 <= len(table) <= MOST_ROWS
            or not np.isfinite(table).all()
        ):
            raise DrstratError(
                f"The observed inputs have shape {table.shape}. Give from 2 to {MOST_ROWS:,} rows "
                f"of {len(names)} finite numbers."
            )
        self.rows = table[np.lexsort(table.T[::-1])]
        self.sample_size = None if checks.flag("population", population) else len(table)
        self.notes: list[str] = []

    @classmethod
    def from_file(
        cls,
        path: str | Path,
        columns: Sequence[str] | None = None,
        *,
        missing: Sequence[float] = (),
        population: bool = False,
        read: Mapping[str, Any] | None = None,
    ) -> "Observed":
        """Rows with a missing value are dropped, and a note says how many."""
        table = read_table(str(path), expect=columns or (), **(read or {}))
        names = list(columns or table.columns)
        rows = np.column_stack([table.numbers(name, missing=missing, allow_missing=True) for name in names])
        whole = np.isfinite(rows).all(axis=1)
        law = cls(rows[whole], names, population=population)
        dropped = (
            [] if whole.all() else [f"{(~whole).sum():,} rows of {path} lack a value, and were dropped."]
        )
        law.notes = [*table.notes, *dropped]
        return law

    def from_unit(self, unit: Array) -> Array:
        return self.rows[np.minimum((unit[:, 0] * len(self.rows)).astype(np.int64), len(self.rows) - 1)]

    def evenly(self, unit: Array) -> Array:
        spans = np.maximum(np.ptp(self.rows, axis=0), np.finfo(float).tiny)
        return self._nearest((self.rows - self.rows.min(axis=0)) / spans, unit)

    def at_scores(self, scores: Array) -> Array:
        return self._nearest(self.scores(self.rows), scores)

    def pool(self, rng: np.random.Generator, count: int) -> Array:
        """Every row, whatever `count` is."""
        return self.rows

    def cells(self, lows: Array, highs: Array, rng: np.random.Generator) -> Cells:
        return PoolCells.of_boxes(self.rows, lows, highs, exact=True)

    def _nearest(self, places: Array, targets: Array) -> Array:
        """Only observed rows are run, since other combinations may make no sense to the simulator."""
        from scipy.spatial import KDTree

        return self.rows[KDTree(places).query(targets)[1]]
