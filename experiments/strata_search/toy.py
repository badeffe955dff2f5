"""The toy's strata as a problem of the suite. Its best values are from a separate local search."""

from dataclasses import dataclass
from functools import cached_property

import drstrat
from drstrat.bench.suite.strata import StrataTask
from experiments.dr_strat.reference_optima import TOY
from inner_solvers import AmbiguitySet

TOY_CASES = {
    "toy_l2": (0, 0.590),
    "toy_wasserstein": (1, 0.557),
    "toy_moment": (3, 0.619),
}  # a row of TOY; the best


@dataclass(kw_only=True, eq=False)
class ToyTask(StrataTask):
    case: str

    @cached_property
    def instance(self) -> tuple[drstrat.DiscreteProblem, list[AmbiguitySet]]:
        problem = drstrat.problems.toy()
        return problem, TOY[TOY_CASES[self.case][0]][0].sets(problem)

    def best_known(self) -> float:
        row, share = TOY_CASES[self.case]
        return share * TOY[row][1]
