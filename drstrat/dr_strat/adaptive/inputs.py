"""A problem's inputs as the adaptive method sees them: cells, candidates in each, and a scale for the forecast."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from drstrat.estimates import POOL_BLOCKS
from drstrat.problems.candidates import USUAL_POOL, Candidates
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.laws.base import InputLaw
from drstrat.problems.laws.guard import draw_pool
from drstrat.problems.laws.kinds import Independent
from inner_solvers.arrays import Array, IntArray

SHORT_TAILS = 3.5  # deviations from the mean, within which a whole pool lies
FURTHER_SCORES = 6.0
MOST_OBSERVED = 2**16  # rows that are all forecast; of more, each batch draws a pool


@dataclass(frozen=True, kw_only=True, eq=False)
class Inputs:
    strata: IntArray  # of each cell
    candidates: Callable[[np.random.Generator], Candidates]
    scores: Callable[[Array], Array]  # from inputs to the forecaster's coordinates
    stated: tuple[Array, Array] | None = None  # g's mean and deviation in each cell, if known beforehand
    earlier: tuple[Array, Array] | None = None  # the inputs and the outputs of a pilot


def of_discrete(problem: DiscreteProblem, *, sees_others: bool, reaches_out: bool = False) -> Inputs:
    points = np.arange(len(problem.support))
    whole = Candidates(inputs=problem.support, cells=points, shares=np.ones(len(points)))
    others = problem.other_inputs
    candidates = (lambda rng: whole) if others is None else others.candidates
    typical = candidates(np.random.default_rng(0)).inputs  # only the scale of the scores rests on these
    uncertain = problem.support.shape[1]
    earlier = problem.pilot_results if others else None
    stated = (problem.mean, np.sqrt(problem.variance)) if problem.has_moments else None
    return Inputs(
        strata=problem.strata,
        candidates=candidates,
        scores=_Scores(typical if sees_others else typical[:, :uncertain], uncertain, reaches_out),
        stated=stated,
        earlier=earlier,
    )


def listed_whole(law: InputLaw) -> Candidates | None:
    """Integers and categories alone may have so few combinations that a pool would repeat them."""
    atoms = law.atoms(USUAL_POOL) if isinstance(law, Independent) else None
    return atoms and Candidates(
        inputs=atoms[0], cells=np.zeros(len(atoms[1]), dtype=np.int64), shares=atoms[1]
    )


def of_continuous(problem: ContinuousProblem) -> Inputs:
    whole = listed_whole(problem.law)
    return Inputs(
        strata=np.zeros(1, dtype=np.int64),
        candidates=partial(_pool, problem.law) if whole is None else lambda rng: whole,
        scores=_SmoothScores(problem.law) if problem.output.is_mean else problem.law.scores,
    )


def _pool(law: InputLaw, rng: np.random.Generator) -> Candidates:
    inputs = draw_pool(law, rng, USUAL_POOL)
    is_whole = law.is_finite and len(inputs) <= MOST_OBSERVED
    if law.is_finite and not is_whole:
        inputs = inputs[rng.choice(len(inputs), MOST_OBSERVED, replace=False)]
    count = len(inputs)
    return Candidates(
        inputs=inputs,
        cells=np.zeros(count, dtype=np.int64),
        shares=np.full(count, 1 / count),
        blocks=None if is_whole else np.arange(count) * POOL_BLOCKS // count,
    )


class _SmoothScores:
    """Normal scores, but inputs with short tails are only standardized: scores would stretch their ends."""

    def __init__(self, law: InputLaw) -> None:
        typical = draw_pool(law, np.random.default_rng(0), USUAL_POOL)  # only the scale rests on these
        self._law = law
        self._centers = typical.mean(axis=0)
        self._widths = np.where(np.ptp(typical, axis=0) > 0, typical.std(axis=0), 1.0)
        self._is_short = np.abs(self._standardized(typical)).max(axis=0) < SHORT_TAILS

    def __call__(self, inputs: Array) -> Array:
        return np.where(self._is_short, self._standardized(inputs), self._law.scores(inputs))

    def _standardized(self, inputs: Array) -> Array:
        return (inputs - self._centers) / self._widths


class _Scores:
    """The uncertain inputs are standardized, and the others become normal scores.

    Those end with the typical inputs, unless `reaches_out` continues them in straight lines.
    """

    def __init__(self, typical: Array, uncertain: int, reaches_out: bool) -> None:
        from scipy.special import ndtri

        self._knots = []
        for place, column in enumerate(typical.T):
            values, counts = np.unique(column, return_counts=True)
            if place < uncertain:
                scores = (values - column.mean()) / (column.std() or 1.0)
            else:
                scores = ndtri((np.cumsum(counts) - counts / 2) / len(column))
            if reaches_out and place >= uncertain and len(values) > 1:
                values, scores = _continued(values, scores)
            self._knots.append((values, scores))

    def __call__(self, inputs: Array) -> Array:
        return np.column_stack(
            [np.interp(x, *knots) for x, knots in zip(inputs.T, self._knots, strict=False)]
        )


def _continued(values: Array, scores: Array) -> tuple[Array, Array]:
    """Further knots, far out along the slope of each end's last unit of score."""
    ends = scores[[0, -1]]
    slopes = values[[0, -1]] - np.interp(ends + np.array([1, -1]), scores, values)
    first, last = values[[0, -1]] + FURTHER_SCORES * slopes
    return np.r_[first, values, last], np.r_[ends[0] - FURTHER_SCORES, scores, ends[1] + FURTHER_SCORES]
