"""The suite, from easy to unsolved. docs/reference/bench.md describes each problem."""

from collections.abc import Callable
from functools import partial

from drstrat.bench.suite.allocations import AllocationTask
from drstrat.bench.suite.base import Task
from drstrat.bench.suite.designs import DesignTask, problem18_at, rosenbrock_at
from drstrat.bench.suite.strata import StrataTask
from drstrat.helpers import checks
from drstrat.problems.builtin.multilevel_examples import problem18_objective, rosenbrock_objective

# A problem's place here fixes its random numbers, so new ones go at the end.
SUITE: dict[str, Callable[..., Task]] = {
    "allocation_cuts": partial(
        AllocationTask, strata=8, with_cuts=True, starts=1, evaluations=8, targets=(1, 1e-3)
    ),
    "problem18": partial(
        DesignTask,
        at=problem18_at,
        objective=problem18_objective,
        optimum=(2.0,),
        starts=3,
        evaluations=12,
        targets=(0.3, 3e-4),
    ),
    "allocation_plain": partial(
        AllocationTask, strata=5, with_cuts=False, starts=5, evaluations=20, targets=(2, 0.01)
    ),
    "strata": partial(
        StrataTask, side=36, dimensions=1, strata=6, starts=6, evaluations=26, targets=(2, 0.02)
    ),
    "strata_noisy": partial(
        StrataTask, side=36, dimensions=1, strata=6, noise=0.15, starts=6, evaluations=26, targets=(2, 0.02)
    ),
    "strata_boxes": partial(
        StrataTask, side=10, dimensions=2, strata=7, starts=6, evaluations=26, targets=(1, 0.01)
    ),
    "rosenbrock": partial(
        DesignTask,
        at=rosenbrock_at,
        objective=rosenbrock_objective,
        optimum=(1.0, 1.0),
        starts=5,
        evaluations=26,
        targets=(10, 0.03),
    ),
    "strata_large": partial(
        StrataTask, side=120, dimensions=1, strata=14, starts=8, evaluations=36, targets=(4, 0.1)
    ),
}


def suite_task(name: str, seed: int, length: float = 1.0) -> Task:
    """`length` multiplies the evaluations that follow the starts."""
    task = SUITE[checks.choice("suite.problems", name, SUITE)](seed=seed, key=list(SUITE).index(name))
    task.evaluations = task.starts + max(round(length * (task.evaluations - task.starts)), 1)
    return task
