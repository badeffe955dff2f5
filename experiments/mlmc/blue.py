"""MLBLUE against MLMC at one budget, on the mean.

python -m experiments.mlmc.blue [CASE ...] [--replications 400]
"""

import argparse
from functools import partial

import numpy as np
from joblib import Parallel, delayed

import drstrat
from drstrat.cli.threads import cores, one_thread
from drstrat.problems.multilevel import MultilevelProblem
from experiments.mlmc import awkward
from inner_solvers.arrays import Array

BUDGET = 100


def _shuffled(level: int, z: Array) -> Array:
    """A good level, a useless one, a constant, a dear poor one, and the finest."""
    x, y, noise = z.T
    return [np.exp(x / 2) + 0.1 * y, noise, 0 * x + 5, x + y, np.exp(x / 2)][level]


def _twin(gap: float, z: Array) -> Array:
    return z[:, 0] + gap * z[:, 1]


def cases() -> dict[str, tuple[MultilevelProblem, float, float]]:
    """Each problem with its exact mean and the budget."""
    jumps = awkward.cases()
    disordered = awkward.on_normals(
        [partial(_shuffled, level) for level in range(5)], [0.01, 0.001, 0.001, 0.5, 1]
    )
    twins = awkward.on_normals([partial(_twin, gap) for gap in (0.3, 1e-9, 1e-9, 0)], [0.01, 0.1, 0.1, 1])
    return {
        "powers": (awkward.powers(range(1, 6)), 1 / 6, BUDGET),
        "powers_reversed": (awkward.powers(), 0.5, BUDGET),
        "problem18": (drstrat.problems.problem18(), 1.0, BUDGET),
        "sde": (drstrat.problems.sde(), (1 + 0.05 / 32) ** 32, 2 * BUDGET),
        "skewed": (drstrat.problems.skewed(), 1.0, BUDGET),
        "disordered": (disordered, float(np.exp(1 / 8)), BUDGET),
        "nearly_equal": (twins, 0.0, BUDGET),
        **{
            name: (jumps[name].problem, jumps[name].mean, 3000) for name in ("pass_fail", "digital", "spikes")
        },
    }


def measure(name: str, backend: drstrat.Backend, replications: int) -> tuple[float, float, float]:
    """The mean square error, the bias in its standard errors, and the coverage."""
    problem, truth, budget = cases()[name]
    with one_thread():
        outcomes = drstrat.run(problem, backend, budget=budget, replications=replications).replicates
    values, lows, highs = np.array(
        [(each.estimates[0].value, *each.estimates[0].interval) for each in outcomes]
    ).T
    errors = values - truth
    return (
        np.mean(errors**2),
        errors.mean() / errors.std() * replications**0.5,
        np.mean((lows <= truth) & (truth <= highs)),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(cases()))
    parser.add_argument("--replications", type=int, default=400)
    options = parser.parse_args()
    for name in options.cases:
        backends = drstrat.MLBLUE(), drstrat.MLMC()
        (ours, bias, coverage), (theirs, *_) = Parallel(cores())(
            delayed(measure)(name, backend, options.replications) for backend in backends
        )
        print(
            f"{name}: {ours:.3g}, {ours / theirs:.3f} of MLMC's; bias {bias:+.1f} SE; coverage {coverage:.1%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
