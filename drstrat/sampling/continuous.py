"""The base of the backends for continuous inputs, and how they ask for runs."""

from abc import abstractmethod
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from drstrat.backend import Backend, Plan, Progress, Steps, run_budget
from drstrat.errors import DrstratError
from drstrat.estimation.failures import with_account
from drstrat.estimation.sample import Sample
from drstrat.memory import offer_interim
from drstrat.problems.base import Problem
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.laws.guard import check_inputs, rehearse_law
from drstrat.result import Outcome
from drstrat.runs import Runs
from drstrat.sampling.batches import RunWeights
from inner_solvers.arrays import Array


class ContinuousBackend(Backend[ContinuousProblem]):
    """A backend that needs no planning: all that it learns, it learns from its own runs."""

    serves: type[Problem] | tuple[type[Problem], ...] = ContinuousProblem
    adaptive = True
    is_plain_mean = False
    fixes_weights = True  # whether each run's weight is settled before its output is seen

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
        rehearse_law(problem.law)
        return Plan(
            notes=self.check(problem, runs),
            steps=partial(self._steps_with_account, problem, runs),
            adaptive=self.adaptive,
            is_plain_mean=self.is_plain_mean,
        )

    def _steps_with_account(self, problem: ContinuousProblem, budget: int, rng: np.random.Generator) -> Steps:
        """`steps`, with an account of the runs that failed, and the weighted runs for other questions."""
        steps = self.steps(problem, budget, rng)
        batches, outputs = [], []
        runs = next(steps)
        while True:
            batches.append(runs)
            outputs.append((yield runs))
            try:
                runs = steps.send(outputs[-1])
            except StopIteration as end:
                outcome = end.value
                break
        inputs = np.vstack([each.inputs for each in batches])
        if (found := outcome.found(RunWeights)) and self.fixes_weights and not self.is_plain_mean:
            runs = Runs(inputs, np.concatenate([each.seeds for each in batches]))
            sample = Sample.of_weights(runs, found.weights, found.strata)
            outcome = replace(outcome, findings=[*outcome.findings, sample])
        return with_account(outcome, problem.input_names, inputs, np.concatenate(outputs))


class RunLog:
    """The runs of one replication so far. NaN marks the output of one that failed."""

    def __init__(self, problem: ContinuousProblem) -> None:
        self._law = problem.law
        self.inputs: Array = np.empty((0, problem.law.dimensions))
        self.outputs: Array = np.empty(0)

    def simulate(
        self, runs: Runs, so_far: Callable[[], Outcome] | None = None
    ) -> Generator[Runs, Array, Array]:
        """Ask for one batch, as `outputs = yield from log.simulate(runs)`.

        `so_far` estimates from the earlier batches, for a study that is stopped during this one.
        """
        check_inputs(self._law, runs.inputs, len(runs.tags["stratum"]))
        if so_far is not None:
            offer_interim(lambda: with_account(so_far(), self._law.names, self.inputs, self.outputs))
        outputs = yield runs
        if np.isinf(outputs).any():
            row = np.isinf(outputs).argmax()
            raise DrstratError(
                f"The simulator returned {outputs[row]:g} at {runs.inputs[row].tolist()}. "
                "Outputs must be finite. Return NaN for a run that failed."
            )
        self.inputs = np.vstack([self.inputs, runs.inputs])
        self.outputs = np.concatenate([self.outputs, outputs])
        return outputs
