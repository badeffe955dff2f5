"""Studies whose right answers are known: tables that are replayed, and the built-in formulas."""

import copy
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import drstrat
from experiments.adaptive.exact import Moments
from experiments.problems.replay_study import BUDGET, INPUT, OUTPUT, TABLE, THRESHOLD, study
from inner_solvers.arrays import Array

OTHERS = ["PLExp", "IECturbc"]
L2_RADIUS = 0.03
MADE_UP_ROWS = 12_000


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
        candidates = self.problem.other_inputs.candidates(np.random.default_rng(0))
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


def made_up(
    formula: Callable[[Array, Array, Array], Array], inputs: int, share: float | None, _: Path
) -> Case:
    """A table from a formula. Under the model `calm`, an event at high speeds is very rare."""
    rng = np.random.default_rng(1)
    speed = rng.uniform(4, 24, MADE_UP_ROWS)
    others = rng.normal(size=(MADE_UP_ROWS, inputs - 1))
    y = formula(speed, others, rng.normal(size=MADE_UP_ROWS))
    names = [f"z{number}" for number in range(1, inputs)]
    means = {"calm": 5, "usual": 9, "windy": 12}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "runs.csv"
        pd.DataFrame(others, columns=names).assign(speed=speed, y=y).to_csv(path, index=False)
        problem = drstrat.problems.study(
            input={"name": "speed", "low": 4, "high": 24, "step": 1, "strata": 10},
            models={name: {"family": "rayleigh", "mean": mean} for name, mean in means.items()},
            output=None if share is None else {"above": float(np.quantile(y, 1 - share))},
            other_inputs={"path": str(path), "input": "speed", "columns": names},
        )
        return _replayed(problem, path, ["speed", *names], "y", None)


def _seven_inputs(speed: Array, z: Array, noise: Array) -> Array:
    gusts = np.exp(0.15 * z[:, 0] + 0.08 * z[:, 1] * z[:, 2] + 0.05 * noise)
    return speed * gusts + 1.5 * np.sin(2 * z[:, 3]) + 0.5 * np.abs(z[:, 4])


def _two_regimes(speed: Array, z: Array, noise: Array) -> Array:
    """A controller that trips, and noise with a long tail."""
    tripped = (speed > 16) & (z[:, 0] > 0.8)
    return np.minimum(speed, 12) + z[:, 1] + 3 * tripped + 0.4 * np.exp(0.8 * noise) * (1 + speed / 12)


def _noise(speed: Array, z: Array, noise: Array) -> Array:
    return noise


def built_in(make: Callable[[], drstrat.DiscreteProblem], _: Path, *, blind: bool = False) -> Case:
    """`blind` hides the problem's own E[g | x], which the method otherwise starts from."""
    truth = make()
    problem = copy.copy(truth)
    problem.has_moments = not blind

    def moments(inputs: Array) -> tuple[Array, Array]:
        points = truth.points_at(inputs)
        return truth.mean[points], truth.variance[points]

    return Case(problem, None, int(truth.budget or BUDGET), drstrat.L2(), moments)


CASES: dict[str, Callable[[Path], Case]] = {
    "blade": partial(loads, OUTPUT, {"above": THRESHOLD}),
    "blade_wasserstein": partial(loads, OUTPUT, {"above": THRESHOLD}, ambiguity=drstrat.Wasserstein(0.25)),
    "blade_fatigue": partial(loads, "RootMyb1_[kN-m] ST_DEL", None),
    "tower": partial(tail_of_loads, "TwrBsMyt_[kN-m] max", 0.03),
    "edgewise": partial(tail_of_loads, "RootMxb1_[kN-m] max", 0.01),
    "yaw": partial(tail_of_loads, "YawBrMzn_[kN-m] min", 0.05),
    "tower_fatigue": partial(loads, "TwrBsMxt_[kN-m] ST_DEL", None),
    "toy": partial(built_in, drstrat.problems.toy),
    "toy_blind": partial(built_in, drstrat.problems.toy, blind=True),
    "wind": partial(built_in, drstrat.problems.wind),
    "wind_blind": partial(built_in, drstrat.problems.wind, blind=True),
    "seven_inputs": partial(made_up, _seven_inputs, 7, 0.1),
    "two_regimes": partial(made_up, _two_regimes, 4, 0.03),
    "noise": partial(made_up, _noise, 3, 0.05),
    "noise_mean": partial(made_up, _noise, 3, None),
}


@cache
def case_named(name: str, data: Path) -> Case:
    return CASES[name](data)
