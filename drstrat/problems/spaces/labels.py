"""Inputs that take a few separate values, such as categories and switches.

The runs of one value say little of another, so a rare one has to be sought out.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from drstrat.estimates import POOL_BLOCKS
from drstrat.helpers.input_types import InputTypes
from drstrat.problems.spaces.focus import NOT_FOUND, Focus, find_focus
from drstrat.problems.spaces.kinds import Explored, InputSpace
from drstrat.problems.spaces.pool import USUAL_POOL, Pool
from inner_solvers.arrays import Array, BoolArray

FEW_VALUES = 5  # of a number; with more, a regression can tell one value from its neighbours
MET_BY_CHANCE = 3  # runs that a label is due, with which plain sampling meets it 19 times in 20


class Label(NamedTuple):
    column: int
    value: float
    mass: float
    siblings: int  # how many values its input has

    def marks(self, inputs: Array) -> BoolArray:
        return inputs[:, self.column] == self.value


@dataclass(frozen=True, eq=False)
class Labels:
    """Every value of each such input, the rarest first. `scout` is a widened pool, which holds them all."""

    every: list[Label]
    scout: Pool
    focus: Focus | None  # on those that a plain pool would hardly hold

    @classmethod
    def of(cls, space: InputSpace, cell_masses: Array, types: InputTypes) -> Self:
        rng = np.random.default_rng(0)
        scout = space.pool([NOT_FOUND], USUAL_POOL, rng)
        masses = cell_masses[scout.cells] * scout.shares
        every = []
        for column in range(space.uncertain, scout.inputs.shape[1]):
            values, places = np.unique(scout.inputs[:, column], return_inverse=True)
            if len(values) <= FEW_VALUES or (types and types[column].labels):
                pairs = zip(values.tolist(), np.bincount(places, masses).tolist(), strict=True)
                every += [Label(column, value, mass, len(values)) for value, mass in pairs if mass]
        every.sort(key=lambda label: label.mass)
        scarce = [each for each in every if each.mass * USUAL_POOL < MET_BY_CHANCE * POOL_BLOCKS]
        if not scarce or scout.scores is None:
            return cls(every, scout, None)
        evened = np.sum([each.marks(scout.inputs) * masses / each.mass for each in scarce], axis=0)
        return cls(every, scout, find_focus(scout.scores, evened, rng))

    def rare(self, runs: int) -> list[Label]:
        """Those that so many plain runs could have missed."""
        return [each for each in self.every if each.mass * runs < MET_BY_CHANCE]

    def tried_in(self, explored: Explored, rng: np.random.Generator) -> Explored:
        """A first batch in which up to half of the runs give way to one of each label that it lacks."""
        missing = [each for each in self.every if not each.marks(explored.inputs).any()]
        missing = missing[::-1][: len(explored.inputs) // 2]
        if not missing:
            return explored
        scout = self.scout
        chances = [each.marks(scout.inputs) * scout.shares for each in missing]
        rows = np.unique([rng.choice(len(scout), p=each / each.sum()) for each in chances])
        kept = np.sort(self._least_common_first(explored.inputs, rng)[: len(explored.inputs) - len(rows)])
        added = Explored(scout.inputs[rows], scout.cells[rows], rows, scout.shares[rows] * scout.is_whole_law)
        return Explored._make(
            np.concatenate([old[kept], new]) for old, new in zip(explored, added, strict=True)
        )

    def _least_common_first(self, inputs: Array, rng: np.random.Generator) -> np.ndarray:
        """An order of the inputs in which the only run of a label comes early."""
        marks = np.array([each.marks(inputs) for each in self.every])
        company = np.where(marks, marks.sum(axis=1, keepdims=True), len(inputs)).min(axis=0)
        return np.lexsort((rng.random(len(inputs)), company))
