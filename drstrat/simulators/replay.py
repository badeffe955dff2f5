"""A stand-in that answers each run with a stored one."""

import copy
import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.helpers.input_types import InputTypes
from drstrat.helpers.largest import parts_of
from drstrat.runs import Runs
from drstrat.simulators.base import Outputs, ServedProblem, Simulator
from drstrat.simulators.formula import uniforms
from drstrat.simulators.replay_draws import (
    Discrete,
    NearestRows,
    RowsOfTheCell,
    SameRow,
)
from drstrat.simulators.stored import StoredRuns, read_columns, read_runs
from drstrat.tables.frames import TableSource, is_same_source
from inner_solvers.arrays import Array

MOST_NEIGHBOURS = 1000  # a batch holds this many row numbers for each run
REPLAYS = "The simulator is a stand-in: it replays"  # how its note begins


@runtime_checkable
class Piloted(Protocol):
    """A problem that names a table of earlier runs."""

    pilot_table: Mapping[str, Any]


class Replay(Simulator):
    """Each run draws, by its own seed and with replacement, one stored run from the cell of its input.

    If a study's `other_inputs` are the rows of a table, or a problem has `rows`, a run gives the output of its own row.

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
        levels: for a problem with `costs`, in place of `output`: the column of Y at each level, from the coarsest.
            Runs with one input and one seed draw the same row.

    Examples:
        >>> from pathlib import Path
        >>> import drstrat
        >>> _ = Path("runs.csv").write_text("x,load\\n-1,10\\n1,20\\n")
        >>> replay = Replay("runs.csv", "x", "load", empty="nearest", neighbours=1)
        >>> simulator = replay.serving(drstrat.problems.toy())
        >>> simulator(Runs(np.array([[-0.9], [1.2]]), seeds=np.array([1, 2]))).tolist()
        [10.0, 20.0]
    """

    stand_in: str | None = f"{REPLAYS} stored runs."
    levels: Sequence[str] = ()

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
        levels: Sequence[str] | None = None,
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
        if levels:
            if output is not None:
                raise DrstratError("simulator.levels names the columns of Y. Take simulator.output out.")
            self.levels = list(map(str, checks.listed(levels)))
            self.table["output"] = {str(level): column for level, column in enumerate(self.levels, 1)}
        self._draws: NearestRows | RowsOfTheCell | SameRow | None = None
        self._support: Array | None = None
        self._digest = ""
        self._named: dict[str, Array] = {}  # with several outputs, the draws are numbers of rows in these

    def serving(self, problem: ServedProblem) -> Self:
        """Reads the table."""
        discrete = problem if isinstance(problem, Discrete) else None
        if discrete is not None and discrete.support is self._support:
            return self  # so that replications read the table once
        self._check_levels(problem)
        others = None if discrete is None else discrete.other_inputs
        population = getattr(problem, "population", None)
        of_rows = population.source if population else {}
        table = self._table_for(problem, others.table if others else of_rows)
        names_others = len(checks.listed(table.get("input"))) == len(problem.input_names)
        inputs, further = problem.input_names, ()
        if discrete is not None and others and not names_others:
            inputs, further = discrete.support_names, others.names
        types = getattr(problem, "input_types", ())
        stored, named = _read(table, inputs, further, types, getattr(problem, "output_names", ()))
        nearest = NearestRows(stored, self.neighbours, types)
        ready = copy.copy(self)
        if (
            possible := others.rows if others else population.table if population and of_rows else None
        ) is not None:
            ready._draws = SameRow(stored, possible)
            ready.deterministic = ready._draws.are_distinct
        elif discrete is None or others:
            ready._draws = nearest
        else:
            ready._draws = RowsOfTheCell(stored, discrete, nearest, self.empty)
        ready._support = None if discrete is None else discrete.support
        ready._named = named
        arrays = (stored.inputs, stored.outputs, *named.values())
        ready._digest = hashlib.sha256(b"".join(each.tobytes() for each in arrays)).hexdigest()
        ready.stand_in = " ".join(
            [
                f"{REPLAYS} runs from {stored.name}, "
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
        named = {name: np.where(np.isnan(drawn), np.nan, one[rows]) for name, one in self._named.items()}
        if self.levels:
            return np.array(list(named.values()))[runs.tags["level"] - 1, np.arange(len(runs))]
        return named

    def _check_levels(self, problem: ServedProblem) -> None:
        count = problem.level_count
        if count and getattr(problem, "level_costs", None) is None:
            raise DrstratError(
                f"simulator=replay has no levels of a multilevel problem, such as {problem.name}."
            )
        if len(self.levels) != count and (self.levels or count > 1):
            raise DrstratError(
                f"{problem.name} has {count} levels in problem.costs, and simulator.levels names {len(self.levels)} "
                "columns. Name the column of Y at each level, from the coarsest."
            )
        if self.levels and getattr(problem, "output_names", ()):
            raise DrstratError("simulator.levels replays one output. Take `of` out of the problem's outputs.")

    def _table_for(self, problem: ServedProblem, of_other_inputs: Mapping[str, Any]) -> Mapping[str, Any]:
        """Its own settings, with those of the problem's tables as defaults."""
        table = self.table
        if "path" not in table and isinstance(problem, Piloted):
            table = {**problem.pilot_table, **table}
        if of_other_inputs and (
            "path" not in table or is_same_source(table["path"], of_other_inputs["path"])
        ):
            table = {**of_other_inputs, **table}
        if "path" not in table:
            raise DrstratError(
                "simulator=replay needs a table of stored runs. "
                "Give simulator.path=FILE, simulator.input=COLUMN and simulator.output=COLUMN."
            )
        return table

    def identity(self) -> Mapping[str, Any]:
        return {"kind": "Replay", "runs": self._digest, "neighbours": self.neighbours, "empty": self.empty}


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
    stated = dict(listed) if isinstance(listed, Mapping) else {}
    columns = {
        part: part for name in wanted for part in ([name] if name in stated else parts_of(name))
    } | stated
    name, rows, notes, _ = read_columns(
        "simulator", table, inputs, [*others, *map(str, columns.values())], types
    )
    scale = checks.number("simulator.output_scale", table.get("output_scale", 1))
    count = len(inputs) + len(others)
    stored = StoredRuns(name=name, inputs=rows[:, :count], outputs=np.arange(float(len(rows))), notes=notes)
    return stored, dict(zip(columns, scale * rows[:, count:].T, strict=True))
