"""The three kinds of input law."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drstrat import checks
from drstrat.errors import DrstratError, PluginError
from drstrat.problems.laws.base import WIDEST_SCORE, InputLaw
from drstrat.problems.laws.cells import EDGE, BoxCells, Cells, PoolCells
from drstrat.problems.laws.families import distribution
from drstrat.tables import read_table
from inner_solvers.arrays import Array

MOST_ROWS = 2_000_000
BELOW_A_JUMP = 1e-12  # keeps round-off in a discrete cdf from tipping a quantile to the next value


class Chain(InputLaw):
    """Each input follows a law that may depend on the inputs before it.

    Args:
        links: for each input's name, a frozen scipy.stats distribution, a mapping such as
            `{family: norm, scale: 2}`, or a function that names earlier inputs as its arguments (each an
            array) and returns a frozen distribution.

    Examples:
        >>> import numpy as np
        >>> from scipy import stats
        >>> import drstrat
        >>> law = drstrat.Chain({"speed": stats.uniform(4, 20), "gust": lambda speed: stats.norm(1.5 * speed)})
        >>> law.from_unit(np.array([[0.5, 0.5]])).tolist()  # the medians
        [[14.0, 21.0]]
    """

    def __init__(self, links: Mapping[str, Any]) -> None:
        if not isinstance(links, Mapping):
            raise DrstratError(
                f"The inputs are {links!r}. Give each a name and a law: {{x: {{family: norm}}}}."
            )
        super().__init__(list(links))
        self._links = [self._link(j, link) for j, link in enumerate(links.values())]

    def from_unit(self, unit: Array) -> Array:
        """Map the unit cube onto the law.

        Args:
            unit: points of the unit cube, (runs, inputs).

        Returns:
            Inputs that follow the law if each row of `unit` is uniform on the cube.
        """
        unit = np.clip(unit, EDGE, 1 - EDGE)
        return self._along(lambda j, law: law.ppf(unit[:, j]), len(unit))

    def evenly(self, unit: Array) -> Array:
        """Spread inputs over their ranges, whatever their probability. For pilots only.

        Args:
            unit: points of the unit cube, (runs, inputs).

        Returns:
            Inputs that are even between the normal scores ±5 if `unit` is even.
        """
        from scipy.special import ndtr

        def between_the_tails(j: int, law: Any) -> Array:
            low, high = law.ppf(ndtr(-WIDEST_SCORE)), law.ppf(ndtr(WIDEST_SCORE))
            if hasattr(law, "pmf"):  # only values that can occur
                chances = law.cdf(low + unit[:, j] * (high - low + 1)) - BELOW_A_JUMP
                return law.ppf(np.clip(chances, EDGE, 1 - EDGE))
            return low + unit[:, j] * (high - low)

        return self._along(between_the_tails, len(unit))

    def _along(self, value: Callable[[int, Any], Array], count: int) -> Array:
        """Fill in the inputs in order, each by `value` of its index and its law given those before."""
        inputs = np.empty((self.dimensions, count))
        for j, (link, parents) in enumerate(self._links):
            try:
                law = link(*inputs[parents]) if parents else link
                if not hasattr(law, "ppf"):
                    raise DrstratError(
                        f"The law of {self.names[j]} is {law!r}. Return a scipy.stats distribution."
                    )
                inputs[j] = np.ma.filled(value(j, law), np.nan)
            except DrstratError:
                raise
            except Exception as error:
                raise PluginError(
                    f"The law of {self.names[j]} failed ({type(error).__name__}: {error}). It must take "
                    "arrays, and give one value for each of their entries."
                ) from error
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
    """Inputs that are independent of each other. The probability of any box is then exact.

    Args:
        marginals: for each input's name, a frozen scipy.stats distribution or a mapping such as
            `{family: norm, scale: 2}`.

    Examples:
        >>> import numpy as np
        >>> import drstrat
        >>> law = drstrat.Independent({"load": {"family": "norm"}, "speed": {"family": "rayleigh", "mean": 10}})
        >>> law.sample(np.random.default_rng(0), 5).shape
        (5, 2)
    """

    def __init__(self, marginals: Mapping[str, Any]) -> None:
        super().__init__(marginals)
        if any(parents for _, parents in self._links):
            raise DrstratError("An input's law depends on other inputs. Use Chain in place of Independent.")
        self.marginals = [law for law, _ in self._links]

    def cells(self, lows: Array, highs: Array, rng: np.random.Generator) -> Cells:
        """Cut the law into boxes, lows < x ≤ highs, which must tile the whole space.

        Args:
            lows: (boxes, inputs), with −inf for an open side.
            highs: (boxes, inputs), with inf for an open side.
            rng: not needed for this law.

        Returns:
            The boxes' exact probabilities, and a way to draw from each.
        """
        return BoxCells(self.marginals, lows, highs)

    def _marginal_quantiles(self, chances: Array) -> Array:
        return self.from_unit(np.repeat(chances[:, None], self.dimensions, axis=1))


class Observed(InputLaw):
    """Inputs that were observed: each row is equally likely, and no other input is ever run.

    Args:
        rows: (rows, inputs), or (rows,) for one input.
        names: one for each input.
        population: whether the rows are all the real inputs, and so add no error. If not, they are taken as
            an independent sample of the real inputs, whose own error enters each interval.

    Examples:
        >>> import drstrat
        >>> drstrat.Observed([4.2, 7.9, 11.3], ["speed"]).sample_size
        3
    """

    is_finite = True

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
        self.notes = []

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
        """Read the rows from a table. Those with a missing value are dropped, and a note says how many.

        Args:
            path: a delimited text file or an xlsx workbook.
            columns: those that hold the inputs. None means all.
            missing: numbers that stand for no value, beside the usual marks.
            population: whether the rows are all the real inputs, and not a sample of them.
            read: the options of `read_table`.

        Returns:
            The law, with its inputs named as the columns.
        """
        table = read_table(str(path), expect=columns or (), **(read or {}))
        names = list(columns or table.columns)
        rows = np.column_stack([table.numbers(name, missing=missing, allow_missing=True) for name in names])
        whole = np.isfinite(rows).all(axis=1)
        law = cls(rows[whole], names, population=population)
        law.notes = list(table.notes)
        if not whole.all():
            law.notes.append(f"{(~whole).sum():,} rows of {path} lack a value, and were dropped.")
        return law

    def from_unit(self, unit: Array) -> Array:
        """Pick rows by the first coordinate of `unit`.

        Args:
            unit: points of the unit cube, (runs, inputs).

        Returns:
            Observed rows, each equally likely if `unit` is uniform.
        """
        picks = (unit[:, 0] * len(self.rows)).astype(np.int64)
        return self.rows[np.minimum(picks, len(self.rows) - 1)]

    def evenly(self, unit: Array) -> Array:
        """Spread inputs over their ranges, whatever their probability. For pilots only.

        Args:
            unit: points of the unit cube, (runs, inputs).

        Returns:
            The observed row nearest to each point, with each input's range taken as 0 to 1.
        """
        spans = np.maximum(np.ptp(self.rows, axis=0), np.finfo(float).tiny)
        return self._nearest((self.rows - self.rows.min(axis=0)) / spans, unit)

    def at_scores(self, scores: Array) -> Array:
        """Turn normal scores into inputs.

        Args:
            scores: (runs, inputs). Scores wider than N(0, 1) reach into the tails.

        Returns:
            The observed row whose own scores are nearest to each.
        """
        return self._nearest(self.scores(self.rows), scores)

    def pool(self, rng: np.random.Generator, count: int) -> Array:
        """Stand for the law by equally likely inputs.

        Args:
            rng: not needed for this law.
            count: not needed either.

        Returns:
            Every row.
        """
        return self.rows

    def cells(self, lows: Array, highs: Array, rng: np.random.Generator) -> Cells:
        """Cut the law into boxes, lows < x ≤ highs, which must tile the whole space.

        Args:
            lows: (boxes, inputs), with −inf for an open side.
            highs: (boxes, inputs), with inf for an open side.
            rng: not needed for this law.

        Returns:
            The boxes' shares of the rows, and a way to draw from each.
        """
        return PoolCells.of_boxes(self.rows, lows, highs, exact=True)

    def _nearest(self, places: Array, targets: Array) -> Array:
        """Only observed rows are run, since other combinations may make no sense to the simulator."""
        from scipy.spatial import KDTree

        return self.rows[KDTree(places).query(targets)[1]]
