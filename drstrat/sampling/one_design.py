"""Backends that draw the whole budget at once, and average g over it."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from drstrat.backend import Steps
from drstrat.errors import DrstratError
from drstrat.memory import settle
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.laws.base import InputLaw
from drstrat.problems.scale import Scale
from drstrat.runs import Runs
from drstrat.sampling.batches import outcome
from drstrat.sampling.continuous import ContinuousBackend, RunLog
from drstrat.sampling.cube import plain_batch
from drstrat.sampling.drawn import make_runs
from inner_solvers.arrays import Array, IntArray


class OneDesign(ContinuousBackend):
    """One batch of equally weighted runs, with the error that they have if they are independent."""

    adaptive = False
    is_plain_mean = True

    @abstractmethod
    def design(self, law: InputLaw, count: int, rng: np.random.Generator) -> Array:
        """Draw the inputs of every run.

        Args:
            law: of the inputs. Each row must follow it.
            count: the number of runs.
            rng: the source of randomness.

        Returns:
            The inputs, as (count, dimensions).
        """

    def check(self, problem: ContinuousProblem, budget: int) -> Sequence[str]:
        if budget < 2:
            raise DrstratError("One run cannot show its own error. Give a budget of 2 or more.")
        return ()

    def steps(self, problem: ContinuousProblem, budget: int, rng: np.random.Generator) -> Steps:
        runs = settle("batch", lambda: make_runs(self.design(problem.law, budget, rng), rng, 1), rng)
        outputs = yield from RunLog(problem).simulate(runs)
        scale = Scale.of(problem.output, outputs)
        return outcome(problem, [plain_batch(scale.g(outputs))], scale=scale)


class IndependentDraws(OneDesign):
    """What `Crude` does for continuous inputs."""

    name = "crude"

    def design(self, law: InputLaw, count: int, rng: np.random.Generator) -> Array:
        return law.sample(rng, count)

    def runs(self, law: InputLaw, count: int, rng: np.random.Generator) -> Runs:
        return make_runs(self.design(law, count, rng), rng, 1)

    def replicates(self, count: int) -> IntArray:
        return np.arange(count)

    def unit(self, count: int, dimensions: int, rng: np.random.Generator) -> Array:
        return np.maximum(rng.random((count, dimensions)), np.finfo(float).eps)
