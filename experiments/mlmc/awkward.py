"""Do MLMC's intervals cover on outputs with jumps, and are its weighted estimates unbiased?

Run as `python -m experiments.mlmc.awkward [CASE ...]`.
"""

import argparse
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

from drstrat.mlmc.backend import MLMC
from drstrat.problems.multilevel import MultilevelProblem
from experiments.mlmc.accuracy import replicate
from inner_solvers.arrays import Array


@dataclass(frozen=True)
class Case:
    """A problem with its finest level's exact mean and variance, and the budgets and target to try."""

    problem: MultilevelProblem
    mean: float
    variance: float
    budgets: Sequence[float]
    target_variance: float
    pilot: int = 20


def on_normals(levels: Sequence[Callable[[Array], Array]], costs: Sequence[float]) -> MultilevelProblem:
    return MultilevelProblem(levels=levels, costs=costs, inputs={name: {"family": "norm"} for name in "abc"})


def _exceeds(threshold: float, blur: float, z: Array) -> Array:
    return 1.0 * (z[:, 0] + blur * z[:, 1] > threshold)


def _digital(blur: float, z: Array) -> Array:
    return z[:, 2] + blur * z[:, 1] + _exceeds(0, blur, z)


def _jumping(size: float, blur: float, z: Array) -> Array:
    return z[:, 0] + blur * z[:, 2] + size * (z[:, 1] > 2.3)


def _spiked(factor: float, z: Array) -> Array:
    return factor * _jumping(30, 0, z)


def _power(power: int, x: Array) -> Array:
    return x[:, 0] ** power


def cases() -> dict[str, Case]:
    costs = (1, 4, 16)
    blurs = (0.1, 0.03, 0)
    rare = float(ndtr(-2.3))
    spread = rare * (1 - rare)

    def pass_fail(threshold: float, budgets: Sequence[float], target: float) -> Case:
        chance = float(ndtr(-threshold))
        problem = on_normals([partial(_exceeds, threshold, blur) for blur in blurs], costs)
        return Case(problem, chance, chance * (1 - chance), budgets, target)

    def jump(blur: float) -> Case:
        levels = [partial(_jumping, 0, 0.1), partial(_jumping, 0, 0), partial(_jumping, 5, blur)]
        return Case(on_normals(levels, costs), 5 * rare, 1 + blur**2 + 25 * spread, (2000, 50_000), 2e-4)

    digital = on_normals([partial(_digital, blur) for blur in blurs], costs)
    spiked = on_normals([partial(_spiked, factor) for factor in (0.7, 0.9, 1)], costs)
    return {
        "pass_fail": pass_fail(0, (400, 20_000), 1e-4),
        "rare_failure": pass_fail(2, (1000,), 1e-5),
        "digital": Case(digital, 0.5, 1.25, (2000,), 2e-4),
        "jump": jump(0),
        "spikes": Case(spiked, 30 * rare, 1 + 900 * spread, (3000, 30_000), 2e-3),
        # Until a sample of the finest level jumps, nothing tells this case from a smooth one.
        "hidden_jump": jump(0.02),
        "hidden_jump_pilot_300": replace(jump(0.02), budgets=(), pilot=300),
    }


def powers(exponents: Sequence[int] = (5, 4, 3, 2, 1)) -> MultilevelProblem:
    """Powers of a uniform x, from the coarsest. By default the finest has mean 1/2 and variance 1/12."""
    levels = [partial(_power, power) for power in exponents]
    return MultilevelProblem(
        levels=levels, costs=10.0 ** np.arange(-4, 1), inputs={"x": {"family": "uniform"}}
    )


def show_coverage(name: str, case: Case, replications: int, seed: int) -> None:
    sigma = math.sqrt(case.variance)
    exact = {"mean": case.mean, "variance": case.variance, "scalarization": case.mean + 3 * sigma}
    for budget in (*case.budgets, None):
        backend = MLMC(target_variance=None if budget else case.target_variance, pilot=case.pilot)
        found = replicate(case.problem, backend, replications, seed, budget)
        aim = f"budget {budget:,}" if budget else f"variance {case.target_variance:g}"
        coverages = " | ".join(f"{found.coverage(*each):.1%}" for each in exact.items())
        claimed = np.mean([each.estimates[0].standard_error for each in found.outcomes])
        actual = math.sqrt(np.mean((found.values("mean") - case.mean) ** 2))
        print(f"| {name} | {aim} | {found.cost:,.0f} | {coverages} | {claimed / actual:.2f} |", flush=True)


def show_bias(replications: int, seed: int) -> None:
    for weights in (False, True):
        found = replicate(powers(), MLMC(weights=weights), replications, seed, 100)
        errors = found.values("mean") - 0.5
        print(
            f"weights={weights}: bias {errors.mean() / errors.std():+.3f} ± {replications**-0.5:.3f} of an error "
            f"of {errors.std():.3g}; coverage {found.coverage('mean', 0.5):.1%}",
            flush=True,
        )


def main(arguments: Sequence[str] | None = None) -> None:
    known = cases()
    names = [*known, "powers"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=names, help=", ".join(names))
    parser.add_argument("--replications", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args(arguments)
    if not set(options.cases) <= set(names):
        parser.error(f"Choose cases from: {', '.join(names)}.")
    replications = 2 if options.quick else options.replications
    print("| Case | Aim | Cost | Mean covered | Variance | Scalarization | Claimed ÷ actual error |")
    print("|---" * 7 + "|")
    with threadpool_limits(1):
        for name in options.cases:
            if name == "powers":
                show_bias(replications, options.seed)
            else:
                show_coverage(name, known[name], replications, options.seed)


if __name__ == "__main__":
    main()
