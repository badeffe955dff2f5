"""MLBLUE: a pilot of every level, and then one batch of whichever groups of levels pay best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from drstrat.backend import Backend, Plan, Progress, Steps
from drstrat.dr_strat.adaptive.backend import AdaptiveDRStrat
from drstrat.dr_strat.adaptive.setting import Served
from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.dr_strat.outer.strategies import Strategy
from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.helpers.notes import Kind, Note
from drstrat.memory import offer_interim, settle, storable
from drstrat.mlmc.allocation import Aim
from drstrat.mlmc.backend import DEFAULT_LIMIT, default_aim
from drstrat.mlmc.blue.allocation import allocate_groups, best_coefficients, candidate_groups, whole_samples
from drstrat.mlmc.blue.estimator import FOLDS, Pilot, estimate_mean
from drstrat.mlmc.blue.rounds import best_groups
from drstrat.mlmc.blue.unseen import Evidence
from drstrat.mlmc.categories import rare_categories
from drstrat.mlmc.robust import DEFENSIVE, check_robust, idle_note, robust_plan, unused_sets
from drstrat.mlmc.sizes import tamed, wild_limit
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.multilevel import MultilevelProblem
from drstrat.result import FailedRuns, Finding, Outcome
from drstrat.runs import MOST_RUNS, Runs
from inner_solvers.arrays import Array, BoolArray, IntArray

LEAST_PILOT = 6
PILOT_PER_LEVEL = 3
MISSED = 1.5  # a variance this many times the target gets a note
LEAST_TARGET = 1e-14  # of the output's variance: beyond any number of runs


@dataclass(frozen=True, kw_only=True, eq=False)
class Group(Finding):
    levels: list[int]
    samples: int
    cost: float
    variance_share: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Groups(Finding):
    """Those that were sampled. The first is the pilot."""

    groups: list[Group]


@storable("mlblue groups")
@dataclass(frozen=True, kw_only=True, eq=False)
class Allocated:
    groups: BoolArray  # (groups, levels)
    counts: IntArray  # of each group's samples
    by_fold: Array  # the coefficients of each fold of the pilot: (folds, levels)


class MLBLUE(Backend[MultilevelProblem | Served]):
    """The multilevel best linear unbiased estimator of the finest level's mean.

    MLMC pairs each level with the next. This chooses among all groups of levels, so they need be in no order, and
    a useless one costs only its pilot. Each fold of the pilot is weighted as the others advise, which keeps
    the estimate unbiased.

    On binned or continuous inputs it does as `MLMC` does, with each round's groups chosen from the earlier rounds.

    Args:
        target_variance: of the estimate. None spends the budget, or without one, matches 1,000 plain runs.
        pilot: the first samples of every level: at least three for each level, if half the budget pays for them.
        cost_limit: refuse a target that costs more. None is the budget, or else 100,000 finest runs.
        max_runs: about the most runs to make, since all are kept in memory.
        ambiguity: the sets that may hold the true input law, as `AdaptiveDRStrat` takes them. This and the next
            three are for binned or continuous inputs, and not for a `MultilevelProblem`.
        balance: what the min-max equalizes: `absolute`, `regret` or `blend`.
        defensive: the share of each round that ignores what the earlier ones showed.
        outer: the search over the strata's shares. None means `BayesianSearch()`.

    Examples:
        >>> import drstrat
        >>> result = drstrat.run(drstrat.problems.skewed(), drstrat.MLBLUE(), budget=100)
        >>> result.estimates[0].name, result.replicates[0].cost <= 100
        ('mean', True)
    """

    name = "mlblue"
    serves = (MultilevelProblem, DiscreteProblem, ContinuousProblem)
    finds_quantiles = True
    serves_quantities = True
    serves_models = True

    def __init__(
        self,
        *,
        target_variance: float | None = None,
        pilot: int = 20,
        cost_limit: float | None = None,
        max_runs: int = 2_000_000,
        ambiguity: Ambiguity | None = None,
        balance: str | None = None,
        defensive: float = DEFENSIVE,
        outer: Strategy | None = None,
    ) -> None:
        self.adaptive = AdaptiveDRStrat(ambiguity, balance=balance, defensive=defensive, outer=outer)
        self.target_variance = (
            None if target_variance is None else checks.positive("backend.target_variance", target_variance)
        )
        self.pilot = checks.whole("backend.pilot", pilot, least=LEAST_PILOT, most=MOST_RUNS)
        self.cost_limit = None if cost_limit is None else checks.positive("backend.cost_limit", cost_limit)
        self.max_runs = checks.whole("backend.max_runs", max_runs, least=1000, most=MOST_RUNS)

    def check_ahead(self, problem: MultilevelProblem | Served, budget: int) -> None:
        if not isinstance(problem, MultilevelProblem):
            check_robust(self.name, self.adaptive, problem, budget)

    def plan(
        self,
        problem: MultilevelProblem | Served,
        budget: float | None,
        rng: np.random.Generator,
        progress: Progress,
    ) -> Plan:
        if not isinstance(problem, MultilevelProblem):
            plan = robust_plan(
                self.name,
                self.adaptive,
                problem,
                budget,
                rng,
                progress,
                terms=best_groups,
                pilot=self.pilot,
                max_runs=self.max_runs,
            )
            idle = idle_note(self, ("target_variance", "cost_limit"), problem)
            return replace(plan, notes=[*plan.notes, *idle])
        aim = default_aim(problem, budget, "mean", self.target_variance)
        sample_cost = float(problem.costs.sum())
        wanted = max(self.pilot, PILOT_PER_LEVEL * problem.level_count)
        pilot = max(math.floor(min(wanted, aim.budget / 2 / sample_cost)), LEAST_PILOT)
        if pilot * sample_cost > aim.budget:
            raise DrstratError(
                f"The budget is {aim.budget:.6g}, but the smallest pilot, of {LEAST_PILOT} samples of every level, "
                f"costs {pilot * sample_cost:.6g}. Raise the budget."
            )
        return Plan(
            steps=partial(self._steps, problem, aim, pilot), notes=unused_sets(self.adaptive), adaptive=True
        )

    def _steps(self, problem: MultilevelProblem, aim: Aim, size: int, rng: np.random.Generator) -> Steps:
        every = np.ones((1, problem.level_count), dtype=bool)
        first = settle("pilot", lambda: problem.grouped_runs(every, np.array([size]), rng), rng)
        given = yield first
        limit = wild_limit(given)
        (outputs,), met = _finished(problem, first, tamed(given, limit), every, np.array([size]))
        if len(outputs) < LEAST_PILOT // 2:
            raise DrstratError(
                f"Only {len(outputs)} of the pilot's {size} samples gave a number at every level. "
                f"{problem.take_failure() or 'Make each level give one for every input'}, or raise backend.pilot."
            )
        pilot = Pilot(outputs, rare_categories(problem.law))
        alone = Allocated(
            groups=every[:0], counts=np.zeros(0, dtype=np.int64), by_fold=np.zeros((FOLDS, every.size))
        )
        offer_interim(partial(_outcome, problem, aim, pilot, size, alone, [], met))
        left = Aim("mean", aim.variance, aim.budget - size * problem.costs.sum())
        allocated = settle("groups", partial(self._allocate, problem, left, pilot))
        samples: list[Array] = []
        if len(allocated.counts):
            runs = settle(
                "batch", partial(problem.grouped_runs, allocated.groups, allocated.counts, rng), rng
            )
            given = yield runs
            later = tamed(given, limit or wild_limit(given))
            samples, met_later = _finished(problem, runs, later, allocated.groups, allocated.counts)
            met = np.vstack([met, met_later])
        return _outcome(problem, aim, pilot, size, allocated, samples, met)

    def _allocate(self, problem: MultilevelProblem, aim: Aim, pilot: Pilot) -> Allocated:
        """The mean of the allocations that leave out each fold in turn."""
        useful = pilot.has_varied.copy()
        useful[-1] = True
        groups = candidate_groups(problem.costs, useful)
        limit = plain_cost = aim.budget
        variance = aim.variance / pilot.unit / pilot.unit
        if variance < LEAST_TARGET and aim.budget == math.inf:
            raise DrstratError(
                f"No number of runs reaches a variance of {aim.variance:.3g}, since one has a standard deviation "
                f"of {pilot.unit:.3g}. Raise backend.target_variance, or give a budget."
            )
        if variance < LEAST_TARGET:
            variance = 0.0  # the budget decides
        else:
            limit = min(limit, self.cost_limit or DEFAULT_LIMIT * problem.costs[-1])
            plain_cost = min(limit, problem.costs[-1] / variance)
        prices = np.maximum(problem.costs, plain_cost / self.max_runs)  # so that `max_runs` holds
        costs: Array = groups.astype(np.float64) @ prices
        scaled = Aim("mean", variance / _optimism(pilot), aim.budget)
        folds = [_without_fold(pilot, fold, groups, costs, scaled) for fold in np.unique(pilot.folds)]
        wanted, by_fold = map(np.array, zip(*folds, strict=True))
        samples = wanted.mean(axis=0)
        if samples @ costs > limit * (1 + 1e-6):
            raise DrstratError(
                f"A variance of {aim.variance:.3g} would cost about {samples @ costs:.3g}, and the limit is "
                f"{limit:.3g}. Raise backend.target_variance or backend.cost_limit."
            )
        whole = (groups == useful).all(axis=1)  # one sample of it lets the batch speak for every level
        reserved = whole * (costs @ whole <= aim.budget and samples.any())
        counts = reserved + whole_samples(
            np.maximum(samples - reserved, 0), costs, aim.budget - reserved @ costs
        )
        return Allocated(groups=groups[counts > 0], counts=counts[counts > 0], by_fold=by_fold)


def _without_fold(pilot: Pilot, fold: int, groups: BoolArray, costs: Array, aim: Aim) -> tuple[Array, Array]:
    """The samples of each group, and the pilot's coefficients, as the other folds would choose them."""
    covariance, size = pilot.covariance(pilot.folds != fold), len(pilot.samples)
    samples = allocate_groups(covariance, groups, costs, size, aim)
    every = np.vstack([np.ones(len(covariance), dtype=bool), groups])
    return samples, best_coefficients(
        covariance, every, np.append(size, samples), np.eye(len(covariance))[-1]
    )[0]


