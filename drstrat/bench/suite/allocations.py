"""The outer search of DR-strat as a problem of the suite: which runs to give each stratum."""

import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drstrat.bench.suite.base import INSTANCE, NOISE, SEARCH, STARTS, Task
from drstrat.bench.suite.contenders import (
    CUTTING_PLANE,
    FAILED,
    LOCAL_SEARCH,
    RANDOM,
    Bayesian,
    Contender,
    Evaluation,
)
from drstrat.bench.suite.families import random_ambiguity, random_problem
from drstrat.dr_strat.outer.bayesian import BayesianSearch
from drstrat.dr_strat.outer.history import History
from drstrat.dr_strat.outer.objective import Objective
from drstrat.dr_strat.outer.search import Search, drive_quickly
from drstrat.dr_strat.outer.space import Space
from drstrat.dr_strat.outer.strategies import CuttingPlane, Proposal, RandomSearch, Strategy
from drstrat.dr_strat.outer.surrogates import GaussianProcess
from drstrat.problems.discrete import DiscreteProblem
from inner_solvers import AmbiguitySet

POINTS = 40
BEST_GAP = 1e-5
STEP_DECADES = (-1.5, 0.0)  # of a local step, in the logarithms of the runs


class LocalSearch(Strategy):
    """A random step from the best allocation so far."""

    name = LOCAL_SEARCH

    def propose(self, history: History, rng: np.random.Generator) -> Proposal:
        best = history.allocations[history.best]
        step = 10 ** rng.uniform(*STEP_DECADES) * rng.normal(size=len(best))
        return Proposal(history.space.proportional_to(best * np.exp(step))[None], self.name)


@dataclass(kw_only=True, eq=False)
class AllocationTask(Task):
    strata: int
    with_cuts: bool  # whether the surrogate, and a control, may use them

    def __post_init__(self) -> None:
        if self.with_cuts:
            self.controls = (*self.controls, CUTTING_PLANE)

    @cached_property
    def _instance(self) -> tuple[DiscreteProblem, list[AmbiguitySet]]:
        rng = self.stream(INSTANCE)
        problem = random_problem(rng, POINTS, 1, self.strata)
        return problem, random_ambiguity(rng, 1).sets(problem)

    def search(self, contender: Contender, failures: list[str]) -> list[Evaluation]:
        search, objective = self._begin(self._strategy(contender), gap=0, evaluations=self.evaluations)
        history = search.history
        began = time.perf_counter()
        seconds: list[float] = []
        allocations = history.space.random(self.stream(STARTS), self.starts)
        while True:
            for allocation in allocations:
                search.tell(allocation, objective.evaluate(allocation, thorough=False)[1])
                seconds.append(time.perf_counter() - began)
            if len(history) >= self.evaluations:
                break
            allocations = search.ask()
        sources = ["start"] * self.starts + [
            FAILED if one == "fallback" else one for one in history.sources[self.starts :]
        ]
        failures += search.notes if FAILED in sources else []
        return list(map(Evaluation, history.values.tolist(), seconds, sources))

    def best_known(self) -> float:
        """A lower bound that the cuts have all but closed on."""
        search, objective = self._begin(CuttingPlane(), gap=BEST_GAP, evaluations=100)
        drive_quickly(search, objective)
        return search.history.lower_bound

    def _begin(self, strategy: Strategy, *, gap: float, evaluations: int) -> tuple[Search, Objective]:
        problem, sets = self._instance
        objective = Objective(problem.form(np.ones(self.strata)), sets, self.stream(NOISE))
        space = Space(strata=self.strata, budget=int(problem.budget or 0), floor=problem.min_per_stratum)
        rng = self.stream(SEARCH)
        return Search(
            strategy, space, objective.cuts, rng, gap=gap, max_evaluations=evaluations, checked=True
        ), objective

    def _strategy(self, contender: Contender) -> Strategy:
        if not isinstance(contender, Bayesian):
            return {RANDOM: RandomSearch(), LOCAL_SEARCH: LocalSearch(), CUTTING_PLANE: CuttingPlane()}[
                contender
            ]
        surrogate = contender.surrogate
        if surrogate.uses_cuts and not self.with_cuts:
            surrogate = GaussianProcess()
        return _Unaided(
            surrogate, contender.acquisition, batch_size=contender.batch_size, initial_points=2, patience=0
        )


class _Unaided(BayesianSearch):
    """A step that fails takes a random point, and never the cuts' minimizer."""

    def propose(self, history: History, rng: np.random.Generator) -> Proposal:
        proposal = super().propose(history, rng)
        if proposal.source != "fallback":
            return proposal
        return Proposal(
            history.space.random(rng, 1), proposal.source, (proposal.note or "").partition(". The steps")[0]
        )
