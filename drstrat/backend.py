"""The protocol that one loop drives for every backend."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from drstrat import checks
from drstrat.errors import DrstratError
from drstrat.problems.base import Problem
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
    """

    _quantities = 0

    def __init__(self, steps: Steps) -> None:
        self._steps = steps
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
        """Take a column of outputs for each of a problem's `quantities` from now on.

        Args:
            quantities: how many it has. With 0, each run has one output.
        """
        self._quantities = quantities

    def tell(self, outputs: Array) -> None:
        """Hand over the outputs of the batch that `ask` gave.

        Args:
            outputs: Y for each run, in order. NaN marks a run that failed, and so do infinity, None,
                pandas' NA and a masked value.
        """
        try:
            outputs = fail_infinite(as_numbers(outputs))
        except NotNumbers:
            raise DrstratError("The outputs must be real numbers, with NaN for a run that failed.") from None
        asked = 0 if self._pending is None else len(self._pending)
        shapes = [(asked, self._quantities)] if self._quantities else [(asked,), (asked, 1)]
        if not asked or outputs.shape not in shapes:
            raise DrstratError(
                f"{asked} runs await an output each, but the outputs have shape {outputs.shape}."
            )
        self._advance(outputs if self._quantities else outputs.ravel())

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
    """

    steps: Callable[[np.random.Generator], Steps]
    allocation: Allocation | None = None
    notes: Sequence[str] = ()
    adaptive: bool = False
    lists_runs: bool = True
    expects_failures: bool = False
    steps_after: Callable[[Outcome, np.random.Generator], Steps] | None = None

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
        return Sampler(self.steps(rng))


class Backend(ABC, Generic[Served]):
    """A method that decides which runs to make. Subclass it, set `name` and `serves`, and write `plan`.

    Attributes:
        name: how results and messages refer to it.
        serves: the class or classes of problem that it can take.
        finds_quantiles: whether it can estimate an output's `quantile` or `return_period`.
        serves_quantities: whether it can plan for a problem's `quantities`. Its outputs then have a column for each.
    """

    name: str
    serves: type[Problem] | tuple[type[Problem], ...] = Problem
    finds_quantiles = False
    serves_quantities = False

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
