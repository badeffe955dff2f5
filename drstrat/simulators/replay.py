"""A stand-in that answers each run with a stored one."""

import copy
import hashlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np

from drstrat import checks
from drstrat.errors import DrstratError
from drstrat.input_types import InputTypes
from drstrat.runs import Runs
from drstrat.simulators.base import Outputs, ServedProblem, Simulator
from drstrat.simulators.formula import uniforms
from drstrat.simulators.stored import StoredRuns, read_columns, read_runs
from drstrat.tables.frames import TableSource
from inner_solvers.arrays import Array, IntArray

CATEGORY_SPREAD = 1e-3  # so that a row of another category is farther than any of the run's own
MOST_NEIGHBOURS = 1000  # a batch holds this many row numbers for each run


@runtime_checkable
class Discrete(ServedProblem, Protocol):
    """A problem whose inputs are a finite set of points."""

    support: Array  # (points, inputs)
    nominal: Array  # (input models, points)

    other_inputs: Any  # None, or with the `names`, `table` and `rows` of a study's

    @property
    def support_names(self) -> tuple[str, ...]: ...

    def points_at(self, inputs: Array) -> IntArray: ...


class Grid(Protocol):
    def cell_of(self, inputs: Array) -> IntArray: ...


@runtime_checkable
class Gridded(Protocol):
    """A discrete problem whose points stand for the cells of a grid."""

    grid: Grid


@runtime_checkable
class Piloted(Protocol):
    """A problem that names a table of earlier runs."""

    pilot_table: Mapping[str, Any]


class Replay(Simulator):
    """Each run draws, by its own seed and with replacement, one stored run from the cell of its input.

    If a study's `other_inputs` are the rows of a table, a run gives the output of its own row.

    Args:
        path: the table of runs. None takes that of a study's pilot or other inputs, with its settings as defaults.
        input: the column of each input. None takes the problem's input names.
        output: the column of Y. Or for several outputs, their columns, or the column under each name.
        scale: multiplies the input columns: one number, or one for each.
        output_scale: multiplies the output column.
        missing: values that mark a gap, such as -999. A row with one is left out.
        read: options of `drstrat.tables.read_table`, if the table's layout is not recognized.
        neighbours: how many of the nearest rows make up a cell, where inputs are continuous.
        empty: what a cell with no stored run does: "refuse", or draw from the "nearest" rows.

    Examples:
        >>> import drstrat
        >>> _ = Path("runs.csv").write_text("x,load\\n-1,10\\n1,20\\n")
        >>> replay = Replay("runs.csv", "x", "load", empty="nearest", neighbours=1)
        >>> simulator = replay.serving(drstrat.problems.toy())
        >>> simulator(Runs(np.array([[-0.9], [1.2]]), seeds=np.array([1, 2]))).tolist()
        [10.0, 20.0]
    """

    stand_in: str | None = "The simulator is a stand-in: it replays stored runs."

    def __init__(
        self,
        path: "TableSource | None" = None,
        input: str | Sequence[str] | Mapping[str, str] | None = None,
        output: str | Sequence[str] | Mapping[str, str] | None = None,
        *,
        scale: float | Sequence[float] | None = None,
        output_scale: float | None = None,
        missing: Sequence[float | str] | None = None,
        read: Mapping[str, Any] | None = None,
        neighbours: int = 20,
        empty: str = "refuse",
    ) -> None:
        table: dict[str, Any] = {
            "path": path,
            "input": input,
            "output": output,
            "missing": missing,
            "read": read,
            "scale": scale,
            "output_scale": output_scale,
        }
        self.table = {key: value for key, value in table.items() if value is not None}
        self.neighbours = checks.whole("simulator.neighbours", neighbours, least=1, most=MOST_NEIGHBOURS)
        self.empty = checks.choice("simulator.empty", empty, ("refuse", "nearest"))
        self._draws: _Nearest | _Cells | _Rows | None = None
        self._support: Array | None = None
        self._digest = ""
        self._named: dict[str, Array] = {}  # with several outputs, the draws are numbers of rows in these

    def serving(self, problem: ServedProblem) -> Self:
        """Reads the table."""
        discrete = problem if isinstance(problem, Discrete) else None
        if discrete is not None and discrete.support is self._support:
            return self  # so that replications read the table once
        if problem.level_count:
            raise DrstratError(f"simulator=replay has no levels, so it cannot serve {problem.name}.")
        others = None if discrete is None else discrete.other_inputs
        table = self._table_for(problem, others.table if others else {})
        names_others = len(checks.listed(table.get("input"))) == len(problem.input_names)
        inputs, further = problem.input_names, ()
        if discrete is not None and others and not names_others:
            inputs, further = discrete.support_names, others.names
        types = getattr(problem, "input_types", ())
        stored, named = _read(table, inputs, further, types, getattr(problem, "output_names", ()))
        nearest = _Nearest(stored, self.neighbours, types)
        ready = copy.copy(self)
        if others and others.rows is not None:
            ready._draws = _Rows(stored, others.rows)
            ready.deterministic = ready._draws.are_distinct
        elif discrete is None or others:
            ready._draws = nearest
        else:
            ready._draws = _Cells(stored, discrete, nearest, self.empty)
        ready._support = None if discrete is None else discrete.support
        ready._named = named
        arrays = (stored.inputs, stored.outputs, *named.values())
        ready._digest = hashlib.sha256(b"".join(each.tobytes() for each in arrays)).hexdigest()
        ready.stand_in = " ".join(
            [
                f"The simulator is a stand-in: it replays runs from {stored.name}, "
                "so the estimates and their errors describe that table alone.",
                *ready._draws.notes,
                *stored.notes,
            ]
        )
        return ready

    def __call__(self, runs: Runs) -> Outputs:
        if self._draws is None:
            raise DrstratError("Replay has not read its table yet. Use replay.serving(problem).")
        drawn = self._draws(runs.inputs, uniforms(runs.seeds))
        if not self._named:
            return drawn
        rows = np.nan_to_num(drawn).astype(np.int64)
        return {name: np.where(np.isnan(drawn), np.nan, one[rows]) for name, one in self._named.items()}

    def _table_for(self, problem: ServedProblem, of_other_inputs: Mapping[str, Any]) -> Mapping[str, Any]:
        """Its own settings, with those of the problem's tables as defaults."""
        table = self.table
        if "path" not in table and isinstance(problem, Piloted):
            table = {**problem.pilot_table, **table}
        if of_other_inputs and ("path" not in table or _are_one(table["path"], of_other_inputs["path"])):
            table = {**of_other_inputs, **table}
        if "path" not in table:
            raise DrstratError(
                "simulator=replay needs a table of stored runs. "
                "Give simulator.path=FILE, simulator.input=COLUMN and simulator.output=COLUMN."
            )
        return table

    def identity(self) -> Mapping[str, Any]:
        return {"kind": "Replay", "runs": self._digest, "neighbours": self.neighbours, "empty": self.empty}


