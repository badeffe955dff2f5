"""What the backends that model Y share: a pilot, then batches whose strata come from a refitted metamodel."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import partial

import numpy as np

from drstrat.backend import Steps
from drstrat.errors import DrstratError, PluginError
from drstrat.estimation.history import ImportantInputs
from drstrat.helpers import checks
from drstrat.memory import settle
from drstrat.problems.base import Problem
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.laws.base import InputLaw
from drstrat.problems.laws.designs import latin_hypercube
from drstrat.problems.scale import Scale
from drstrat.regression.metamodels.base import Metamodel
from drstrat.regression.metamodels.splines import Splines
from drstrat.result import Finding, Outcome
from drstrat.runs import Runs
from drstrat.sampling.allocation import MOST_BATCHES, MOST_PILOT, batch_sizes
from drstrat.sampling.batches import outcome
from drstrat.sampling.continuous import ContinuousBackend, RunLog
from drstrat.sampling.drawn import PILOT, StratifiedRuns, make_runs
from drstrat.sampling.estimator import summarize_with_failures
from drstrat.sampling.pool import ModelledBatch, Pool, Strata, forecast_batch, pool_variance
from drstrat.sampling.refits import Refitter, rehearse
from inner_solvers.arrays import Array

LEAST_PILOT = 10  # fewer runs cannot fit a metamodel
LEAST_BATCH = 30  # fewer leave too few strata to be worth a refit
# The default pilot is a twelfth of the budget. It rises to these, while that stays within a quarter.
USUAL_PILOT = 30
PILOT_PER_INPUT = 4
PILOT_WIDTH = 2.0  # the pilot's scores have this deviation, so that it sees the tails
LEAST_POOL = 2**14
MOST_POOL_NUMBERS = 2**24  # 128 MB, for the pool's inputs and again for their scores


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
        self.pilot = (
            None
            if pilot is None
            else checks.whole("backend.pilot", pilot, least=LEAST_PILOT, most=MOST_PILOT)
        )
        self.batches = checks.whole("backend.batches", batches, least=1, most=MOST_BATCHES)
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

    def describe(self, law: InputLaw, batch: ModelledBatch, g: Array) -> list[Finding]:
        """Record the strata of the last batch.

        Args:
            law: of the inputs.
            batch: its runs, and the `layout` that `stratify` gave.
            g: of each of its runs.

        Returns:
            Findings for the result. By default there are none.
        """
        return []

    def check(self, problem: ContinuousProblem, budget: int) -> Sequence[str]:
        return self._check_budget(problem, budget, self._pilot(problem, budget))

    def _check_budget(self, problem: Problem, budget: int, pilot: int) -> Sequence[str]:
        if budget < pilot + LEAST_BATCH:
            is_more = problem.population or problem.quantities or problem.output.tail
            plain = "lhs" if isinstance(problem, ContinuousProblem) and not is_more else "crude"
            raise DrstratError(
                f"A budget of {budget} is too small for {self.name}: its pilot takes {pilot} runs and a batch "
                f"{LEAST_BATCH}. Raise the budget{', lower backend.pilot,' if self.pilot else ''} "
                f"or use backend={plain}."
            )
        settle("rehearsal", partial(rehearse, self.metamodel, problem, pilot or USUAL_PILOT))
        batches = len(self._sizes(budget - pilot))
        if batches < self.batches:
            return [
                f"The budget allows {batches} of the {self.batches} batches, at {LEAST_BATCH} runs or more each."
            ]
        return []

    def steps(self, problem: ContinuousProblem, budget: int, rng: np.random.Generator) -> Steps:
        log = RunLog(problem)
        pilot_runs = settle("pilot", partial(self._draw_pilot, problem, budget, rng), rng)
        pilot = yield from log.simulate(pilot_runs)
        # The pool is too large to store. Should it come out otherwise on resuming, it serves just as well.
        pool = Pool.draw(problem.law, self._pool_size(problem, budget), rng)
        refitter = Refitter(self.metamodel, problem, log, pool)
        done: list[tuple[ModelledBatch, Array]] = []
        so_far = partial(self._outcome, problem, pilot, done)
        sizes = self._sizes(budget - len(pilot))
        for number in range(1, len(sizes) + 1):
            before = refitter.moment(rng)
            batch = settle("batch", partial(self._draw_batch, problem, refitter, sizes, number, rng), rng)
            if batch.is_refitted:
                refitter.last_good = before
            outputs = yield from log.simulate(batch.drawn.runs, so_far if done else None)
            done.append((batch, outputs))
        return so_far()

    def _draw_pilot(self, problem: ContinuousProblem, budget: int, rng: np.random.Generator) -> Runs:
        from scipy.special import ndtri

        unit = latin_hypercube(rng, self._pilot(problem, budget), problem.law.dimensions)
        return make_runs(problem.law.at_scores(PILOT_WIDTH * ndtri(unit)), rng, PILOT)

    def _draw_batch(
        self,
        problem: ContinuousProblem,
        refitter: Refitter,
        sizes: list[int],
        number: int,
        rng: np.random.Generator,
    ) -> ModelledBatch:
        refit = refitter.refit(rng, ranks_inputs=number in (1, len(sizes)))
        notes = []
        if refit.failure:
            notes.append(
                f"{refit.failure} before batch {number}, which went by the last good fit, if any. "
                "The estimate is still unbiased, but may be less precise."
            )
        strata = self.stratify(problem.law, refitter.pool, sizes[number - 1], problem.output.is_event, rng)
        return ModelledBatch(
            drawn=StratifiedRuns.draw(
                strata.cells, strata.counts, rng, number, latin=True, deviations=strata.deviations
            ),
            block_counts=strata.block_counts,
            layout=strata.layout,
            is_refitted=refit.is_refitted,
            important_inputs=refit.important_inputs,
            notes=notes,
        )

    def _outcome(
        self, problem: ContinuousProblem, pilot: Array, done: list[tuple[ModelledBatch, Array]]
    ) -> Outcome:
        """From the outputs of the pilot, and each batch with its own."""
        scale = Scale.of(problem.output, pilot, *(outputs for _, outputs in done))
        done = [(batch, scale.g(outputs)) for batch, outputs in done]
        last, last_g = done[-1]
        important = list(range(problem.law.dimensions))
        batches = []
        for batch, g in done:
            summarize = partial(forecast_batch, batch.drawn, is_event=problem.output.is_event)
            batches.append(summarize_with_failures(summarize, g, batch.drawn.strata))
            important = batch.important_inputs or important
        return outcome(
            problem,
            batches,
            scale=scale,
            pilot=pilot,
            shared_variance=pool_variance(np.mean([batch.pool_errors(g) for batch, g in done], axis=0)),
            notes=[note for batch, _ in done for note in batch.notes],
            findings=[
                ImportantInputs(important_inputs=important),
                *self.describe(problem.law, last, scale.shown(last_g)),
            ],
        )

    def _pilot(self, problem: Problem, budget: int) -> int:
        if self.pilot is not None:
            return self.pilot
        wanted = max(budget // 12, USUAL_PILOT, PILOT_PER_INPUT * len(problem.input_names))
        return max(min(wanted, budget // 4), LEAST_PILOT)

    def _sizes(self, runs: int) -> list[int]:
        return batch_sizes(runs, min(self.batches, runs // LEAST_BATCH))

    def _pool_size(self, problem: ContinuousProblem, budget: int) -> int:
        for_events = self.pool_events / problem.rough_probability if problem.output.is_event else 0
        wanted = max(self.pool_per_run * budget, for_events, LEAST_POOL)
        most = MOST_POOL_NUMBERS / 2 / problem.law.dimensions  # rounding up may double it
        return 2 ** int(np.ceil(np.log2(self.pool or min(wanted, most))))
