"""The choice of strata as a problem of the suite. No bound screens the candidates here."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drstrat.bench.suite.base import INSTANCE, NOISE, SEARCH, CubeTask, Measure, Measured
from drstrat.bench.suite.families import random_ambiguity, random_problem
from drstrat.bo.acquisition import log_ei
from drstrat.bo.candidates import Record
from drstrat.dr_strat.outer.surrogates import GaussianProcess
from drstrat.problems.discrete import DiscreteProblem
from drstrat.strata_search.layout import Layout
from drstrat.strata_search.objective import StrataObjective
from drstrat.strata_search.search import StrataSearch
from drstrat.tree_strata.strata.restratify import neyman_tree, ranks_of
from inner_solvers import AmbiguitySet
from inner_solvers.arrays import Array

BEST_EVALUATIONS = 40


@dataclass(kw_only=True, eq=False)
class StrataTask(CubeTask):
    side: int  # the points along each input
    dimensions: int
    strata: int
    noise: float = 0.0  # the deviation of a made-up error in the logarithm of each value

    @cached_property
    def instance(self) -> tuple[DiscreteProblem, list[AmbiguitySet]]:
        rng = self.stream(INSTANCE)
        problem = random_problem(rng, self.side, self.dimensions, self.strata)
        return problem, random_ambiguity(rng, self.dimensions).sets(problem)

    @cached_property
    def domain(self) -> Layout:
        problem, _ = self.instance
        ranks = ranks_of(problem.support)
        return Layout(ranks, neyman_tree(problem, ranks, "tree", self.strata))

    def objective(self) -> StrataObjective:
        problem, sets = self.instance
        budget = int(problem.budget or 0)
        return StrataObjective(
            problem, sets, problem.reference, budget, problem.min_per_stratum, self.stream(NOISE)
        )

    def measurer(self, rng: np.random.Generator) -> Measure:
        objective = self.objective()

        def measure(point: Array) -> Measured:
            value = objective.evaluate(self.domain.labels(point))
            return Measured(value, value * np.exp(self.noise * rng.normal()))

        return measure

    def screened(self, starts: Array, evaluations: int) -> list[float]:
        """The values that the search of strata=optimized meets."""
        objective, record = self.objective(), Record()
        for point in starts:
            record.add(point, objective.evaluate(self.domain.labels(point)))
        search = StrataSearch(
            count=self.strata,
            acquisition=log_ei(),
            surrogate=GaussianProcess("matern52"),
            evaluations=evaluations,
            batch_size=1,
        )
        search.run(self.domain, objective, record, self.stream(SEARCH), lambda message: None)
        return record.values

    def best_known(self) -> float:
        return min(self.screened(self.domain.start[None], BEST_EVALUATIONS))