def _are_one(first: Any, second: Any) -> bool:
    are_paths = isinstance(first, str | Path) and isinstance(second, str | Path)
    return Path(first) == Path(second) if are_paths else first is second


def _read(
    table: Mapping[str, Any],
    inputs: Sequence[str],
    others: Sequence[str],
    types: InputTypes,
    wanted: Sequence[str],
) -> tuple[StoredRuns, dict[str, Array]]:
    """The runs, and any outputs by name. Those that are `wanted` and not listed are columns of their own names."""
    given = table.get("output")
    listed = {str(one): one for one in given} if isinstance(given, list | tuple) else given
    if not wanted and not isinstance(listed, Mapping):
        return read_runs("simulator", table, inputs, others, types), {}
    columns = {name: name for name in wanted} | (dict(listed) if isinstance(listed, Mapping) else {})
    name, rows, notes, _ = read_columns(
        "simulator", table, inputs, [*others, *map(str, columns.values())], types
    )
    scale = checks.number("simulator.output_scale", table.get("output_scale", 1))
    count = len(inputs) + len(others)
    stored = StoredRuns(name=name, inputs=rows[:, :count], outputs=np.arange(float(len(rows))), notes=notes)
    return stored, dict(zip(columns, scale * rows[:, count:].T, strict=True))


class _Nearest:
    """Draws among the nearest rows, with each input measured in its own standard deviations."""

    def __init__(self, stored: StoredRuns, count: int, types: InputTypes) -> None:
        from scipy.spatial import KDTree

        # Shuffled, so that rows that tie in distance are not favoured by their place in the file.
        order = np.argsort(uniforms(np.arange(len(stored.outputs))))
        spread = stored.inputs.std(axis=0)
        self._spread = np.where(spread > 0, spread, 1)
        self._spread[[j for j, kind in enumerate(types) if kind.labels]] = CATEGORY_SPREAD
        self._tree = KDTree(stored.inputs[order] / self._spread)
        self._outputs = stored.outputs[order]
        self.count = min(count, len(order))
        self.notes = [f"Each run is one of the {self.count} nearest rows, however far off they lie."]

    def __call__(self, inputs: Array, noise: Array) -> Array:
        _, neighbours = self._tree.query(inputs / self._spread, k=range(1, self.count + 1))
        ranks = (noise * self.count).astype(int)
        return self._outputs[neighbours[np.arange(len(inputs)), ranks]]


