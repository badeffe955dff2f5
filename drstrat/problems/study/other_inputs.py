"""A simulator's further inputs. Their law, given the uncertain input, is the same under every input model."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.helpers.input_types import InputType, InputTypes
from drstrat.helpers.plugins import imported
from drstrat.problems.laws.cells import EDGE
from drstrat.problems.laws.families import distribution, is_derived
from drstrat.problems.laws.marginals import check_whole, is_a_law, trial_chances, type_of
from drstrat.problems.laws.remarks import remarks_on
from drstrat.problems.spaces.kinds import InputSpace, Laws, Rows
from drstrat.problems.spaces.pool import Pool
from drstrat.problems.study.grid import Grid
from drstrat.simulators.stored import read_columns
from drstrat.tables.frames import is_source
from inner_solvers.arrays import Array, IntArray

KEY = "problem.other_inputs"
TABLE_KEYS = ("path", "input", "columns", "scale", "missing", "read", "integers")
MOST_INPUTS = 30
MOST_ROWS = 200_000  # each is forecast before every batch
AT_THE_CENTERS = "with each input at the center of its bin"
WAYS = (
    "{path: runs.csv, input: COLUMN, columns: [a, b]}, or a law for each: {shear: {family: norm, scale: 0.1}}"
)


class OtherInputsOfAStudy(ABC):
    """The `OtherInputs` of a discrete problem, with what a study says of them."""

    names: tuple[str, ...]
    types: InputTypes
    notes: Sequence[str] = ()
    table: Mapping[str, Any] = {}  # the settings of one, from which `replay` takes its defaults
    rows: Array | None = None  # all the inputs that can be run, if they are a table's
    placing: str  # where in its bin a run's uncertain input lies, as the end of a sentence

    @abstractmethod
    def draw(self, cells: IntArray, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def input_space(self) -> InputSpace: ...


def read_other_inputs(settings: Any, grid: Grid) -> OtherInputsOfAStudy | None:
    if not isinstance(settings, Mapping | None):
        raise DrstratError(f"{KEY} is {settings!r}. Write it as {WAYS}.")
    given = {key: value for key, value in (settings or {}).items() if value is not None}
    if not given:
        return None
    is_table = is_source(given.get("path"))
    return TableRows(given, grid) if is_table else ConditionalLaws(given, grid)


class TableRows(OtherInputsOfAStudy):
    """A run takes one whole row of its cell, each as likely as the next."""

    placing = "with the rows of each bin equally likely"

    def __init__(self, settings: Mapping[str, Any], grid: Grid) -> None:
        if unknown := [key for key in settings if key not in TABLE_KEYS]:
            raise DrstratError(f"{KEY} has no setting {unknown[0]!r}. A table takes {', '.join(TABLE_KEYS)}.")
        if "columns" not in settings:
            raise DrstratError(f"{KEY} needs the columns of the other inputs. Write it as {WAYS}.")
        columns = settings["columns"]  # a mapping gives each input's column, or a formula of columns
        names = columns if isinstance(columns, Mapping) else checks.listed(columns)
        self.names = _checked_names(list(map(str, names)), grid)
        self.table = dict(settings)
        name, rows, notes, types = read_columns(KEY, settings, grid.names, self.names, types=None)
        self.types = types[len(grid.names) :]
        cells = grid.cell_of(rows[:, : len(grid.names)])
        if outside := int((cells < 0).sum()):
            notes.append(
                f"{name}: {outside:,} of {len(rows):,} rows lie outside the grid, and are never run."
            )
        order = np.flatnonzero(cells >= 0)
        order = order[np.argsort(cells[order], kind="stable")]
        if len(order) > MOST_ROWS:
            raise DrstratError(
                f"{name} has {len(order):,} rows, and {KEY} takes {MOST_ROWS:,}. Thin it at random."
            )
        self.rows: Array = rows[order]
        self._counts = np.bincount(cells[order], minlength=grid.size)
        if len(bare := np.flatnonzero(self._counts == 0)):
            first = ", ".join(f"{n} = {x:g}" for n, x in zip(grid.names, grid.support[bare[0]], strict=True))
            raise DrstratError(
                f"{name} has no row in {len(bare):,} of the {grid.size:,} bins, the first at {first}, so the other "
                f"inputs are unknown there. Narrow or coarsen problem.input, or check {KEY}.input and its scale."
            )
        self.notes = notes

    def draw(self, cells: IntArray, rng: np.random.Generator) -> Array:
        starts = np.cumsum(self._counts) - self._counts
        return self.rows[starts[cells] + rng.integers(self._counts[cells])]

    def input_space(self) -> InputSpace:
        cells = np.repeat(np.arange(len(self._counts)), self._counts)
        uncertain = self.rows.shape[1] - len(self.names)
        return Rows(Pool(inputs=self.rows, cells=cells, shares=1 / self._counts[cells]), uncertain)


class ConditionalLaws(OtherInputsOfAStudy):
    """Each input follows a law that may depend on the uncertain inputs, and on the others before it."""

    placing = AT_THE_CENTERS

    def __init__(self, laws: Mapping[str, Any], grid: Grid) -> None:
        self.names = _checked_names(list(laws), grid)
        self.laws = {
            name: imported(law, f"{KEY}.{name}") if isinstance(law, str) else law
            for name, law in laws.items()
        }
        self._uncertain = grid.names
        self._support = grid.support
        self._random = [name for name, law in self.laws.items() if not is_derived(law)]
        # Every cell is tried at its medians, and a few elsewhere, so that a bad law is refused before any run.
        trials = trial_chances(len(self._random)).T
        cells = np.r_[np.arange(grid.size), np.arange(len(trials)) * grid.size // len(trials)]
        self.types = self._drawn(
            grid.support[cells], np.vstack([np.full((grid.size, len(self._random)), 0.5), trials])
        )[1]
        every = [*grid.names, *self.names]
        if notes := [note for name, law in self.laws.items() for note in remarks_on(name, law, every)]:
            self.notes = notes

    def draw(self, cells: IntArray, rng: np.random.Generator) -> Array:
        return self.at(cells, rng.random((len(cells), len(self._random))))

    def input_space(self) -> InputSpace:
        cells, uncertain = self._support.shape
        if not self._random:
            every = np.arange(cells)
            inputs = self.at(every, np.empty((cells, 0)))
            return Rows(Pool(inputs=inputs, cells=every, shares=np.ones(cells)), uncertain)
        derived = tuple(uncertain + j for j, name in enumerate(self.names) if name not in self._random)
        return Laws(
            at=self.at, dimensions=len(self._random), cells=cells, uncertain=uncertain, derived=derived
        )

    def at(self, cells: IntArray, unit: Array) -> Array:
        """All the inputs, with each random other one at the chance `unit` of its law."""
        return self.beside(self._support[cells], unit)

    @property
    def random_count(self) -> int:
        return len(self._random)

    def beside(self, uncertain: Array, unit: Array) -> Array:
        """The same, at any values of the uncertain inputs."""
        inputs, _ = self._drawn(uncertain, unit)
        for name, kind, values in zip(self.names, self.types, inputs.T[len(self._uncertain) :], strict=True):
            check_whole(f"{KEY}.{name}", kind, values)
        return inputs

    def _drawn(self, uncertain: Array, unit: Array) -> tuple[Array, InputTypes]:
        """The inputs, and the types that the other ones have in these rows."""
        inputs = dict(zip(self._uncertain, uncertain.T, strict=True))
        typed: dict[str, Array] = dict(inputs)  # a function of a category gets its labels
        chances = dict(zip(self._random, np.clip(unit, EDGE, 1 - EDGE).T, strict=True))
        types: list[InputType] = []
        for name in self.names:
            law = self._law(name, typed)
            values = np.asarray(law.ppf(chances.get(name, np.full(len(uncertain), 0.5))), dtype=np.float64)
            if not np.isfinite(values).all():
                row = np.isfinite(values).argmin()
                where = ", ".join(f"{other} = {column[row]:g}" for other, column in inputs.items())
                advice = (
                    "Check its parameters: a scale must be above 0"
                    if name in chances
                    else "Correct its formula"
                )
                raise DrstratError(f"{KEY}.{name} gives {values[row]} at {where}. {advice}.")
            inputs[name] = values
            types.append(type_of(law))
            typed[name] = types[-1].values(values) if types[-1].labels else values
        return np.column_stack(list(inputs.values())), tuple(types)

    def _law(self, name: str, before: Mapping[str, Array]) -> Any:
        law = self.laws[name]
        if callable(law) and not is_a_law(law):
            parents = list(inspect.signature(law).parameters)
            if not set(parents) <= set(before):
                raise DrstratError(
                    f"{KEY}.{name} takes ({', '.join(parents)}). Its arguments must be among {', '.join(before)}."
                )
            law = law(*(before[parent] for parent in parents))
        return distribution(f"{KEY}.{name}", law, before)


def _checked_names(names: Sequence[Any], grid: Grid) -> tuple[str, ...]:
    if not 1 <= len(names) <= MOST_INPUTS or not all(isinstance(name, str) for name in names):
        raise DrstratError(f"{KEY} has the inputs {list(names)}. Give from 1 to {MOST_INPUTS} names.")
    every = [*grid.names, *names]
    if repeated := [name for name in names if every.count(name) > 1]:
        raise DrstratError(
            f"Two inputs are named {repeated[0]}. Give each of problem.input and {KEY} its own name."
        )
    return tuple(names)