def _optimism(pilot: Pilot) -> float:
    """A regression on n samples and k regressors errs about (n + k) / (n − k) times as much on new ones."""
    samples, regressors = len(pilot.samples), int(pilot.has_varied.sum())
    return (samples + regressors) / max(samples - regressors, 1)


def _finished(
    problem: MultilevelProblem, runs: Runs, outputs: Array, groups: BoolArray, counts: IntArray
) -> tuple[list[Array], Array]:
    """The samples of each group in which no run failed, (samples, levels), and how many lie in each rare category."""
    parts = np.split(np.arange(len(runs)), np.cumsum(groups.sum(axis=1) * counts)[:-1])
    tables, met = [], []
    for rows, group, count in zip(parts, groups, counts, strict=True):
        table = np.zeros((count, len(group)))
        table[:, group] = outputs[rows].reshape(-1, count).T
        kept = ~np.isnan(table).any(axis=1)
        tables.append(table[kept])
        met.append(rare_categories(problem.law).met_by(runs.inputs[rows[:count][kept]]))
    return tables, np.array(met)


def _outcome(
    problem: MultilevelProblem,
    aim: Aim,
    pilot: Pilot,
    size: int,
    allocated: Allocated,
    samples: Sequence[Array],
    met: Array,
) -> Outcome:
    """`size` is the pilot's, with the samples that failed. `met` is (groups, rare categories)."""
    groups = np.vstack([np.ones(problem.level_count, dtype=bool), allocated.groups])
    evidence = Evidence(groups, [pilot.outputs, *samples], pilot.categories, met)
    estimate, shares = estimate_mean(pilot, allocated.by_fold, allocated.groups, samples, evidence)
    counts = np.append(size, allocated.counts)
    costs = groups @ problem.costs * counts
    listed = [
        Group(
            levels=np.flatnonzero(group).tolist(),
            samples=int(count),
            cost=float(cost),
            variance_share=float(share),
        )
        for group, count, cost, share in zip(groups, counts, costs, shares, strict=True)
    ]
    notes: list[str] = []
    findings: list[Finding] = [Groups(groups=listed)]
    if lost := int(counts.sum()) - len(pilot.samples) - sum(map(len, samples)):
        text = (
            f"A run failed in {lost:,} of {counts.sum():,} samples, which are left out. If failing depends on the "
            "input, that biases the estimate by an unknown amount, which the interval does not allow for."
        )
        notes.append(Note(text, Kind.WARNING))
        findings.append(FailedRuns(failed_runs=lost))
    if not np.isfinite(estimate.standard_error):
        notes.append("No output varied, so the runs cannot tell how large a rare exception may be.")
        return Outcome(estimates=[estimate], cost=float(costs.sum()), notes=notes, findings=findings)
    notes += evidence.notes()
    if aim.variance and (excess := estimate.standard_error / aim.variance * estimate.standard_error) > MISSED:
        notes.append(
            f"The variance is {excess:.2g} times the target: the budget ran out, or "
            "the pilot misjudged the need. Raise the budget or backend.pilot."
        )
    return Outcome(estimates=[estimate], cost=float(costs.sum()), notes=notes, findings=findings)
