"""The two papers' case studies, on the shipped runs of the turbine.

    python -m experiments.turbine.papers [--replications 100]

docs/evidence/papers.md says how the set-up differs from theirs.
"""

import argparse

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import drstrat
from drstrat.cli.threads import one_thread
from drstrat.problems.builtin.nrel5mw import SHIPPED_RUNS
from drstrat.regression.extremes.fit import ExtremeFit
from drstrat.report.blocks import Section
from drstrat.report.terminal import print_sections
from drstrat.runs import Runs
from drstrat.simulators.nrel5mw.simulator import INPUTS
from experiments.dr_strat.paper import SETS, solve, table_1, transpose
from experiments.tree_strata.paper import backend_named

OUTPUT = "tip_1"
DR_STRAT_CHANCE = 0.03  # under the first model: it gives variances of the size of the paper's
TREE_CHANCE = 0.01
NEIGHBOURS = 10
TRUTH_POINTS = 2**22
BACKENDS = ("tree", "tree_published", "score_strata", "oa_lhs", "lhsd", "wamk_sis", "crude")


def dr_strat_case(table: pd.DataFrame) -> None:
    """The chance at each speed is fitted to all the runs, at class B's turbulence and a shear of 0.2."""
    problem = drstrat.problems.wind()
    speeds = problem.support[:, 0]
    inputs = np.column_stack([speeds, 0.14 * (0.75 + 5.6 / speeds), np.full(len(speeds), 0.2)])
    laws = ExtremeFit(table[list(INPUTS)].to_numpy(), table[OUTPUT].to_numpy(), has_shape=True).best_at(
        inputs
    )
    threshold = round(
        brentq(lambda z: laws.chances_beyond(z)[0] @ problem.nominal[0] - DR_STRAT_CHANCE, 0, 20), 2
    )
    problem.mean = problem.second_moment = laws.chances_beyond(threshold)[0]
    chances = " and ".join(f"{each:.4f}" for each in problem.nominal @ problem.mean)
    text = f"The threshold is {threshold} m, with the chances {chances}, most at {speeds[problem.mean.argmax()]} m/s."
    variances = transpose(table_1(solve(problem, list(SETS), quick=False)))
    print_sections("DR-strat against Str-M", [Section(text=[text], tables=[variances])])


def tree_case(replications: int) -> None:
    """The paper's laws of three inputs. Each run is one of the nearest rows, at random."""
    paper = drstrat.problems.wind_3d()
    simulator = drstrat.Replay(SHIPPED_RUNS, INPUTS, OUTPUT, neighbours=NEIGHBOURS)
    rng = np.random.default_rng(0)
    outputs = simulator.serving(paper)(Runs(paper.law.pool(rng, TRUTH_POINTS), 1 + np.arange(TRUTH_POINTS)))
    threshold = round(float(np.quantile(outputs, 1 - TREE_CHANCE)), 2)
    truth = float(np.mean(outputs > threshold))
    print(f"Tree strata and their rivals: the threshold is {threshold} m, with the chance {truth:.5f}")
    problem = drstrat.problems.wind_3d(threshold)
    for name in BACKENDS:
        result = drstrat.run(problem, backend_named(name), simulator=simulator, replications=replications)
        found = result.to_frame()
        covered = np.mean((found.lower <= truth) & (truth <= found.upper))
        print(
            f"{name}: mean {found.value.mean():.5f}, deviation {found.value.std():.5f}, coverage {covered:.0%}",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=100)
    options = parser.parse_args()
    with one_thread():
        dr_strat_case(pd.read_csv(SHIPPED_RUNS))
        tree_case(options.replications)


if __name__ == "__main__":
    main()
