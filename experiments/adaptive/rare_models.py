"""A rare event, and an extreme quantile, under two input models, against exact sums.

    python -m experiments.adaptive.rare_models [--replications 40]

Y = x / 10 + (a + b + c) / √3, where the wind speed x is uncertain and a, b and c are standard normal.
"""

import argparse
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from scipy import optimize, stats

import drstrat
from drstrat.cli.threads import cores, one_thread
from drstrat.problems.study import study
from inner_solvers.arrays import Array

MEAN_SPEEDS = {"calm": 7, "windy": 10}
OUTPUTS = ({"above": 6.5}, {"quantile": 0.99999})


def problem_of(output: dict[str, float]) -> Any:
    return study(
        input={"name": "x", "low": 4, "high": 24, "step": 2},
        models={
            name: {"family": "rayleigh", "mean": mean, "radius": 0.02} for name, mean in MEAN_SPEEDS.items()
        },
        other_inputs={name: {"family": "norm"} for name in "abc"},
        output=output,
    )


SIMULATOR = drstrat.Formula(lambda x, noise: x[:, 0] / 10 + x[:, 1:].sum(axis=1) / 3**0.5)


def chance(problem: Any, pmf: Array, threshold: float) -> float:
    return float(pmf @ stats.norm.sf(threshold - problem.support[:, 0] / 10))


def quantile(problem: Any, pmf: Array) -> float:
    return optimize.brentq(lambda y: chance(problem, pmf, y) - problem.output.tail.chance, -10, 20)


def one_study(output: dict[str, float], seed: int) -> list[list[float]]:
    with one_thread():
        result = drstrat.run(problem_of(output), simulator=SIMULATOR, budget=800, seed=seed)
    return [[each.value, *each.interval] for each in result.estimates[:2]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=40)
    seeds = range(parser.parse_args().replications)
    for output in OUTPUTS:
        problem = problem_of(output)
        found = np.array(Parallel(cores())(delayed(one_study)(output, seed) for seed in seeds))
        for (model, pmf), own in zip(problem.models.items(), found.swapaxes(0, 1), strict=True):
            truth = quantile(problem, pmf) if problem.output.tail else chance(problem, pmf, output["above"])
            values, lows, highs = own.T / truth
            rmse, covered = np.sqrt(np.mean((values - 1) ** 2)), np.sum((lows <= 1) & (highs >= 1))
            print(
                f"{problem.output} = {truth:.3g}, {model}: relative RMSE {rmse:.2g}; bias {values.mean() - 1:+.2g}; "
                f"covered {covered} of {len(values)}; median width {np.median(highs - lows):.2g}",
                flush=True,
            )


if __name__ == "__main__":
    main()
