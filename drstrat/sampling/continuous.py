"""The base of the backends for continuous inputs, and how they ask for runs."""

from abc import abstractmethod
from collections.abc import Generator, Sequence
from functools import partial

import numpy as np

from drstrat.backend import Backend, Plan, Progress, Steps, run_budget
from drstrat.errors import DrstratError
from drstrat.problems.continuous import ContinuousProblem
from drstrat.runs import Runs, draw_seeds
from drstrat.sampling.failures import with_account
from inner_solvers.arrays import Array, IntArray

PILOT = 0  # the pilot's number in the batch column of design.csv


class ContinuousBackend(Backend[ContinuousProblem]):
    """A backend that needs no planning: all that it learns, it learns from its own runs."""

    serves = ContinuousProblem
    adaptive = True

    @abstractmethod
    def steps(self, problem: ContinuousProblem, budget: int, rng: np.random.Generator) -> Steps:
        """Make one replication.

        Args:
            problem: the input law and the output to estimate.
            budget: the runs to make, with any pilot.
            rng: the source of all its randomness.

        Returns:
            A generator that yields each batch of runs, is sent their outputs, and returns the outcome.
        """

    def check(self, problem: ContinuousProblem, budget: int) -> Sequence[str]:
        """Refuse, before any run, a problem or budget that cannot work.

        Args:
            problem: the input law and the output to estimate.
            budget: the runs to make, with any pilot.

        Returns:
            Notes for the user, such as that the estimate will be biased.
        """
        return ()

    def plan(
        self, problem: ContinuousProblem, budget: float | None, rng: np.random.Generator, progress: Progress
    ) -> Plan:
        """Check the problem and the budget. Nothing else is settled before the runs.

        Args:
            problem: the input law and the output to estimate.
            budget: the runs to make, with any pilot.
            rng: not used, since each replication brings its own.
            progress: not used.

        Returns:
            The plan that every replication starts from.
        """
        runs = run_budget(problem, budget)
        return Plan(
            notes=self.check(problem, runs),
            steps=partial(self._steps_with_account, problem, runs),
            adaptive=self.adaptive,
        )

    def _steps_with_account(self, problem: ContinuousProblem, budget: int, rng: np.random.Generator) -> Steps:
        """`steps`, with an account of the runs that failed."""
        steps = self.steps(problem, budget, rng)
        inputs, outputs = [], []
        runs = next(steps)
        while True:
            inputs.append(runs.inputs)
            outputs.append((yield runs))
            try:
                runs = steps.send(outputs[-1])
            except StopIteration as end:
                outcome = end.value
                break
        return with_account(outcome, problem.input_names, np.vstack(inputs), np.concatenate(outputs))


def simulate(
    inputs: Array, rng: np.random.Generator, batch: int, strata: IntArray | None = None
) -> Generator[Runs, Array, Array]:
    """Ask for one batch of runs, as `outputs = yield from simulate(...)`. NaN marks a run that failed."""
    count = len(inputs)
    tags = {"batch": np.full(count, batch), "stratum": np.zeros(count, int) if strata is None else strata + 1}
    outputs = yield Runs(inputs, draw_seeds(rng, count), tags)
    if np.isinf(outputs).any():
        row = np.isinf(outputs).argmax()
        raise DrstratError(
            f"The simulator returned {outputs[row]:g} at {inputs[row].tolist()}. "
            "Outputs must be finite. Return NaN for a run that failed."
        )
    return outputs
