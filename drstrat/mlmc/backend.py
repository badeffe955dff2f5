"""Multilevel Monte Carlo for the mean, the variance, sigma and mean + alpha · sigma."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from drstrat import checks
from drstrat.backend import Backend, Plan, Progress, Steps
from drstrat.errors import DrstratError, PluginError
from drstrat.mlmc.allocation import ALLOCATIONS, Aim, next_counts, optimal_counts, whole_counts
from drstrat.mlmc.diagnosis import term_costs
from drstrat.mlmc.estimators import (
    COVARIANCES,
    VarianceModel,
    fitted_model,
    missed_tails,
    plain_model,
    steadied,
)
from drstrat.mlmc.outcome import LARGEST_OUTPUT, failures, outcome
from drstrat.mlmc.terms import FEWEST_PAIRS, Term
from drstrat.mlmc.weights import weighted
from drstrat.problems.base import Problem
from drstrat.problems.multilevel import STATISTICS, MultilevelProblem
from drstrat.runs import MOST_RUNS
from inner_solvers.arrays import Array

PLAIN_RUNS = 1000  # the default accuracy is that of so many plain runs
DEFAULT_LIMIT = 100_000  # runs of the finest level
LEAST_PILOT = 6
SLACK = 1.02  # this much of the caution is given up to save a last, tiny round
PLANNED_SLACK = 1.5  # planned samples are topped up only beyond this multiple of the target variance


class MLMC(Backend):
    """Estimate all four statistics, with the samples that `target` needs.

    Args:
        target_variance: of the target's estimator. None spends the budget, or without one, matches 1,000 plain runs.
        covariance: how the scalarization's Cov[mean, sigma] is found; `resamples` is for the bootstrap.
        pilot: the first samples of each term.
        iterate: allocate again after each batch, for at most `max_rounds`. False allocates once.
        growth: the most by which a round multiplies a term's samples.
        caution: allocate as if each term's variance were 1 + caution / √N times its estimate from N samples.
            Fourth moments get twice that margin. It offsets the habit of stopping just when that estimate is low.
        weights: learn a weight for each level.
        cost_limit: refuse a target that costs more. None is the budget, or else 100,000 finest runs.
        max_runs: refuse a target that needs more runs, since all are kept in memory.
        finest_only: plain Monte Carlo on the finest level.
    """

    serves = MultilevelProblem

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
    ) -> None:
        self.target = checks.choice("backend.target", target, STATISTICS)
        self.target_variance = _optional("backend.target_variance", target_variance)
        self.covariance = checks.choice("backend.covariance", covariance, COVARIANCES)
        self.resamples = checks.whole("backend.resamples", resamples, least=10, most=10_000)
        self.allocation = checks.choice("backend.allocation", allocation, ALLOCATIONS)
        self.pilot = checks.whole("backend.pilot", pilot, least=LEAST_PILOT, most=MOST_RUNS)
        self.iterate = checks.flag("backend.iterate", iterate)
        self.max_rounds = checks.whole("backend.max_rounds", max_rounds, least=1)
        self.growth = checks.number("backend.growth", growth, least=1.1, most=MOST_RUNS)
        self.caution = checks.number("backend.caution", caution, least=0, most=100)
        self.weights = checks.flag("backend.weights", weights)
        self.cost_limit = _optional("backend.cost_limit", cost_limit)
        self.max_runs = checks.whole("backend.max_runs", max_runs, least=LEAST_PILOT, most=MOST_RUNS)
        self.finest_only = checks.flag("backend.finest_only", finest_only)
        self.name = "monte_carlo" if finest_only else "mlmc"

    def aimed_at(self, statistic: str) -> Self:
        other = copy.copy(self)
        other.target = checks.choice("backend.target", statistic, STATISTICS)
        return other

    def plan(
        self, problem: Problem, budget: float | None, rng: np.random.Generator, progress: Progress
    ) -> Plan:
        assert isinstance(problem, MultilevelProblem)
        return Plan(steps=partial(self.steps, problem, budget), adaptive=True)

    def steps(
        self,
        problem: MultilevelProblem,
        budget: float | None,
        rng: np.random.Generator,
        planned: Array | None = None,
    ) -> Steps:
        """One estimate, at the problem's design.

        `planned` are the samples that a similar estimate would have liked: its `details["planned"]`. They
        replace the pilot, and usually suffice. Sizes fixed by other samples bring no bias from stopping.
        """
        problem = problem.finest() if self.finest_only else problem
        aim, costs = self._aim(problem, budget), term_costs(problem.costs)
        limit = self.cost_limit or (DEFAULT_LIMIT * problem.costs[-1] if budget is None else math.inf)
        pilot, held = self._first_counts(aim, costs, limit), np.zeros(len(costs))
        if planned is not None and (
            not self.iterate or planned @ costs > limit or _runs(planned) > self.max_runs
        ):
            planned = None
        counts, ideal = pilot if planned is None else planned, pilot
        terms = [Term(np.empty(0), np.empty(0))] * len(costs)
        most_rounds = self.max_rounds if self.iterate else 1
        cause = "The budget is spent"
        for rounds in range(most_rounds + 1):
            new = (counts - held).astype(int).tolist()
            terms, held = _extended(terms, new, (yield problem.coupled_runs(new, rng))), counts
            if min(map(len, terms)) < FEWEST_PAIRS:
                raise PluginError(
                    f"{failures(terms, held, problem)}, which leaves too few to estimate from. "
                    "Make each level give a number for every input."
                )
            used, model = self._fitted(terms, problem, aim, rng)
            if sum(map(len, terms)) < held.sum():
                cause = "Sampling stopped there"
                break
            if self._is_fixed(costs):
                break
            if rounds == most_rounds:
                cause = "backend.max_rounds is reached" if self.iterate else "The pilot misjudged the need"
                break
            cautious = steadied(model, used, first_round=not rounds and planned is None)
            if self.caution:
                cautious = cautious.inflated(self.caution / np.sqrt(held), missed_tails(terms))
            inherited = planned is not None and not rounds
            if inherited and model.total(aim.statistic, held) <= aim.variance * PLANNED_SLACK:
                aim, ideal = (
                    replace(aim, variance=aim.variance * PLANNED_SLACK),
                    self._wanted(cautious, aim, costs, pilot),
                )
                break
            if (
                max(cautious.total(aim.statistic, held) / SLACK, model.total(aim.statistic, held))
                <= aim.variance
            ):
                ideal = self._wanted(cautious, aim, costs, pilot)
                break
            wanted = self._wanted(cautious, aim, costs, held)
            counts = next_counts(wanted, held, self.growth) if self.iterate else wanted
            if self._must_cap(wanted, counts, held, costs, limit):
                aim, cause = replace(aim, budget=min(aim.budget, limit)), "backend.cost_limit is reached"
                counts = next_counts(self._wanted(cautious, aim, costs, held), held, self.growth)
            if _runs(counts) > self.max_runs:
                cause = "backend.max_runs is reached"
                break
            if np.array_equal(counts, held):
                cause = cause if aim.budget < math.inf else "The variance is too small to judge sigma by"
                break
        found = outcome(problem, aim, used, model, held, rounds, cause, weighted=self.weights)
        return replace(found, details={**found.details, "planned": ideal.tolist()})

    def _aim(self, problem: MultilevelProblem, budget: float | None) -> Aim:
        if budget is not None:
            return Aim(self.target, self.target_variance or 0.0, checks.positive("budget", budget))
        if self.target_variance is not None:
            return Aim(self.target, self.target_variance)
        if len(problem.costs) == 1 and problem.moments is not None:
            return Aim(self.target, budget=PLAIN_RUNS * problem.costs[0])
        if problem.moments is None:
            raise DrstratError(
                f"{problem.name} has no default accuracy. Give the variance that the estimate may have, as in "
                "backend.target_variance=1e-4, or the cost to spend, as in budget=500."
            )
        model = plain_model(problem.moments, problem.alpha)
        return Aim(self.target, model.total(self.target, np.array([PLAIN_RUNS])))

    def _is_fixed(self, costs: Array) -> bool:
        """One level and no variance to reach leave nothing to allocate."""
        return len(costs) == 1 and self.target_variance is None

    def _first_counts(self, aim: Aim, costs: Array, limit: float) -> Array:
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
        if counts @ costs > limit or _runs(counts) > self.max_runs:
            raise self._refusal("The first batch", counts, costs, limit, spent=0.0)
        return counts

    def _fitted(
        self, terms: list[Term], problem: MultilevelProblem, aim: Aim, rng: np.random.Generator
    ) -> tuple[list[Term], VarianceModel]:
        if self.weights:
            model = fitted_model(terms, problem.alpha, "delta", self.resamples, rng)
            terms = weighted(terms, steadied(model, terms, first_round=False), aim, term_costs(problem.costs))
        return terms, fitted_model(terms, problem.alpha, self.covariance, self.resamples, rng)

    def _wanted(self, model: VarianceModel, aim: Aim, costs: Array, held: Array) -> Array:
        counts = optimal_counts(model, aim, costs, held, numerical=self.allocation == "numerical")
        return whole_counts(counts, costs, held, aim.budget)

    def _must_cap(self, wanted: Array, counts: Array, held: Array, costs: Array, limit: float) -> bool:
        """Refuse a forecast beyond the limits once it can be trusted. If much is spent by then, keep that work."""

        def share(samples: Array) -> float:
            return max(float(samples @ costs) / limit, _runs(samples) / self.max_runs)

        if share(wanted) <= 1:
            return False
        if share(held) >= 0.25:
            return bool(wanted @ costs > limit)
        if share(wanted) > 10 or share(counts) > 0.1:
            raise self._refusal("The target", wanted, costs, limit, spent=float(held @ costs))
        return False

    def _refusal(self, what: str, counts: Array, costs: Array, limit: float, spent: float) -> DrstratError:
        if counts @ costs > limit:
            need = f"a cost of about {counts @ costs:.3g}, and backend.cost_limit is {limit:.6g}"
        else:
            need = f"about {_runs(counts):.3g} runs, and backend.max_runs is {self.max_runs:,}"
        return DrstratError(
            f"{what} needs {need}. The cost so far is {spent:.4g}. "
            "Raise that limit or backend.target_variance, or give a budget within it."
        )


def _extended(terms: Sequence[Term], counts: Sequence[int], outputs: Array) -> list[Term]:
    """With the usable pairs among `outputs`, which are in the order of `coupled_runs`."""
    extended, start = list(terms), 0
    for j, (term, count) in enumerate(zip(terms, counts, strict=True)):
        if count:
            fine = outputs[start : start + count]
            coarse = outputs[start + count : start + 2 * count] if j else np.zeros(count)
            start += 2 * count if j else count
            kept = (np.abs(fine) < LARGEST_OUTPUT) & (np.abs(coarse) < LARGEST_OUTPUT)
            extended[j] = Term(np.append(term.fine, fine[kept]), np.append(term.coarse, coarse[kept]))
    return extended


def _runs(counts: Array) -> float:
    return float(2 * counts.sum() - counts[0])


def _optional(name: str, value: float | None) -> float | None:
    return None if value is None else checks.positive(name, value)
