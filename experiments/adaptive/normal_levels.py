"""Levels whose finest is normal, so that every quantity has a closed form: its errors and coverage under any backend.

python -m experiments.adaptive.normal_levels [--backends mlmc] [--studies 100] [--cases every,rare]
"""

import argparse
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtri

import drstrat
from drstrat.simulators.formula import uniforms
from experiments.adaptive.levels import BACKENDS
from inner_solvers.arrays import Array

COSTS = [0.04, 0.2, 1.0]
CENTERS = {"low": 4.0, "high": 4.5}  # of x, whose deviation is 1
NOISE = 0.75
DEVIATION = np.hypot(1, NOISE)
THRESHOLD, CHANCE = 6.5, 0.05
EVERY = {"mean": {}, "event": {"above": THRESHOLD}, "tail": {"quantile": 1 - CHANCE}, "load": {"wohler": 2}}
JUMP, JUMP_CHANCE = 5.0, 0.01


class NormalLevels(drstrat.Simulator):
    """Level 3 is x + noise. The coarser ones are shifted, and have a little noise of their own."""

    def __call__(self, runs: drstrat.Runs) -> Array:
        own = ndtri(uniforms(runs.seeds, 1))
        errors = np.array([0.15, 0.04, 0.0])[runs.tags["level"] - 1] * (1 + own)
        return runs.inputs[:, 0] + NOISE * ndtri(uniforms(runs.seeds)) + errors


class RarelyApart(drstrat.Simulator):
    """The levels agree, but for a rare jump of the finest."""

    def __call__(self, runs: drstrat.Runs) -> Array:
        jumps = (uniforms(runs.seeds, 1) < JUMP_CHANCE) & (runs.tags["level"] == len(COSTS))
        return runs.inputs[:, 0] + NOISE * ndtri(uniforms(runs.seeds)) + JUMP * jumps


def normal_problem(simulator: drstrat.Simulator | None = None, **settings: Any) -> drstrat.ContinuousProblem:
    models = {name: {"inputs": {"x": {"family": "norm", "loc": at}}} for name, at in CENTERS.items()}
    settings = {"costs": COSTS, "budget": 200, **settings}
    return drstrat.ContinuousProblem(models=models, simulator=simulator or NormalLevels(), **settings)


def truths(case: str) -> Array:
    """In the order of the estimates."""
    centers, z = np.array(list(CENTERS.values())), ndtri(1 - CHANCE)
    if case == "rare":
        return centers + JUMP * JUMP_CHANCE
    chances = stats.norm.sf(THRESHOLD, centers, DEVIATION)
    beyond = centers + DEVIATION * stats.norm.pdf(z) / CHANCE
    return np.r_[centers, chances, centers + DEVIATION * z, beyond, np.hypot(centers, DEVIATION)]


def measure(name: str, case: str, seeds: range) -> str:
    problem = normal_problem(RarelyApart()) if case == "rare" else normal_problem(quantities=EVERY)
    results = [drstrat.run(problem, BACKENDS[name](), seed=seed).estimates for seed in seeds]
    found = [[(each.value, each.standard_error, *each.interval) for each in one] for one in results]
    truth, (values, errors, lows, highs) = truths(case), np.moveaxis(found, 2, 0)
    rows = {
        "bias in SE": (values.mean(axis=0) - truth) / stats.sem(values),
        "coverage": np.mean((lows <= truth) & (truth <= highs), axis=0),
        "error": np.sqrt(np.mean((values - truth) ** 2, axis=0)),
        "stated error": np.median(errors, axis=0),
    }
    names = " ".join(each.name for each in results[0])
    return "\n".join([names, *(f"  {key}: {' '.join(f'{x:.3g}' for x in row)}" for key, row in rows.items())])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backends", default="mlmc,mlblue,dr_adaptive")
    parser.add_argument("--studies", type=int, default=100)
    parser.add_argument("--cases", default="every,rare")
    options = parser.parse_args()
    for case in options.cases.split(","):
        for name in options.backends.split(","):
            print(name, case, measure(name, case, range(options.studies)), flush=True)


if __name__ == "__main__":
    main()
