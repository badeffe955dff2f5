"""Allocations that ignore the ambiguity. Each still reports its worst case, for comparison."""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np

from drstrat.backend import Plan, Progress, run_budget
from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.dr_strat.estimator import UNSTRATIFIED, as_allocated
from drstrat.dr_strat.outer.cuts import minimize_envelope
from drstrat.dr_strat.outer.space import Space
from drstrat.dr_strat.plain.planning import asks_for_one_mean, is_one_mean_of_one_law, plain_plan
from drstrat.dr_strat.reference import Allocate
from drstrat.dr_strat.rounding import best_against_cuts
from drstrat.dr_strat.setting import Setting
from drstrat.dr_strat.stratified import StratifiedBackend
from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.problems.base import Problem
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.result import Allocation
from drstrat.runs import MOST_RUNS
from drstrat.sampling.one_design import IndependentDraws
from inner_solvers import AmbiguitySet, NominalSet
from inner_solvers.arrays import Array, IntArray

ROUNDING_TOLERANCE = 1e-5  # whole runs this close to the continuous optimum end the search for better ones


class StrM(StratifiedBackend):
    """The paper's benchmark: minimize the largest variance over the input models, taken as exact.

    Args:
        ambiguity: the sets that the allocation is judged by. None means `L2()`.
        min_per_stratum: the fewest runs in a stratum. None takes the problem's own.
        effort: multiplies the length of the thorough search for a worst case.
        face: other sets to judge the finished allocation by.
        reference: `mean` draws from the problem's reference, and `optimized` chooses one. None means `mean`.
        defensive: the share of an optimized reference that stays on the problem's own.
        estimator: `weighted`, or `control_variate`, which subtracts the problem's E[g | x] from each run.
        certify: prove an upper bound on each worst case.
        certify_seconds: the time limit for all those proofs.
    """

    name = "str_m"
    needs_moments = True

    def aim(
        self, problem: DiscreteProblem, sets: list[AmbiguitySet], space: Space
    ) -> tuple[list[AmbiguitySet], Allocate]:
        return [NominalSet(pmf) for pmf in problem.nominal], space.proportional_to

    def allocate(self, setting: Setting) -> Allocation:
        return setting.assess(*best_for(setting.problem.nominal, setting))


class Neyman(StratifiedBackend):
    """n_k ∝ w_k σ_k, the mass of a stratum times its deviation. It is best if the inputs follow the reference.

    Args:
        ambiguity: the sets that the allocation is judged by. None means `L2()`.
        min_per_stratum: the fewest runs in a stratum. None takes the problem's own.
        effort: multiplies the length of the thorough search for a worst case.
        face: other sets to judge the finished allocation by.
        reference: `mean` draws from the problem's reference, and `optimized` chooses one. None means `mean`.
        defensive: the share of an optimized reference that stays on the problem's own.
        estimator: `weighted`, or `control_variate`, which subtracts the problem's E[g | x] from each run.
        certify: prove an upper bound on each worst case.
        certify_seconds: the time limit for all those proofs.
    """

    name = "neyman"
    needs_moments = True

    def allocate(self, setting: Setting) -> Allocation:
        return setting.assess(*best_for(setting.reference[None], setting))


class Proportional(StratifiedBackend):
    """n_k ∝ w_k, the mass of a stratum under the reference.

    Args:
        ambiguity: the sets that the allocation is judged by. None means `L2()`.
        min_per_stratum: the fewest runs in a stratum. None takes the problem's own.
        effort: multiplies the length of the thorough search for a worst case.
        face: other sets to judge the finished allocation by.
        reference: `mean` draws from the problem's reference, and `optimized` chooses one. None means `mean`.
        defensive: the share of an optimized reference that stays on the problem's own.
        estimator: `weighted`, or `control_variate`, which subtracts the problem's E[g | x] from each run.
        certify: prove an upper bound on each worst case.
        certify_seconds: the time limit for all those proofs.
    """

    name = "proportional"
    needs_moments = True

    def allocate(self, setting: Setting) -> Allocation:
        continuous = setting.space.proportional_to(setting.objective.form.stratum_sums(setting.reference))
        return setting.assess(setting.space.rounded(continuous), continuous)


