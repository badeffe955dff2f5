"""An active learner: AK-MCS (Echard, Gayton and Lemaire, 2011) on an importance-sampled population.

It runs one input at a time, where the side of the threshold is least sure, and integrates the sign of its last fit.
It has drstrat's own noise-free regression, and the true probability sets the width of its population.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from drstrat.problems.output import Output
from drstrat.regression.noise_free import NoiseFreeRegressor
from experiments.adaptive.benchmark_problems import at_scores, population
from experiments.adaptive.reliability import Reliability

FIRST = 12  # runs, in a Latin hypercube that is twice as wide as the law
LEARNING_POWER = 15  # of 2: the size of the population that its runs are picked from,
FINAL_POWER = 18  # and of that which its estimate is summed over, as for drstrat's forecast
KEPT, KEPT_STEPS = 2000, 6  # the inputs of least U are searched so many times, and then a fresh population
NEGLIGIBLE = 1e-3  # of the probability: the farthest inputs, which hold so much, are never run


def study(case: Reliability, budgets: Sequence[int], seed: int) -> list[float]:
    """Its estimate after each of these rising numbers of runs."""
    rng = np.random.default_rng(seed)
    scores = first_scores(case, rng)
    outputs = case.response(at_scores(case, scores))
    first, state, estimates = len(outputs), None, []
    while True:
        belief = NoiseFreeRegressor().fit(scores, outputs, state, rng)
        state = belief.state
        if len(outputs) in budgets:
            points, weights = population(case, FINAL_POWER, rng)
            means, _ = belief.process.predict(points, spread=False)
            estimates.append(float(weights @ (belief.unit * means < belief.calibration.warp(0.0))))
        if len(outputs) == budgets[-1]:
            return estimates
        if (len(outputs) - first) % KEPT_STEPS == 0:
            candidates = _within_reach(case, rng)
        doubts = np.abs(belief.at(candidates).posterior(Output(below=0)).margin)
        least, *others = np.argsort(doubts)[:KEPT]
        scores = np.vstack([scores, candidates[least]])
        outputs = np.append(outputs, case.response(at_scores(case, scores[-1:])))
        candidates = candidates[others]


def first_scores(case: Reliability, rng: np.random.Generator) -> np.ndarray:
    inputs = len(case.laws)
    return 2 * ndtri(qmc.LatinHypercube(inputs, rng=rng).random(max(FIRST, 2 * inputs)))


def _within_reach(case: Reliability, rng: np.random.Generator) -> np.ndarray:
    points, weights = population(case, LEARNING_POWER, rng)
    order = np.argsort(weights)
    return points[order[np.cumsum(weights[order]) > NEGLIGIBLE * case.probability]]
