"""Choosing the next batch, from parts that know nothing of each other."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from drstrat.dr_strat.adaptive.batches import round_of, training_batch
from drstrat.dr_strat.adaptive.chains import pilot_terms
from drstrat.dr_strat.adaptive.corrections import foresee
from drstrat.dr_strat.adaptive.design import Aiming
from drstrat.dr_strat.adaptive.drawing import Design
from drstrat.dr_strat.adaptive.focusing import focused_pool, next_focuses
from drstrat.dr_strat.adaptive.learning import Beliefs, Expectation, Learner
from drstrat.dr_strat.adaptive.levels import LevelUse, with_effort
from drstrat.estimation.sample import DrawnBatch, Sample
from drstrat.problems.spaces.kinds import InputSpace
from drstrat.problems.spaces.pool import USUAL_POOL, Pool
from drstrat.problems.spaces.slices import cut_slices
from drstrat.problems.task import Task
from inner_solvers.arrays import Array, IntArray

POOL_PER_RUN = 16  # at least, so that a random pool adds little to its runs' own error
FINE_POOL = 2**17  # inputs; such a pool errs by 0.1% to 0.5% of a probability
FINE_WORK = 2**24  # the most for a pool's inputs times the runs, which a forecast's time follows


@dataclass(frozen=True, kw_only=True, eq=False)
class Chooser:
    space: InputSpace
    learner: Learner
    aiming: Aiming
    head_start: int  # the runs that what is known beforehand counts for, in the batches' weights
    levels: LevelUse = field(default_factory=LevelUse)

    def next_round(self, sample: Sample, size: int, rng: np.random.Generator) -> list[DrawnBatch]:
        task, quantities = self.learner.task, self.learner.quantities
        if task.costs is not None and not sample.batches:
            terms, samples = zip(*pilot_terms(size, task.costs), strict=True)
            pilot = [
                explore(self.space, self.learner, self.aiming.plain_shares, each, rng) for each in samples
            ]
            return round_of(pilot, terms, task.costs)
        experience = sample.cost + self.head_start
        if not experience:
            return [explore(self.space, self.learner, self.aiming.plain_shares, size, rng)]
        ladder = None if task.costs is None else self.levels.ladder(sample, task.costs, quantities, size)

        seen = ladder.at_first_level(sample) if ladder else sample
        beliefs = (self.learner.for_cheap_runs(seen) if ladder else self.learner).fit(seen, rng)
        least = ladder.pool_size(size) if ladder else self.fine_pool_size(sample)
        pool = focused_pool(self.space, beliefs, max(USUAL_POOL, POOL_PER_RUN * size, least), rng)
        failures = beliefs.failure_chances(pool)
        expectations = beliefs.expectations(pool)
        known, is_open = known_runs(task, sample, pool)
        aim = partial(self._density, beliefs, pool, failures, is_open, size, rng)

        def draw(density: Array, count: int) -> DrawnBatch:
            order = np.argsort(expectations[0].aim.ranks, kind="stable")
            is_distinct = task.deterministic or not (pool.is_whole_law or ladder)
            design = Design(
                beliefs=beliefs,
                pool=pool,
                expectations=list(map(ladder.weighted, expectations)) if ladder else expectations,
                slices=cut_slices(density, order, count, distinct=is_distinct),
                known=known,
                failures=failures,
                experience=experience if self.learner.regressor else 1,
                next_focuses=next_focuses(beliefs, pool, expectations, rng),
            )
            return design.draw(rng)

        if ladder is None:
            return [draw(aim(expectations), size)]
        later = foresee(ladder.terms, sample, beliefs, pool, expectations, rng)
        masses = task.masses(pool).mean(axis=0)
        efforts = [ladder.efforts(each, later, place, masses) for place, each in enumerate(expectations)]
        parts = np.mean([each / each.sum(axis=0) for each in efforts], axis=0)
        densities = parts * aim(list(map(with_effort, expectations, efforts)))
        counts = ladder.counts(densities.sum(axis=1), size, pool)
        first = draw(densities[0], int(counts[0]))
        return ladder.draw_round(first, beliefs, pool, later, densities[1:], counts[1:], rng)

    def fine_pool_size(self, sample: Sample) -> int:
        """The larger pool that a noise-free study needs, lest the pool's own error be most of the estimate's.

        It is 0 for any other study, and for one with input models, whose pools the ledger must store.
        """
        is_kept = self.learner.task.population is not None
        if not self.learner.is_noise_free or is_kept:
            return 0
        return min(FINE_POOL, FINE_WORK // max(len(sample), 1))

    def _density(
        self,
        beliefs: Beliefs,
        pool: Pool,
        failures: Array | None,
        is_open: Array,
        size: int,
        rng: np.random.Generator,
        expectations: Sequence[Expectation],
    ) -> Array:
        """Each input's share of the batch."""
        sample = beliefs.sample
        worth = worth_trying(failures)
        aiming = self.aiming.after(sample.joined("cells")) if sample.batches else self.aiming
        densities: list[Array] = []
        envelopes: list[Array] = []
        for quantity, (aim, _) in zip(self.learner.quantities, expectations, strict=True):
            best, served = aiming.best_density(pool, aim.posterior, is_open * worth, beliefs.notes, rng)
            masses = self.learner.task.masses(pool) if served is None else served
            spread = quantity.spread(best, aim, masses * worth, size)
            if served is not None and quantity.lies_in_a_tail:
                # The defensive runs then follow the envelope, and do half of what the ranked ones are for.
                spread, envelopes = (best + spread) / 2, [*envelopes, *served]
            densities.append(spread)
        return self.aiming.defend(pool, densities, is_open, envelopes)


def explore(
    space: InputSpace, learner: Learner, plain_shares: Array, size: int, rng: np.random.Generator
) -> DrawnBatch:
    """Half of the first batch follows the plain design's shares, and half is spread over all cells alike."""
    shares = (plain_shares + 1 / len(plain_shares)) / 2
    is_wide = any(each.lies_in_a_tail for each in learner.quantities)
    explored = space.explore(shares, size, rng, is_wide=is_wide, distinct=learner.task.deterministic)
    return training_batch(learner.labels.tried_in(explored, rng), shares, len(learner.quantities), rng)


def known_runs(task: Task, sample: Sample, pool: Pool) -> tuple[IntArray, Array]:
    """The runs that a deterministic simulator need not repeat, and 1 for each input that is still to be run."""
    is_open = np.ones(len(pool))
    if not (task.deterministic and pool.is_whole_law and sample.batches):
        return np.empty(0, dtype=np.int64), is_open
    finished = np.flatnonzero(sample.is_finished)
    rows, firsts = np.unique(sample.joined("rows")[finished], return_index=True)
    is_open[rows] = 0
    return finished[firsts], is_open


def worth_trying(failures: Array | None) -> Array | float:
    """1 where a run is sure to finish, or if none has failed, falling to 0 where it is as likely to fail.

    A run that fails teaches nothing, so the forecast's doubt there never falls, and would otherwise draw every batch.
    """
    if failures is None:
        return 1.0
    return np.maximum(1 - 2 * failures, 0) ** 2 if failures.min() < 0.5 else 1 - failures
