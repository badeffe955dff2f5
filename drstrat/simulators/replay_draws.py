"""The ways in which a replay picks the stored run that answers a run."""

from collections import defaultdict
from typing import Any, Protocol, runtime_checkable

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers.input_types import InputTypes
from drstrat.simulators.base import ServedProblem
from drstrat.simulators.formula import uniforms
from drstrat.simulators.stored import StoredRuns
from inner_solvers.arrays import Array, IntArray

CATEGORY_SPREAD = 1e-3  # so that a row of another category is farther than any of the run's own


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


class NearestRows:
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


class SameRow:
    """Gives the output of the very row that a run's inputs are. Among rows with equal inputs, it draws."""

    def __init__(self, stored: StoredRuns, possible: Array) -> None:
        self._outputs: dict[tuple[float, ...], list[float]] = defaultdict(list)
        for row, output in zip(stored.inputs.tolist(), stored.outputs.tolist(), strict=True):
            self._outputs[tuple(row)].append(output)
        absent = sum(tuple(row) not in self._outputs for row in possible.tolist())
        if absent > len(possible) / 2:
            raise DrstratError(
                f"{absent:,} of the {len(possible):,} rows that can be run are not in {stored.name}, so it "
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


class RowsOfTheCell:
    """Draws among the rows in the cell of a support point."""

    def __init__(self, stored: StoredRuns, problem: Discrete, nearest: NearestRows, empty: str) -> None:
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
