"""All the goals at one design, from one study by any backend. Every run is kept for the regression."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from drstrat.backend import Backend, Plan, Sampler
from drstrat.errors import DrstratError, PluginError, describe_failure
from drstrat.memory import offer_interim, settle
from drstrat.mlmc.optimize.evaluation import Evaluated
from drstrat.mlmc.optimize.robust.worst import Worst, known, read_worst
from drstrat.problems.base import Problem
from drstrat.problems.design import DesignProblem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.output import Output
from drstrat.problems.task import UNNAMED
from drstrat.result import Outcome
from drstrat.runs import Runs
from inner_solvers.arrays import Array

ROUND_OFF = 1e-9  # of a budget, in a sum of costs

HeadStart = tuple[Array, Array]  # random inputs, and the first output that they are expected to give


@dataclass(kw_only=True, eq=False)
class Estimated(Evaluated):
    """A design, with each goal under every input model."""

    worst: list[Worst] = field(default_factory=list)


class RunBook:
    """Makes a search's runs, and keeps those of the finest level. Each has the design, and then the random inputs."""

    def __init__(self, problem: DesignProblem) -> None:
        self._problem = problem
        self.points = np.empty((0, len(problem.input_names)))
        self.outputs = np.empty((0, len(problem.quantities) or 1))
        self.cost = 0.0
        self.failed = 0
        self.interim: Callable[[], Outcome] | None = None

    def make(self, runs: Runs) -> Generator[Runs, Array, Array]:
        """The outputs have a column for each that the goals read."""
        runs = self._problem.with_levels(runs)
        offer_interim(self.interim or _nothing_yet)  # in place of the estimating backend's own
        outputs = (yield runs).reshape(len(runs), -1)
        self.cost += self._problem.cost_of(runs)
        self.failed += int(np.isnan(outputs[:, 0]).sum())
        levels = self._problem.level_count
        is_finest = runs.tags["level"] == levels if levels else np.ones(len(runs), dtype=bool)
        self.points = np.vstack([self.points, runs.inputs[is_finest]])
        self.outputs = np.vstack([self.outputs, outputs[is_finest]])
        return outputs


class DesignEstimator:
    def __init__(self, problem: DesignProblem, backend: Backend) -> None:
        self.problem = problem
        self.backend = backend
        self._quantities: dict[Output, str] = {}  # goals with one output share a quantity
        for target in problem.noisy_targets:
            assert target.output is not None
            self._quantities.setdefault(target.output, target.name)
        if len(self._quantities) == 1 and not backend.serves_quantities:
            self._quantities = dict.fromkeys(self._quantities, UNNAMED)

    def check(self, budget: int, rng: np.random.Generator) -> list[str]:
        """Refuse, before any run, a backend that cannot make an estimate with `budget`. Return its plan's notes."""
        question, backend = self._question(None), self.backend
        lacks = {
            "serve these random inputs": not backend.can_serve(question),
            "serve several input models": question.population and not backend.serves_models,
            "estimate a quantile": any(each.tail for each in self._quantities)
            and not backend.finds_quantiles,
            "estimate several goals at once": question.quantities and not backend.serves_quantities,
        }
        if lacking := [what for what, is_lacking in lacks.items() if is_lacking]:
            raise DrstratError(f"backend={backend.name} cannot {lacking[0]}. Use backend=dr_adaptive.")
        try:
            return list(self._plan(question, budget, rng).notes)
        except DrstratError as error:
            raise type(error)(
                f"An estimate of this search gets as few as {budget:,} runs. {error}"
            ) from error

    def estimate(
        self,
        design: Array,
        budget: int,
        book: RunBook,
        rng: np.random.Generator,
        head_start: HeadStart | None = None,
    ) -> Generator[Runs, Array, Estimated]:
        """The exact goals come first, so that no run is spent on a design where one fails."""
        exact = settle("exact goals", partial(exact_statistics, self.problem, design))
        if isinstance(exact, str):
            return Estimated(design=design, failure=exact)
        question, before = self._question(head_start), book.cost
        sampler = self._plan(question, budget, rng).start(rng)
        failure = yield from self._sample(sampler, design, book, before + budget)
        cost = (book.cost - before) * self.problem.finest_cost
        if failure:
            return Estimated(design=design, cost=cost, failure=failure)
        outcome, models = sampler.outcome, list(question.task().models)
        if self.problem.failures == "random":
            hoped = [
                replace(each, interval=each.interval_if_random or each.interval) for each in outcome.estimates
            ]
            outcome = replace(outcome, estimates=hoped)
        worst = [
            known(target, exact[target.name])
            if target.output is None
            else read_worst(target, outcome, self._quantities[target.output], models, self.backend.name)
            for target in self.problem.targets
        ]
        estimates = [each.estimate for each in worst]
        return Estimated(design=design, estimates=estimates, outcomes=[outcome], cost=cost, worst=worst)

    def _sample(
        self, sampler: Sampler, design: Array, book: RunBook, most_cost: float
    ) -> Generator[Runs, Array, str | None]:
        """Feed the sampler. Return why the design has no estimate, if most of its runs fail."""
        columns = [self.problem.column_of(each) for each in self._quantities]
        made = failed = 0
        while (asked := sampler.ask()) is not None:
            runs = replace(asked, inputs=np.hstack([np.tile(design, (len(asked), 1)), asked.inputs]))
            if book.cost + self.problem.cost_of(runs) > most_cost * (1 + ROUND_OFF):
                raise PluginError(
                    f"The backend {self.backend.name} asked for more runs than an estimate's share of the budget. "
                    "Its last batch was not run. Make it keep to the budget."
                )
            outputs = (yield from book.make(runs))[:, columns]
            made, failed = made + len(runs), failed + int(np.isnan(outputs[:, 0]).sum())
            if failed == made:  # the rest of its share would be lost too
                break
            try:
                sampler.tell(outputs)
            except DrstratError:  # a backend may find too few outputs to estimate from
                if 2 * failed <= made:
                    raise
                break
        return f"{failed:,} of its {made:,} runs failed." if 2 * failed > made else None

    def _plan(self, question: Problem, budget: int, rng: np.random.Generator) -> Plan:
        plan = self.backend.plan(question, budget, rng, lambda _: None)
        return replace(plan, quantities=question.quantities)

    def _question(self, head_start: HeadStart | None) -> Problem:
        """The random inputs as an ordinary problem, which asks for every goal's output."""
        question = self.problem.inputs.asking({name: each for each, name in self._quantities.items()})
        question.deterministic = self.problem.deterministic
        if isinstance(question, DiscreteProblem):  # any moments that it states are of no design
            question.mean = np.full(len(question.support), 0.5 * question.is_indicator)
            question.variance = np.full(len(question.support), 0.25)
            question.has_moments = question.knows_scale = False
        if head_start is not None:
            task = replace(question.task(), pilot=head_start)
            question.task = lambda: task  # type: ignore[method-assign]
        return question


def exact_statistics(problem: DesignProblem, design: Array) -> dict[str, float] | str:
    """Those of the exact goals by name, or why one has none."""
    values = {}
    for target in problem.targets:
        if target.exact is None:
            continue
        try:
            values[target.name] = float(target.exact(design.copy()))
        except Exception as error:
            return f"The {target.name} raised {describe_failure(error)}."
        if not math.isfinite(values[target.name]):
            return f"The {target.name} is {values[target.name]}."
    return values


def _nothing_yet() -> Outcome:
    raise DrstratError("No design has been estimated yet.")
