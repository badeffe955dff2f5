"""A call option whose volatility is uncertain, priced by Euler's method with ever more steps."""

import numpy as np

from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.study import study
from drstrat.runs import Runs
from drstrat.simulators.base import Simulator
from drstrat.simulators.formula import uniforms
from inner_solvers.arrays import Array, IntArray

STEPS = (1, 4, 16, 64, 256)  # of each level
DRIFT = 0.05
MEDIANS = {"calm": 0.15, "usual": 0.25, "wild": 0.4}  # of the volatility, under each input model
BUDGET = 200  # runs of the finest level


class EulerCall(Simulator):
    """Y = max(S − 1, 0) at time 1, where dS = S (drift dt + volatility dW) and S starts at 1.

    A run's path W depends on its seed alone. Each level splits the steps of the one before, so all levels share it.
    """

    def __call__(self, runs: Runs) -> Array:
        outputs = np.empty(len(runs))
        for level in np.unique(runs.tags["level"]).tolist():
            own = runs.tags["level"] == level
            rises = _increments(runs.seeds[own], level)
            prices = np.prod(1 + DRIFT / rises.shape[1] + runs.inputs[own, :1] * rises, axis=1)
            outputs[own] = np.maximum(prices - 1, 0)
        return outputs


def _increments(seeds: IntArray, level: int) -> Array:
    """Of W over each step, (runs, steps). A step's parts are normal, given that they sum to its own."""
    from scipy.special import ndtri

    rises, used = ndtri(uniforms(seeds))[:, None], 1
    for steps in STEPS[1:level]:
        fresh = np.column_stack([ndtri(uniforms(seeds, used + each)) for each in range(steps)]) / np.sqrt(
            steps
        )
        parts = fresh.reshape(len(seeds), rises.shape[1], -1)
        parts += (rises - parts.sum(axis=2))[:, :, None] / parts.shape[2]
        rises, used = parts.reshape(len(seeds), steps), used + steps
    return rises


def volatility() -> DiscreteProblem:
    """Build a problem with three input models and five levels, which every backend serves.

    The volatility lies on 20 bins from 0.05 to 0.85. Its models are lognormal, each with an L2 radius of 0.05. A run
    costs its steps over 256.

    Returns:
        The problem, with its simulator and a budget of 200.

    Examples:
        >>> import drstrat
        >>> drstrat.problems.volatility().level_count
        5
    """
    laws = {
        name: {"family": "lognorm", "s": 0.25, "scale": median, "radius": 0.05}
        for name, median in MEDIANS.items()
    }
    grid = {"name": "volatility", "low": 0.05, "high": 0.85, "step": 0.04}
    problem = study(grid, laws, costs=[steps / STEPS[-1] for steps in STEPS], name="volatility")
    problem.simulator, problem.budget = EulerCall(), BUDGET
    return problem
