"""The backend of a problem that names none."""

from contextlib import suppress
from typing import Any

import numpy as np

from drstrat.backend import Backend, Plan, Progress
from drstrat.dr_strat.adaptive.backend import MOST_BUDGET, AdaptiveDRStrat
from drstrat.dr_strat.adaptive.schedule import LEAST_BUDGET
from drstrat.dr_strat.min_max import DRStrat
from drstrat.errors import DrstratError
from drstrat.mlmc.backend import MLMC
from drstrat.mlmc.optimize.backend import Optimization
from drstrat.mlmc.optimize.robust.search import RegressionSearch
from drstrat.problems.base import Problem
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.design import DesignProblem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.regression.metamodels.base import Metamodel
from drstrat.regression.metamodels.splines import Splines
from drstrat.tree_strata.score_strata import ScoreStrata


class ContinuousDefault(Backend[ContinuousProblem]):
    """`dr_adaptive`, unless the settings, the budget or the ledger are ones that only `score_strata` can take.

    That was the default in format 1, and what ran then must still run. It takes the settings of both.
    """

    name = "default"
    serves = ContinuousProblem

    def __init__(
        self,
        *,
        metamodel: Metamodel | None = None,
        pilot: int | None = None,
        pool: int | None = None,
        batches: int | None = None,
        defensive: float | None = None,
        **adaptive: Any,
    ) -> None:
        given = {"batches": batches, "defensive": defensive}
        shared: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
        self.former: ScoreStrata | None = None
        self._adaptive: AdaptiveDRStrat | None = None
        is_usual = metamodel is None or (type(metamodel) is Splines and vars(metamodel) == vars(Splines()))
        if is_usual and pilot is None and pool is None:
            with suppress(DrstratError):
                self.former = ScoreStrata(**shared)
            if batches != 1 or self.former is None:
                self._adaptive = AdaptiveDRStrat(**shared, **adaptive)
        else:
            self.former = ScoreStrata(metamodel, pilot=pilot, pool=pool, **shared)

    def for_budget(self, budget: Any) -> Backend:
        is_beyond = isinstance(budget, int | float) and not LEAST_BUDGET <= budget <= MOST_BUDGET
        chosen = self.former if self._adaptive is None or (is_beyond and self.former) else self._adaptive
        assert chosen is not None
        return chosen

    def plan(
        self, problem: ContinuousProblem, budget: float | None, rng: np.random.Generator, progress: Progress
    ) -> Plan:
        return self.for_budget(budget).plan(problem, budget, rng, progress)


def default_backend(problem: Problem) -> Backend:
    if isinstance(problem, DesignProblem):
        return Optimization(RegressionSearch())
    is_more = problem.has_other_inputs or problem.output.tail or problem.quantities or problem.population
    if is_more or (isinstance(problem, DiscreteProblem) and problem.level_costs is not None):
        return AdaptiveDRStrat()
    for kind in (ContinuousDefault, DRStrat, MLMC):
        backend: Backend = kind()
        if backend.can_serve(problem):
            return backend
    raise DrstratError(f"No backend is the default for a {type(problem).__name__}. Give one that serves it.")
