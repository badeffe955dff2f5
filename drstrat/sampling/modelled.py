"""What the backends that model Y share: a pilot, then batches whose strata come from a refitted metamodel."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import partial

import numpy as np

from drstrat import checks
from drstrat.backend import Steps
from drstrat.errors import DrstratError, PluginError
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.laws.base import InputLaw
from drstrat.problems.laws.designs import latin_hypercube
from drstrat.sampling.allocation import batch_sizes
from drstrat.sampling.batches import outcome
from drstrat.sampling.continuous import PILOT, ContinuousBackend, simulate
from drstrat.sampling.estimator import stratum_means, stratum_of_runs, summarize_with_failures
from drstrat.sampling.failures import fill_failures, learnable_runs
from drstrat.sampling.findings import ImportantInputs
from drstrat.sampling.forecast import Forecast
from drstrat.sampling.metamodels.base import Metamodel
from drstrat.sampling.metamodels.splines import Splines
from drstrat.sampling.pool import Pool, Strata, pool_variance

LEAST_PILOT = 10  # fewer runs cannot fit a metamodel
LEAST_BATCH = 30  # fewer leave too few strata to be worth a refit
# The default pilot is a twelfth of the budget. It rises to these, while that stays within a quarter.
USUAL_PILOT = 30
PILOT_PER_INPUT = 4
PILOT_WIDTH = 2.0  # the pilot's scores have this deviation, so that it sees the tails
LEAST_POOL = 2**14
MOST_POOL_NUMBERS = 2**24  # 128 MB, for the pool's inputs and again for their scores
REHEARSAL_RUNS = 40  # enough for a metamodel to fit, and quick


class ModelledBackend(ContinuousBackend):
    """A pilot, then batches whose strata `stratify` cuts from a pool that a metamodel has scored.

    Args:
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
        """Cut the strata of the next batch, and share its runs among them.

        Args:
            law: of the inputs.
            pool: equally likely inputs, with the latest forecast of g at each.
            runs: the size of the batch.
            is_event: whether g is 0 or 1.
            rng: the source of randomness.

        Returns:
            The strata, with two runs or more in each.
        """

    def check(self, problem: ContinuousProblem, budget: int) -> Sequence[str]:
        pilot = self._pilot(problem, budget)
        if budget < pilot + LEAST_BATCH:
            raise DrstratError(
                f"A budget of {budget} is too small for {self.name}: its pilot takes {pilot} runs and a batch "
                f"{LEAST_BATCH}. Raise the budget{', lower backend.pilot,' if self.pilot else ''} or use backend=lhs."
            )
        self._rehearse(problem, min(pilot, REHEARSAL_RUNS))
        batches = len(self._sizes(budget - pilot))
        if batches < self.batches:
            return [
                f"The budget allows {batches} of the {self.batches} batches, at {LEAST_BATCH} runs or more each."
            ]
        return []

    def steps(self, problem: ContinuousProblem, budget: int, rng: np.random.Generator) -> Steps:
        from scipy.special import ndtri

        law = problem.law
        is_event = problem.output.is_event
        pilot = self._pilot(problem, budget)
        inputs = law.at_scores(PILOT_WIDTH * ndtri(latin_hypercube(rng, pilot, law.dimensions)))
        scores = law.scores(inputs)
        outputs = yield from simulate(inputs, rng, PILOT)
        pool = Pool.draw(law, self._pool_size(problem, budget), rng)
        important = list(range(law.dimensions))
        batches, pool_errors, notes = [], [], []
        sizes = self._sizes(budget - pilot)
        for number, runs in enumerate(sizes, 1):
            rows, known = learnable_runs(outputs)
            if np.ptp(known) > 0:
                try:
                    forecast = Forecast(self.metamodel, problem.output, scores[rows], known, rng)
                    pool = pool.sort_by(forecast)
                    if number in (1, len(sizes)):
                        important = forecast.important_inputs(pool.scores, rng)
                except Exception as error:  # any strata are unbiased, so the runs made need not be lost
                    notes.append(
                        f"{self._failure(error)} before batch {number}, which went by the last good fit, if any. "
                        "The estimate is still unbiased, but may be less precise."
                    )
            strata = self.stratify(law, pool, runs, is_event, rng)
            cell = stratum_of_runs(strata.counts)
            inputs = strata.cells.draw(strata.counts, rng, latin=True)
            fresh = yield from simulate(inputs, rng, number, cell)
            scores = np.vstack([scores, law.scores(inputs)])
            outputs = np.concatenate([outputs, fresh])
            g = problem.output(fresh)
            batches.append(summarize_with_failures(partial(strata.summarize, is_event=is_event), g, cell))
            means = stratum_means(fill_failures(g, cell), cell, strata.counts)
            pool_errors.append(strata.pool_errors(means))
        return outcome(
            problem,
            batches,
            pilot=pilot,
            shared_variance=pool_variance(np.mean(pool_errors, axis=0)),
            notes=notes,
            findings=[ImportantInputs(important_inputs=important), *strata.findings(law, means)],
        )

    def _rehearse(self, problem: ContinuousProblem, runs: int) -> None:
        """Fit the metamodel to made-up runs, so that a broken plug-in wastes no real one."""
        rng = np.random.default_rng(0)
        scores = rng.uniform(-2, 2, (runs, problem.law.dimensions))
        outputs = scores[:, 0] + rng.normal(size=runs)
        try:
            forecast = Forecast(self.metamodel, problem.output, scores, outputs, rng)
            forecast.predict(scores[:7])  # not as many as it was fitted to, so that a wrong shape shows
        except Exception as error:
            raise PluginError(
                f"{self._failure(error)} on trial data. Correct it; no run was made."
            ) from error

    def _pilot(self, problem: ContinuousProblem, budget: int) -> int:
        if self.pilot is not None:
            return self.pilot
        wanted = max(budget // 12, USUAL_PILOT, PILOT_PER_INPUT * problem.law.dimensions)
        return max(min(wanted, budget // 4), LEAST_PILOT)

    def _sizes(self, runs: int) -> list[int]:
        return batch_sizes(runs, min(self.batches, runs // LEAST_BATCH))

    def _pool_size(self, problem: ContinuousProblem, budget: int) -> int:
        for_events = self.pool_events / problem.rough_probability if problem.output.is_event else 0
        wanted = max(self.pool_per_run * budget, for_events, LEAST_POOL)
        most = MOST_POOL_NUMBERS / 2 / problem.law.dimensions  # rounding up may double it
        return 2 ** int(np.ceil(np.log2(self.pool or min(wanted, most))))

    def _failure(self, error: Exception) -> str:
        cause = str(error) if isinstance(error, PluginError) else f"{type(error).__name__}: {error}"
        return f"The metamodel {type(self.metamodel).__name__} failed ({cause})"
