"""How wrong one model of continuous inputs may be: within a box of its parameters, or by a set on its cells.

Each kind gives the min-max its worst law on a pool, and says afterwards what it can do to an estimate.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from drstrat.dr_strat.adaptive.boxes import climb, maximize
from drstrat.dr_strat.adaptive.judging import Judged, diagonal_form, judge_on_cells
from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.estimation.answers import Answer
from drstrat.estimation.estimator import WeightedRuns
from drstrat.estimation.quantities.base import Quantity, Reading
from drstrat.estimation.sample import Sample
from drstrat.estimation.views import under
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.models.cells import TreeCells
from drstrat.problems.models.model import InputModel
from drstrat.problems.models.population import Population
from drstrat.problems.spaces.pool import Pool
from inner_solvers import AmbiguitySet, WorstCase
from inner_solvers.arrays import Array

ONE_CELL = np.ones(1)

# From a variance for each input of a pool, h, to the masses q of the law with the largest Σ q² h that was found.
WorstLaw = Callable[[Array, np.random.Generator], Array]


@dataclass(frozen=True, eq=False)
class BoxDoubt:
    """Any member of the model's box. With no box, that is the model itself."""

    population: Population
    model: InputModel

    def adversary(self, pool: Pool) -> WorstLaw:
        """Each search goes on from where the last one ended."""
        place = np.full(len(self.model.doubted), 0.5)

        def worst_law(variances: Array, rng: np.random.Generator) -> Array:
            nonlocal place
            place = climb(cache(lambda at: float(self._masses(pool, at) ** 2 @ variances)), place)
            return self._masses(pool, tuple(place))

        return worst_law

    def judge(self, answer: Answer, name: str, sample: Sample, rng: np.random.Generator) -> list[Judged]:
        """`sample` has the answer's quantity alone. Every member is weighed exactly, so no cells are needed."""
        count = len(self.model.doubted)

        @cache
        def read(place: tuple[float, ...], quantity: Quantity) -> list[Reading]:
            runs = answer.runs[name]
            if place != (0.5,) * count:
                runs = runs.of(under(self.population, self.model, sample, place=np.array(place)))
            return quantity.read(runs, ONE_CELL)

        def furthest(measure: Callable[[Reading], float], statistic: int) -> tuple[Reading, dict[str, float]]:
            place = maximize(cache(lambda at: measure(read(at, answer.quantity.rough)[statistic])), count)
            return read(tuple(place.tolist()), answer.quantity)[statistic], self.model.named_values(place)

        judged = []
        for statistic, middle in enumerate(read((0.5,) * count, answer.quantity)):
            low, at_low = furthest(lambda each: -each.estimate.value, statistic)
            high, at_high = furthest(lambda each: each.estimate.value, statistic)
            worst, at_worst = furthest(_variance, statistic)
            judged.append(
                Judged(
                    WorstCase(variance=_variance(worst), pmf=ONE_CELL, maxima=ONE_CELL[None]),
                    growth=max(_variance(worst) / _variance(middle), 1.0) if _variance(middle) else 1.0,
                    span=(low.estimate.value, high.estimate.value),
                    span_errors=(low.estimate.standard_error, high.estimate.standard_error),
                    details={"least_at": at_low, "largest_at": at_high, "worst_at": at_worst}
                    if count
                    else {},
                )
            )
        return judged

    def _masses(self, pool: Pool, place: tuple[float, ...]) -> Array:
        return self.population.masses(self.model, pool, np.array(place))


@dataclass(frozen=True, kw_only=True, eq=False)
class CellDoubt:
    """Any law that has a pmf of `members` on the cells, and the model's own law within each."""

    population: Population
    model: InputModel
    cells: TreeCells
    as_a_problem: DiscreteProblem  # its support is where the set takes each cell to lie
    ambiguity: Ambiguity  # with this model's sizes alone
    members: AmbiguitySet
    effort: int

    @property
    def label(self) -> str:
        return f"ambiguity={self.ambiguity.name}"

    def adversary(self, pool: Pool) -> WorstLaw:
        places = self.cells.holding(pool.inputs)
        shares = self.population.masses(self.model, pool) / self.cells.masses[places]
        known = self.members.center[None]

        def worst_law(variances: Array, rng: np.random.Generator) -> Array:
            nonlocal known
            of_cells = np.bincount(places, shares**2 * variances, len(self.cells))
            form = diagonal_form(of_cells / (of_cells.max() or 1.0))
            known = self.members.worst_case(form, rng, effort=0, starts=known).pmf[None]
            return known[0, places] * shares

        return worst_law

    def judge(self, answer: Answer, name: str, sample: Sample, rng: np.random.Generator) -> list[Judged]:
        """`sample` has the answer's quantity alone."""
        runs: WeightedRuns = answer.runs[name].of(
            under(self.population, self.model, sample, cells=self.cells)
        )
        quantity, cells = answer.quantity, self.cells
        found = judge_on_cells(quantity, runs, cells.masses, self.members, self.label, self.effort, rng)
        parts = zip(found, quantity.read(runs, cells.masses), answer.readings[name], strict=True)
        shown = {
            "lows": cells.lows,
            "highs": cells.highs,
            "masses": cells.masses,
            "support": self.as_a_problem.support,
        }
        return [
            each._replace(
                case=replace(each.case, variance=each.growth * _variance(whole)),
                details=shown | {"means": quantity.mean_of_g(parted.average.cell_means, runs.unit)},
            )
            for each, parted, whole in parts
        ]


Doubt = BoxDoubt | CellDoubt


def _variance(reading: Reading) -> float:
    return reading.average.variance(ONE_CELL)
