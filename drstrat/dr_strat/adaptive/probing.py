"""Learning first, for a deterministic simulator: batches whose runs go where they teach most, and get no weight."""

from dataclasses import dataclass, replace

import numpy as np

from drstrat.dr_strat.adaptive.batches import training_batch
from drstrat.dr_strat.adaptive.chooser import Chooser, explore, worth_trying
from drstrat.dr_strat.adaptive.design import serve_all
from drstrat.dr_strat.adaptive.focusing import Focuses, focused_pool, next_focuses
from drstrat.dr_strat.adaptive.learning import Beliefs, Expectation
from drstrat.estimation.sample import DrawnBatch, Sample
from drstrat.problems.spaces.focus import NOT_FOUND
from drstrat.problems.spaces.kinds import Explored
from drstrat.problems.spaces.pool import USUAL_POOL, Pool
from drstrat.problems.spaces.slices import cut_slices
from drstrat.regression.telling import farthest, most_telling
from inner_solvers.arrays import Array, IntArray

CANDIDATES = 300  # inputs that stand for a batch's density, among which its runs are picked
SCOUT_SHARE = 0.2  # of the runs, which look for failure regions that none has met
SCOUT_BEYOND = 1.5  # in normal scores: how far they go past a plane that has the event's probability
FARTHEST = 7.0  # a plane there has a probability of 1e-12
LEAST_DENSITY = 1e-30  # so that there are candidates enough, even if the forecast doubts none


@dataclass(frozen=True, eq=False)
class Prober:
    """Chooses the batches that only learn. It picks the most telling inputs from the density of the `chooser`."""

    chooser: Chooser

    def next_round(self, sample: Sample, size: int, rng: np.random.Generator) -> list[DrawnBatch]:
        chooser, learner = self.chooser, self.chooser.learner
        beliefs = learner.fit(sample, rng)
        if not beliefs.fits:
            batch = explore(chooser.space, learner, chooser.aiming.plain_shares, size, rng)
            return [self._carrying(batch, beliefs, [None] * len(learner.quantities))]
        pool = focused_pool(chooser.space, beliefs, USUAL_POOL // 2, rng)
        expectations = beliefs.expectations(pool)
        chosen = [*(each.runs for each in sample.batches), *sample.awaited]
        taken = np.vstack([pool.inputs[:0], *(each.inputs for each in chosen)])
        count = int(SCOUT_SHARE * (len(taken) + size)) - int(SCOUT_SHARE * len(taken))
        inputs, cells = self._scouts(beliefs, pool, expectations, taken, count, rng)
        under_way = np.vstack([taken[len(sample) :], inputs])
        rows = self._probes(beliefs, pool, expectations, under_way, size - len(inputs), rng)
        explored = Explored(
            np.vstack([inputs, pool.inputs[rows]]),
            np.r_[cells, pool.cells[rows]],
            np.arange(size),
            np.zeros(size),
        )
        batch = training_batch(explored, chooser.aiming.plain_shares, len(learner.quantities), rng)
        return [self._carrying(batch, beliefs, next_focuses(beliefs, pool, expectations, rng))]

    def _carrying(self, batch: DrawnBatch, beliefs: Beliefs, focuses: Focuses) -> DrawnBatch:
        """The batch with the fits' states and the pools' focuses, from which the next batch starts."""
        forecasts = [
            replace(each, unit=beliefs.units[place], focus=focuses[place], state=beliefs.state(place))
            for place, each in enumerate(batch.forecasts)
        ]
        return replace(batch, forecasts=forecasts, notes=tuple(dict.fromkeys(beliefs.notes)))

    def _probes(
        self,
        beliefs: Beliefs,
        pool: Pool,
        expectations: list[Expectation],
        under_way: Array,
        count: int,
        rng: np.random.Generator,
    ) -> IntArray:
        """The rows of the pool that remove most of the doubt that the estimate would have."""
        aiming, features = self.chooser.aiming, beliefs.learner.seen_features
        worth = _worth(beliefs, pool)
        doubts = []
        for aim, _ in expectations:  # runs that correct follow σ, and the doubt to remove is σ²
            best, _ = aiming.best_density(pool, aim.posterior, worth, beliefs.notes, rng)
            doubt = best * aim.posterior.deviation / (aim.posterior.deviation.max() or 1.0)
            doubts.append(doubt / (doubt.sum() or 1.0))
        density = serve_all(np.array(doubts), aiming.defensive) + LEAST_DENSITY
        order = np.argsort(expectations[0].aim.ranks, kind="stable")
        slices = cut_slices(density, order, max(CANDIDATES, 2 * count), distinct=True)
        rows = slices.draw(rng)
        weights = density[rows] / slices.expected[rows]
        places = most_telling(
            list(beliefs.fits.values()),
            known=features(beliefs.learner.training_runs(beliefs.sample, 0)[0]),
            under_way=features(under_way),
            candidates=features(pool.inputs[rows]),
            weights=weights,
            count=count,
        )
        return rows[places]

    def _scouts(
        self,
        beliefs: Beliefs,
        pool: Pool,
        expectations: list[Expectation],
        taken: Array,
        count: int,
        rng: np.random.Generator,
    ) -> tuple[Array, IntArray]:
        """Inputs that are forecast to be safe, as far from every run as they can be within a ball around the law.

        A failure region tends to widen outwards. So one that matters beside the known ones reaches into that ball.
        """
        from scipy.special import ndtri

        learner = beliefs.learner
        events = [place for place, each in enumerate(learner.quantities) if not each.output.is_mean]
        if not count:
            return pool.inputs[:0], pool.cells[:0]
        chances = [learner.task.masses(pool) @ expectations[place].aim.posterior.mean for place in events]
        radius = min(SCOUT_BEYOND - ndtri(min(np.min(chances), 0.5)), FARTHEST)
        wide = self.chooser.space.pool([NOT_FOUND], USUAL_POOL // 4, rng)
        assert wide.scores is not None
        lengths = np.linalg.norm(wide.scores, axis=1)
        found = beliefs.expectations(wide)
        is_safe = np.min([found[place].aim.posterior.mean for place in events], axis=0) < 0.5
        typical = np.median(lengths)  # with many inputs, even a typical point lies beyond the radius
        is_near = lengths <= max(radius, typical)
        rows = np.flatnonzero(is_safe & is_near & (_worth(beliefs, wide) > 0))
        rows = rows[farthest(learner.seen_features(taken), learner.seen_features(wide.inputs[rows]), count)]
        return wide.inputs[rows], wide.cells[rows]


def _worth(beliefs: Beliefs, pool: Pool) -> Array:
    """How worth trying each input of the pool is, given where runs have failed."""
    return np.ones(len(pool)) * worth_trying(beliefs.failure_chances(pool))
