"""Studies whose right answers are known: tables that are replayed, and the built-in formulas."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import drstrat
from drstrat.bench.sampling.exact import Moments
from experiments.problems.replay_study import BUDGET, INPUT, OUTPUT, TABLE, THRESHOLD, study
from inner_solvers.arrays import Array

OTHERS = ["PLExp", "IECturbc"]
L2_RADIUS = 0.03


@dataclass(frozen=True)
class Case:
    problem: drstrat.DiscreteProblem
    simulator: drstrat.Simulator | None
    budget: int
    ambiguity: drstrat.Ambiguity
    moments: Moments

    def cell_moments(self) -> tuple[Array, Array]:
        """E[g | cell] and Var[g | cell]."""
        if self.problem.other_inputs is None:
            return self.moments(self.problem.support)
        candidates = self.problem.input_space().whole
        g, _ = self.moments(candidates.inputs)
        means = candidates.cell_sums(g)
        return means, candidates.cell_sums((g - means[candidates.cells]) ** 2)


def _replayed(
    problem: drstrat.DiscreteProblem, path: Path, columns: list[str], channel: str, ambiguity: Any
) -> Case:
    """The truth is read by pandas, and not by drstrat."""
    table = pd.read_csv(path, float_precision="round_trip").set_index(columns)
    g = pd.Series(problem.output(table[channel].to_numpy()), table.index)

    def moments(inputs: Array) -> tuple[Array, Array]:
        return g.loc[pd.MultiIndex.from_arrays(inputs.T)].to_numpy(), np.zeros(len(inputs))

    simulator = drstrat.Replay(output=channel).serving(problem)
    return Case(problem, simulator, BUDGET, ambiguity or drstrat.L2(L2_RADIUS), moments)


def loads(channel: str, output: dict[str, float] | None, data: Path, ambiguity: Any = None) -> Case:
    others = {"path": str(data / TABLE), "input": INPUT, "columns": OTHERS}
    problem = study(data, None, output=output, other_inputs=others)
    return _replayed(problem, data / TABLE, [INPUT, *OTHERS], channel, ambiguity)


def tail_of_loads(channel: str, share: float, data: Path) -> Case:
    """The event is the `share` of the table's rows with the highest maximum, or the lowest minimum."""
    values = pd.read_csv(data / TABLE)[channel]
    is_low = channel.endswith("min")
    output = {"below": values.quantile(share)} if is_low else {"above": values.quantile(1 - share)}
    return loads(channel, output, data)


def built_in(make: Callable[[], drstrat.DiscreteProblem], _: Path) -> Case:
    truth = make()

    def moments(inputs: Array) -> tuple[Array, Array]:
        points = truth.points_at(inputs)
        return truth.mean[points], truth.variance[points]

    return Case(truth, None, int(truth.budget or BUDGET), drstrat.L2(), moments)


CASES: dict[str, Callable[[Path], Case]] = {
    "blade": partial(loads, OUTPUT, {"above": THRESHOLD}),
    "blade_wasserstein": partial(loads, OUTPUT, {"above": THRESHOLD}, ambiguity=drstrat.Wasserstein(0.25)),
    "blade_fatigue": partial(loads, "RootMyb1_[kN-m] ST_DEL", None),
    "tower": partial(tail_of_loads, "TwrBsMyt_[kN-m] max", 0.03),
    "edgewise": partial(tail_of_loads, "RootMxb1_[kN-m] max", 0.01),
    "yaw": partial(tail_of_loads, "YawBrMzn_[kN-m] min", 0.05),
    "tower_fatigue": partial(loads, "TwrBsMxt_[kN-m] ST_DEL", None),
    "toy": partial(built_in, drstrat.problems.toy),
    "wind": partial(built_in, drstrat.problems.wind),
}


@cache
def case_named(name: str, data: Path) -> Case:
    return CASES[name](data)
