"""Choosing a batch for an event of continuous inputs, however rare. There is one cell, and so no min-max."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from drstrat.dr_strat.adaptive.design import Designer, finished
from drstrat.dr_strat.adaptive.drawing import Design
from drstrat.dr_strat.adaptive.learner import Seen
from drstrat.dr_strat.adaptive.pools import WIDTH, draw_weighted_pool, find_focus
from drstrat.dr_strat.adaptive.records import DrawnBatch
from drstrat.input_types import REAL
from drstrat.problems.candidates import USUAL_POOL, Candidates
from drstrat.problems.laws.base import InputLaw
from drstrat.problems.laws.designs import latin_hypercube
from drstrat.problems.laws.guard import check_inputs
from drstrat.sampling.forecaster import Posterior
from inner_solvers.arrays import Array

SCOUTS = (
    4  # pools that only move the focus, since one that was chosen for its own points would bias the estimate
)
SCOUT_POOL = 2**12
SURE_FOCUS = 100  # effective points, with which no more scouts are drawn
POOL_PER_RUN = 16
LAW_SHARE = 0.3  # of the defensive runs follow the input law, and the rest the pool


@dataclass(frozen=True, kw_only=True, eq=False)
class RareDesigner(Designer):
    """It works on normal scores throughout, and turns only those that are drawn into inputs."""

    law: InputLaw

    def exploring(self, size: int, rng: np.random.Generator) -> Design:
        """A Latin hypercube, widened so that it sees the tails."""
        from scipy.special import ndtri

        scores = WIDTH * ndtri(latin_hypercube(rng, size, self.law.dimensions))
        candidates = Candidates(
            inputs=scores, cells=np.zeros(size, dtype=np.int64), shares=np.full(size, 1 / size)
        )
        nothing = Posterior(mean=np.zeros(size), deviation=np.zeros(size))
        return self._in_inputs(self._sliced(candidates, np.ones(size), np.arange(size), nothing, size))

    def learnt(
        self, batches: Sequence[DrawnBatch], outputs: Array, size: int, rng: np.random.Generator
    ) -> Design:
        done = finished(outputs)
        scores = np.vstack([batch.scores for batch in batches if batch.scores is not None])[done]
        seen = Seen(inputs=scores, cells=np.zeros(len(scores), dtype=np.int64), outputs=outputs[done])
        notes: list[str] = []
        focus, state = batches[-1].focus, batches[-1].state
        for _ in range(SCOUTS):
            if focus is not None and focus.points >= SURE_FOCUS:
                break
            scout = draw_weighted_pool(focus, self.law.dimensions, SCOUT_POOL, rng)
            posterior, state = self._forecast(seen, scout, state, notes, rng)
            focus = find_focus(scout, posterior.mean, rng)
        count = max(USUAL_POOL, 2 ** int(np.ceil(np.log2(POOL_PER_RUN * size))))
        pool = draw_weighted_pool(focus, self.law.dimensions, count, rng)
        posterior, state = self._forecast(seen, pool, state, notes, rng)
        order = np.argsort(posterior.mean, kind="stable")
        design = self._sliced(pool, self._pool_density(pool, posterior, notes), order, posterior, size)
        focus = find_focus(pool, posterior.mean, rng)
        return self._in_inputs(replace(design, state=state, focus=focus, notes=tuple(notes)))

    def _pool_density(self, pool: Candidates, posterior: Posterior, notes: list[str]) -> Array:
        defence = LAW_SHARE * pool.shares / pool.shares.sum() + (1 - LAW_SHARE) / len(pool)
        aimed = pool.shares * self._scores(posterior, notes)
        return self.defensive * defence + (1 - self.defensive) * (
            aimed / aimed.sum() if aimed.any() else defence
        )

    def _in_inputs(self, design: Design) -> Design:
        return replace(design, to_inputs=partial(_at_scores, self.law))


def _at_scores(law: InputLaw, scores: Array) -> Array:
    """`InputLaw.at_scores` stops at ±5, beyond which a rare event may lie."""
    from scipy.special import ndtr

    return check_inputs(law, law.from_unit(ndtr(scores)), len(scores))


def forecast_scores(law: InputLaw, scores: Array) -> Array:
    """The pool's own, but an integer or a category takes one score for each value, so that no step need be learnt."""
    if not law.types:
        return scores
    return np.where([kind != REAL for kind in law.types], law.scores(_at_scores(law, scores)), scores)
