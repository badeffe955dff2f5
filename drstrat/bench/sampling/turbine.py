"""Problems of real turbine runs. The shipped table's weighted rows are the population, so every answer is a sum."""

from dataclasses import dataclass

import numpy as np

from drstrat.bench.sampling.known import KnownProblem
from drstrat.estimation.names import estimate_name
from drstrat.helpers.largest import parts_of
from drstrat.problems.builtin.nrel5mw import SHIPPED_RUNS, nrel5mw
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.output import Output
from drstrat.simulators.replay import Replay
from drstrat.tables import read_table
from inner_solvers.arrays import Array


@dataclass(frozen=True)
class TurbineCase:
    """One of `nrel5mw`'s questions. It stands where a family of made-up problems does, and has one member."""

    ask: str
    budget: int
    farm: bool = False

    def problem(self, name: str, rng: np.random.Generator) -> KnownProblem:
        problem = nrel5mw(Replay(), ask=self.ask, farm=self.farm)
        problem.name = name
        g = shipped_g(problem.output)  # every pool is the table itself
        return KnownProblem(
            problem, self.budget, table_answers(problem), False, lambda _: (g, np.zeros(len(g)))
        )


def shipped_g(output: Output) -> Array:
    """g in each row of the table."""
    table = read_table(SHIPPED_RUNS)
    return output(np.max([table.numbers(name) for name in parts_of(output.of or "")], axis=0))


def table_answers(problem: ContinuousProblem) -> dict[str, float]:
    """The right value of each probability, mean and equivalent load, by the estimate's name."""
    task = problem.task()
    assert task.population is not None
    masses, found = task.masses(task.population.whole), {}
    for quantity, output in task.outputs.items():
        values = (masses @ shipped_g(output)) ** (1 / (output.wohler or 1))
        statistic = ["probability" if output.is_event else "mean"]
        for model, value in zip(task.models, values.tolist(), strict=True):
            found[estimate_name(quantity, statistic, model, task.models)[0]] = value
    return found


REAL = {
    "turbine_tip": TurbineCase("tip", 200),
    "turbine_root": TurbineCase("root", 200),
    "turbine_fatigue": TurbineCase("fatigue", 200),
    "turbine_power": TurbineCase("power", 60),
    "farm_root": TurbineCase("root", 300, farm=True),
    "farm_fatigue": TurbineCase("fatigue", 300, farm=True),
}
