"""Sobol's total indices against their closed forms: python -m experiments.sensitivity [STUDIES]."""

import sys

import numpy as np
from scipy.special import ndtri

import drstrat
from inner_solvers.arrays import Array

BUDGET = 300


def ishigami(x: Array) -> Array:
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def ishigami_totals() -> Array:
    first, second, together = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    return np.array([first + together, second, together]) / (first + second + together)


ANGLES = {"inputs": {name: {"family": "uniform", "loc": -np.pi, "scale": 2 * np.pi} for name in "abc"}}
JOINED = {"inputs": {name: {"family": "norm"} for name in "abc"}, "correlation": {"a": {"b": 0.6}}}
CASES = {
    "Ishigami": (ANGLES, lambda x, chance: ishigami(x), ishigami_totals()),
    "Ishigami with noise of deviation 1": (
        ANGLES,
        lambda x, chance: ishigami(x) + ndtri(chance),
        ishigami_totals(),
    ),
    "a + b + c + noise, with a and b correlated": (
        JOINED,
        lambda x, chance: x.sum(axis=1) + ndtri(chance),
        np.array([0.64, 0.64, 1]) / 4.2,
    ),
}


def main(studies: int) -> None:
    for name, (settings, formula, truths) in CASES.items():
        problem = drstrat.ContinuousProblem(**settings, simulator=drstrat.Formula(formula))
        found = []
        for seed in range(studies):
            inputs = (
                drstrat.sensitivity(drstrat.run(problem, budget=BUDGET, seed=seed)).estimates["mean"].inputs
            )
            found.append([(each.total, *each.total_interval) for each in inputs.values()])
        totals, lows, highs = np.moveaxis(found, 2, 0)
        errors, covered = totals - truths, (lows <= truths) & (truths <= highs)
        print(
            f"{name}: largest error {np.abs(errors).max():.3f}, RMSE {np.sqrt(np.mean(errors**2)):.3f}, "
            f"coverage {covered.mean():.0%}, median width {np.median(highs - lows):.3f}",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 30)
