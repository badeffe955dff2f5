"""Multilevel Monte Carlo for the mean, the variance, sigma and mean + alpha · sigma."""

import copy
import math
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from drstrat import memory
from drstrat.backend import Backend, Plan, Progress, Steps
from drstrat.dr_strat.adaptive.backend import AdaptiveDRStrat
from drstrat.dr_strat.adaptive.chains import best_chain
from drstrat.dr_strat.adaptive.setting import Served
from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.dr_strat.outer.strategies import Strategy
from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.mlmc.allocation import ALLOCATIONS, Aim, whole_counts
from drstrat.mlmc.diagnosis import term_costs
from drstrat.mlmc.estimators import COVARIANCES, plain_model
from drstrat.mlmc.limits import Limits
from drstrat.mlmc.outcome import outcome
from drstrat.mlmc.robust import DEFENSIVE, check_robust, idle_note, robust_plan, unused_sets
from drstrat.mlmc.rounds import Allocator, Round
from drstrat.mlmc.samples import NoEstimate, Samples
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.multilevel import STATISTICS, MultilevelProblem
from drstrat.runs import MOST_RUNS
from inner_solvers.arrays import Array

PLAIN_RUNS = 1000  # the default accuracy is that of so many plain runs
DEFAULT_LIMIT = 100_000  # runs of the finest level
LEAST_PILOT = 6  # samples of each term: a little more than a fourth moment needs
MOST_ROUNDS = 10_000  # far more than the slowest growth needs to reach the most runs
FOR_STATISTICS = (
    "target",
    "target_variance",
    "covariance",
    "resamples",
    "allocation",
    "growth",
    "caution",
    "weights",
    "cost_limit",
)


