"""Choosing a batch for a rare event under several input models, when the other inputs follow laws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from drstrat.dr_strat.adaptive.design import Designer, runs_seen
from drstrat.dr_strat.adaptive.drawing import Design
from drstrat.dr_strat.adaptive.estimator import Averaged, unforecast
from drstrat.dr_strat.adaptive.learner import Learner
from drstrat.dr_strat.adaptive.pools import Focus, draw_weighted_pool, find_focus
from drstrat.dr_strat.adaptive.rare import SCOUT_POOL, SCOUTS, SURE_FOCUS
from drstrat.dr_strat.adaptive.records import DrawnBatch
from drstrat.estimates import POOL_BLOCKS
from drstrat.problems.candidates import USUAL_POOL, Candidates
from drstrat.problems.study.other_inputs import ConditionalLaws
from drstrat.sampling.forecaster import Posterior
from inner_solvers.arrays import Array, IntArray

RARE = 1e-3  # a plain pool holds too few inputs that lead to an event with less chance than this
POOL = 2 * USUAL_POOL
POOL_SHARE = 0.1  # of the runs follow the weighted pool, whatever the forecast


@dataclass(frozen=True, kw_only=True, eq=False)
class RareCellsDesigner(Designer):
    """It turns to a weighted pool for each batch before which the event looks rare under every input model."""

    laws: ConditionalLaws
    pmfs: Array  # (input models, cells)
    rare_learner: Learner

    def learnt(
        self, batches: Sequence[DrawnBatch], outputs: Array, size: int, rng: np.random.Generator
    ) -> Design:
        if not batches or not self._looks_rare(batches, outputs):
            return super().learnt(batches, outputs, size, rng)
        focus, state = batches[-1].focus, batches[-1].state
        for _ in range(SCOUTS):
            if focus is not None and focus.points >= SURE_FOCUS:
                break
            scout = self._pool(focus, 2 * SCOUT_POOL, rng)
            _, seen = runs_seen(batches, outputs, np.flatnonzero(np.isfinite(outputs)), scout)
            posterior, state = self._on(scout)._forecast(seen, scout, state, [], rng)
            focus = self._focus(scout, posterior, rng)
        pool = self._pool(focus, POOL, rng)
        design = self._on(pool).learnt([*batches[:-1], replace(batches[-1], state=state)], outputs, size, rng)
        return replace(design, focus=self._focus(pool, design.posterior, rng))

    def _looks_rare(self, batches: Sequence[DrawnBatch], outputs: Array) -> bool:
        if tail := self.learner.output.tail:
            return tail.chance <= 2 * RARE
        if not any(batch.weight for batch in batches):
            return not np.nansum(self.learner.output(outputs))
        averaged = Averaged(unforecast(batches, 0.0), self.learner.output(outputs), is_event=True)
        return bool((self.pmfs @ averaged.cell_means()).max() < RARE)

    def _pool(self, focus: Focus | None, size: int, rng: np.random.Generator) -> Candidates:
        from scipy.special import ndtr

        cells = self.pmfs.shape[1]
        in_a_cell = max(2 ** round(np.log2(size / cells)), POOL_BLOCKS)
        pool = draw_weighted_pool(focus, len(self.laws.names), in_a_cell, rng, cells)
        return replace(pool, inputs=self.laws.at(pool.cells, ndtr(pool.inputs)))

    def _on(self, pool: Candidates) -> Designer:
        inputs = replace(self.rare_learner.inputs, candidates=lambda rng: pool)
        return _OnWeightedPool(
            learner=replace(self.rare_learner, inputs=inputs),
            density=self.density,
            min_max=self.min_max,
            plain_shares=self.plain_shares,
            defensive=self.defensive,
            deterministic=self.deterministic,
        )

    def _focus(self, pool: Candidates, posterior: Posterior, rng: np.random.Generator) -> Focus | None:
        """Each input model has an equal say, however rare the event is under it."""
        chances = np.maximum(self.pmfs @ pool.cell_sums(posterior.mean), 1e-300)
        says = (chances.min() / chances) @ self.pmfs
        return find_focus(pool, says[pool.cells] * posterior.mean, rng)


class _OnWeightedPool(Designer):
    def _with_doubt(self, posterior: Posterior, candidates: Candidates, runs: int) -> Posterior:
        """An even doubt would swamp so small a chance."""
        return posterior

    def _sliced(
        self, candidates: Candidates, density: Array, order: IntArray, posterior: Posterior, size: int
    ) -> Design:
        pooled = self.plain_shares[candidates.cells]
        density = (1 - POOL_SHARE) * density + POOL_SHARE * pooled / pooled.sum()
        return super()._sliced(candidates, density, order, posterior, size)
