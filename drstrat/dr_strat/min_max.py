"""Distributionally robust stratified sampling: min over n of the worst-case variance (equation 4.5)."""

from dataclasses import replace

import numpy as np

from drstrat.backend import Plan, Progress, run_budget
from drstrat.dr_strat.adaptive.schedule import LEAST_BATCH
from drstrat.dr_strat.adaptive.setting import Robustness, Served
from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.dr_strat.balance import (
    checked_balance,
    crude_variances,
    is_absolute,
    losses_note,
    over_their_mean,
)
from drstrat.dr_strat.classical import best_for
from drstrat.dr_strat.face import Face
from drstrat.dr_strat.outer.bayesian import BayesianSearch
from drstrat.dr_strat.outer.history import MOST_EVALUATIONS
from drstrat.dr_strat.outer.search import Search, drive
from drstrat.dr_strat.outer.strategies import Strategy
from drstrat.dr_strat.parted.method import PartedMethod, changed_settings, idle_note
from drstrat.dr_strat.piloted import lacks_moments, piloted_method
from drstrat.dr_strat.rounding import round_to_whole_runs
from drstrat.dr_strat.setting import Setting
from drstrat.dr_strat.stratified import StratifiedBackend
from drstrat.helpers import checks
from drstrat.helpers.notes import some_of
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.result import Allocation, SearchSummary
from drstrat.sampling.allocation import MOST_PILOT

OF_KNOWN_MOMENTS = ("reference", "thorough", "certify", "certify_seconds")  # settings that only they let act


class DRStrat(StratifiedBackend):
    """The allocation with the least worst-case variance: min over n, of max over every set's pmfs, of V(n, p).

    For continuous inputs, a quantile, several quantities or a study with no pilot, it first pays for a pilot of its
    own. It then solves one min-max, and draws all other runs at once.

    Args:
        ambiguity: the sets that may hold the true input law. None means `L2()`, and on continuous inputs whatever
            their models call for.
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
        balance: what the min-max equalizes: the `absolute` variances, each model's `regret` (its worst case over the
            least that a study of it alone would have), or a `blend` of the two. None is `absolute`, but `blend` for
            models of continuous inputs.
        pilot: the runs of its own pilot. None takes a fifth of the budget.

    Examples:
        >>> import drstrat
        >>> backend = drstrat.DRStrat(drstrat.Wasserstein(radius=0.1), outer=drstrat.CuttingPlane())
        >>> found = drstrat.allocate(drstrat.problems.toy(), backend, budget=100).allocation
        >>> int(found.runs.sum()), found.variance < found.str_m.variance
        (100, True)
    """

    name = "dr_strat"
    serves = (DiscreteProblem, ContinuousProblem)
    finds_quantiles = True
    serves_quantities = True
    serves_models = True
    takes_default_reference = True
    pilot: int | None = None  # as a backend that was pickled before it had one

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
        balance: str | None = None,
        pilot: int | None = None,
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
        self.balance = checked_balance(balance)
        self.pilot = (
            None
            if pilot is None
            else checks.whole("backend.pilot", pilot, least=LEAST_BATCH, most=MOST_PILOT)
        )

    def check_ahead(self, problem: DiscreteProblem, budget: int) -> None:
        super().check_ahead(problem, budget)
        self.outer.check()
        if lacks_moments(problem):
            self._piloted(problem, budget)

    def plan(
        self, problem: Served, budget: float | None, rng: np.random.Generator, progress: Progress
    ) -> Plan:
        if isinstance(problem, DiscreteProblem) and not lacks_moments(problem):
            plan = super().plan(problem, budget, rng, progress)
            idle = idle_note(
                self.name, "the allocation follows from the problem's moments", ["pilot"] * bool(self.pilot)
            )
            return replace(plan, notes=[*plan.notes, *idle])
        runs = run_budget(problem, budget)
        self.outer.check()
        return self._piloted(problem, runs).plan(problem, runs, rng, progress)

    def _piloted(self, problem: Served, budget: int) -> PartedMethod:
        robustness = Robustness(
            ambiguity=self.ambiguity,
            defensive=self.defensive,
            balance=self.balance,
            outer=self.outer,
            gap=self.gap,
            max_evaluations=self.max_evaluations,
            effort=self.effort,
        )
        unread = (
            OF_KNOWN_MOMENTS
            if isinstance(problem, DiscreteProblem)
            else (*OF_KNOWN_MOMENTS, "max_evaluations")
        )
        idle = changed_settings(self, DRStrat, unread) + ["face"] * bool(self.face.sets or self.face.scales)
        return piloted_method(
            problem,
            budget,
            robustness,
            pilot=self.pilot,
            least=self.min_per_stratum,
            estimator=self.estimator,
            notes=idle_note(self.name, "this problem's allocation waits for the runs of a pilot", idle),
        )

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
        continuous, models = history.allocations[history.best], setting.problem.models
        is_weighted = not is_absolute(self.balance, len(models))
        allocation = setting.record(
            runs,
            cases,
            continuous=continuous,
            variance_continuous=objective.largest_variance(continuous)
            if is_weighted
            else float(history.values.min()),
            search=SearchSummary(
                strategy=search.name,
                stopped=search.stopped,
                gap=history.gap,
                lower_bound=history.lower_bound,
                trace=search.trace(),
                max_evaluations=self.max_evaluations,
                weights=dict(zip(models, objective.weights.tolist(), strict=True)) if is_weighted else None,
            ),
            str_m=setting.assess(ignoring_ambiguity),
        )
        if is_weighted:
            setting.notes.append(self._weights_note(setting, objective.value(cases)))
        else:
            setting.notes += losses_note(_losses_to_crude(setting.problem, allocation))
        return allocation

    def _weights_note(self, setting: Setting, value: float) -> str:
        pairs = zip(setting.problem.models, setting.objective.weights, strict=True)
        return (
            f"Under balance={self.balance}, the min-max weighs each model's worst-case variance: "
            f"{some_of([f'{name} by {weight:.4g}' for name, weight in pairs])}. The search's values, lower bound "
            f"and gap are of the largest such product, which is {value:.5g} in whole runs. "
            "The variances themselves are shown unweighted."
        )


def _losses_to_crude(problem: DiscreteProblem, allocation: Allocation) -> dict[str, float]:
    """Each nominal variance over that of crude sampling, which measures an event from 0 and a mean from its value."""
    if len(problem.models) == 1 or not problem.has_moments:
        return {}
    pmfs = problem.nominal
    rises = problem.mean - (0.0 if problem.is_indicator else (pmfs @ problem.mean)[:, None])
    of_one_run = crude_variances(
        over_their_mean(pmfs), pmfs, problem.variance + rises**2, np.sum(pmfs * rises, axis=1)
    )
    crude = dict(zip(problem.models, (of_one_run / allocation.runs.sum()).tolist(), strict=True))
    return {name: own / crude[name] for name, own in allocation.nominal_variances.items() if crude[name] > 0}
