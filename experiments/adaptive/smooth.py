"""Smooth means: adaptive DR-strat against scrambled Sobol points. Also the tree paper's three examples.

    python -m experiments.adaptive.smooth [--replications 20]

Each truth is the mean of 2²⁰ Sobol points. The borehole's and the wing weight's inputs are uniform.
"""

import argparse
from collections.abc import Callable

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

import drstrat
from drstrat.cli.threads import cores, one_thread
from inner_solvers.arrays import Array

SOBOL_REPLICATIONS = 200


def ishigami(x: Array) -> Array:
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def borehole(x: Array) -> Array:
    rw, r, tu, hu, tl, hl, length, kw = x.T
    log_ratio = np.log(r / rw)
    return (
        2 * np.pi * tu * (hu - hl) / (log_ratio * (1 + 2 * length * tu / (log_ratio * rw**2 * kw) + tu / tl))
    )


def wing_weight(x: Array) -> Array:
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = x.T
    cosine = np.cos(np.radians(sweep))
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
    return (
        0.036 * area**0.758 * fuel**0.0035 * pressure**0.006 * shape * (load * gross) ** 0.49 + area * paint
    )


MEANS: dict[str, tuple[Callable[[Array], Array], list[float], list[float]]] = {
    "ishigami": (ishigami, [-np.pi] * 3, [np.pi] * 3),
    "borehole": (
        borehole,
        [0.05, 100, 63_070, 990, 63.1, 700, 1120, 9855],
        [0.15, 50_000, 115_600, 1110, 116, 820, 1680, 12_045],
    ),
    "wing_weight": (
        wing_weight,
        [150, 220, 6, -10, 16, 0.5, 0.08, 2.5, 1700, 0.025],
        [200, 300, 10, 10, 45, 1, 0.18, 6, 2500, 0.08],
    ),
}


def problem_of(name: str) -> drstrat.ContinuousProblem:
    if name not in MEANS:
        return getattr(drstrat.problems, name)()
    response, lows, highs = MEANS[name]
    inputs = {
        f"x{j}": stats.uniform(low, high - low) for j, (low, high) in enumerate(zip(lows, highs, strict=True))
    }
    return drstrat.ContinuousProblem(inputs=inputs, simulator=drstrat.Formula(lambda x, noise: response(x)))


def adaptive(name: str, budget: int, seed: int) -> tuple[float, ...]:
    with one_thread():
        (found,) = drstrat.run(
            problem_of(name), drstrat.AdaptiveDRStrat(), budget=budget, seed=seed
        ).estimates
    return found.value, found.standard_error, *found.interval


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=20)
    seeds = range(parser.parse_args().replications)
    for name, (response, _, _) in MEANS.items():
        problem = problem_of(name)
        truth = response(problem.law.pool(np.random.default_rng(0), 2**20)).mean()
        for budget in (256, 1024):
            ours = np.array(Parallel(cores())(delayed(adaptive)(name, budget, seed) for seed in seeds))
            sobol = drstrat.run(
                problem, drstrat.Sobol(), budget=budget, replications=SOBOL_REPLICATIONS
            ).to_frame()
            for label, table in (
                ("dr_adaptive", ours),
                ("sobol", sobol[["value", "standard_error", "lower", "upper"]]),
            ):
                values, _, lows, highs = np.transpose(np.asarray(table))
                rmse, coverage = (
                    np.sqrt(np.mean((values / truth - 1) ** 2)),
                    np.mean((lows <= truth) & (truth <= highs)),
                )
                print(
                    f"{name}, {budget}, {label}: relative RMSE {rmse:.2g}; coverage {coverage:.0%}",
                    flush=True,
                )
    for name in ("tree_example1", "tree_example2", "tree_example3"):
        values, errors, *_ = np.transpose(
            Parallel(cores())(delayed(adaptive)(name, 1200, seed) for seed in seeds)
        )
        print(
            f"{name}: scatter {values.std(ddof=1):.2g}, reported {np.sqrt(np.mean(errors**2)):.2g}",
            flush=True,
        )


if __name__ == "__main__":
    main()
