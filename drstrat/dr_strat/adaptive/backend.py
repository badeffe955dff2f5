"""Adaptive DR-strat: before each batch, learn from all runs so far and solve the min-max again."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from drstrat import checks
from drstrat.backend import Backend, Plan, Progress, Steps, run_budget
from drstrat.dr_strat.adaptive.assembly import Assembly, Served, event_or_mean
from drstrat.dr_strat.adaptive.densities import Density, OptimalDensity
from drstrat.dr_strat.adaptive.design import Designer, for_each_quantity
from drstrat.dr_strat.adaptive.drawing import Design, batch_of, draw_batch
from drstrat.dr_strat.adaptive.joint_outcome import JointReporter
from drstrat.dr_strat.adaptive.outcome import Reporter, models_of
from drstrat.dr_strat.adaptive.records import DrawnBatch, DrawnBatches, of_quantity
from drstrat.dr_strat.adaptive.rehearsal import rehearse
from drstrat.dr_strat.adaptive.schedule import LEAST_BUDGET, batch_sizes
from drstrat.dr_strat.adaptive.shares import MinMax
from drstrat.dr_strat.adaptive.weights import batch_weight, learning_pace
from drstrat.dr_strat.ambiguity.base import Ambiguity, guarded_sets
from drstrat.dr_strat.ambiguity.guard import blamed_on
from drstrat.dr_strat.ambiguity.standard import L2
from drstrat.dr_strat.outer.bayesian import BayesianSearch
from drstrat.dr_strat.outer.history import MOST_EVALUATIONS
from drstrat.dr_strat.outer.strategies import Strategy
from drstrat.dr_strat.stratified import MOST_EFFORT
from drstrat.errors import DrstratError
from drstrat.memory import offer_interim, settle
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.laws.guard import rehearse_law
from drstrat.result import Outcome
from drstrat.sampling.forecaster import Forecaster, GPForecaster
from inner_solvers import AmbiguitySet, NominalSet
from inner_solvers.arrays import Array

EVEN_SHARE = 0.1  # of the defensive runs: spread over all cells alike, so that any new model can be answered
STATED_RUNS = 200  # what moments that were known beforehand count for in a batch's weight
LEARN_FROM = ("all", "uncertain", "nothing")
MOST_BATCHES = 200
MOST_BUDGET = 200_000


class AdaptiveDRStrat(Backend[Served]):
    """DR-strat that learns as it goes, over all inputs, and needs no pilot.

    Before each batch it fits a Gaussian process to all runs so far, shares the runs among the cells of the uncertain
    input by the min-max, and draws them where the outcome is in most doubt. The forecast is also its control variate.
    The estimate is unbiased however wrong the forecast is.

    Args:
        ambiguity: the sets that may hold the true input law. None means `L2()`. Continuous inputs have none.
        density: where to run within a cell. None means `OptimalDensity()`.
        forecaster: learns the output. None means the Gaussian process.
        batches: how many. None suits it to the budget: 8 for 500 runs.
        defensive: the share of each batch that ignores the forecast and the density.
        robust: false shares the runs for the input models alone. The worst case is still reported.
        learn_from: `all` inputs, only the `uncertain` ones, or `nothing`. The last two are for ablations.
        deterministic: whether one input always gives one output. No input is then run twice, and those that
            were run count exactly. None takes the simulator's own word. A wrong true biases the estimate.
        outer: the search over the strata's shares. None means `BayesianSearch()`.
        batch_gap: each batch's search stops this close to its lower bound,
        max_evaluations: or after this many evaluations.
        effort: multiplies the length of the search for the finished study's worst case.

    Examples:
        >>> import drstrat
        >>> result = drstrat.run(drstrat.problems.toy(), drstrat.AdaptiveDRStrat(batches=3), budget=90)
        >>> low, high = result.allocation.ranges["model_1"]
        >>> low < result.estimates[0].value < high
        True
    """

    name = "dr_adaptive"
    serves = (DiscreteProblem, ContinuousProblem)
    finds_quantiles = True
    serves_quantities = True

    def __init__(
        self,
        ambiguity: Ambiguity | None = None,
        *,
        density: Density | None = None,
        forecaster: Forecaster | None = None,
        batches: int | None = None,
        defensive: float = 0.15,
        robust: bool = True,
        learn_from: str = "all",
        deterministic: bool | None = None,
        outer: Strategy | None = None,
        batch_gap: float = 0.05,
        max_evaluations: int = 100,
        effort: int = 1,
    ) -> None:
        self.ambiguity = ambiguity or L2()
        self.density = density or OptimalDensity()
        self.forecaster = forecaster or GPForecaster()
        self.batches = (
            None if batches is None else checks.whole("backend.batches", batches, least=2, most=MOST_BATCHES)
        )
        self.defensive = checks.number("backend.defensive", defensive, least=0.01, most=1)
        self.robust = checks.flag("backend.robust", robust)
        self.learn_from = checks.choice("backend.learn_from", learn_from, LEARN_FROM)
        self.deterministic = (
            None if deterministic is None else checks.flag("backend.deterministic", deterministic)
        )
        self.outer = outer or BayesianSearch()
        self.batch_gap = checks.number("backend.batch_gap", batch_gap, least=1e-4, most=1)
        self.max_evaluations = checks.whole(
            "max_evaluations", max_evaluations, least=1, most=MOST_EVALUATIONS
        )
        self.effort = checks.whole("effort", effort, least=1, most=MOST_EFFORT)

    def check_ahead(self, problem: Served, budget: int) -> None:
        self._check(problem, budget)
        self._sets(problem)

    def plan(
        self, problem: Served, budget: float | None, rng: np.random.Generator, progress: Progress
    ) -> Plan:
        runs = run_budget(problem, budget)
        self._check(problem, runs)
        sets = self._sets(problem)
        assembly = Assembly(self.forecaster, self.learn_from)
        learner = assembly.learner(problem)
        inputs = learner.inputs
        against = sets if self.robust and sets else [NominalSet(pmf) for pmf in models_of(problem).values()]
        min_max = MinMax(
            strata=inputs.strata,
            sets=against,
            outer=self.outer,
            gap=self.batch_gap,
            max_evaluations=self.max_evaluations,
        )
        cells = len(inputs.strata)
        plain, pmfs = settle("plain shares", lambda: min_max.shares(np.ones(cells), rng)[:2], rng)
        designer = Designer(
            learner=learner,
            density=self.density,
            min_max=replace(min_max, known=pmfs),
            plain_shares=(1 - EVEN_SHARE) * plain + EVEN_SHARE / cells,
            defensive=self.defensive,
            deterministic=problem.deterministic if self.deterministic is None else self.deterministic,
        )
        if not any(each.is_mean for each in problem.quantities.values() or [learner.output]):
            designer = assembly.for_rare_events(designer, problem)
        reporting = JointReporter if problem.quantities else Reporter
        reporter = reporting(problem=problem, ambiguity=self.ambiguity, sets=sets, effort=self.effort)
        steps = partial(self._steps, designer, reporter, runs, progress)
        return Plan(
            steps=partial(steps, None),
            steps_after=steps,
            notes=self.ambiguity.notes(problem) if isinstance(problem, DiscreteProblem) else (),
            adaptive=True,
        )

    def _steps(
        self,
        designer: Designer,
        reporter: Reporter,
        budget: int,
        progress: Progress,
        earlier: Outcome | None,
        rng: np.random.Generator,
    ) -> Steps:
        """One whole study, or the further stage of one whose outcome so far is `earlier`."""
        so_far = earlier.found(DrawnBatches) if earlier else None
        batches: list[DrawnBatch] = list(so_far.batches) if so_far else []
        problem = reporter.problem
        outputs = np.empty((0, len(problem.quantities)) if problem.quantities else 0)
        if so_far:
            outputs = so_far.outputs if so_far.every_output is None else so_far.every_output
        sizes = batch_sizes(budget, len(problem.input_names), self.batches, len(outputs))
        last = len(batches) + len(sizes)
        for size in sizes:
            progress(f"Choosing batch {len(batches) + 1} of {last}, after {len(outputs):,} runs")
            batch = settle(
                "batch", partial(self._next_batch, designer, reporter, batches, outputs, size, rng), rng
            )
            if len(batch.runs):
                outputs = np.concatenate([outputs, reporter.checked_outputs(batch.runs, (yield batch.runs))])
            batches.append(batch)
            offer_interim(partial(reporter.estimates, batches[:], outputs))
            if len(batch.runs) < size:  # a deterministic simulator has run every input
                break
        progress("Finding the worst case")
        return reporter.outcome(batches, outputs, rng)

    def _next_batch(
        self,
        designer: Designer,
        reporter: Reporter,
        batches: Sequence[DrawnBatch],
        outputs: Array,
        size: int,
        rng: np.random.Generator,
    ) -> DrawnBatch:
        learner = designer.learner
        before = len(outputs) + (STATED_RUNS if learner.inputs.stated is not None else 0)
        design = designer.learnt(batches, outputs, size, rng) if before else designer.exploring(size, rng)
        knowledge = before if learner.forecaster else min(before, 1)
        is_continuous = reporter.problem.finite_inputs is None
        weight = batch_weight(size, knowledge, is_continuous=is_continuous)
        first, *others = for_each_quantity(design, len(reporter.problem.quantities))
        batch = self._draw(first, weight, rng)
        tags = {
            "batch": np.full(len(batch.runs), len(batches) + 1),
            **reporter.problem.cell_tags(batch.cells),
        }
        runs = replace(batch.runs, tags=tags)
        each = [
            replace(batch, runs=runs),
            *(batch_of(replace(own, state=None), weight, batch.rows, runs) for own in others),
        ]
        if is_continuous or design.focus:
            paces = [
                learning_pace(of_quantity(batches, place), is_continuous=is_continuous)
                for place in range(len(each))
            ]
            each = [replace(own, pace=pace) for own, pace in zip(each, paces, strict=True)]
        return replace(each[0], others=each[1:])

    def _draw(self, design: Design, weight: float, rng: np.random.Generator) -> DrawnBatch:
        """The benchmarks override this, to work out each design's exact variance."""
        return draw_batch(design, weight, rng)

    def _sets(self, problem: Served) -> list[AmbiguitySet]:
        return guarded_sets(self.ambiguity, problem) if isinstance(problem, DiscreteProblem) else []

    def _check(self, problem: Served, budget: int) -> None:
        """Refuse, before any run, a budget or a plug-in that cannot work."""
        if not LEAST_BUDGET <= budget <= MOST_BUDGET:
            raise DrstratError(
                f"backend=dr_adaptive takes from {LEAST_BUDGET} to {MOST_BUDGET:,} runs, beside any pilot, and has "
                f"{budget:,}. Change the budget, or use backend=crude."
            )
        is_event = not event_or_mean(problem).is_mean and not problem.quantities
        if getattr(self.density, "needs_an_event", False) and not is_event:
            asked = "there are several quantities" if problem.quantities else "the mean is asked for"
            raise DrstratError(
                f"The density {type(self.density).__name__} needs a threshold, and {asked}. "
                "Use density=optimal."
            )
        rehearse(self.density, self.forecaster, len(problem.input_names), is_event=is_event)
        if isinstance(problem, ContinuousProblem):
            rehearse_law(problem.law)
        else:
            with blamed_on(f"The search {type(self.outer).__name__}"):
                self.outer.check()
