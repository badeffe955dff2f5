"""The min-max over the cells: the shares ρ that minimize the worst V(q, ρ) = Σ_c q_c² s_c² / ρ_c.

This is the fixed method's problem with a mean of 0 and a second moment of s². So its parts serve unchanged: the
reference gives the shares within each stratum, and the outer search those of the strata.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drstrat.dr_strat.balance import model_weights
from drstrat.dr_strat.outer.objective import Objective
from drstrat.dr_strat.outer.search import Search, drive_quickly
from drstrat.dr_strat.outer.space import Space
from drstrat.dr_strat.outer.strategies import Strategy
from drstrat.dr_strat.reference import Joint, optimize_reference
from drstrat.problems.spaces.pool import Pool
from inner_solvers import AmbiguitySet, NominalSet, VarianceForm
from inner_solvers.arrays import Array, IntArray

PARTS = 1_000_000  # the search deals in whole budgets with a floor of 1, so shares are given as millionths
LEAST_SHARE = 1e-3  # of an even reference; the backend adds its own defence
LEAST_SQUARE = 1e-12  # of the largest, so that no stratum is without variance
PRIOR_RUNS = 4  # what the forecast of a cell with no run counts for; see docs/evidence/adaptive.md


class Shares(NamedTuple):
    of_cells: Array
    pmfs: list[Array]  # for each set, the worst pmfs that shaped them
    notes: list[str]


class Tilt(NamedTuple):
    """How a min-max moves the runs among the inputs of a pool."""

    factors: Array  # on the density within the cells, for each input
    laws: Array | None  # those that it serves, (laws, inputs). None means every input model alike.
    notes: list[str]


@dataclass(frozen=True, kw_only=True, eq=False)
class MinMax:
    """Every worst case here is a quick look. A forecast is rougher than what a thorough search would add."""

    strata: IntArray
    sets: Sequence[AmbiguitySet]
    outer: Strategy
    gap: float
    max_evaluations: int
    known: Sequence[Array] = ()  # worst pmfs of each set, which stay members whatever the forecast
    defensive: float = 0.0
    balance: str | None = None
    cell_runs: IntArray | int = 0  # made so far in each cell

    def tilt(
        self, pool: Pool, within: Array, plain: Array, deviations: Array, rng: np.random.Generator
    ) -> Tilt:
        """`within` is the aimed runs' density in each cell, and `plain` that of the defensive ones."""
        # A cell's variance for one run is s² = Σ u² σ² / (its density), which is (E σ)² for the optimal scores.
        defended = (1 - self.defensive) * within + self.defensive * plain
        variances = deviations**2 + self._doubts(pool, deviations)[pool.cells]
        ratios = np.divide(pool.shares * variances, defended, out=np.zeros(len(pool)), where=defended > 0)
        shares, _, notes = self.shares(pool.cell_sums(ratios), rng)
        return Tilt(shares[pool.cells], None, notes)

    def _doubts(self, pool: Pool, deviations: Array) -> Array:
        """The variance that each input of a cell may have beyond its forecast: (E σ)² / (the cell's runs + a few).

        A worst pmf piles its mass wherever the forecast is too sure, and a min-max that believed the forecast would
        have taken the runs from just there. A model that is trusted moves no mass, and its errors average out.
        """
        if all(isinstance(members, NominalSet) for members in self.sets):
            return np.zeros(pool.cell_count)
        usual = np.mean([members.center for members in self.sets], axis=0) @ pool.cell_sums(deviations)
        return np.full(pool.cell_count, usual**2) / (self.cell_runs + PRIOR_RUNS)

    def shares(self, squares: Array, rng: np.random.Generator) -> Shares:
        """ρ for the squares s² of the cells."""
        if len(squares) == 1:
            return Shares(np.ones(1), [], [])
        squares = np.maximum(squares / (squares.max() or 1.0), LEAST_SQUARE)
        space = Space(strata=int(self.strata.max()) + 1, budget=PARTS, floor=1)

        def form_at(allocation: Array, reference: Array) -> VarianceForm:
            zeros = np.zeros(len(squares))
            return VarianceForm(
                strata=self.strata,
                reference=reference,
                mean=zeros,
                second_moment=squares,
                allocation=allocation,
            )

        even = np.full(len(squares), 1 / len(squares))

        def solve(models: Sequence[int], weights: Array) -> Joint:
            return optimize_reference(
                form_at,
                self.strata,
                even,
                [self.sets[each] for each in models],
                space.proportional_to,
                rng,
                defensive=LEAST_SHARE,
                progress=lambda message: None,
                quick_gap=self.gap,
                known=[self.known[each] for each in models] if self.known else (),
                weights=weights,
            )

        usual = np.array([members.center**2 @ (squares / even) for members in self.sets]) / PARTS
        weights = model_weights(self.balance, lambda *some: solve(*some).value, usual)
        joint = solve(range(len(self.sets)), weights)
        objective = Objective(
            form_at(np.ones(space.strata), joint.reference), self.sets, rng, weights=weights
        )
        objective.learn(joint.pmfs)
        search = Search(
            self.outer,
            space,
            objective.cuts,
            rng,
            gap=self.gap,
            max_evaluations=self.max_evaluations,
            checked=True,
        )
        drive_quickly(search, objective)
        of_strata = search.history.allocations[search.history.best] / PARTS
        within = joint.reference / np.bincount(self.strata, joint.reference)[self.strata]
        return Shares(of_strata[self.strata] * within, list(joint.pmfs), search.notes)
