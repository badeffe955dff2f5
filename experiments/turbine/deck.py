"""How far the cheap deck and its wind grid lie from finer ones: python -m experiments.turbine.deck [WORKERS].

It needs the turbine's set-up, and about ten minutes of one core.
"""

import sys

import numpy as np
import pandas as pd

import drstrat
from drstrat.problems.builtin.nrel5mw import ROOT, SHIPPED_RUNS, TIP
from drstrat.runs import Runs
from drstrat.simulators.nrel5mw.deck import FIDELITIES
from drstrat.simulators.nrel5mw.simulator import INPUTS

SPEEDS = (5, 8, 11, 14, 19, 24)
SEEDS_AT_EACH = 2
FINER_GRID = 21
GRID_RUNS = 64  # the table's first rows, which are a net of its inputs


def loads(runs: Runs, workers: int, **settings: object) -> pd.DataFrame:
    simulator = drstrat.NREL5MW(workers=workers, **settings).serving(drstrat.problems.nrel5mw())
    ends = sorted(simulator.each(runs), key=lambda end: end.row)
    return compared(pd.DataFrame([end.named for end in ends])).assign(seconds=[end.seconds for end in ends])


def compared(outputs: pd.DataFrame) -> pd.DataFrame:
    largest = {"tip": outputs[TIP].max(axis=1), "root": outputs[ROOT].max(axis=1)}
    return outputs.assign(**largest)[[*largest, "tower", "root_del", "tower_del", "power"]]


def fidelities(workers: int) -> None:
    """One seed gives every fidelity the same wind, so each difference is the deck's alone."""
    speeds = np.repeat(SPEEDS, SEEDS_AT_EACH).astype(np.float64)
    inputs = np.column_stack([speeds, 0.14 * (0.75 + 5.6 / speeds), np.full(len(speeds), 0.2)])
    runs = Runs(inputs, 1 + np.arange(len(speeds)))
    found = {name: loads(runs, workers, fidelity=name) for name in FIDELITIES}
    print("Median seconds:", {name: round(each.pop("seconds").median(), 1) for name, each in found.items()})
    for name in ("cheap", "fine"):
        ratios = found[name] / found["stock"] - 1
        table = ratios.groupby(speeds).mean()
        table.loc["all"], table.loc["furthest run"] = (
            ratios.mean(),
            ratios.apply(lambda own: max(own, key=abs)),
        )
        print(
            f"{name} against stock, by wind speed", table.to_string(float_format="{:+.1%}".format), sep="\n"
        )


def grids(workers: int) -> None:
    """Another grid gives another wind whatever the seed, so only the mean over many runs can tell."""
    table = pd.read_csv(SHIPPED_RUNS).head(GRID_RUNS)
    finer = loads(Runs(table[list(INPUTS)].to_numpy(), table.seed.to_numpy()), workers, grid=FINER_GRID)
    print(f"Median seconds with {FINER_GRID} points: {finer.pop('seconds').median():.1f}")
    differences = (compared(table) - finer) / finer.mean()
    summary = differences.agg(["mean", "sem"])
    print("The usual grid against that", summary.to_string(float_format="{:+.1%}".format), sep="\n")


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1
    fidelities(count)
    grids(count)
