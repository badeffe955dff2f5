"""The rare categories of a multilevel problem's inputs. Levels may differ in one of them alone."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from drstrat.helpers.input_types import REAL
from drstrat.helpers.notes import Kind, Note
from drstrat.problems.laws.base import InputLaw
from drstrat.problems.laws.kinds import Independent
from drstrat.problems.laws.marginals import atoms_of
from inner_solvers.arrays import Array

DRAWS = 2**13  # that give each value's chance, where the law does not list them
MOST_VALUES = 6  # a number with more is taken for a quantity, whose rare values resemble their neighbours
RARE = 0.2  # the default pilot all but surely meets a more common value
WELL_MET = 3  # samples
MOST_NAMED = 3


@dataclass(frozen=True)
class Category:
    """One value of one input."""

    name: str
    column: int  # counted back from the last input, since design variables come first
    value: float
    chance: float


@dataclass(frozen=True)
class RareCategories:
    members: tuple[Category, ...] = ()

    def met_by(self, inputs: Array) -> Array:
        """How many of these runs lie in each."""
        return np.array([np.sum(inputs[:, each.column] == each.value) for each in self.members], dtype=float)

    def hardly_met(self, met: Array) -> Array:
        """The chance of those that were met too seldom. `met` is (..., categories)."""
        return (met < WELL_MET) @ self.chances

    @property
    def chances(self) -> Array:
        return np.array([each.chance for each in self.members])

    def notes(self, met: Array) -> list[Note]:
        """`met` counts the samples that ran the finest level."""
        unmet = [each for each, count in zip(self.members, met, strict=True) if not count]
        if not unmet:
            return []
        names = ", ".join(each.name for each in unmet[:MOST_NAMED])
        more = f" and {len(unmet) - MOST_NAMED} more" if len(unmet) > MOST_NAMED else ""
        text = (
            f"No run of the finest level met {names}{more}. The standard errors allow for a difference there as "
            "large as the output's range, and no larger. To meet them, raise backend.pilot, with the budget."
        )
        return [Note(text, Kind.WARNING)]


@lru_cache(maxsize=4)  # a search asks again at each design
def rare_categories(law: InputLaw | None) -> RareCategories:
    """Those of its labelled inputs, and of the numbers that have few values."""
    if law is None:
        return RareCategories()
    slices = np.tile((np.arange(DRAWS) + 0.5) / DRAWS, (law.dimensions, 1))
    drawn = law.from_unit(np.random.default_rng(0).permuted(slices, axis=1).T)
    members = []
    for column, kind in enumerate(law.types or [REAL] * law.dimensions):
        declared = atoms_of(law.marginals[column], MOST_VALUES) if isinstance(law, Independent) else None
        values, masses = declared or np.unique(drawn[:, column], return_counts=True)
        if not kind.labels and len(values) > MOST_VALUES:
            continue
        chances = masses / masses.sum()
        for value, shown, chance in zip(values.tolist(), kind.values(values), chances.tolist(), strict=True):
            if 0 < chance < RARE:
                members.append(
                    Category(f"{law.names[column]} = {shown}", column - law.dimensions, value, chance)
                )
    return RareCategories(tuple(members))
