"""Distributionally robust stratified sampling: min over n of the worst-case variance (equation 4.5)."""

from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.dr_strat.classical import best_for
from drstrat.dr_strat.face import Face
from drstrat.dr_strat.outer.bayesian import BayesianSearch
from drstrat.dr_strat.outer.history import MOST_EVALUATIONS
from drstrat.dr_strat.outer.search import Search, drive
from drstrat.dr_strat.outer.strategies import Strategy
from drstrat.dr_strat.rounding import round_to_whole_runs
from drstrat.dr_strat.setting import Setting
from drstrat.dr_strat.stratified import StratifiedBackend
from drstrat.helpers import checks
from drstrat.problems.discrete import DiscreteProblem
from drstrat.result import Allocation, SearchSummary


class DRStrat(StratifiedBackend):
    """The allocation with the least worst-case variance: min over n, of max over every set's pmfs, of V(n, p).

    Args:
        ambiguity: the sets that may hold the true input law. None means `L2()`.
        outer: how the search chooses allocations. None means `BayesianSearch()`.
        gap: stop when the best value is within this share of the lower bound.
        max_evaluations: or after this many evaluations of the worst case.
        thorough: search thoroughly for the worst case at every evaluation, not only before stopping.
        min_per_stratum: the fewest runs in a stratum. None takes the problem's own.
        effort: multiplies the length of the thorough search for a worst case.
        face: other sets to judge the finished allocation by.
        reference: `mean` draws from the problem's reference, and `optimized` chooses one. None means `mean`,
            but `optimized` for `problems.study`.
        defensive: the share of an optimized reference that stays on the problem's own.
        estimator: `weighted`, or `control_variate`, which subtracts the problem's E[g | x] from each run.
        certify: prove an upper bound on each worst case.
        certify_seconds: the time limit for all those proofs.

    Examples:
        >>> import drstrat
        >>> backend = drstrat.DRStrat(drstrat.Wasserstein(radius=0.1), outer=drstrat.CuttingPlane())
        >>> found = drstrat.allocate(drstrat.problems.toy(), backend, budget=100).allocation
        >>> int(found.runs.sum()), found.variance < found.str_m.variance
        (100, True)
    """

    name = "dr_strat"
    takes_default_reference = True

    def __init__(
        self,
        ambiguity: Ambiguity | None = None,
        *,
        outer: Strategy | None = None,
        gap: float = 1e-3,
        max_evaluations: int = 100,
        min_per_stratum: int | None = None,
        effort: int = 1,
        thorough: bool = False,
        face: Face | None = None,
        reference: str | None = None,
        defensive: float = 0.05,
        estimator: str = "weighted",
        certify: bool = False,
        certify_seconds: float = 30.0,
    ) -> None:
        super().__init__(
            ambiguity,
            min_per_stratum=min_per_stratum,
            effort=effort,
            face=face,
            reference=reference,
            defensive=defensive,
            estimator=estimator,
            certify=certify,
            certify_seconds=certify_seconds,
        )
        self.outer = outer or BayesianSearch()
        self.gap = checks.number("gap", gap, least=0)
        self.max_evaluations = checks.whole(
            "max_evaluations", max_evaluations, least=1, most=MOST_EVALUATIONS
        )
        self.thorough = checks.flag("thorough", thorough)

    def check_ahead(self, problem: DiscreteProblem, budget: int) -> None:
        super().check_ahead(problem, budget)
        self.outer.check()

    def allocate(self, setting: Setting) -> Allocation:
        objective = setting.objective
        setting.progress("Starting the search")
        search = Search(
            self.outer,
            setting.space,
            objective.cuts,
            setting.rng,
            gap=self.gap,
            max_evaluations=self.max_evaluations,
        )
        history = search.history
        # Rounding finds new cuts, which can reopen the gap or unseat the incumbent.
        while not search.stopped or history.best not in search.confirmed:
            drive(search, objective, setting.progress, thorough=self.thorough)
            setting.progress("Rounding to whole runs")
            runs, cases = round_to_whole_runs(history, objective, self.gap)
        setting.notes += search.notes
        ignoring_ambiguity, _ = best_for(setting.problem.nominal, setting)
        return setting.record(
            runs,
            cases,
            continuous=history.allocations[history.best],
            variance_continuous=float(history.values.min()),
            search=SearchSummary(
                strategy=search.name,
                stopped=search.stopped,
                gap=history.gap,
                lower_bound=history.lower_bound,
                trace=search.trace(),
                max_evaluations=self.max_evaluations,
            ),
            str_m=setting.assess(ignoring_ambiguity),
        )
