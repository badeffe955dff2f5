"""How a backend that learns strata for one law serves every other problem."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from drstrat.backend import Plan, Progress, run_budget
from drstrat.dr_strat.adaptive.setting import Robustness, Served
from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.dr_strat.ambiguity.standard import Nominal, usual
from drstrat.dr_strat.balance import checked_balance
from drstrat.dr_strat.parted.method import HAS_A_PILOT, PartedMethod, idle_note, takes_a_pilot
from drstrat.dr_strat.parted.partings import Parting
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.regression.metamodels.base import Metamodel
from drstrat.regression.metamodels.regressor import MetamodelRegressor
from drstrat.sampling.allocation import LEAST_PER_STRATUM
from drstrat.sampling.continuous import ContinuousBackend
from drstrat.sampling.modelled import ModelledBackend

LEAST_DEFENSIVE = 0.01  # a set may reach any input, so each needs a chance


class RobustStrata(ContinuousBackend):
    """Its `steps` serve a mean or a probability under one trusted law. The min-max shares the runs of all else."""

    serves = (ContinuousProblem, DiscreteProblem)
    finds_quantiles = True
    serves_quantities = True
    serves_models = True

    # As a backend that was pickled before it had them:
    ambiguity: Ambiguity = usual()
    balance: str | None = None

    def _guard_against(self, ambiguity: Ambiguity | None, balance: str | None) -> None:
        self.ambiguity = ambiguity or usual()
        self.balance = checked_balance(balance)

    @abstractmethod
    def _method(self, problem: Served, budget: int) -> PartedMethod:
        """How it serves `problem` by the min-max. It refuses a budget or a plug-in that cannot work."""

    def check_ahead(self, problem: Any, budget: int) -> None:
        self._method(problem, budget).robustness.setting(problem)

    def plan(
        self, problem: Served, budget: float | None, rng: np.random.Generator, progress: Progress
    ) -> Plan:
        has_a_set = self.ambiguity.is_named and not isinstance(self.ambiguity, Nominal)
        is_more = has_a_set or problem.population or problem.output.tail or problem.quantities
        if isinstance(problem, DiscreteProblem) or is_more:
            runs = run_budget(problem, budget)
            return self._method(problem, runs).plan(problem, runs, rng, progress)
        plan = super().plan(problem, budget, rng, progress)
        idle = idle_note(self.name, "one trusted law needs no min-max", ["balance"] * bool(self.balance))
        return replace(plan, notes=[*plan.notes, *idle])

    def _robustness(self, defensive: float) -> Robustness:
        defensive = max(defensive, LEAST_DEFENSIVE)
        return Robustness(ambiguity=self.ambiguity, defensive=defensive, balance=self.balance)

    def _pilot_notes(self, problem: Served, given: Sequence[str]) -> list[str]:
        return [] if takes_a_pilot(problem) else idle_note(self.name, HAS_A_PILOT, given)


class RobustModelled(RobustStrata, ModelledBackend):
    """Strata from a metamodel's forecast. `ScoreStrata` explains the arguments."""

    def __init__(
        self,
        metamodel: Metamodel | None = None,
        *,
        pilot: int | None = None,
        batches: int = 3,
        defensive: float = 0.3,
        pool: int | None = None,
        ambiguity: Ambiguity | None = None,
        balance: str | None = None,
    ) -> None:
        super().__init__(metamodel, pilot=pilot, batches=batches, defensive=defensive, pool=pool)
        self._guard_against(ambiguity, balance)

    @abstractmethod
    def _parting(self) -> Parting: ...

    def _method(self, problem: Served, budget: int) -> PartedMethod:
        pilot = self._pilot(problem, budget) if takes_a_pilot(problem) else 0
        notes = [*self._check_budget(problem, budget, pilot)]
        notes += self._pilot_notes(problem, ["pilot"] * bool(self.pilot))
        if self.pool and not problem.input_space().can_focus:
            notes += idle_note(self.name, "a finite set of inputs is its own pool", ["pool"])
        return PartedMethod(
            robustness=self._robustness(self.defensive),
            parting=self._parting(),
            regressor=MetamodelRegressor(self.metamodel),
            regressor_name=type(self.metamodel).__name__,
            pilot=pilot,
            batches=len(self._sizes(budget - pilot)),
            least=LEAST_PER_STRATUM,
            pool_size=self.pool,
            notes=notes,
        )
