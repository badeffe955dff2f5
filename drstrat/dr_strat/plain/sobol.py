"""The backend of scrambled Sobol points."""

import numpy as np

from drstrat.backend import Plan, Progress, run_budget
from drstrat.dr_strat.adaptive.setting import Served
from drstrat.dr_strat.ambiguity.base import Ambiguity, guarded_sets
from drstrat.dr_strat.ambiguity.standard import usual
from drstrat.dr_strat.plain.planning import is_one_mean_of_one_law, plain_plan
from drstrat.dr_strat.stratified import MOST_EFFORT
from drstrat.helpers import checks
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.sampling.scrambles import ScrambledDraws, Scrambles


class Sobol(ScrambledDraws):
    """Scrambled Sobol points, put through the input law, or through the mean of the input models.

    It is unbiased, and does best on a smooth mean.

    Args:
        scrambles: independent sets of points that share the budget. More give a surer interval and a larger error.
        ambiguity: the sets that the estimates are judged by. They have no say in the runs. None is as for
            `AdaptiveDRStrat`.
        effort: multiplies the length of the search for the worst case.

    Examples:
        >>> import drstrat
        >>> problem = drstrat.problems.tree_example1(threshold=None)
        >>> sobol, crude = (drstrat.run(problem, each, budget=1024) for each in (drstrat.Sobol(), drstrat.Crude()))
        >>> sobol.estimates[0].standard_error < crude.estimates[0].standard_error
        True
    """

    serves = (DiscreteProblem, ContinuousProblem)
    finds_quantiles = True
    serves_quantities = True
    serves_models = True

    # As a backend that was pickled before it had them:
    ambiguity: Ambiguity = usual()
    effort = 1

    def __init__(self, scrambles: int = 8, *, ambiguity: Ambiguity | None = None, effort: int = 1) -> None:
        super().__init__(scrambles)
        self.ambiguity = ambiguity or usual()
        self.effort = checks.whole("effort", effort, least=1, most=MOST_EFFORT)

    def check_ahead(self, problem: Served, budget: int) -> None:
        Scrambles(self.scrambles).check(budget)
        if isinstance(problem, DiscreteProblem):
            guarded_sets(self.ambiguity, problem)

    def plan(
        self, problem: Served, budget: float | None, rng: np.random.Generator, progress: Progress
    ) -> Plan:
        if isinstance(problem, ContinuousProblem) and is_one_mean_of_one_law(problem, self.ambiguity):
            return super().plan(problem, budget, rng, progress)
        runs, points = run_budget(problem, budget), Scrambles(self.scrambles)
        return plain_plan(
            problem,
            runs,
            points,
            ambiguity=self.ambiguity,
            effort=self.effort,
            progress=progress,
            notes=points.check(runs),
        )