class _Rows:
    """Gives the output of the very row that a run's inputs are. Among rows with equal inputs, it draws."""

    def __init__(self, stored: StoredRuns, possible: Array) -> None:
        self._outputs: dict[tuple[float, ...], list[float]] = defaultdict(list)
        for row, output in zip(stored.inputs.tolist(), stored.outputs.tolist(), strict=True):
            self._outputs[tuple(row)].append(output)
        absent = sum(tuple(row) not in self._outputs for row in possible.tolist())
        if absent > len(possible) / 2:
            raise DrstratError(
                f"{absent:,} of the {len(possible):,} rows of problem.other_inputs are not in {stored.name}, so it "
                "cannot replay them. Give both the same table, input and scale."
            )
        self.are_distinct = len(self._outputs) == len(stored.outputs)
        gaps = f"It has no output for {absent:,} rows of the other inputs: those runs fail."
        self.notes = [gaps] if absent else []

    def __call__(self, inputs: Array, noise: Array) -> Array:
        found = [self._outputs.get(tuple(row), [np.nan]) for row in inputs.tolist()]
        return np.array(
            [outputs[int(share * len(outputs))] for outputs, share in zip(found, noise, strict=True)]
        )


class _Cells:
    """Draws among the rows in the cell of a support point."""

    def __init__(self, stored: StoredRuns, problem: Discrete, nearest: _Nearest, empty: str) -> None:
        self._problem = problem
        self._nearest = nearest
        cells = _cells_of(problem, stored.inputs)
        inside = cells >= 0
        if not inside.any():
            raise DrstratError(
                f"No run of {stored.name} lies within the inputs of {problem.name}. "
                "Check simulator.input, and convert its units with simulator.scale."
            )
        self._outputs = stored.outputs[inside][np.argsort(cells[inside], kind="stable")]
        self._counts = np.bincount(cells[inside], minlength=len(problem.support))
        self._starts = np.cumsum(self._counts) - self._counts
        self.notes = []
        if not inside.all():
            self.notes.append(
                f"{(~inside).sum():,} of its {len(cells):,} runs lie outside the inputs' range."
            )
        bare = np.flatnonzero(self._counts == 0)
        if len(bare) and empty == "refuse":
            first = zip(problem.input_names, problem.support[bare[0]], strict=True)
            raise DrstratError(
                f"{stored.name} has no run in {len(bare):,} of the {len(self._counts):,} cells, the first at "
                f"{', '.join(f'{name} = {x:g}' for name, x in first)}. Narrow or coarsen the grid, "
                "or set simulator.empty=nearest to draw from the nearest rows there."
            )
        if len(bare):
            self.notes.append(
                f"In {len(bare):,} cells, with up to {problem.nominal[:, bare].sum(axis=1).max():.2%} of an "
                f"input model's mass, it has no run: these draw from the {nearest.count} nearest rows."
            )

    def __call__(self, inputs: Array, noise: Array) -> Array:
        cells = self._problem.points_at(inputs)
        counts = self._counts[cells]
        rows = self._starts[cells] + (noise * counts).astype(int)
        held = counts > 0
        outputs = np.empty(len(cells))
        outputs[held] = self._outputs[rows[held]]
        if not held.all():
            outputs[~held] = self._nearest(inputs[~held], noise[~held])
        return outputs


def _cells_of(problem: Discrete, inputs: Array) -> IntArray:
    """A study's grid cell, or else the nearest support point; -1 beyond the outermost cells."""
    if isinstance(problem, Gridded):
        return problem.grid.cell_of(inputs)
    cells = problem.points_at(inputs)
    for values, column in zip(map(np.unique, problem.support.T), inputs.T, strict=True):
        if len(values) > 1:
            # Half a step beyond each outermost point.
            low, high = 1.5 * values[[0, -1]] - 0.5 * values[[1, -2]]
            cells[(column < low) | (column > high)] = -1
    return cells
