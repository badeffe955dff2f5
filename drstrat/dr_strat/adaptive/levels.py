"""Choosing each run's level with its inputs.

Before each round, the runs so far pick the terms that are worth their cost. The usual forecast is of the first term's
level, and each later term has one of its own. A term of deviation σ and cost C needs the effort σ √C at an input.
The min-max shares the budget by the sum of those, and each term takes its own part of that sum.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from drstrat.dr_strat.adaptive.batches import drawn_batch, round_of, survey_of
from drstrat.dr_strat.adaptive.chains import best_chain
from drstrat.dr_strat.adaptive.corrections import Correction
from drstrat.dr_strat.adaptive.learning import Beliefs, Expectation
from drstrat.dr_strat.adaptive.schedule import LEAST_BATCH
from drstrat.estimation.quantities.base import Quantity
from drstrat.estimation.sample import DrawnBatch, Forecast, Sample
from drstrat.estimation.terms import Term
from drstrat.problems.spaces.pool import USUAL_POOL, Pool
from drstrat.problems.spaces.slices import cut_slices
from drstrat.regression.base import Posterior
from inner_solvers.arrays import TINY, Array, IntArray

EVEN_EFFORT = (
    0.1  # of a term's mean deviation, which it has at every input, since a forecast of 0 may be wrong
)
GUARD = 0.15  # of a round, owed to the terms alike: only more samples can show that a quiet one is not
POOL_PER_SAMPLE = 4  # at least, or the samples of a cheap term would mostly repeat the error of a random pool
MOST_SAMPLES = (
    2**15
)  # of a term in a round, however cheap, unless the round is large. All are kept in memory.

# From the runs so far, the levels' costs, the quantities and the round's cost. The first term has one level.
TermChoice = Callable[[Sample, Array, Sequence[Quantity], float], list[Term]]


@dataclass(frozen=True, kw_only=True)
class LevelUse:
    """How a backend uses a problem's levels."""

    terms: TermChoice = best_chain
    pilot: int = 15  # it costs as much as so many samples of every level
    most_pool: int = USUAL_POOL  # to which a random pool grows for the sake of a cheap term
    runs_per_cost: float = np.inf  # at most

    def ladder(self, sample: Sample, costs: Array, quantities: Sequence[Quantity], size: float) -> "Ladder":
        return Ladder(self.terms(sample, costs, quantities, size), costs, self)


@dataclass(frozen=True, eq=False)
class Ladder:
    """The terms of one round. `costs` are in runs of the finest level."""

    terms: Sequence[Term]
    costs: Array
    use: LevelUse

    @property
    def term_costs(self) -> Array:
        return np.array([term.cost(self.costs) for term in self.terms])

    def at_first_level(self, sample: Sample) -> Sample:
        """The runs that the usual forecast learns from. The last round's first batch comes last, with its state."""
        (level,) = self.terms[0].levels
        starts = np.cumsum([0, *(len(batch.runs) for batch in sample.batches)])
        order = sorted(range(len(sample.batches)), key=lambda at: sample.batches[at].round_cost != 0)
        kept = {at: np.flatnonzero(sample.batches[at].runs.tags["level"] == level) for at in order}
        return Sample(
            batches=[sample.batches[at].of_runs(own) for at, own in kept.items()],
            outputs=np.vstack([sample.outputs[starts[at] + own] for at, own in kept.items()]),
        )

    def pool_size(self, size: float) -> int:
        """For the most samples that a term may have, if the terms share the round alike."""
        return int(min(POOL_PER_SAMPLE * size / len(self.terms) / self.term_costs.min(), self.use.most_pool))

    def weighted(self, first: Expectation) -> Expectation:
        """What is expected of the first term, which is its level's g times a coefficient."""
        (factor,) = self.terms[0].coefficients

        def times(each: Posterior) -> Posterior:
            return replace(each, mean=factor * each.mean, deviation=abs(factor) * each.deviation)

        further = [(z, times(each)) for z, each in first.aim.further]
        return first._replace(aim=first.aim._replace(posterior=times(first.aim.posterior), further=further))

    def efforts(self, first: Expectation, later: Sequence[Correction], quantity: int, masses: Array) -> Array:
        """σ √C for each term, (terms, inputs)."""
        of_first = self.weighted(first).aim.posterior.deviation
        deviations = np.array([of_first, *(each.outlooks[quantity][0].deviations for each in later)])
        deviations = np.hypot(deviations, EVEN_EFFORT * (deviations @ masses / masses.sum())[:, None])
        return np.maximum(deviations, TINY) * np.sqrt(self.term_costs)[:, None]

    def counts(self, shares: Array, size: float, pool: Pool) -> IntArray:
        """The samples of each term, for its share of the cost. The cheaper ones take what the dearer leave."""
        costs = self.term_costs
        least = min(LEAST_BATCH, max(size // costs.sum(), 1))
        most = max(MOST_SAMPLES if pool.is_whole_law else len(pool) / POOL_PER_SAMPLE, POOL_PER_SAMPLE * size)
        most = max(
            min(most, self.use.runs_per_cost * size / sum(len(each.levels) for each in self.terms)), least
        )
        per_cost = ((1 - GUARD) * shares / shares.sum() + GUARD / len(costs)) / costs
        # What is spent is linear in the scale, between those at which a term leaves its floor or meets its cap.
        scales = np.sort(np.r_[least / per_cost, most / per_cost])
        scale = np.interp(size, np.clip(np.outer(scales, per_cost), least, most) @ costs, scales)
        wanted = np.clip(scale * per_cost, least, most)
        counts = np.floor(wanted)
        for term in np.argsort(-costs):
            affordable = (size - counts @ costs) // costs[term]
            extra = affordable if costs[term] == costs.min() else min(affordable, round(wanted[term] % 1))
            counts[term] = np.clip(counts[term] + extra, least, most)
        return counts.astype(np.int64)

    def draw_round(
        self,
        first: DrawnBatch,
        beliefs: Beliefs,
        pool: Pool,
        later: Sequence[Correction],
        densities: Array,
        counts: IntArray,
        rng: np.random.Generator,
    ) -> list[DrawnBatch]:
        """`first` is the first term's batch. `densities` and `counts` are those of the `later` terms."""
        # The many runs of a cheap level rule out no failure region of the finest.
        task, batches = beliefs.learner.task, [replace(first, least_rate=0.0) if later else first]
        for (outlooks, states), density, count in zip(later, densities, counts.tolist(), strict=True):
            order = np.argsort(outlooks[0][0].deviations, kind="stable")
            slices = cut_slices(density, order, count, distinct=False)
            survey = survey_of(task, pool, slices.expected, outlooks)
            forecasts = [
                Forecast(controls=[], unit=unit, state=state)
                for unit, state in zip(beliefs.units, states, strict=True)
            ]
            batches.append(
                drawn_batch(task, pool, survey, slices.draw(rng), forecasts, first.experience, rng)
            )
        return round_of(batches, self.terms, self.costs)


def with_effort(expectation: Expectation, efforts: Array) -> Expectation:
    """The expectation by which the budget is shared: its deviation is the effort of all the terms."""
    posterior = replace(expectation.aim.posterior, deviation=efforts.sum(axis=0))
    return expectation._replace(aim=expectation.aim._replace(posterior=posterior))
