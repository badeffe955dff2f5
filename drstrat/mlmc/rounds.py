"""After each batch of a multilevel estimate: draw which samples next, or stop, and why."""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from drstrat.estimation.jumps import has_varied, unseen_jumps
from drstrat.memory import storable
from drstrat.mlmc.allocation import Aim, guarded_counts, next_counts, optimal_counts, whole_counts
from drstrat.mlmc.estimators import VarianceModel, fit_model, mean_model, missed_tails, sizes, steady_model
from drstrat.mlmc.limits import Limits, count_runs
from drstrat.mlmc.samples import Samples
from drstrat.mlmc.sizes import target_in_unit
from drstrat.mlmc.terms import FEWEST_PAIRS, Term
from drstrat.mlmc.weights import cross_fit_weights, fit_weights
from drstrat.runs import Runs
from inner_solvers.arrays import Array

SLACK = 1.02  # this much of the caution is given up to save a last, tiny round
PLANNED_SLACK = 1.5  # planned samples are topped up only beyond this multiple of the target variance
HOPELESS_SAMPLES = 20  # a term is given up when so many have all failed
MOST_FAILED = 0.5  # of a level's runs, at a design that a search can use
# While no output has varied, no variance can be judged. Sampling then looks for an exception:
LOOKED_AT = 1000  # in this many samples of the cheapest term, if it has a target variance and not a budget,
LOOKED_AT_AGAIN = 100  # and in this many at a search's later designs


class Settings(Protocol):
    """What a round reads of `MLMC`, which explains each."""

    target_variance: float | None
    covariance: str
    resamples: int
    allocation: str
    iterate: bool
    max_rounds: int
    growth: float
    caution: float
    weights: bool


@storable("mlmc round")
@dataclass(frozen=True, kw_only=True, eq=False)
class Round:
    """One decision, with all that the estimate and the next decision need of it."""

    counts: Array  # the samples of each term, once `runs` are made
    runs: Runs | None = None  # None ends the sampling
    variance: float  # the aim, which planned samples loosen
    budget: float  # and the cost limit tightens
    ideal: Array  # the samples that a similar estimate should start from
    cause: str = "The budget is spent"  # why sampling stopped, should it fall short of the target
    sigma_covariance: Array | None = None  # of the samples before `runs`; the bootstrap's is random
    failure: str | None = None  # why there is no estimate


