"""Randomized quasi-Monte Carlo: independent scrambles of Sobol's points, whose scatter gives the error."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from drstrat.backend import Steps
from drstrat.errors import DrstratError
from drstrat.estimates import UPPER_LEVEL, Z
from drstrat.helpers import checks
from drstrat.memory import settle
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.laws.base import HALF_SOBOL_STEP, InputLaw
from drstrat.problems.scale import Scale
from drstrat.runs import Runs
from drstrat.sampling.batches import outcome
from drstrat.sampling.continuous import ContinuousBackend, RunLog
from drstrat.sampling.drawn import make_runs
from drstrat.sampling.estimator import (
    Batch,
    measure_scatter,
    stratum_means,
    stratum_of_runs,
    summarize_runs,
    summarize_with_failures,
)
from inner_solvers.arrays import Array, IntArray

MOST_SCRAMBLES = 1024


@dataclass(frozen=True)
class Scrambles:
    """Independent sets of Sobol's points, which follow each other."""

    scrambles: int

    def check(self, budget: int) -> Sequence[str]:
        """Refuse too few runs, and give a note if the sets are not balanced."""
        if budget < self.scrambles:
            raise DrstratError(
                f"A budget of {budget} cannot give {self.scrambles} scrambles a run each. "
                "Raise it, or lower backend.scrambles."
            )
        balanced = self.scrambles * 2 ** int(math.log2(budget / self.scrambles))
        if balanced == budget:
            return ()
        return [
            f"Sobol's points do best in sets of a power of 2: with a budget of {balanced:,} or {2 * balanced:,}."
        ]

    def replicates(self, count: int) -> IntArray:
        return stratum_of_runs(self._sizes(count))

    def unit(self, count: int, dimensions: int, rng: np.random.Generator) -> Array:
        from scipy.stats import qmc

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")  # `check` has a note for it
            sets = [qmc.Sobol(dimensions, rng=rng).random(size) for size in self._sizes(count)]
        return np.vstack(sets) + HALF_SOBOL_STEP

    def runs(self, law: InputLaw, count: int, rng: np.random.Generator) -> Runs:
        """A run's stratum is its scramble."""
        inputs = law.from_unit(self.unit(count, law.dimensions, rng))
        return make_runs(inputs, rng, 1, self.replicates(count))

    def _sizes(self, count: int) -> IntArray:
        return np.diff(np.arange(self.scrambles + 1) * count // self.scrambles)


class ScrambledDraws(ContinuousBackend):
    """What `Sobol` does for one mean under one law."""

    name = "sobol"
    adaptive = False
    is_plain_mean = True

    def __init__(self, scrambles: int = 8) -> None:
        self.scrambles = checks.whole("backend.scrambles", scrambles, least=2, most=MOST_SCRAMBLES)

    def check(self, problem: ContinuousProblem, budget: int) -> Sequence[str]:
        return Scrambles(self.scrambles).check(budget)

    def steps(self, problem: ContinuousProblem, budget: int, rng: np.random.Generator) -> Steps:
        runs = settle("batch", partial(Scrambles(self.scrambles).runs, problem.law, budget, rng), rng)
        outputs = yield from RunLog(problem).simulate(runs)
        scale = Scale.of(problem.output, outputs)
        batch = replicated_batch(scale.g(outputs), runs.tags["stratum"], is_event=problem.output.is_event)
        return outcome(problem, [batch], scale=scale)


def replicated_batch(g: Array, scrambles: IntArray, *, is_event: bool) -> Batch:
    """The estimate from independent sets of runs, which follow each other. `scrambles` numbers each run's set."""
    summarize = partial(_summarize, np.unique(scrambles, return_counts=True)[1], is_event)
    return summarize_with_failures(summarize, g, np.zeros(len(g), dtype=np.int64))


def _summarize(counts: IntArray, is_event: bool, g: Array) -> Batch:
    """The scrambles' means are a plain sample."""
    from scipy.special import stdtrit

    scrambles = len(counts)
    means = stratum_means(g - g[0], stratum_of_runs(counts), counts)
    whole = np.zeros(scrambles, dtype=np.int64)
    scatter = measure_scatter((means - means.mean()) / scrambles, whole, np.array([scrambles]))
    weights = np.repeat(1 / (scrambles * counts), counts)
    batch = summarize_runs(float(g[0] + means.mean()), g, weights, scatter, event_weight=1 / len(g))
    # A probability's interval takes its variance as known, so that is raised to make up for Student's quantile.
    allowance = float(stdtrit(scrambles - 1, UPPER_LEVEL) / Z) ** 2 if is_event else 1.0
    return replace(batch, variance=allowance * batch.variance, input_variance=float(g.var()))
