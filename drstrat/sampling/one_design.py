"""Backends that spend the whole budget on one design, and average g over it."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from drstrat.backend import Steps
from drstrat.errors import DrstratError
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.laws.base import InputLaw
from drstrat.sampling.batches import ContinuousBackend, outcome, simulate
from drstrat.sampling.cube import plain_batch
from inner_solvers.arrays import Array


class OneDesign(ContinuousBackend):
    adaptive = False

    @abstractmethod
    def design(self, law: InputLaw, count: int, rng: np.random.Generator) -> Array: ...

    def check(self, problem: ContinuousProblem, budget: int) -> Sequence[str]:
        if budget < 2:
            raise DrstratError("One run cannot show its own error. Give a budget of 2 or more.")
        return ()

    def steps(self, problem: ContinuousProblem, budget: int, rng: np.random.Generator) -> Steps:
        outputs = yield from simulate(self.design(problem.law, budget, rng), rng, 1)
        return outcome(problem, [plain_batch(problem.output(outputs))])


class IndependentDraws(OneDesign):
    """What `Crude` does for continuous inputs."""

    name = "crude"

    def design(self, law: InputLaw, count: int, rng: np.random.Generator) -> Array:
        return law.sample(rng, count)