@dataclass(frozen=True, kw_only=True, eq=False)
class Allocator:
    """The rules of one estimate. It has no state: each decision follows from the last and the samples."""

    settings: Settings
    statistic: str
    limits: Limits
    pilot: Array
    is_planned: bool  # whether another estimate chose the first batch
    in_search: bool
    # The rules that format 1 resumes by: a failure ends the sampling, no jump is allowed for, no term has
    # a least share, and weights are fitted on the samples that they weight.
    as_released: bool

    def aim(self, last: Round, samples: Samples) -> Aim:
        """In the unit of the samples."""
        return Aim(self.statistic, target_in_unit(last.variance, self.statistic, samples.unit), last.budget)

    def fit(
        self, samples: Samples, aim: Aim, rng: np.random.Generator | None
    ) -> tuple[list[Term], VarianceModel]:
        """The terms under their weights, and their variances. With no `rng`, the delta method's covariance."""
        settings = self.settings
        terms = samples.terms
        alpha = samples.problem.alpha
        if settings.weights and self.as_released:
            model = steady_model(fit_model(terms, alpha), terms, first_round=False)
            terms = fit_weights(terms, model, aim, self.limits.sample_costs)
        elif settings.weights:
            terms = cross_fit_weights(terms, alpha, aim, self.limits.sample_costs)
        is_random = settings.covariance == "bootstrap"
        covariance = "delta" if is_random and rng is None else settings.covariance
        model = fit_model(terms, alpha, covariance, settings.resamples, rng)
        if self.as_released:
            return terms, model
        jumps = unseen_jumps(samples.terms, samples.categories.hardly_met(samples.met))
        return terms, model.with_jumps(jumps, sizes(terms))

    def decide(self, samples: Samples, last: Round, rng: np.random.Generator) -> Round:
        """The round that follows `last`, whose runs are now in `samples`."""
        chosen = self._choose(samples, replace(last, runs=None), rng)
        if np.array_equal(chosen.counts, samples.held):
            return chosen
        new = (chosen.counts - samples.held).astype(int).tolist()
        return replace(chosen, runs=samples.problem.coupled_runs(new, rng))

    def _choose(self, samples: Samples, stop: Round, rng: np.random.Generator) -> Round:
        """`stop` itself draws nothing more."""
        settings = self.settings
        if (
            self.in_search
            and not self.as_released
            and np.any(samples.failed_runs > MOST_FAILED * samples.runs)
        ):
            return replace(stop, failure=f"Most runs of a level failed. {samples.describe_failures()}")
        if sizes(samples.terms).min() < FEWEST_PAIRS:
            return self._replace_failures(samples, stop)
        terms, model = self.fit(samples, self.aim(stop, samples), rng)
        stop = replace(stop, sigma_covariance=model.sigma_covariance)
        if self.as_released and samples.failed_runs.any():
            return replace(stop, cause="A study begun in ledger format 1 stops at its first failure")
        if len(terms) == 1 and settings.target_variance is None:  # the first batch was the whole budget
            return stop
        if samples.rounds >= (settings.max_rounds if settings.iterate else 1):
            cause = "backend.max_rounds is reached" if settings.iterate else "The pilot misjudged the need"
            return replace(stop, cause=cause)
        if not self.as_released and not has_varied(samples.terms):
            return self._look_for_variation(samples, stop)
        return self._allocate(samples, terms, model, stop)

    def _allocate(self, samples: Samples, terms: list[Term], model: VarianceModel, stop: Round) -> Round:
        settings = self.settings
        held = samples.held
        aim = self.aim(stop, samples)
        is_first = samples.rounds == 0
        finished = sizes(terms) / held
        cautious = steady_model(model, terms, first_round=is_first and not self.is_planned)
        if settings.caution:
            cautious = cautious.inflate(settings.caution / np.sqrt(sizes(terms)), missed_tails(terms))
        cautious = cautious.per_draw(finished)
        reached = model.total(aim.statistic, sizes(terms))
        if is_first and self.is_planned and reached <= aim.variance * PLANNED_SLACK:
            ideal = self._wanted(cautious, aim, self.pilot)
            return replace(stop, ideal=ideal, variance=stop.variance * PLANNED_SLACK)
        if max(reached, cautious.total(aim.statistic, held) / SLACK) <= aim.variance:
            return replace(stop, ideal=self._wanted(cautious, aim, self.pilot))

        wanted = self._wanted(cautious, aim, held)
        counts = next_counts(wanted, held, settings.growth) if settings.iterate else wanted
        if self.limits.must_cap(wanted, counts, held):
            stop = replace(
                stop, cause="backend.cost_limit is reached", budget=min(aim.budget, self.limits.cost)
            )
            wanted = self._wanted(cautious, self.aim(stop, samples), held)
            counts = next_counts(wanted, held, settings.growth)
        if count_runs(counts) > self.limits.runs:
            return replace(stop, cause="backend.max_runs is reached")
        if np.array_equal(counts, held) and stop.budget == math.inf:
            return replace(stop, cause="The variance is too small to judge sigma by")
        return replace(stop, counts=counts)

    def _replace_failures(self, samples: Samples, stop: Round) -> Round:
        """Double each term that has too few pairs to judge by, as far as the budget goes."""
        held = samples.held
        finished = sizes(samples.terms)
        costs = self.limits.sample_costs
        more = np.where(finished < FEWEST_PAIRS, held, 0)
        affordable = (min(stop.budget, self.limits.cost) - samples.cost) / (more @ costs)
        counts = held + np.floor(min(affordable, 1) * more).clip(0)
        is_hopeless = np.any((finished == 0) & (held >= HOPELESS_SAMPLES))
        if is_hopeless or np.array_equal(counts, held) or not self.limits.allow(counts):
            return replace(
                stop, failure=f"{samples.describe_failures()} That leaves too few to estimate from."
            )
        return replace(stop, counts=counts)

    def _look_for_variation(self, samples: Samples, stop: Round) -> Round:
        """Allocate as if every term varied alike, since any of them may hold the first exception."""
        held = samples.held
        costs = self.limits.sample_costs
        shares = np.sqrt(costs.min() / costs)
        looked_at = (LOOKED_AT_AGAIN if self.is_planned else LOOKED_AT) * shares
        variance = float(np.sum(1 / np.maximum(looked_at, self.pilot))) if stop.variance else 0.0
        aim = Aim("mean", variance, min(stop.budget, self.limits.cost))
        counts = optimal_counts(mean_model(np.ones(len(held))), aim, costs, held, numerical=False)
        counts = whole_counts(counts, costs, held, aim.budget)
        if self.settings.iterate:
            counts = next_counts(counts, held, self.settings.growth)
        return replace(stop, counts=counts) if self.limits.allow(counts) else stop

    def _wanted(self, model: VarianceModel, aim: Aim, held: Array) -> Array:
        costs = self.limits.sample_costs
        allocate = optimal_counts if self.as_released else guarded_counts
        counts = allocate(model, aim, costs, held, numerical=self.settings.allocation == "numerical")
        return whole_counts(counts, costs, held, aim.budget)
