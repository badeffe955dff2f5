"""v(n): the largest variance over every input model's ambiguity set, each times its model's weight."""

from collections.abc import Sequence

import numpy as np

from drstrat.dr_strat.ambiguity.guard import check_load
from inner_solvers import AmbiguitySet, VarianceForm, WorstCase
from inner_solvers.arrays import Array, BoolArray, IntArray

MOST_CUTS = 128  # kept from one evaluation for their height
WARM_STARTS = 12  # the known pmfs that are worst at an allocation start its inner search
ROUND_OFF = 1e-9  # cuts that differ by less are the same
TIE = 1e-12  # a warm start must beat the solver's answer by more to replace it


class Objective:
    """Solves the inner problems, and remembers the worst pmfs so that later solves start from them.

    The cuts carry the `weights`, which are 1 unless given. A worst case keeps its own variance.
    """

    def __init__(
        self,
        form: VarianceForm,
        sets: Sequence[AmbiguitySet],
        rng: np.random.Generator,
        effort: int = 1,
        weights: Array | None = None,
    ) -> None:
        check_load(sets, len(form.strata))
        self.form = form
        self.sets = sets
        self.effort = effort
        self.weights = np.ones(len(sets)) if weights is None else weights
        self._rng = rng
        self._pmfs = [[member.center] for member in sets]
        self._cuts = [self._cuts_of(model, each.center[None]) for model, each in enumerate(sets)]
        self._challenged: tuple[Array, dict[int, WorstCase]] = (np.empty(0), {})

    def learn(self, pmfs: Sequence[Array]) -> None:
        """Start from these members of each set too."""
        for model, known in enumerate(pmfs):
            self._pmfs[model] += list(known)
            self._cuts[model] = np.vstack([self._cuts[model], self._cuts_of(model, known)])

    @property
    def cuts(self) -> Array:
        """Every cut known."""
        return np.vstack(self._cuts)

    def value(self, cases: Sequence[WorstCase]) -> float:
        """v, from each model's worst case."""
        return float(np.max(self.weights * [case.variance for case in cases]))

    def largest_variance(self, allocation: Array) -> float:
        """That of the worst pmf known, whatever its model's weight."""
        heights = [(cuts @ (1.0 / allocation)).max() for cuts in self._cuts]
        return float(np.max(heights / self.weights))

    def evaluate(self, allocation: Array | IntArray, *, thorough: bool) -> tuple[list[WorstCase], Array]:
        """Each model's worst case at `allocation`, and the new cuts."""
        form = self.form.at(allocation)
        effort = self.effort if thorough else 0
        cases = {
            model: self._worst_case(model, form, rng, effort)
            for model, rng in enumerate(self._rng.spawn(len(self.sets)))
        }
        return list(cases.values()), self._remember(cases, form)

    def challenge(self, allocation: Array | IntArray, claim: float) -> tuple[list[WorstCase] | None, Array]:
        """A thorough `evaluate` that gives up, with no cases, once a model shows that v exceeds `claim`.

        The likeliest models go first. Challenging the same allocation again goes on from there.
        """
        form = self.form.at(allocation)
        if not np.array_equal(allocation, self._challenged[0]):
            self._challenged = (np.array(allocation), {})
        _, done = self._challenged
        found = {}
        heights = np.array([(cuts @ (1.0 / allocation)).max() for cuts in self._cuts])
        for model in np.argsort(-heights, kind="stable").tolist():
            weight = self.weights[model]
            if model not in done or weight * done[model].variance < heights[model] * (1 - ROUND_OFF):
                case = self._worst_case(model, form, self._rng.spawn(1)[0], self.effort)
                done[model] = found[model] = case
                if weight * case.variance > claim and len(done) < len(self.sets):
                    return None, self._remember(found, form)
        return [done[model] for model in range(len(self.sets))], self._remember(done, form)

    def highest(self, model: int, allocation: Array, count: int = WARM_STARTS) -> Array:
        """The known members of a model's set that are worst at `allocation`, worst first."""
        ranked = np.argsort(-(self._cuts[model] @ (1.0 / allocation)), kind="stable")
        return np.array([self._pmfs[model][row] for row in ranked[:count]])

    def _cuts_of(self, model: int, pmfs: Array) -> Array:
        return self.weights[model] * self.form.cuts(pmfs)

    def _worst_case(self, model: int, form: VarianceForm, rng: np.random.Generator, effort: int) -> WorstCase:
        starts = self.highest(model, form.allocation)
        case = self.sets[model].worst_case(form, rng, effort=effort, starts=starts)
        if form.value(starts[0]) > case.variance * (1 + TIE):
            return WorstCase.among(np.vstack([starts[:1], case.maxima]), form)
        return case

    def _remember(self, cases: dict[int, WorstCase], form: VarianceForm) -> Array:
        """Keep the cuts of `cases` that may matter, and return those that are new."""
        met = [self._cuts_of(model, case.maxima) for model, case in cases.items()]
        all_met = np.vstack(met)
        least = np.sort(all_met @ (1 / form.allocation))[-MOST_CUTS:][0]
        steepest = all_met.max(axis=0)
        found = []
        for (model, case), cuts in zip(cases.items(), met, strict=True):
            values = cuts @ (1 / form.allocation)
            is_high = values >= min(least, values.max())
            # A cut that is low here still keeps the search from starving the stratum in which it is steepest.
            is_steepest = ((cuts == steepest) & (steepest > 0)).any(axis=1)
            pmfs = case.maxima[is_high | is_steepest]
            cuts = cuts[is_high | is_steepest]
            new = ~_dominated(cuts, self._cuts[model], form.allocation)
            self._pmfs[model] += list(pmfs[new])
            self._cuts[model] = np.vstack([self._cuts[model], cuts[new]])
            found.append(cuts[new])
        return np.vstack(found)


def _dominated(cuts: Array, known: Array, allocation: Array) -> BoolArray:
    """Whether each cut is, to round-off, nowhere above some known cut."""
    known_heights = known @ (1 / allocation)
    dominated = []
    for cut, height in zip(cuts, cuts @ (1 / allocation), strict=True):
        rivals = known[known_heights >= height * (1 - ROUND_OFF)]  # one product rules out most
        dominated.append((rivals >= cut * (1 - ROUND_OFF)).all(axis=1).any())
    return np.array(dominated)