class MLMC(Backend[MultilevelProblem | Served]):
    """Multilevel Monte Carlo for the mean, the variance, sigma and the scalarization mean + alpha · sigma.

    It estimates all four, with the samples that `target` needs. The samples that choose those numbers are
    reused, which biases the estimates slightly. See docs/methods/multilevel.md.

    On binned or continuous inputs it estimates the problem's own quantities under each input model, and shares the
    budget among levels and cells by the min-max. Each round is then fixed before its runs, and adds no bias.

    Args:
        target: the statistic to allocate for: `mean`, `variance`, `sigma` or `scalarization`.
        target_variance: of the target's estimator. None spends the budget, or without one, matches 1,000 plain runs.
        covariance: how the scalarization's Cov[mean, sigma] is found: `delta`, `pearson`, `lift` or `bootstrap`.
        resamples: for the bootstrap.
        allocation: `numerical` finds the cheapest numbers of samples. `analytic` takes the closed form, which
            is the same for the mean and approximate for the others.
        pilot: the first samples of each term.
        iterate: allocate again after each batch. False allocates once.
        max_rounds: the most batches after the first, up to 10,000.
        growth: the most by which a round multiplies a term's samples.
        caution: allocate as if each term's variance were 1 + caution / √N times its estimate from N samples.
            Fourth moments get twice that margin. It offsets the habit of stopping just when that estimate is low.
        weights: learn a weight for each level, each sample's from other samples.
        cost_limit: refuse a target that costs more. None is the budget, or else 100,000 finest runs.
        max_runs: refuse a target that needs more runs, since all are kept in memory.
        finest_only: plain Monte Carlo on the finest level.
        ambiguity: the sets that may hold the true input law, as `AdaptiveDRStrat` takes them. This and the next
            three are for binned or continuous inputs, and not for a `MultilevelProblem`.
        balance: what the min-max equalizes: `absolute`, `regret` or `blend`.
        defensive: the share of each round that ignores what the earlier ones showed.
        outer: the search over the strata's shares. None means `BayesianSearch()`.

    Examples:
        >>> import drstrat
        >>> result = drstrat.run(drstrat.problems.problem18(), drstrat.MLMC(target_variance=1e-4))
        >>> [estimate.name for estimate in result.estimates]
        ['mean', 'variance', 'sigma', 'scalarization']
        >>> result.estimates[0].standard_error <= 0.01
        True
    """

    serves = (MultilevelProblem, DiscreteProblem, ContinuousProblem)
    finds_quantiles = True
    serves_quantities = True
    serves_models = True

    def __init__(
        self,
        *,
        target: str = "mean",
        target_variance: float | None = None,
        covariance: str = "delta",
        resamples: int = 100,
        allocation: str = "numerical",
        pilot: int = 20,
        iterate: bool = True,
        max_rounds: int = 40,
        growth: float = 2.0,
        caution: float = 1.0,
        weights: bool = False,
        cost_limit: float | None = None,
        max_runs: int = 5_000_000,
        finest_only: bool = False,
        ambiguity: Ambiguity | None = None,
        balance: str | None = None,
        defensive: float = DEFENSIVE,
        outer: Strategy | None = None,
    ) -> None:
        self.adaptive = AdaptiveDRStrat(ambiguity, balance=balance, defensive=defensive, outer=outer)
        self.target = checks.choice("backend.target", target, STATISTICS)
        self.target_variance = _optional("backend.target_variance", target_variance)
        self.covariance = checks.choice("backend.covariance", covariance, COVARIANCES)
        self.resamples = checks.whole("backend.resamples", resamples, least=10, most=10_000)
        self.allocation = checks.choice("backend.allocation", allocation, ALLOCATIONS)
        self.pilot = checks.whole("backend.pilot", pilot, least=LEAST_PILOT, most=MOST_RUNS)
        self.iterate = checks.flag("backend.iterate", iterate)
        self.max_rounds = checks.whole("backend.max_rounds", max_rounds, least=1, most=MOST_ROUNDS)
        self.growth = checks.number("backend.growth", growth, least=1.1, most=MOST_RUNS)
        self.caution = checks.number("backend.caution", caution, least=0, most=100)
        self.weights = checks.flag("backend.weights", weights)
        self.cost_limit = _optional("backend.cost_limit", cost_limit)
        self.max_runs = checks.whole("backend.max_runs", max_runs, least=LEAST_PILOT, most=MOST_RUNS)
        self.finest_only = checks.flag("backend.finest_only", finest_only)
        self.name = "monte_carlo" if finest_only else "mlmc"

    def aimed_at(self, statistic: str) -> Self:
        """The same settings with another target.

        Args:
            statistic: `mean`, `variance`, `sigma` or `scalarization`.

        Returns:
            A copy that allocates for `statistic`.
        """
        other = copy.copy(self)
        other.target = checks.choice("backend.target", statistic, STATISTICS)
        return other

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
        """Settle nothing, since every replication learns its own numbers of samples.

        Args:
            problem: the levels and their costs.
            budget: the most cost to spend, in the problem's unit. None spends what the target needs.
            rng: for the first min-max, on binned inputs. Each replication brings its own.
            progress: shows each round of that min-max.

        Returns:
            The plan that every replication starts from.
        """
        if isinstance(problem, MultilevelProblem):
            return Plan(
                steps=partial(self.steps, problem, budget), notes=unused_sets(self.adaptive), adaptive=True
            )
        plan = robust_plan(
            self.name,
            self.adaptive,
            problem,
            budget,
            rng,
            progress,
            terms=None if self.finest_only else best_chain,
            pilot=self.pilot,
            max_runs=self.max_runs,
            most_rounds=self.max_rounds if self.iterate else 1,
        )
        return replace(plan, notes=[*plan.notes, *idle_note(self, FOR_STATISTICS, problem)])

    def steps(
        self,
        problem: MultilevelProblem,
        budget: float | None,
        rng: np.random.Generator,
        planned: Array | None = None,
        *,
        in_search: bool = False,
        wild_limit: float | None = None,
    ) -> Steps:
        """Make one estimate, at the problem's design.

        Args:
            problem: the levels and their costs.
            budget: the most cost to spend, in the problem's unit. None spends what the target needs.
            rng: the source of all its randomness.
            planned: the samples that a similar estimate would have liked: its `Levels.planned`. They replace
                the pilot, and usually suffice. Sizes fixed by other samples bring no bias from stopping.
            in_search: the estimate is one of a search's, which gives up a design where most runs fail.
            wild_limit: an output beyond it has failed. None takes 1e70 times the usual output, or 1e70 if that is more.

        Returns:
            A generator that yields each batch of runs, is sent their outputs, and returns the outcome.
        """
        problem = problem.finest() if self.finest_only else problem
        samples = Samples(problem, wild_limit)
        last = memory.settle("pilot", partial(self._first_round, problem, budget, planned, rng), rng)
        allocator = Allocator(
            settings=self,
            statistic=self.target,
            limits=self._limits(problem, budget),
            pilot=last.ideal,
            is_planned=planned is not None and np.array_equal(planned, last.counts) and self.iterate,
            in_search=in_search,
            as_released=memory.began_in_format_1(),
        )
        # A search's later runs follow from this estimate. Any other can take the corrections.
        estimator = allocator if in_search else replace(allocator, as_released=False)
        while last.runs is not None:
            samples.add(last.counts, last.runs, (yield last.runs))
            last = memory.settle("round", partial(allocator.decide, samples, last, rng), rng)
            if not in_search:
                so_far = replace(last, cause="The study was stopped")
                memory.offer_interim(partial(outcome, estimator, samples, so_far))
        if last.failure:
            way_out = "" if in_search else " Make each level give a number for every input."
            raise NoEstimate(last.failure + way_out, samples.cost)
        return outcome(estimator, samples, last)

    def _first_round(
        self,
        problem: MultilevelProblem,
        budget: float | None,
        planned: Array | None,
        rng: np.random.Generator,
    ) -> Round:
        aim = default_aim(problem, budget, self.target, self.target_variance)
        limits = self._limits(problem, budget)
        pilot = self._first_counts(aim, limits)
        counts = planned if planned is not None and self.iterate and limits.allow(planned) else pilot
        runs = problem.coupled_runs(counts.astype(int).tolist(), rng)
        return Round(counts=counts, runs=runs, variance=aim.variance, budget=aim.budget, ideal=pilot)

    def _limits(self, problem: MultilevelProblem, budget: float | None) -> Limits:
        default = DEFAULT_LIMIT * problem.costs[-1] if budget is None else math.inf
        return Limits(
            cost=self.cost_limit or default, runs=self.max_runs, sample_costs=term_costs(problem.costs)
        )

    def _is_fixed(self, costs: Array) -> bool:
        """One level and no variance to reach leave nothing to allocate."""
        return len(costs) == 1 and self.target_variance is None

    def _first_counts(self, aim: Aim, limits: Limits) -> Array:
        costs = limits.sample_costs
        if self._is_fixed(costs):
            counts = whole_counts(aim.budget / costs, costs, np.array([LEAST_PILOT]), aim.budget)
        else:  # a small budget keeps half for the allocation
            pilot = max(LEAST_PILOT, math.floor(min(self.pilot, aim.budget / 2 / costs.sum())))
            counts = np.full(len(costs), float(pilot))
        if counts @ costs > aim.budget:
            raise DrstratError(
                f"The budget is {aim.budget:.6g}, but the smallest pilot, of {LEAST_PILOT} samples at each level, "
                f"costs {counts @ costs:.6g}. Raise the budget."
            )
        if not limits.allow(counts):
            raise limits.refusal("The first batch", counts, spent=0.0)
        return counts


def default_aim(
    problem: MultilevelProblem, budget: float | None, statistic: str, variance: float | None
) -> Aim:
    """With neither a budget nor a variance, the accuracy of 1,000 plain runs."""
    if budget is not None:
        return Aim(statistic, variance or 0.0, checks.positive("budget", budget))
    if variance is not None:
        return Aim(statistic, variance)
    if len(problem.costs) == 1 and problem.moments is not None:
        return Aim(statistic, budget=PLAIN_RUNS * problem.costs[0])
    if problem.moments is None:
        raise DrstratError(
            f"{problem.name} has no default accuracy. Give the variance that the estimate may have, as in "
            "backend.target_variance=1e-4, or the cost to spend, as in budget=500."
        )
    model = plain_model(problem.moments, problem.alpha)
    return Aim(statistic, model.total(statistic, np.array([PLAIN_RUNS])))


def _optional(name: str, value: float | None) -> float | None:
    return None if value is None else checks.positive(name, value)
