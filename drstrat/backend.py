"""The protocol that one loop drives for every backend."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.helpers.largest import with_largest
from drstrat.problems.base import Problem
from drstrat.problems.multilevel import MultilevelProblem
from drstrat.problems.output import Output
from drstrat.result import Allocation, Outcome
from drstrat.runs import MOST_RUNS, Runs
from drstrat.simulators.outputs import NotNumbers, as_numbers, fail_infinite
from inner_solvers.arrays import Array

Progress = Callable[[str], None]
Steps = Generator[Runs, Array, Outcome]
Served = TypeVar("Served", bound=Problem)  # the kind of problem that a backend serves

FIRST_BATCH_ONLY = (
    "These runs are only the first batch, since this backend chooses its later runs from the outputs. "
    "To make them elsewhere and go on, give allocate a study_dir, and then the outputs of each batch."
)


class Sampler:
    """One replication. `ask` for runs and `tell` their outputs until `ask` gives None; then read `outcome`.

    Args:
        steps: a generator that yields each batch of runs, is sent its outputs, and returns the outcome.
        quantities: the problem's, if it has several. The steps are then sent a column for each.
    """

    def __init__(self, steps: Steps, quantities: Mapping[str, Output] | None = None) -> None:
        self._steps = steps
        self._output_names = [each.of for each in (quantities or {}).values()]
        self._outcome: Outcome | None = None
        self._pending: Runs | None = None
        self._advance(None)

    def ask(self) -> Runs | None:
        """Look at the runs that await their outputs.

        Returns:
            The next batch, the same until `tell` is called. None once the replication has ended.
        """
        return self._pending

    def expect(self, quantities: int) -> None:
        """Take a column of outputs for each of a problem's `quantities`. A plan that names them needs no such call.

        Args:
            quantities: how many it has. With 0, each run has one output.
        """
        if quantities != len(self._output_names):
            self._output_names = [None] * quantities

    def tell(self, outputs: Array | Mapping[str, Array]) -> None:
        """Hand over the outputs of the batch that `ask` gave.

        Args:
            outputs: Y for each run, in order. NaN marks a run that failed, and so do infinity, None,
                pandas' NA and a masked value. If the problem's quantities read several outputs, give those by
                name, or a column for each quantity.
        """
        names = self._output_names
        if isinstance(outputs, Mapping):
            outputs = with_largest(outputs, filter(None, names))
            if not names or not set(names) <= set(outputs):
                wanted = ", ".join(dict.fromkeys(filter(None, names))) or "one array, with no name"
                raise DrstratError(
                    f"The outputs are named {', '.join(outputs)}, and the study reads {wanted}."
                )
            columns = [self._as_column(outputs[str(name)]) for name in names]
            self._advance(np.column_stack(columns))
        elif len(set(names)) > 1 or (len(names) > 1 and np.shape(outputs)[1:] == (len(names),)):
            self._advance(self._as_numbers(outputs, (len(names),)))
        else:
            column = self._as_column(outputs)
            self._advance(np.column_stack([column] * len(names)) if names else column)

    def _as_column(self, outputs: Array) -> Array:
        return self._as_numbers(outputs, (), (1,)).ravel()

    def _as_numbers(self, outputs: Array, *shapes_of_a_run: tuple[int, ...]) -> Array:
        try:
            outputs = fail_infinite(as_numbers(outputs))
        except NotNumbers:
            raise DrstratError("The outputs must be real numbers, with NaN for a run that failed.") from None
        asked = 0 if self._pending is None else len(self._pending)
        if not asked or outputs.shape not in [(asked, *shape) for shape in shapes_of_a_run]:
            each = f"{shapes_of_a_run[0][0]} outputs" if shapes_of_a_run[0] else "an output"
            raise DrstratError(f"{asked} runs await {each} each, but the outputs have shape {outputs.shape}.")
        return outputs

    @property
    def outcome(self) -> Outcome:
        """The estimates, once `ask` has given None."""
        if self._outcome is None:
            raise DrstratError("Some runs still await their outputs. Go on until ask() returns None.")
        return self._outcome

    def _advance(self, outputs: Array | None) -> None:
        try:
            self._pending = next(self._steps) if outputs is None else self._steps.send(outputs)
        except StopIteration as end:
            self._pending, self._outcome = None, end.value


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """What a backend settles before any run, and every replication shares.

    Args:
        steps: from a random generator to one replication, which yields each batch and is sent its outputs.
        allocation: the runs in each stratum, if they are fixed.
        notes: what the user should know about the plan.
        adaptive: whether later batches depend on the outputs of earlier ones.
        lists_runs: whether the result keeps every run. An optimization makes millions.
        expects_failures: whether a whole batch may fail for a reason of its own, as a bad design does.
            Otherwise that is taken for an outage, and stops the study.
        steps_after: like `steps`, for a top-up that learns from the stages before it. It is given their outcome,
            and returns that of the whole study. None makes the stages independent, and averages them.
        quantities: the problem's, if it has several.
        is_plain_mean: whether there is one batch, whose runs all weigh alike. They can then answer any question.
        is_one_batch: whether there is one batch of weighted runs, whose `Sample` is offered before their outputs.
    """

    steps: Callable[[np.random.Generator], Steps]
    allocation: Allocation | None = None
    notes: Sequence[str] = ()
    adaptive: bool = False
    lists_runs: bool = True
    expects_failures: bool = False
    steps_after: Callable[[Outcome, np.random.Generator], Steps] | None = None
    quantities: Mapping[str, Output] = field(default_factory=dict)
    is_plain_mean: bool = False
    is_one_batch: bool = False

    @property
    def offline_notes(self) -> list[str]:
        """What a result that lists the first batch and makes no run must say."""
        return [FIRST_BATCH_ONLY] if self.adaptive else []

    def start(self, rng: np.random.Generator) -> Sampler:
        """Begin one replication.

        Args:
            rng: all its randomness.

        Returns:
            A sampler, with its first batch ready.
        """
        return Sampler(self.steps(rng), self.quantities)


class Backend(ABC, Generic[Served]):
    """A method that decides which runs to make. Subclass it, set `name` and `serves`, and write `plan`.

    Attributes:
        name: how results and messages refer to it.
        serves: the class or classes of problem that it can take.
        finds_quantiles: whether it can estimate an output's `quantile` or `return_period`.
        serves_quantities: whether it can plan for a problem's `quantities`. Its outputs then have a column for each.
        serves_models: whether it can plan for a continuous problem's `models` and `rows`.
        needs_moments: whether it cannot plan for binned inputs with no pilot.
    """

    name: str
    serves: type[Problem] | tuple[type[Problem], ...] = Problem
    finds_quantiles = False
    serves_quantities = False
    serves_models = False
    needs_moments = False

    @property
    def uses_levels(self) -> bool:
        """Whether it runs the cheaper levels of `problem.costs`. One that is made for multilevel problems does."""
        kinds = self.serves if isinstance(self.serves, tuple) else (self.serves,)
        return MultilevelProblem in kinds and not getattr(self, "finest_only", False)

    def can_serve(self, problem: Problem) -> bool:
        """Check the kind of a problem.

        Args:
            problem: any problem.

        Returns:
            Whether `serves` covers it.
        """
        return isinstance(problem, self.serves)

    def check_ahead(self, problem: Served, budget: int) -> None:
        """Refuse what `plan` would refuse whatever the problem's pilot shows, before that pilot is paid for.

        Args:
            problem: with its pilot still to run.
            budget: the runs that are left after the pilot.
        """

    @abstractmethod
    def plan(
        self, problem: Served, budget: float | None, rng: np.random.Generator, progress: Progress
    ) -> Plan:
        """Settle whatever needs no simulator run.

        Args:
            problem: one that this backend serves.
            budget: the simulator cost to spend, or None if neither the user nor the problem gives one.
            rng: all the randomness of planning.
            progress: shows one line of text to the user.

        Returns:
            The plan that every replication follows.
        """


def run_budget(problem: Problem, budget: float | None) -> int:
    """Check the budget of a backend that counts in runs.

    Args:
        problem: named in the error if there is no budget.
        budget: as `Backend.plan` received it.

    Returns:
        The budget as a whole number of runs.
    """
    if budget is None:
        raise DrstratError(
            f"{problem.name} has no budget of its own. Give the number of runs, as in budget=500."
        )
    return checks.whole("budget", budget, least=1, most=MOST_RUNS)