class Crude(StratifiedBackend):
    """Independent draws from the reference pmf, as one stratum, or from the mean of the laws of continuous inputs.

    Only `ambiguity` and `effort` act on every problem. The rest need a mean or a probability of binned inputs, whose
    moments are known.

    Args:
        ambiguity: the sets that the estimates are judged by. None is as for `AdaptiveDRStrat`.
        min_per_stratum: the fewest runs in a stratum. None takes the problem's own.
        effort: multiplies the length of the thorough search for a worst case.
        face: other sets to judge the finished allocation by.
        reference: `mean` draws from the problem's reference, and `optimized` chooses one. None means `mean`.
        defensive: the share of an optimized reference that stays on the problem's own.
        estimator: `weighted`, or `control_variate`, which subtracts the problem's E[g | x] from each run.
        certify: prove an upper bound on each worst case.
        certify_seconds: the time limit for all those proofs.
    """

    name = "crude"
    serves = (DiscreteProblem, ContinuousProblem)
    finds_quantiles = True
    serves_quantities = True
    serves_models = True

    def plans_by_moments(self, problem: Problem) -> bool:
        """Tell whether the worst case is worked out before the runs, and not from them.

        Args:
            problem: any that this backend serves.

        Returns:
            True for one mean or probability of binned inputs, unless there is nothing to work it out from.
        """
        if not isinstance(problem, DiscreteProblem) or not asks_for_one_mean(problem):
            return False
        return problem.has_moments or (problem.has_other_inputs and problem.level_costs is None)

    def plan(
        self,
        problem: DiscreteProblem | ContinuousProblem,
        budget: float | None,
        rng: np.random.Generator,
        progress: Progress,
    ) -> Plan:
        if isinstance(problem, DiscreteProblem) and self.plans_by_moments(problem):
            return super().plan(problem, budget, rng, progress)
        draws = IndependentDraws()
        if isinstance(problem, ContinuousProblem) and is_one_mean_of_one_law(problem, self.ambiguity):
            return draws.plan(problem, budget, rng, progress)
        runs = run_budget(problem, budget)
        return plain_plan(
            problem, runs, draws, ambiguity=self.ambiguity, effort=self.effort, progress=progress
        )

    def check_ahead(self, problem: DiscreteProblem, budget: int) -> None:
        super().check_ahead(as_allocated(problem, UNSTRATIFIED), budget)

    def setting(
        self, problem: DiscreteProblem, budget: int, rng: np.random.Generator, progress: Progress
    ) -> Setting:
        return super().setting(as_allocated(problem, UNSTRATIFIED), budget, rng, progress)

    def allocate(self, setting: Setting) -> Allocation:
        runs = np.array([setting.space.budget])
        return setting.assess(runs, runs.astype(np.float64))


class Given(StratifiedBackend):
    """The user's own allocation."""

    name = "given"
    takes_default_reference = True

    def __init__(self, runs: Sequence[float], ambiguity: Ambiguity | None = None, **settings: Any) -> None:
        shared = inspect.signature(StratifiedBackend).parameters
        known = [name for name in shared if name not in ("ambiguity", "min_per_stratum")]
        if unknown := [name for name in settings if name not in known]:
            raise DrstratError(f"evaluate has no setting {unknown[0]!r}. It takes: {', '.join(known)}.")
        super().__init__(ambiguity, min_per_stratum=1, **settings)
        if not isinstance(runs, Sequence | np.ndarray) or isinstance(runs, str):
            raise DrstratError(
                f"allocation is {runs!r}. List the runs of each stratum, as in 'allocation=[10,20,5]'."
            )
        self.runs = np.array(
            [checks.number("Each entry of allocation", n, least=1, most=MOST_RUNS) for n in runs]
        )

    def setting(
        self, problem: DiscreteProblem, budget: int, rng: np.random.Generator, progress: Progress
    ) -> Setting:
        if len(self.runs) != len(problem.stratum_names):
            raise DrstratError(
                f"allocation has {len(self.runs)} entries, and {problem.name} has "
                f"{len(problem.stratum_names)} strata. Give the runs of each stratum."
            )
        return super().setting(problem, budget, rng, progress)

    def aim(
        self, problem: DiscreteProblem, sets: list[AmbiguitySet], space: Space
    ) -> tuple[list[AmbiguitySet], Allocate]:
        return sets, lambda deviations: self.runs

    def allocate(self, setting: Setting) -> Allocation:
        whole = np.all(self.runs == np.round(self.runs))
        return setting.assess(self.runs.astype(np.int64) if whole else self.runs)


def best_for(pmfs: Array, setting: Setting) -> tuple[IntArray, Array]:
    """The whole and the continuous allocation that minimize the largest variance over `pmfs`."""
    space = setting.space
    cuts = setting.objective.form.cuts(pmfs)
    continuous, bound = minimize_envelope(cuts, space)
    whole = best_against_cuts(cuts, space, space.rounded(continuous), bound, ROUNDING_TOLERANCE)
    return whole, continuous
