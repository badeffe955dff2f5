"""Choosing a stratified batch. A stratum's runs follow the envelope of the laws that the min-max guards against."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from drstrat.dr_strat.adaptive.chooser import POOL_PER_RUN, explore, known_runs, worth_trying
from drstrat.dr_strat.adaptive.design import Aiming
from drstrat.dr_strat.adaptive.drawing import Design
from drstrat.dr_strat.adaptive.focusing import focused_pool, next_focuses
from drstrat.dr_strat.adaptive.learning import Beliefs, Expectation, Learner
from drstrat.dr_strat.parted.partings import Ground, Parting
from drstrat.dr_strat.parted.strata import Strata
from drstrat.estimation.sample import DrawnBatch, Sample
from drstrat.problems.spaces.kinds import InputSpace
from drstrat.problems.spaces.pool import USUAL_POOL, Pool
from inner_solvers.arrays import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class StrataChooser:
    space: InputSpace
    learner: Learner
    aiming: Aiming
    parting: Parting
    head_start: int  # the runs that prior knowledge counts for; with none, the first batch is a pilot
    least: int  # runs in each stratum
    pool_size: int | None  # None suits it to the batch
    pace: float | None  # of the batches' weights; None goes by the forecasts
    pools_controls: bool  # whether the control variate is each stratum's mean, or else the forecast itself

    def next_round(self, sample: Sample, size: int, rng: np.random.Generator) -> list[DrawnBatch]:
        task, experience = self.learner.task, sample.cost + self.head_start
        if not experience:
            return [explore(self.space, self.learner, self.aiming.plain_shares, size, rng)]
        beliefs = self.learner.fit(sample, rng)
        pool = focused_pool(self.space, beliefs, self.pool_size or max(USUAL_POOL, POOL_PER_RUN * size), rng)
        masses = self.aiming.plain_shares[pool.cells] * pool.shares
        ground = Ground(
            beliefs=beliefs,
            pool=pool,
            expectations=beliefs.expectations(pool),
            masses=masses / masses.sum(),
            runs=size,
            least=self.least,
        )
        strata, regressor, guide = self.parting(ground, rng)
        forecast = ground.expectations
        if regressor is not None:
            beliefs = replace(self.learner, regressor=regressor).fit(sample, rng)
            forecast = beliefs.expectations(pool)
        guiding = forecast
        if guide is not None:
            guiding = replace(self.learner, regressor=guide).fit(sample, rng).expectations(pool)

        known, is_open = known_runs(task, sample, pool)
        failures = beliefs.failure_chances(pool)
        expectations = self._of_strata(strata, forecast, masses * is_open)
        guiding = self._of_strata(strata, guiding, masses * is_open)
        density = self._density(beliefs, pool, strata, guiding, failures, is_open, size, rng)
        is_distinct = task.deterministic or not pool.is_whole_law
        design = Design(
            beliefs=beliefs,
            pool=pool,
            expectations=expectations,
            slices=strata.slices(density, size, least=self.least, distinct=is_distinct),
            known=known,
            failures=failures,
            experience=experience,
            next_focuses=next_focuses(beliefs, pool, forecast, rng),
        )
        batch = design.draw(rng)
        forecasts = [each if self.pace is None else replace(each, pace=self.pace) for each in batch.forecasts]
        return [replace(batch, forecasts=forecasts, strata=strata.labels[batch.rows])]

    def _of_strata(
        self, strata: Strata, forecast: Sequence[Expectation], masses: Array
    ) -> Sequence[Expectation]:
        return [strata.pooled(each, masses) for each in forecast] if self.pools_controls else forecast

    def _density(
        self,
        beliefs: Beliefs,
        pool: Pool,
        strata: Strata,
        expectations: Sequence[Expectation],
        failures: Array | None,
        is_open: Array,
        size: int,
        rng: np.random.Generator,
    ) -> Array:
        """Each input's share of the batch, from the min-max on the strata's deviations."""
        sample = beliefs.sample
        worth = worth_trying(failures)
        aiming = self.aiming.after(sample.joined("cells")) if sample.batches else self.aiming
        densities = []
        for quantity, (aim, _) in zip(self.learner.quantities, expectations, strict=True):
            best, served = aiming.best_density(pool, aim.posterior, is_open * worth, beliefs.notes, rng)
            masses = self.learner.task.masses(pool) if served is None else served
            densities.append(strata.rescaled(best, quantity.spread(best, aim, masses * worth, size)))
        return self.aiming.defend(pool, densities, is_open)
