"""What the backends that model Y share: a pilot, then batches whose strata come from a refitted metamodel."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from drstrat import checks
from drstrat.backend import Steps
from drstrat.errors import DrstratError, PluginError
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.laws.base import InputLaw
from drstrat.problems.laws.cells import Cells
from drstrat.problems.laws.designs import latin_hypercube
from drstrat.sampling.batches import (
    PILOT,
    Batch,
    ContinuousBackend,
    batch_sizes,
    despite_failures,
    outcome,
    simulate,
    stratified_batch,
)
from drstrat.sampling.failures import filled, learnable
from drstrat.sampling.forecast import Forecast
from drstrat.sampling.metamodels.base import Metamodel
from drstrat.sampling.metamodels.splines import Splines
from inner_solvers.arrays import Array, IntArray

LEAST_PILOT, LEAST_BATCH = 10, 30
PILOT_WIDTH = 2.0  # the pilot's scores have this deviation, so that it sees the tails
BLOCKS = 16  # consecutive parts of the pool, each a Sobol net: their scatter errs above the whole pool's
STUDENT = 1.0875  # t / z at 97.5%, since that scatter has only 15 degrees of freedom
LEAST_POOL = 2**14
MOST_POOL_NUMBERS = 2**24
DOUBT = 0.1  # the interval allows that this share of unseen events falls where the metamodel expects none


@dataclass(frozen=True, kw_only=True)
class Pool:
    """Equally likely inputs, with what the latest forecast says of each."""

    inputs: Array
    scores: Array
    order: IntArray  # the rows by rising m(x); `means` and `deviations` of g are in this order
    means: Array
    deviations: Array

    def under(self, forecast: Forecast) -> Self:
        levels = forecast.predict(self.scores)
        order = np.argsort(levels)
        means, deviations = forecast.moments(levels[order])
        return replace(self, order=order, means=means, deviations=deviations)


@dataclass(frozen=True, kw_only=True)
class Strata:
    """The design of one batch."""

    cells: Cells
    counts: IntArray
    deviations: Array  # of g in each cell, as forecast

    def pool_errors(self, means: Array) -> Array:
        """If the cells are cut from the shared pool: how far each of its blocks would move the estimate."""
        return np.zeros(BLOCKS)

    def details(self, names: Sequence[str], means: Array) -> dict[str, Any]:
        return {}


class ModelledBackend(ContinuousBackend):
    """Args:
    metamodel: the regression of Y on the inputs. None means `Splines()`.
    pilot: runs that only train the metamodel. None takes a twelfth of the budget, or more for many inputs.
    batches: the metamodel is refitted before each. A small budget gets fewer.
    defensive: the share of runs that follow the input law, whatever the metamodel says.
    pool: the inputs to score, rounded up to a power of 2. None suits it to the budget and the event.
    """

    pool_per_run: int  # by default the pool has this many inputs for each run,
    pool_events: int  # and enough to hold this many events at the problem's rough probability

    def __init__(
        self,
        metamodel: Metamodel | None = None,
        *,
        pilot: int | None = None,
        batches: int = 3,
        defensive: float = 0.3,
        pool: int | None = None,
    ) -> None:
        self.metamodel = Splines() if metamodel is None else metamodel
        if not callable(getattr(self.metamodel, "fit", None)):
            raise PluginError(f"The metamodel {metamodel!r} has no fit method. Subclass drstrat.Metamodel.")
        self.pilot = None if pilot is None else checks.whole("backend.pilot", pilot, least=LEAST_PILOT)
        self.batches = checks.whole("backend.batches", batches, least=1)
        self.defensive = checks.number("backend.defensive", defensive, least=0.01, most=1)
        self.pool = None if pool is None else checks.whole("backend.pool", pool, least=2**10, most=2**24)

    @abstractmethod
    def stratify(
        self, law: InputLaw, pool: Pool, runs: int, is_event: bool, rng: np.random.Generator
    ) -> Strata:
        """The strata of the next batch, with two runs or more in each."""

    def check(self, problem: ContinuousProblem, budget: int) -> Sequence[str]:
        pilot = self._pilot(problem, budget)
        if budget < pilot + LEAST_BATCH:
            raise DrstratError(
                f"A budget of {budget} is too small for {self.name}: its pilot takes {pilot} runs and a batch "
                f"{LEAST_BATCH}. Raise the budget{', lower backend.pilot,' if self.pilot else ''} or use backend=lhs."
            )
        rng = np.random.default_rng(
            0
        )  # a rehearsal on made-up runs, so that a broken plug-in wastes no real one
        scores = rng.uniform(-2, 2, (min(pilot, 40), problem.law.dimensions))
        try:
            outputs = scores[:, 0] + rng.normal(size=len(scores))
            Forecast(self.metamodel, problem.output, scores, outputs, rng).predict(scores[:7])
        except Exception as error:
            raise PluginError(
                f"{self._failure(error)} on trial data. Correct it; no run was made."
            ) from error
        batches = len(self._sizes(budget - pilot))
        if batches < self.batches:
            return [
                f"The budget allows {batches} of the {self.batches} batches, at {LEAST_BATCH} runs or more each."
            ]
        return []

    def steps(self, problem: ContinuousProblem, budget: int, rng: np.random.Generator) -> Steps:
        from scipy.special import ndtri

        law, pilot, is_event = problem.law, self._pilot(problem, budget), problem.output.is_event
        inputs = law.at_scores(PILOT_WIDTH * ndtri(latin_hypercube(rng, pilot, law.dimensions)))
        scores, outputs = law.scores(inputs), (yield from simulate(inputs, rng, PILOT))
        pool = _unmodelled_pool(law, self._pool_size(problem, budget), rng)
        batches, pool_errors, notes, important = [], [], [], list(range(law.dimensions))
        sizes = self._sizes(budget - pilot)
        for number, runs in enumerate(sizes, 1):
            rows, known = learnable(outputs)
            if np.ptp(known) > 0:
                try:
                    forecast = Forecast(self.metamodel, problem.output, scores[rows], known, rng)
                    pool = pool.under(forecast)
                    if number in (1, len(sizes)):
                        important = forecast.important_inputs(pool.scores, rng)
                except Exception as error:  # any strata are unbiased, so the runs made need not be lost
                    notes.append(
                        f"{self._failure(error)} before batch {number}, which went by the last good fit, if any. "
                        "The estimate is still unbiased, but may be less precise."
                    )
            strata = self.stratify(law, pool, runs, is_event, rng)
            cell = np.repeat(np.arange(len(strata.counts)), strata.counts)
            inputs = strata.cells.draw(strata.counts, rng, latin=True)
            fresh = yield from simulate(inputs, rng, number, cell)
            scores, outputs = np.vstack([scores, law.scores(inputs)]), np.concatenate([outputs, fresh])
            g = problem.output(fresh)
            batches.append(despite_failures(partial(_batch, strata, is_event=is_event), g, cell))
            means = np.bincount(cell, filled(g, cell), len(strata.counts)) / np.maximum(strata.counts, 1)
            pool_errors.append(strata.pool_errors(means))
        return outcome(
            problem,
            batches,
            pilot=pilot,
            shared_variance=STUDENT**2 * float(np.mean(pool_errors, axis=0).var(ddof=1)) / BLOCKS,
            notes=notes,
            details={"important_inputs": important, **strata.details(law.names, means)},
        )

    def _pilot(self, problem: ContinuousProblem, budget: int) -> int:
        wanted = max(budget // 12, 30, 4 * problem.law.dimensions)
        return self.pilot or max(min(wanted, budget // 4), LEAST_PILOT)

    def _sizes(self, runs: int) -> list[int]:
        return batch_sizes(runs, min(self.batches, runs // LEAST_BATCH))

    def _pool_size(self, problem: ContinuousProblem, budget: int) -> int:
        for_events = self.pool_events / problem.rough_probability if problem.output.is_event else 0
        wanted = min(
            max(self.pool_per_run * budget, for_events, LEAST_POOL),
            MOST_POOL_NUMBERS / 2 / problem.law.dimensions,
        )
        return 2 ** int(np.ceil(np.log2(self.pool or wanted)))

    def _failure(self, error: Exception) -> str:
        cause = str(error) if isinstance(error, PluginError) else f"{type(error).__name__}: {error}"
        return f"The metamodel {type(self.metamodel).__name__} failed ({cause})"


def defended(needs: Array, defensive: float) -> Array:
    """The density of runs over a pool, with mean 1: mostly by `needs`, and partly even."""
    return (1 - defensive) * needs / needs.mean() + defensive if needs.any() else np.ones(len(needs))


def _unmodelled_pool(law: InputLaw, size: int, rng: np.random.Generator) -> Pool:
    inputs = law.pool(rng, size)
    count = len(inputs)
    return Pool(
        inputs=inputs,
        scores=np.asfortranarray(law.scores(inputs)),
        order=rng.permutation(count),
        means=np.zeros(count),
        deviations=np.zeros(count),
    )


def _batch(strata: Strata, g: Array, is_event: bool) -> Batch:
    if np.ptp(g) == 0:  # nothing has borne the metamodel out, so the interval does not trust it
        return stratified_batch(strata.cells, strata.counts, g)
    variances = strata.deviations**2
    risk = (1 - DOUBT) * variances + DOUBT * (strata.cells.probabilities @ variances)
    batch = stratified_batch(strata.cells, strata.counts, g, risk)
    if is_event and batch.variance == 0:  # the runs of each stratum agree, yet one may straddle the boundary
        return replace(batch, variance=batch.event_weight**2 / 2)
    return batch
