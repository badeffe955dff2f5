"""Moving the pool towards the quantities that lie in a tail. It costs forecasts, and no run of the simulator."""

from collections.abc import Sequence

import numpy as np

from drstrat.dr_strat.adaptive.learning import Beliefs, Expectation
from drstrat.problems.spaces.focus import NOT_FOUND, Focus, find_focus
from drstrat.problems.spaces.kinds import InputSpace
from drstrat.problems.spaces.pool import USUAL_POOL, Pool

SCOUTS = 4  # pools that only move the focus; one chosen for its own points would bias the estimate
SURE_FOCUS = 100  # effective points, with which no more scouts are drawn

Focuses = list[Focus | None]  # one for each quantity; None takes the input law itself


def scouted_focuses(space: InputSpace, beliefs: Beliefs, rng: np.random.Generator) -> Focuses:
    """Those that the last batch left, moved on until each rests on enough points."""
    batches = beliefs.sample.batches
    focuses: Focuses = [
        (batches and batches[-1].forecasts[place].focus) or NOT_FOUND if each.lies_in_a_tail else None
        for place, each in enumerate(beliefs.learner.quantities)
    ]
    for _ in range(SCOUTS if space.can_focus and beliefs.fits else 0):
        if all(focus is None or focus.points >= SURE_FOCUS for focus in focuses):
            break
        scout = space.pool(focuses, USUAL_POOL // SCOUTS, rng)
        focuses = next_focuses(beliefs, scout, beliefs.expectations(scout), rng)
    return focuses


def next_focuses(
    beliefs: Beliefs, pool: Pool, expectations: Sequence[Expectation], rng: np.random.Generator
) -> Focuses:
    """Find where each quantity's mean comes from. Every input model has an equal say, however small its mean."""
    focuses: Focuses = []
    masses = beliefs.learner.task.masses(pool)
    for quantity, (aim, _) in zip(beliefs.learner.quantities, expectations, strict=True):
        if pool.scores is None or not quantity.lies_in_a_tail:
            focuses.append(None)
        elif not np.ptp(aim.posterior.mean):
            focuses.append(NOT_FOUND)
        else:
            parts = masses * aim.posterior.mean
            totals = np.maximum(parts.sum(axis=1, keepdims=True), np.finfo(float).tiny)
            focuses.append(find_focus(pool.scores, (parts / totals).sum(axis=0), rng))
    return focuses
