"""Adaptive DR-strat on rare events of continuous inputs.

python -m experiments.adaptive.rare [PROBLEM ...] [--replications 100] [--budget 1200]
"""

import argparse
import time

import numpy as np
from joblib import Parallel, delayed

from drstrat.cli.threads import cores, one_thread
from drstrat.estimation.answers import UnseenRegion
from experiments.adaptive.exact import Watched
from experiments.adaptive.reliability import PROBLEMS


def study(name: str, budget: int, seed: int, deterministic: bool | None) -> list[float]:
    """The estimate, its exact error, its interval and its unseen bound, over the truth; then the CPU seconds."""
    case = PROBLEMS[name]
    backend = Watched(case.moments, deterministic=deterministic)
    with one_thread():
        started = time.process_time()
        result = backend.run(case.problem(), budget=budget, seed=seed)
    (estimate,) = result.estimates
    figures = [
        estimate.value,
        backend.covariance().item() ** 0.5,
        *estimate.interval,
        result.found(UnseenRegion).unseen_bound,
    ]
    return [*np.divide(figures, case.probability), time.process_time() - started]


def show(name: str, budget: int, seeds: range, deterministic: bool | None = None) -> None:
    found = Parallel(cores())(delayed(study)(name, budget, seed, deterministic) for seed in seeds)
    values, errors, lows, highs, bounds, seconds = np.transpose(found)
    rmse = np.sqrt(np.mean((values - 1) ** 2))
    bias = (values.mean() - 1) / rmse * len(values) ** 0.5
    bound = np.median(bounds) * PROBLEMS[name].probability
    print(
        f"{name}: relative RMSE {rmse:.3f}, or {np.sqrt(np.mean(errors**2)):.3f} by the designs; "
        f"bias {bias:+.1f} SE; covered {np.sum((lows <= 1) & (highs >= 1))} of {len(values)}, "
        f"and {np.sum((lows <= 1) & (highs + bounds >= 1))} with the bound of {bound:.2g}; "
        f"median width {np.median(highs - lows) / rmse:.1f} RMSEs; {np.median(seconds):.0f} s",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--budget", type=int, default=1200)
    parser.add_argument(
        "--deterministic", action="store_true", default=None, help="set backend.deterministic"
    )
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.replications)
    for name in options.problems:
        show(name, options.budget, seeds, options.deterministic)


if __name__ == "__main__":
    main()
