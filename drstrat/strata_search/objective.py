"""The least worst-case variance that some strata allow, and a quick lower bound on it.

A worst pmf stays a member of its set under any strata. So those found once start every later solve, and bound
strata that were never solved.
"""

from collections.abc import Sequence

import numpy as np

from drstrat.dr_strat.outer.objective import Objective
from drstrat.dr_strat.outer.search import Search, drive_quickly
from drstrat.dr_strat.outer.space import Space
from drstrat.dr_strat.outer.strategies import CuttingPlane
from drstrat.problems.discrete import DiscreteProblem
from inner_solvers import AmbiguitySet, VarianceForm
from inner_solvers.arrays import Array, IntArray

GAP = 3e-3  # of each min-max
MOST_STEPS = 12
MOST_KEPT = 160  # pmfs, of all the sets together: the newest
BALANCING_STEPS = 40
BALANCING_POWER = 1.5


class StrataObjective:
    """Values are for runs that need not be whole, and come from quick looks at each set, times any `weights`."""

    def __init__(
        self,
        problem: DiscreteProblem,
        sets: Sequence[AmbiguitySet],
        reference: Array,
        budget: int,
        floor: int,
        rng: np.random.Generator,
        weights: Array | None = None,
    ) -> None:
        self._weights = np.ones(len(sets)) if weights is None else weights
        self._problem = problem
        self._sets = sets
        self._reference = reference
        self._budget = budget
        self._floor = floor
        self._rng = rng
        self._pmfs = [members.center[None] for members in sets]

    def evaluate(self, labels: IntArray) -> float:
        form = self._form(labels)
        objective = Objective(form, self._sets, self._rng, weights=self._weights)
        objective.learn(self._pmfs)
        space = Space(strata=len(form.allocation), budget=self._budget, floor=self._floor)
        search = Search(CuttingPlane(), space, objective.cuts, self._rng, gap=GAP, max_evaluations=MOST_STEPS)
        drive_quickly(search, objective)
        history = search.history
        self._keep(objective, history.allocations[history.best])
        return float(history.values.min())

    def bounds(self, strata: Sequence[IntArray]) -> Array:
        """No allocation for each of `strata` does better. They must all have one number of strata.

        Any mixture of the known pmfs' cuts gives a bound, by Neyman's allocation. The weights go to the high cuts.
        """
        pmfs = np.vstack(self._pmfs)
        factors = np.repeat(self._weights, [len(each) for each in self._pmfs])[:, None]
        cuts = np.array([factors * self._form(labels).cuts(pmfs) for labels in strata])
        space = Space(strata=cuts.shape[2], budget=self._budget, floor=self._floor)
        weights = np.full(cuts.shape[:2], 1 / len(pmfs))
        best = np.zeros(len(cuts))
        for _ in range(BALANCING_STEPS):
            mixed = (weights[:, None] @ cuts)[:, 0]
            heights = (cuts @ (1 / space.proportional_to(np.sqrt(mixed)))[..., None])[..., 0]
            best = np.maximum(best, np.sum(weights * heights, axis=1))
            tops = heights.max(axis=1, keepdims=True)
            weights *= np.divide(heights, tops, out=np.ones_like(heights), where=tops > 0) ** BALANCING_POWER
            weights /= weights.sum(axis=1, keepdims=True)
        return best

    def _form(self, labels: IntArray) -> VarianceForm:
        problem = self._problem.with_strata(labels)
        return problem.form(np.ones(len(problem.stratum_names)), self._reference)

    def _keep(self, objective: Objective, allocation: Array) -> None:
        most = max(MOST_KEPT // len(self._sets), 2)
        for model, known in enumerate(self._pmfs):
            found = objective.highest(model, allocation, 2 * len(allocation))
            distinct = {pmf.tobytes(): pmf for pmf in [*found, *known]}
            self._pmfs[model] = np.array(list(distinct.values())[:most])
