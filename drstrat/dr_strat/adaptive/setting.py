"""A problem with its ambiguity sets, as any backend that draws weighted runs from a pool takes it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from drstrat.dr_strat.adaptive.adversary import Adversary, OnTheSupport
from drstrat.dr_strat.adaptive.densities import Density
from drstrat.dr_strat.adaptive.design import Aiming
from drstrat.dr_strat.adaptive.model_sets import ModelSets, model_sets
from drstrat.dr_strat.adaptive.pool_shares import PoolMinMax
from drstrat.dr_strat.adaptive.shares import MinMax
from drstrat.dr_strat.ambiguity.base import Ambiguity, guarded_sets
from drstrat.dr_strat.outer.bayesian import BayesianSearch
from drstrat.dr_strat.outer.strategies import Strategy
from drstrat.memory import settle
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.spaces.kinds import InputSpace
from drstrat.problems.task import Task
from inner_solvers import AmbiguitySet, NominalSet
from inner_solvers.arrays import IntArray

Served = DiscreteProblem | ContinuousProblem

EVEN_SHARE = 0.1  # of the defensive runs: spread over all cells alike, so that any new model can be answered
ONE_STRATUM = np.zeros(1, dtype=np.int64)


@dataclass(frozen=True, kw_only=True, eq=False)
class Setting:
    task: Task
    space: InputSpace
    min_max: MinMax | PoolMinMax
    adversary: Adversary | None  # None for one law that is trusted
    notes: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class Robustness:
    """What a backend's user says of the min-max. `AdaptiveDRStrat` explains each."""

    ambiguity: Ambiguity
    defensive: float
    balance: str | None = None
    robust: bool = True
    outer: Strategy = field(default_factory=BayesianSearch)
    gap: float = 0.05
    max_evaluations: int = 100
    effort: int = 1

    def setting(self, problem: Served) -> Setting:
        if isinstance(problem, DiscreteProblem):
            return self._on_a_support(problem)
        if sets := model_sets(problem, self.ambiguity, self.effort):
            return self._on_a_population(problem.task(), sets)
        min_max = self.on_cells(ONE_STRATUM, [])
        return Setting(task=problem.task(), space=problem.input_space(), min_max=min_max, adversary=None)

    def on_cells(self, strata: IntArray, sets: Sequence[AmbiguitySet]) -> MinMax:
        return MinMax(
            strata=strata,
            sets=sets,
            outer=self.outer,
            gap=self.gap,
            max_evaluations=self.max_evaluations,
            defensive=self.defensive,
            balance=self.balance,
        )

    def aiming(self, min_max: MinMax | PoolMinMax, density: Density, rng: np.random.Generator) -> Aiming:
        """Solve the min-max once for the defensive shares of the cells, as if g varied alike in them all."""
        on_cells = min_max if isinstance(min_max, MinMax) else self.on_cells(ONE_STRATUM, [])
        cells = len(on_cells.strata)
        plain, pmfs = settle("plain shares", lambda: on_cells.shares(np.ones(cells), rng)[:2], rng)
        return Aiming(
            density=density,
            min_max=replace(min_max, known=pmfs) if isinstance(min_max, MinMax) else min_max,
            plain_shares=(1 - EVEN_SHARE) * plain + EVEN_SHARE / cells,
            defensive=self.defensive,
        )

    def _on_a_support(self, problem: DiscreteProblem) -> Setting:
        sets, label = guarded_sets(self.ambiguity, problem), f"ambiguity={self.ambiguity.name}"
        pairs = zip(problem.models.items(), sets, strict=True)
        adversary = Adversary(
            ambiguity=self.ambiguity,
            sizes=self.ambiguity.sizes(problem),
            models=problem.models,
            judges={name: OnTheSupport(pmf, members, label, self.effort) for (name, pmf), members in pairs},
            strata=problem.strata,
            stratum_names=problem.stratum_names,
        )
        return Setting(
            task=problem.task(),
            space=problem.input_space(),
            min_max=self.on_cells(
                problem.strata, sets if self.robust else list(map(NominalSet, problem.nominal))
            ),
            adversary=adversary,
            notes=self.ambiguity.notes(problem),
        )

    def _on_a_population(self, task: Task, sets: ModelSets) -> Setting:
        adversary = Adversary(
            ambiguity=sets.ambiguity,
            sizes=sets.sizes,
            models=task.models,
            judges=sets.doubts,
            strata=ONE_STRATUM,
            stratum_names=["all"],
            needs_surveys=True,
        )
        min_max = PoolMinMax(
            population=sets.population,
            doubts=list(sets.doubts.values()) if self.robust and sets.ambiguity.name != "none" else [],
            balance=self.balance or "blend",
            defensive=self.defensive,
            gap=self.gap,
        )
        task = replace(task, population=sets.population)
        return Setting(
            task=task, space=sets.population, min_max=min_max, adversary=adversary, notes=sets.notes
        )
