"""What the samples of groups of levels may have missed, by the tests of `drstrat.estimation.jumps`."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations, pairwise

import numpy as np

from drstrat.estimation.jumps import (
    ENOUGH_JUMPS,
    NEAR_TIE,
    Seen,
    agreement_note,
    find_jumps,
    most_hidden,
    output_range,
)
from drstrat.estimation.steps import widest_step
from drstrat.estimation.unseen import unmet_share
from drstrat.helpers.notes import Note
from drstrat.helpers.units import unit_for
from drstrat.mlmc.categories import RareCategories
from drstrat.mlmc.terms import Term
from inner_solvers.arrays import Array, BoolArray

MOST_PAIRS = 10_000  # of two levels that are compared: far more than show any difference that matters


class Evidence:
    """Each group's `outputs`, (samples, levels), and how often it `met` each rare category. The first is the pilot."""

    def __init__(
        self, groups: BoolArray, outputs: Sequence[Array], categories: RareCategories, met: Array
    ) -> None:
        self._groups = groups
        self._unit = unit_for(*outputs, power=4)
        self._outputs = [each / self._unit for each in outputs]
        self._categories = categories
        self._met = met
        self._finest = groups.shape[1] - 1
        self._levels = [self._shared(level)[:, 0] for level in range(groups.shape[1])]
        self._own = [find_jumps(Term(each, np.zeros(len(each)))) for each in self._levels]

    def jumps(self, units: Array) -> Array:
        """How far each level may jump in an unseen sample, in its own of `units`."""
        units = units / self._unit
        finest = self._levels[-1]
        steps = np.array([widest_step(each) for each in self._levels])
        limits = [most_hidden(float(each.var()), len(finest)) for each in self._levels]
        widest = max(output_range([each / unit]) for each, unit in zip(self._levels, units, strict=True))
        between = [seen for (_, finer), seen in self._between.items() if finer == self._finest]
        size = max(each.size for each in [self._own[-1], *between]) / units[-1]
        if self._own[-1].is_tied or len(np.unique(finest)) <= len(finest) / 2:
            size = float(np.ptp(finest) or np.ptp(np.concatenate(self._levels))) / units[-1]
        elif any(each.is_tied and each.events < ENOUGH_JUMPS for each in self._between.values()):
            size = max(size, widest)
        met = self._met[self._groups[:, -1]].sum(axis=0)
        size = max(size, widest * float(unmet_share(self._categories.hardly_met(met), len(finest))))
        return np.maximum(size, np.minimum(steps, limits) / units)

    def notes(self) -> list[Note]:
        agreed = [pair for pair, seen in self._between.items() if seen.always_agrees]
        notes = [
            agreement_note(coarser + 1, finer + 1, self._pairs(coarser, finer))
            for coarser, finer in agreed[-1:]
        ]
        return notes + self._categories.notes(self._met[self._groups[:, -1]].sum(axis=0))

    @cached_property
    def _between(self) -> dict[tuple[int, int], Seen]:
        """For each two levels that have varied, the jumps in their difference."""
        varied = [level for level, each in enumerate(self._levels) if np.ptp(each)]
        terms = {pair: self._pairs(*pair) for pair in combinations(varied, 2)}
        # The levels are in no order. So what a difference corrects is the last before the bulks fall at once.
        bulks = sorted(
            [self._own[-1].bulk, *(find_jumps(term).bulk for term in terms.values())], reverse=True
        )
        corrected = next((larger for larger, smaller in pairwise(bulks) if smaller < NEAR_TIE * larger), 0.0)
        corrected = min(corrected, self._own[-1].bulk)
        return {pair: find_jumps(term, corrected) for pair, term in terms.items()}

    def _pairs(self, coarser: int, finer: int) -> Term:
        return Term(*self._shared(finer, coarser)[:MOST_PAIRS].T)

    def _shared(self, *levels: int) -> Array:
        """The samples of every group that has all these levels: (samples, levels)."""
        have_all = np.flatnonzero(self._groups[:, levels].all(axis=1))
        return np.concatenate([self._outputs[group][:, levels] for group in have_all])
