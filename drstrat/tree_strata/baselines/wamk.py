"""WAMK-SIS (Li, Ko and Byon, 2021): importance sampling from a weighted average of bivariate kernel regressions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np

from drstrat.backend import Steps
from drstrat.errors import DrstratError
from drstrat.estimation.failures import learnable_runs
from drstrat.helpers import checks
from drstrat.memory import settle, storable
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.laws.base import WIDEST_SCORE, InputLaw
from drstrat.problems.laws.designs import oa_size, orthogonal_hypercube
from drstrat.problems.laws.guard import draw_pool
from drstrat.problems.laws.observed import Observed
from drstrat.result import Outcome
from drstrat.runs import Runs
from drstrat.sampling.allocation import MOST_BATCHES, batch_sizes, pilot_rule
from drstrat.sampling.batches import outcome
from drstrat.sampling.continuous import ContinuousBackend, RunLog
from drstrat.sampling.cube import plain_batch
from drstrat.sampling.drawn import PILOT, make_runs
from drstrat.sampling.estimator import Batch, summarize_with_failures
from inner_solvers.arrays import Array, IntArray

BINS = 40  # for each input, over its normal scores
BANDWIDTHS = np.array([0.25, 0.5, 1.0])  # in normal scores
PRIOR = 1e-3  # this many runs' worth of the overall rate decides where there are no data
SUREST = 1e-6  # a fitted chance is kept this far from 0 and 1, so that its cross-entropy is finite
LEAST_PILOT = 10
POOL_PER_RUN = 12  # keeps the pool's own error well below that of the runs
LEAST_POOL = 2**12
MOST_POOL = 2**18

_GAPS = np.subtract.outer(np.arange(BINS), np.arange(BINS)) * 2 * WIDEST_SCORE / BINS
KERNELS = np.exp(-0.5 * (_GAPS / BANDWIDTHS[:, None, None]) ** 2)


@storable("weighted runs")
@dataclass(frozen=True, kw_only=True, eq=False)
class _WeightedRuns:
    runs: Runs
    ratios: Array  # f/q of each run
    event_ratio: float  # f/q, averaged over where the fit expects events
    pool_size: int | None  # None if the pool is the whole law

    def summarize(self, g: Array) -> Batch:
        """The mean of g · f/q. Since g is 0 or 1, the origin of Y never meets the weights."""
        batch = plain_batch(g * self.ratios)
        return replace(
            batch,
            g=g,
            weights=self.ratios / len(g),
            event_weight=self.event_ratio / len(g),
            heaviest=float(self.ratios[g == (batch.value <= 0.5)].max(initial=0.0)) / len(g),
            input_variance=max(batch.value * (1 - batch.value), 0.0),
        )


class WAMKSIS(ContinuousBackend):
    """Importance sampling of an event, from an average of bivariate kernel regressions (Li, Ko and Byon, 2021).

    Each batch is drawn from the density ∝ f √s, where s(x) is the fitted chance of the event.
    The draws come from a Sobol pool of inputs, over which the normalizing constant is exact. That keeps the
    estimate unbiased, and the pool's own error enters the interval.

    Args:
        batches: s is refitted before each.
        floor: the least s anywhere, which bounds the weight of a run.
    """

    name = "wamk_sis"

    def __init__(self, *, batches: int = 5, floor: float = 1e-3) -> None:
        self.batches = checks.whole("backend.batches", batches, least=1, most=MOST_BATCHES)
        self.floor = checks.number("backend.floor", floor, least=1e-9, most=1)

    def check(self, problem: ContinuousProblem, budget: int) -> Sequence[str]:
        if not problem.output.is_event:
            raise DrstratError(
                "backend=wamk_sis models the chance of an event, so it cannot estimate a mean. "
                "Give the problem a threshold, or use backend=score_strata or backend=lhsd."
            )
        pilot = _pilot_size(problem)
        if budget < pilot + 2 * self.batches:
            raise DrstratError(
                f"A pilot of {pilot:,} runs and {self.batches} batches need a budget of "
                f"{pilot + 2 * self.batches:,} or more, not {budget:,}. Raise it, or use backend=lhsd."
            )
        return ()

    def steps(self, problem: ContinuousProblem, budget: int, rng: np.random.Generator) -> Steps:
        law = problem.law
        log = RunLog(problem)

        def draw_pilot() -> Runs:
            unit = orthogonal_hypercube(rng, _pilot_size(problem), law.dimensions)
            return make_runs(law.evenly(unit), rng, PILOT)

        def draw_batch(number: int, count: int) -> _WeightedRuns:
            rows, known = learnable_runs(problem.output(log.outputs))
            chances = np.maximum(fitted_chances(_bins(law, log.inputs[rows]), known, places), self.floor)
            roots = np.sqrt(chances)
            ratios = roots.mean() / roots
            picks = rng.choice(len(pool), count, p=roots / roots.sum())
            return _WeightedRuns(
                runs=make_runs(pool[picks], rng, number),
                ratios=ratios[picks],
                event_ratio=float(chances @ ratios / chances.sum()),
                pool_size=None if isinstance(law, Observed) else len(pool),
            )

        pilot = yield from log.simulate(settle("pilot", draw_pilot, rng))
        size = np.clip(2 ** int(np.ceil(np.log2(POOL_PER_RUN * budget))), LEAST_POOL, MOST_POOL)
        pool = draw_pool(law, rng, int(size))
        places = _bins(law, pool)
        done: list[tuple[_WeightedRuns, Array]] = []
        so_far = partial(_outcome, problem, pilot, done)
        for number, count in enumerate(batch_sizes(budget - len(pilot), self.batches), 1):
            drawn = settle("batch", partial(draw_batch, number, count), rng)
            outputs = yield from log.simulate(drawn.runs, so_far if done else None)
            done.append((drawn, problem.output(outputs)))
        return so_far()


def _outcome(problem: ContinuousProblem, pilot: Array, done: list[tuple[_WeightedRuns, Array]]) -> Outcome:
    """From the outputs of the pilot, and each batch with its g."""
    batches = [summarize_with_failures(drawn.summarize, g, np.zeros(len(g), np.int64)) for drawn, g in done]
    # The pool's mean of P(event | x) has a variance of at most P(1 − P) / size, if its points are independent.
    spread = float(np.mean([batch.input_variance for batch in batches]))
    size = done[0][0].pool_size
    return outcome(problem, batches, pilot=pilot, shared_variance=spread / size if size else 0.0)


def fitted_chances(seen: IntArray, events: Array, places: IntArray) -> Array:
    """s at `places`: each pair's Nadaraya-Watson fit, weighted by the inverse of its cross-entropy.

    `seen` and `places` hold bin numbers, (inputs, points). Leaving one out chooses each pair's bandwidth.
    """
    total = np.zeros(places.shape[1])
    weights = 0.0
    prior = PRIOR * events.mean()
    pairs = list(combinations(range(len(seen)), 2)) or [(0, 0)]  # a lone input pairs with itself
    for i, j in pairs:
        square = seen[i] * BINS + seen[j]
        hits = _smooth_counts(square, events)
        runs = _smooth_counts(square, None)
        left_out = (hits[:, square] - events + prior) / (runs[:, square] - 1 + PRIOR)
        likelihoods = np.where(events == 1, left_out, 1 - left_out)
        losses = -np.log(np.clip(likelihoods, SUREST, 1 - SUREST)).mean(axis=1)
        best = losses.argmin()
        chances = (hits[best] + prior) / (runs[best] + PRIOR)
        total += (chances / losses[best])[places[i] * BINS + places[j]]
        weights += 1 / losses[best]
    return total / weights


def _smooth_counts(square: IntArray, weights: Array | None) -> Array:
    """The runs in each square of a pair's bins, smoothed at each bandwidth: (bandwidths, BINS²)."""
    counts = np.bincount(square, weights, BINS**2).reshape(BINS, BINS)
    return (KERNELS @ counts @ KERNELS).reshape(-1, BINS**2)


def _bins(law: InputLaw, inputs: Array) -> IntArray:
    shares = (law.scores(inputs).T + WIDEST_SCORE) / (2 * WIDEST_SCORE)
    return np.clip(shares * BINS, 0, BINS - 1).astype(np.int64, order="C")


def _pilot_size(problem: ContinuousProblem) -> int:
    """The tree's rule, as the comparison in its paper has it."""
    dimensions = problem.law.dimensions
    wanted = round(pilot_rule(dimensions, problem.rough_probability))
    return oa_size(max(wanted, LEAST_PILOT), dimensions)
