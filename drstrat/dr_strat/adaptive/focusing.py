"""Moving the pool towards the quantities that lie in a tail. It costs forecasts, and no run of the simulator."""

from collections.abc import Sequence

import numpy as np

from drstrat.dr_strat.adaptive.learning import Beliefs, Expectation
from drstrat.problems.spaces.focus import NOT_FOUND, Focus, find_focus
from drstrat.problems.spaces.kinds import InputSpace
from drstrat.problems.spaces.pool import USUAL_POOL, Pool
from drstrat.regression.base import Screened
from inner_solvers.arrays import Array

CLEAR_CORRELATION = 6  # standard errors; of a million unrelated pairs, about none has so many
SCOUTS = 4  # pools that only move the focus; one chosen for its own points would bias the estimate
SURE_FOCUS = 100  # effective points, with which no more scouts are drawn

Focuses = list[Focus | None]  # one for each quantity; None takes the input law itself


def focused_pool(space: InputSpace, beliefs: Beliefs, size: int, rng: np.random.Generator) -> Pool:
    """A fresh one, drawn towards where `beliefs` put each quantity, and towards any rare labels."""
    focuses = _scouted_focuses(space, beliefs, rng)
    if beliefs.learner.labels.focus is not None:
        focuses.append(beliefs.learner.labels.focus)
    return space.pool(focuses, size, rng)


def _scouted_focuses(space: InputSpace, beliefs: Beliefs, rng: np.random.Generator) -> Focuses:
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
    for place, (quantity, (aim, _)) in enumerate(zip(beliefs.learner.quantities, expectations, strict=True)):
        if pool.scores is None or not quantity.lies_in_a_tail:
            focuses.append(None)
        elif not np.ptp(aim.posterior.mean):
            focuses.append(NOT_FOUND)
        else:
            parts = masses * aim.posterior.mean
            totals = np.maximum(parts.sum(axis=1, keepdims=True), np.finfo(float).tiny)
            scores = _scores_that_matter(beliefs, place, pool.scores, pool.inputs)
            focuses.append(find_focus(scores, (parts / totals).sum(axis=0), rng))
    return focuses


def _scores_that_matter(beliefs: Beliefs, place: int, scores: Array, inputs: Array) -> Array:
    """0 for each that moves no input which the forecast reads. A focus along it is noise, and spoils the weights."""
    fit = beliefs.fits.get(beliefs.fitted_places[place])
    if not isinstance(fit, Screened):
        return scores
    read = beliefs.learner.seen_features(inputs)[:, fit.kept]
    read = (read - read.mean(axis=0)) / np.maximum(read.std(axis=0), np.finfo(float).tiny)
    strengths = np.abs(scores.T @ read).max(axis=1) / np.linalg.norm(scores, axis=0)  # in standard errors
    return scores * (strengths > CLEAR_CORRELATION)
